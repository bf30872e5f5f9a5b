"""Solve a problem, with the numerics that the user has fixed or with chosen ones."""

from collections.abc import Sequence
from dataclasses import replace

from fpsphere.numerics import Numerics
from fpsphere.physics.problem import Problem
from fpsphere.runtime.comm import world
from fpsphere.runtime.watch import Watch
from fpsphere.wer import report
from fpsphere.wer.adaptive import solve_adaptive, solve_figures
from fpsphere.wer.pinned import solve_pinned
from fpsphere.wer.solution import Solution


def solve(
    problem: Problem,
    numerics: Numerics,
    watch: Watch | None = None,
    workers: int | None = 1,
    figures: Sequence[str] = (),
) -> Solution:
    """`workers` processes may share the rates and `figures`; None is one a core."""
    numerics = replace(numerics, rates=numerics.rates or problem.rates)
    watch = watch or Watch()
    if numerics.pinned:
        solution = solve_pinned(problem, numerics, watch)
        solved, warnings = solve_figures(problem, numerics, watch, figures)
        solution = replace(solution, figures=solved)
        if warnings:
            solution = replace(solution, converged=False)
            solution.report["warnings"] += warnings
    else:
        if numerics.petsc_options:  # What those options print or log belongs to this process.
            workers = 1
        solution = solve_adaptive(problem, numerics, watch, workers, figures)
    solution.report.update(
        methods=report.methods(solution.estimates | solution.figures),
        scheme=numerics.scheme,
        ranks=world().size,
        converged=solution.converged,
    )
    return solution

"""Solve a problem, with the numerics that the user has fixed or with chosen ones."""

from collections.abc import Sequence
from dataclasses import replace

from fpsphere.numerics import Numerics
from fpsphere.physics.problem import Problem
from fpsphere.runtime.comm import world
from fpsphere.runtime.watch import Watch
from fpsphere.wer import report
from fpsphere.wer.adaptive import solve_adaptive, solve_figures
from fpsphere.wer.held import held
from fpsphere.wer.pinned import solve_pinned
from fpsphere.wer.solution import Solution
from fpsphere.wer.two_state import solve as two_state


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
    in_spans = two_state.applies(problem, numerics)
    problem = problem if in_spans else held(problem)
    if in_spans:
        solution = two_state.solve_in_spans(problem, numerics, watch, workers)
        solution.report["warnings"] += [
            f"{name}: left empty, as the two-state equation of a slow drive does not give it."
            for name in figures
        ]
    elif numerics.pinned:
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

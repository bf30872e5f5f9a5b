"""Solve a problem, with the numerics that the user has fixed or with chosen ones."""

from collections.abc import Sequence
from dataclasses import replace

from fpsphere.numerics import Numerics
from fpsphere.physics.problem import Problem
from fpsphere.runtime.comm import world
from fpsphere.runtime.watch import Watch
from fpsphere.wer.automatic import solve_automatic, solve_figures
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
    numerics, watch = replace(numerics, rates=numerics.rates or problem.rates), watch or Watch()
    if numerics.pinned:
        solution = solve_pinned(problem, numerics, watch)
        solution.figures.update(solve_figures(problem, numerics, watch, figures))
    else:  # what PETSc's options print or log belongs to this process
        workers = 1 if numerics.petsc_options else workers
        solution = solve_automatic(problem, numerics, watch, workers, figures)
    solution.report.update(scheme=numerics.scheme, ranks=world().size, converged=solution.converged)
    return solution

"""Solve one macrospin: in spans if its drive is slow, and else by the full equation.

A problem with a `body` stands for the macrospin whose volume is scaled to the solved barrier.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from fpsphere.numerics import Numerics
from fpsphere.physics.problem import Problem
from fpsphere.runtime.watch import Watch
from fpsphere.wer.adaptive import solve_adaptive, solve_figures
from fpsphere.wer.pinned import solve_pinned
from fpsphere.wer.rough import solve_roughly
from fpsphere.wer.scaled_volume import return_warnings, scaled
from fpsphere.wer.snapshots.solve import with_snapshots
from fpsphere.wer.solution import Solution
from fpsphere.wer.two_state import solve as two_state


def solve_macrospin(
    problem: Problem, numerics: Numerics, watch: Watch, workers: int | None, figures: Sequence[str]
) -> Solution:
    if not two_state.applies(problem, numerics):
        solution = _by_full_equation(scaled(problem), numerics, watch, workers, figures)
        solution.report["warnings"] += return_warnings(problem, numerics)
        return solution
    solution = two_state.solve_in_spans(problem, numerics, watch, workers)
    if not two_state.is_too_slow(problem, numerics):
        return _with_figures(solution, scaled(problem), numerics, watch, figures)
    solution.report["warnings"] += [
        f"{name}: left empty, as the two-state equation of a slow drive does not give it."
        for name in figures
    ]
    return solution


def _by_full_equation(
    problem: Problem, numerics: Numerics, watch: Watch, workers: int | None, figures: Sequence[str]
) -> Solution:
    if numerics.pinned:
        solution = solve_pinned(problem, numerics, watch)
        return _with_figures(solution, problem, numerics, watch, figures)
    if numerics.rough and (rough := solve_roughly(problem, numerics, watch, workers)):
        return _with_figures(rough, problem, numerics, watch, figures)
    if numerics.petsc_options:  # What those options print or log belongs to this process.
        workers = 1
    plain = replace(problem, snapshots=np.empty(0))
    solution = solve_adaptive(plain, numerics, watch, workers, figures)
    if len(problem.snapshots):
        return with_snapshots(solution, problem, numerics, watch, workers)
    return solution


def _with_figures(
    solution: Solution, problem: Problem, numerics: Numerics, watch: Watch, figures: Sequence[str]
) -> Solution:
    solved, warnings = solve_figures(problem, numerics, watch, figures)
    solution.report["warnings"] += warnings
    return replace(solution, figures=solved, converged=False if warnings else solution.converged)

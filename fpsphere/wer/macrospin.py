"""Solve one macrospin: in spans if its drive is slow, and else by the full equation.

A problem with a `body` stands for the macrospin whose volume is scaled to the solved barrier.
"""

from collections.abc import Sequence
from dataclasses import replace

from fpsphere.numerics import Numerics
from fpsphere.physics.problem import Problem
from fpsphere.runtime.watch import Watch
from fpsphere.wer.adaptive import solve_adaptive, solve_figures
from fpsphere.wer.pinned import solve_pinned
from fpsphere.wer.scaled_volume import scaled
from fpsphere.wer.solution import Solution
from fpsphere.wer.two_state import solve as two_state


def solve_macrospin(
    problem: Problem, numerics: Numerics, watch: Watch, workers: int | None, figures: Sequence[str]
) -> Solution:
    if two_state.applies(problem, numerics):
        solution = two_state.solve_in_spans(problem, numerics, watch, workers)
        if two_state.is_too_slow(problem, numerics):
            solution.report["warnings"] += [
                f"{name}: left empty, as the two-state equation of a slow drive does not give it."
                for name in figures
            ]
            return solution
    elif numerics.pinned:
        solution = solve_pinned(scaled(problem), numerics, watch)
    else:
        if numerics.petsc_options:  # What those options print or log belongs to this process.
            workers = 1
        return solve_adaptive(scaled(problem), numerics, watch, workers, figures)
    solved, warnings = solve_figures(scaled(problem), numerics, watch, figures)
    solution.report["warnings"] += warnings
    return replace(solution, figures=solved, converged=False if warnings else solution.converged)

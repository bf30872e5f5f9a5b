"""Solve a problem, with the numerics that the user has fixed or with chosen ones."""

from collections.abc import Sequence
from dataclasses import replace

from fpsphere.numerics import Numerics
from fpsphere.physics.problem import Problem
from fpsphere.runtime.comm import world
from fpsphere.runtime.watch import Watch
from fpsphere.wer import report
from fpsphere.wer.macrospin import solve_macrospin
from fpsphere.wer.solution import Solution
from fpsphere.wer.wide.solve import Plan, solve_wide


def solve(
    problem: Problem,
    numerics: Numerics,
    watch: Watch | None = None,
    workers: int | None = 1,
    figures: Sequence[str] = (),
    both_ends: bool = False,
) -> Solution:
    """`workers` processes may share the rates and `figures`; None is one a core.

    With `both_ends`, 1 minus each rate meets the tolerance too.
    """
    numerics = replace(numerics, rates=numerics.rates or problem.rates)
    watch = watch or Watch()
    if problem.model.terms:  # A user's function need not pickle.
        workers = 1
    if plan := Plan.of(problem, numerics, figures, both_ends):
        solution = solve_wide(plan, watch, workers)
    else:
        numerics = numerics.with_complements() if both_ends else numerics
        solution = solve_macrospin(problem, numerics, watch, workers, figures)
    solution.report.update(
        methods=report.methods(solution.estimates | solution.figures),
        scheme=numerics.scheme,
        ranks=world().size,
        converged=solution.converged,
    )
    return solution

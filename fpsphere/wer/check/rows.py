"""A second opinion: each row is solved again by the method that did not give it."""

import time
from dataclasses import dataclass, replace

import numpy as np

from fpsphere.arrays import Array
from fpsphere.numerics import FINITE_VOLUME, PATH_INTEGRAL, Numerics
from fpsphere.physics.problem import Problem
from fpsphere.physics.rates import COMPLEMENT, SETTLED
from fpsphere.runtime.pool import cores_for
from fpsphere.runtime.watch import Watch
from fpsphere.solve.slow import LONG
from fpsphere.wer import plan
from fpsphere.wer.budget import Budget
from fpsphere.wer.check.chain import chain_rates
from fpsphere.wer.check.escapes import held_rates
from fpsphere.wer.estimate import Estimate, best
from fpsphere.wer.path_integral import PathIntegral
from fpsphere.wer.refinement import Refinement, Task
from fpsphere.wer.requirement import Requirement
from fpsphere.wer.scaled_volume import returns_over_another_barrier, scaled
from fpsphere.wer.solver import Solver

SHARE = 0.05
"""Each solver of the check may spend this share of `numerics.time_budget`. A row is usually given
by the method that suits it, so the other could take the whole budget and still not reach it."""
ESCAPE_SHARE = 0.1
"""A check of an escape rate may spend this share, as it is then the only one."""
BRIEF = 30.0
"""Path integration can follow a weakly damped cell for about this many τ within its share."""
CLOSER = 4.0
"""Rows in which the methods differ are solved again, to a tolerance this many times smaller."""


@dataclass(frozen=True, eq=False)
class Check:
    """The `second` estimate of one rate.

    A row is `checked` where that estimate meets the tolerance, and `differs` where the two are
    apart by more than both the tolerance and the sum of their errors. `rows` marks all that a solve
    gave, which leaves out an exact start.
    """

    second: Estimate
    rows: Array
    checked: Array
    differs: Array


def verify(
    problem: Problem,
    numerics: Numerics,
    first: dict[str, Estimate],
    watch: Watch,
    workers: int | None,
    rows: dict[str, Array] | None = None,
) -> dict[str, Check]:
    """Check the `first` estimate of each rate, on the rows that the other method can reach.

    Given masks of `rows` by rate, the other method aims at those alone.
    """
    numerics = replace(numerics.unpinned(), rates=tuple(first))
    problem = replace(problem, snapshots=np.empty(0))
    allowance = SHARE * numerics.time_budget
    long = {}
    by_paths = {name: first[name].methods == PATH_INTEGRAL for name in first}
    if any(name not in SETTLED and not by_paths[name][1:].all() for name in first):
        long = _over_long_times(problem, numerics, watch, workers)
    rows = dict.fromkeys(first, np.ones(len(problem.times), bool)) | (rows or {})
    for name in set(long) & set(first):
        # A method cannot check the rows that it gave itself.
        is_own = long[name].methods == first[name].methods
        long[name] = replace(long[name], errors=np.where(is_own, np.inf, long[name].errors))
        rows[name] = rows[name] & ~long[name].meets(numerics.tolerance, numerics.floor)
    has_one_barrier = not returns_over_another_barrier(problem, numerics)
    problem = scaled(problem)
    tasks: dict[str, list[Task]] = {FINITE_VOLUME: [], PATH_INTEGRAL: []}
    for method, own in tasks.items():
        wanted = {name: _wanted(name, first, method) & rows[name] for name in first}
        rates = tuple(name for name in first if wanted[name].any())
        if not (rates and problem.boundary.whole_sphere):
            continue
        solvers: list[Solver] = [*plan.finite_volumes(problem, numerics, rates)]
        if method == PATH_INTEGRAL:
            paths = PathIntegral.of(problem, numerics, rates, cores_for(workers))
            solvers = [
                replace(paths, limit=allowance, hold=paths.hold if has_one_barrier else None)
            ]
        requirement = Requirement(numerics.tolerance, numerics.floor, rows=wanted)
        own += [Task((solver,), requirement, allowance) for solver in solvers]

    refinement = Refinement(watch, Budget(time.time()))
    every = [task for own in tasks.values() for task in own]
    refinement.run(every, workers)
    checks = _checks(first, tasks, refinement, numerics, long)
    if any(check.differs.any() for check in checks.values()):
        # The check's own error bar is an estimate too. So it looks closer before it objects.
        differing = {name: check.differs for name, check in checks.items()}
        refinement.run([_closer(task, differing) for task in every], workers)
        checks = _checks(first, tasks, refinement, numerics, long)
    return checks


def _over_long_times(
    problem: Problem, numerics: Numerics, watch: Watch, workers: int | None
) -> dict[str, Estimate]:
    """Return `wer` and `p_switch` for a drive too long for path integration, if possible."""
    if not problem.boundary.whole_sphere:
        return {}
    if problem.axisymmetric and problem.end > BRIEF:
        return _by_chain(problem, numerics, SHARE * numerics.time_budget, watch)
    if problem.model.is_steady and problem.end > LONG:
        return held_rates(problem, numerics, ESCAPE_SHARE * numerics.time_budget, watch, workers)
    return {}


def _by_chain(
    problem: Problem, numerics: Numerics, allowance: float, watch: Watch
) -> dict[str, Estimate]:
    found = chain_rates(scaled(problem), numerics, allowance, watch.tick)
    if not returns_over_another_barrier(problem, numerics):
        return found
    # The chain has one share of the volume for both wells at a time. So it holds only until
    # cells come back from the far well, whichever of the two shares that has.
    far = replace(problem, model=problem.model.mirrored())
    with_near_share = replace(problem, model=scaled(problem).model.mirrored())
    rough = replace(numerics, tolerance=10 * numerics.tolerance)
    returned = np.max(
        [
            np.maximum.accumulate(chain_rates(own, rough, allowance, watch.tick)["p_switch"].values)
            for own in (scaled(far), with_near_share)
        ],
        axis=0,
    )
    doubt = returned * found["p_switch"].values
    return {name: replace(e, errors=e.errors + doubt) for name, e in found.items()}


def _closer(task: Task, differing: dict[str, Array]) -> Task:
    requirement = task.requirement
    rows = {
        name: wanted & (differing[name] | differing.get(COMPLEMENT[name], False))
        for name, wanted in requirement.rows.items()
    }
    closer = replace(requirement, tolerance=requirement.tolerance / CLOSER, rows=rows)
    return Task(task.solvers, closer, 2 * task.allowance)


def _checks(
    first: dict[str, Estimate],
    tasks: dict[str, list[Task]],
    refinement: Refinement,
    numerics: Numerics,
    long: dict[str, Estimate],
) -> dict[str, Check]:
    """`long` has what `_over_long_times` has found."""
    checks = {}
    for name, estimate in first.items():
        count = len(estimate.values)
        second = Estimate.of(np.full(count, np.nan), np.full(count, np.nan), "")
        for method, own in tasks.items():
            found = refinement.estimates([task.solvers[0] for task in own])
            if any(name in source or COMPLEMENT[name] in source for source in found):
                second = second.where(estimate.methods != method, best(name, found))
        if name in long:
            better = long[name].errors < np.nan_to_num(second.errors, nan=np.inf)
            second = second.where(better, long[name])
        checks[name] = compared(name, estimate, second, numerics)
    return checks


def _wanted(name: str, first: dict[str, Estimate], method: str) -> Array:
    """Return the rows of a rate that `method` should solve for: those that the other one gave.

    Of two rates that add up to 1, the smaller is enough.
    """
    estimate = first[name]
    smaller = (estimate.values <= 0.5) | (COMPLEMENT[name] not in first)
    return (estimate.methods != method) & smaller & _solved_rows(name, len(smaller))


def _solved_rows(name: str, count: int) -> Array:
    return np.arange(count) >= (0 if name in SETTLED else 1)


def compared(name: str, first: Estimate, second: Estimate, numerics: Numerics) -> Check:
    rows = _solved_rows(name, len(first.values))
    checked = rows & second.meets(numerics.tolerance, numerics.floor)
    allowed = np.maximum(
        np.nan_to_num(first.errors) + second.errors, numerics.tolerance * second.values
    )
    apart = abs(first.values - second.values) > allowed
    visible = np.maximum(first.values, second.values) > numerics.floor
    return Check(second.presentable(), rows, checked, checked & apart & visible)

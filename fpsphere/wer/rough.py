"""A rough solve: the coarsest level of path integration alone, with an a-priori error bar.

It serves to compare many cases, such as the directions of a stray field, at a third to a seventh of
the cost of the levels that an error estimate takes. Strang's splitting has an error of order h² in
the exponent of a tail. So with p the smaller of a rate and its complement, and h the longest step
in τ, the bar in ln p is

    b = LEAST_BAR + (c h² + c′/n²) |ln p|.

The last term is for a tail that a strong drive has carried across within the n steps up to a row.
`benchmarks/rough.py` has calibrated the constants, and measures how often the bar holds.
"""

from dataclasses import dataclass, replace

import numpy as np

from fpsphere.arrays import Array
from fpsphere.numerics import FINITE_VOLUME, PATH_INTEGRAL, Numerics
from fpsphere.pathint.extrapolation import Curve, extrapolated
from fpsphere.physics.barrier import held_damping
from fpsphere.physics.problem import Problem
from fpsphere.physics.rates import SETTLED
from fpsphere.runtime.pool import cores_for
from fpsphere.runtime.watch import Watch
from fpsphere.wer import plan, report
from fpsphere.wer.budget import memory_refusal
from fpsphere.wer.estimate import Estimate
from fpsphere.wer.path_integral import PathIntegral
from fpsphere.wer.requirement import Requirement
from fpsphere.wer.solution import Solution
from fpsphere.wer.volumes.solver import EASY_START, HARD_START, VARYING_START

LEAST_BAR = 0.01
"""Every bar is at least this wide. It covers the quadrature, and cells whose steps are short in τ
because their precession is fast. Those were within 0.003."""
IN_READ, IN_WRITE = 0.35, 1.3
"""These are c for a cell that holds, and for any other. The largest that were seen are 0.18 and
0.9. The second is that of the cells which come back after an SOT write."""
IN_FEW_STEPS = 1.0
"""This is c′ for a cell that does not hold. The largest that was seen is 0.45."""
ABSORBED_WRITE = 0.25
"""Finite volumes take about these nominal seconds to a loose tolerance, for a write whose switched
cells are absorbed: two meshes are then enough."""
FAR_BELOW = 1e-3
"""A rate under this share of the floor is given as 0 with an upper bound. The dropped masses can be
most of it."""


@dataclass(frozen=True, eq=False)
class CoarsestLevel(PathIntegral):
    """Path integration that is solved once, and whose error comes from no difference of levels."""

    levels_needed = 1

    def _expected_levels(self, requirement: Requirement) -> int:
        return 1

    def _limit(self, curves: list[Curve], level: int, rows: Array) -> tuple[Array, Array]:
        values, interpolation_errors = extrapolated(curves, level, rows)
        smaller = np.maximum(np.minimum(values, 1 - values), np.finfo(float).tiny)
        times = curves[0].times
        step = self.schedule.first_step
        if held_damping(self.problem):
            share = IN_READ * step**2
        else:
            steps = np.interp(rows, times, np.arange(len(times)))
            early = np.where(rows > 0, IN_FEW_STEPS / np.maximum(steps, 1) ** 2, 0)
            share = IN_WRITE * step**2 + early
        bar = LEAST_BAR + share * abs(np.log(smaller))
        return values, np.exp(np.log(smaller) + bar) - smaller + interpolation_errors


def solve_roughly(
    problem: Problem, numerics: Numerics, watch: Watch, workers: int | None
) -> Solution | None:
    """Return the rough solution, or None where the usual solve is cheaper or the only one."""
    if numerics.method == FINITE_VOLUME or not problem.suits_paths or len(problem.snapshots):
        return None
    solver = CoarsestLevel.of(problem, numerics, numerics.rates, cores_for(workers))
    solver = replace(solver, hold=None)  # The bar is in ln p, and a long hold's error is in ln k.
    requirement = Requirement(numerics.tolerance, numerics.floor, numerics.rates)
    history = solver.start()
    if not solver.unmet(history, requirement)[-1].all():  # The time budget does not reach the end.
        return None
    if memory_refusal(solver.cost(history, requirement), numerics) or not _pays(solver):
        return None

    label = solver.label(history)
    history = solver.refined(history, requirement, lambda done: watch.report(label, done))
    estimates = {
        name: _bounded_below_floor(estimate, numerics.floor)
        for name, estimate in solver.estimates(history).items()
    }
    (level,) = history.levels
    summary = {"rungs": history.levels, "warnings": history.unsettled}
    grid = report.even_grid(problem, level["mesh"])
    return Solution(
        estimates, np.zeros(len(problem.times), bool), True, summary, grid, is_rough=True
    )


def _pays(solver: PathIntegral) -> bool:
    """Return whether the coarsest level is predicted to cost less than finite volumes would."""
    problem = solver.problem
    numerics = solver.numerics
    seconds = solver.seconds_of(0)
    # The first test spares the search for an absorbing region, which costs as much as such a solve.
    if seconds <= ABSORBED_WRITE or numerics.method == PATH_INTEGRAL:
        return True
    return seconds <= _seconds_by_volumes(problem, numerics)


def _seconds_by_volumes(problem: Problem, numerics: Numerics) -> float:
    """Predict the nominal time that finite volumes take to a loose tolerance.

    A read with a rest took them 2 to 5 nominal seconds, and one without it 0.5 to 0.9.
    """
    if held_damping(problem):
        seconds = HARD_START if set(numerics.rates) & set(SETTLED) else EASY_START
    else:
        volumes = plan.finite_volumes(problem, numerics, numerics.rates)
        is_absorbed = all(volume.formulation.absorption.region for volume in volumes)
        seconds = ABSORBED_WRITE if is_absorbed else HARD_START
    constant = all(segment.constant for segment in problem.model.segments(problem.end))
    return seconds if constant else VARYING_START * seconds


def _bounded_below_floor(estimate: Estimate, floor: float) -> Estimate:
    bounds = replace(
        estimate, values=np.zeros_like(estimate.values), errors=estimate.values + estimate.errors
    )
    return estimate.where(estimate.values < FAR_BELOW * floor, bounds)

"""Check the rates of escape behind a long drive without axial symmetry, by path integration.

No second method can follow such a drive. But its rows rest on the rates of escape under a constant
drive, and those show within a few τ, as the slope of −ln(1 − p) once the well has settled.
"""

import time
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fpsphere import wall
from fpsphere.arrays import Array
from fpsphere.errors import InputError
from fpsphere.numerics import FINITE_VOLUME, PATH_INTEGRAL, Numerics
from fpsphere.physics.barrier import damping_left
from fpsphere.physics.model import Model
from fpsphere.physics.problem import Problem
from fpsphere.runtime.pool import cores_for
from fpsphere.runtime.watch import Watch
from fpsphere.wer.budget import Budget
from fpsphere.wer.estimate import Estimate, best
from fpsphere.wer.path_integral import PathIntegral
from fpsphere.wer.refinement import Refinement, Task
from fpsphere.wer.requirement import Requirement
from fpsphere.wer.solution import Solution
from fpsphere.wer.two_state.exchange import Exchange, exchange

SETTLING = 4.0
"""The flux over the barrier is steady after about this many of the well's relaxation times."""
SLOW_ESCAPE = 0.01
"""A slope is a rate only while less than this share of the cells has left, or come back."""
ROUGHEST = 0.1
"""A second estimate with a larger relative error checks nothing."""
WARMING = 5.0
"""A junction that heats itself reaches its final rate within about this many time constants."""


class EscapeCheck(NamedTuple):
    """The `rate` of escape under the drive of the time `tau`, and the `other` method's."""

    tau: float
    rate: float
    rate_error: float
    other: float
    other_error: float
    agrees: bool


class _Escape(NamedTuple):
    """From the time `settled` on, −ln(1 − p) rises from `left` at the `rate`.

    `first` has the rates both ways by finite volumes, which only say how to set the check up.
    """

    rate: float
    rate_error: float
    settled: float
    left: float
    left_error: float
    first: Exchange


def held_rates(
    problem: Problem, numerics: Numerics, allowance: float, watch: Watch, workers: int | None
) -> dict[str, Estimate]:
    """Return `wer` and `p_switch` under a constant drive, or nothing if they cannot be found.

    The returns from the far well are not solved, and count wholly as an error.
    """
    model, times = problem.model, problem.times
    escape = _escape(model, model.first_levels, numerics, allowance, watch, workers)
    if escape is None:
        return {}
    hazard = escape.left + escape.rate * np.maximum(times - escape.settled, 0)
    stayed, switched = np.exp(-hazard), -np.expm1(-hazard)
    warming = model.heat.time_constant * WARMING if model.heat else 0.0
    errors = stayed * (escape.left_error + escape.rate_error * times + escape.rate * warming)
    errors += switched * -np.expm1(-np.exp(escape.first.logs[1]) * times)
    errors[times < escape.settled] = 1
    return {
        "wer": Estimate.of(stayed, errors, PATH_INTEGRAL),
        "p_switch": Estimate.of(switched, errors, PATH_INTEGRAL),
    }


def check_escapes(
    problem: Problem,
    numerics: Numerics,
    solution: Solution,
    allowance: float,
    watch: Watch,
    workers: int | None,
) -> list[EscapeCheck]:
    """Check the rates of a slow drive: where most cells move, and where the first row shows."""
    model, times = problem.model, problem.times
    middles = (times[:-1] + times[1:]) / 2
    slow = np.zeros(len(middles), bool)
    for start, end in solution.report.get("slow_spans", []):
        slow |= (middles > start) & (middles < end)
    if problem.axisymmetric or model.is_steady or not slow.any():
        return []
    moved = np.diff(best("p_switch", [solution.estimates]).values) * slow
    checks = []
    for row in dict.fromkeys([abs(moved).argmax(), (abs(moved) > numerics.floor).argmax()]):
        tau = float(middles[row])
        cell = model.mirrored() if moved[row] < -numerics.floor else model
        levels = model.later(tau).first_levels
        if slow[row] and (found := _escape(cell, levels, numerics, allowance, watch, workers)):
            rate = float(np.exp(found.first.logs[0]))
            error = rate * float(found.first.errors[0])
            allowed = max(error + found.rate_error, numerics.tolerance * rate)
            agrees = abs(rate - found.rate) <= allowed
            # The run may have taken this rate from either method.
            used = exchange(cell, levels, numerics.unpinned())
            apart = abs(used.logs[0] - found.first.logs[0])
            agrees &= bool(apart <= max(used.errors[0] + found.first.errors[0], numerics.tolerance))
            checks.append(EscapeCheck(tau, rate, error, found.rate, found.rate_error, agrees))
    return checks


def _escape(
    model: Model,
    levels: Array,
    numerics: Numerics,
    allowance: float,
    watch: Watch,
    workers: int | None,
) -> _Escape | None:
    """Return None where the cell has no rate of escape, or where the allowance does not reach."""
    numerics = numerics.unpinned()
    try:
        cell, speed = model.frozen(levels)
        relaxation = damping_left(cell, 1.0) * (1 + cell.hard_field / 2)
        if not relaxation:
            return None
        first = exchange(model, levels, replace(numerics, method=FINITE_VOLUME))
    except InputError:  # The cell has not two wells.
        return None
    times = SETTLING / relaxation * np.array([0, 1, 2, 4])
    expected = np.exp(first.logs) / speed * times[-1]
    if expected.sum() > SLOW_ESCAPE or expected[0] < 1e-200:
        return None

    own = replace(numerics, rates=("p_switch",), floor=min(expected[0] / 100, numerics.floor))
    brief = Problem(wall.as_scaled(cell), times)
    paths = replace(PathIntegral.of(brief, own, own.rates, cores_for(workers)), limit=allowance)
    refinement = Refinement(watch, Budget(time.time()))
    refinement.run([Task((paths,), Requirement(own.tolerance, own.floor), allowance)])
    found = paths.estimates(refinement.history(paths))["p_switch"]
    hazards = -np.log1p(-found.values.clip(max=0.5))
    _, early, late = speed * np.diff(hazards) / np.diff(times)
    error = speed * found.errors[2:].sum() / (times[3] - times[2]) + abs(late - early)
    if not error < ROUGHEST * late:
        return None
    return _Escape(float(late), float(error), times[3] / speed, hazards[3], found.errors[3], first)

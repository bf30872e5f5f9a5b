"""Check the escape rates behind a long drive without axial symmetry, by path integration.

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
from fpsphere.numerics import Numerics
from fpsphere.physics.barrier import damping_left
from fpsphere.physics.model import Model
from fpsphere.physics.problem import Problem
from fpsphere.physics.rates import HEMISPHERES
from fpsphere.runtime.pool import cores_for
from fpsphere.runtime.watch import Watch
from fpsphere.solve.slow import LONG
from fpsphere.wer.budget import Budget
from fpsphere.wer.check.rows import SHARE
from fpsphere.wer.estimate import Estimate, best
from fpsphere.wer.path_integral import PathIntegral
from fpsphere.wer.refinement import Refinement, Task
from fpsphere.wer.requirement import Requirement
from fpsphere.wer.two_state.exchange import exchange

SETTLING = 4.0
"""The flux over the barrier is steady after about this many of the well's relaxation times."""
SLOW_ESCAPE = 0.01
"""A slope is a rate only while less than this share of the cells has left, or come back."""
ROUGHEST = 0.1
"""A second estimate with a larger relative error checks nothing."""


class EscapeCheck(NamedTuple):
    """The `rate` of escape under the drive of the time `tau`, and the `other` method's."""

    tau: float
    rate: float
    rate_error: float
    other: float
    other_error: float
    agrees: bool


def check_escapes(
    problem: Problem,
    numerics: Numerics,
    first: dict[str, Estimate],
    watch: Watch,
    workers: int | None,
) -> list[EscapeCheck]:
    """Check the rate where the smallest rows above the floor arise, and where most cells move."""
    rates = {name: estimate for name, estimate in first.items() if name in HEMISPHERES}
    late = problem.times[1:] > LONG
    if problem.axisymmetric or not (problem.boundary.whole_sphere and rates and late.any()):
        return []
    model = problem.model
    moved = np.diff(best("p_switch", [rates]).values) * late
    rows = dict.fromkeys([abs(moved).argmax(), (abs(moved) > numerics.floor).argmax()])
    drives = {}
    for row in (row for row in rows if late[row]):
        tau = problem.times[row : row + 2].mean()
        levels = tuple(float(signal(tau)) for signal in model.programme)
        returns = moved[row] < -numerics.floor and not model.is_steady
        drives[model.mirrored() if returns else model, levels] = tau
    found = (
        _checked(cell, np.array(levels), tau, numerics, watch, workers)
        for (cell, levels), tau in drives.items()
    )
    return [check for check in found if check]


def _checked(
    model: Model, levels: Array, tau: float, numerics: Numerics, watch: Watch, workers: int | None
) -> EscapeCheck | None:
    """Return None where the cell has no rate of escape, or where the allowance does not reach."""
    numerics = numerics.unpinned()
    cell, speed = model.frozen(levels)
    damping = damping_left(cell, 1.0) * (1 + cell.hard_field / 2)
    if not damping:
        return None
    try:
        both = exchange(model, levels, numerics)
    except InputError:
        return None
    times = SETTLING / damping * np.array([0, 1, 2, 4])
    rate = float(np.exp(both.logs[0]))
    if np.exp(both.logs).sum() / speed * times[-1] > SLOW_ESCAPE or rate < 1e-200:
        return None

    allowance = 2 * SHARE * numerics.time_budget
    own = replace(numerics, rates=("p_switch",), floor=min(rate * times[1] / 100, numerics.floor))
    brief = Problem(wall.as_scaled(cell), times)
    paths = replace(PathIntegral.of(brief, own, own.rates, cores_for(workers)), limit=allowance)
    refinement = Refinement(watch, Budget(time.time()))
    refinement.run([Task((paths,), Requirement(own.tolerance, own.floor), allowance)])
    found = paths.estimates(refinement.history(paths))["p_switch"]
    _, early, late = speed * np.diff(-np.log1p(-found.values.clip(max=0.5))) / np.diff(times)
    error = speed * found.errors[2:].sum() / (times[3] - times[2]) + abs(late - early)
    if not error < ROUGHEST * late:
        return None
    rate_error = rate * float(both.errors[0])
    agrees = abs(rate - late) <= max(error + rate_error, numerics.tolerance * late)
    return EscapeCheck(float(tau), rate, rate_error, float(late), float(error), bool(agrees))

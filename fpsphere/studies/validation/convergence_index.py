"""Richardson's extrapolation and Roache's grid convergence index, for one value on a ladder.

Three levels with the values f₃, f₂, f₁, from coarse to fine, give the order p and the limit of
f = limit + C hᵖ. With r = h₂/h₁, the index is

    GCI = Fs |f₂ − f₁| / (|f₁| (rᵖ − 1)).

It estimates the error of f₁ only in the asymptotic range, where one power of h outweighs all
others. The sign of that range is an order near the scheme's own.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fpsphere.arrays import Array

SAFETY = 1.25
"""Roache's factor Fs for an order that three levels have confirmed."""
SAFETY_UNCONFIRMED = 3.0
"""His factor for an order that is assumed."""
NEAR = 0.25
"""An observed order may be off the formal one by this share. Orders 1 and 2 then stay apart."""
LARGEST_INDEX = 0.25
"""A rate is the exponential of its error's cause, so a larger error is no single power of h."""
SCATTER_SHARE = 0.1
"""Levels that do not close in on each other must agree to this share of the tolerance. Above it
they may be drifting away from the truth, as the hybrid scheme does while it blends more faces."""
ROUNDING = 1e-11
"""A solve keeps its mass to about a hundredth of this, so a value nearer to 1 shows nothing."""
ORDER_RANGE = (0.2, 40.0)
"""An order is looked for between these."""

BY_ORDER, BY_AGREEMENT = "order", "agreement"


@dataclass(frozen=True)
class Criteria:
    """What the levels are judged by.

    `orders` holds the formal orders that the error may have. Levels that agree to the `tolerance`
    count as converged. The time steps of each level may be wrong by the share `step_error` of the
    value, or of the `floor` if that is more.
    """

    orders: Sequence[float]
    tolerance: float
    step_error: float = 0.0
    floor: float = 0.0


@dataclass(frozen=True)
class Convergence:
    """What the levels say of the finest one's value.

    `order` is the observed one, wherever there is one. `limit` and `index` are given only in the
    asymptotic range, and `basis` then says what showed that range.
    """

    order: float = math.nan
    limit: float = math.nan
    index: float = math.nan
    basis: str = ""

    @property
    def asymptotic(self) -> bool:
        return bool(self.basis)


def convergence(sizes: Array, values: Array, criteria: Criteria) -> Convergence:
    """Judge a probability from its last three levels. They run from coarse to fine."""
    if len(values) < 3:
        return Convergence()
    sizes, values = sizes[-3:], values[-3:]
    finest = float(values[-1])
    order = observed_order(sizes, values)
    if not 0 < finest < 1:
        return Convergence(order)
    # Near 1, the few cells that are not counted are what the levels must resolve.
    scale = min(finest, 1 - finest)
    in_time = criteria.step_error * max(finest, criteria.floor)
    if is_lost(finest, criteria):
        return Convergence(order)

    if any(is_near(order, formal) for formal in criteria.orders):
        ratio = sizes[-2] / sizes[-1]
        change = finest - values[-2]
        limit = finest + change / (ratio**order - 1)
        error = SAFETY * abs(change) / (ratio ** min(order, *criteria.orders) - 1)
        if error <= LARGEST_INDEX * scale:
            return Convergence(order, float(limit), float(error + in_time) / finest, BY_ORDER)

    error = _error_of_agreement(sizes, values)
    share = 1.0 if _is_closing_in(sizes, values) else SCATTER_SHARE
    if error <= share * criteria.tolerance * scale:
        return Convergence(order, finest, (error + in_time) / finest, BY_AGREEMENT)
    return Convergence(order)


def is_lost(value: float, criteria: Criteria) -> bool:
    """Return whether a probability is too near 0 for the time steps, or too near 1 for rounding."""
    return LARGEST_INDEX * value < criteria.step_error * criteria.floor or 1 - value < ROUNDING


def is_near(order: float, formal: float) -> bool:
    return abs(order - formal) <= NEAR * formal


def observed_order(sizes: Array, values: Array) -> float:
    """Return p of three levels; NaN unless they approach a limit from one side."""
    from scipy.optimize import brentq

    coarse, middle, _ = sizes / sizes[-1]
    first, second = np.diff(values)
    if not np.sign(first) == np.sign(second) != 0:
        return math.nan

    def mismatch(p: float) -> float:
        return float(np.log((coarse**p - middle**p) / (middle**p - 1) * second / first))

    lowest, highest = ORDER_RANGE
    if mismatch(lowest) < 0 < mismatch(highest):
        return float(brentq(mismatch, lowest, highest))
    return math.nan


def _error_of_agreement(sizes: Array, values: Array) -> float:
    """Return the error that the spread of all three levels allows, and at least that spread.

    Where errors of several orders and signs are small and alike, no one order shows. The first is
    then assumed, which is the lowest that a scheme can have.
    """
    spread = np.ptp(values)
    return float(max(SAFETY_UNCONFIRMED * spread / (sizes[0] / sizes[-1] - 1), spread))


def _is_closing_in(sizes: Array, values: Array) -> bool:
    """Return whether the differences shrink at least as fast as at first order."""
    before, last = abs(np.diff(values) / np.diff(sizes))
    return bool(last <= before)

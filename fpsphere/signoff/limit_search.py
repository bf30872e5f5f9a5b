"""The largest value of one variable at which a rate keeps to its limit, in few solves.

`target` closes in from both sides, to the case's tolerance. A margin needs less, and each of its
solves may be a whole array or a search over directions. So this is the secant method on the
logarithm, kept within its bracket.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from fpsphere.errors import SolverError

CLOSE = 0.05
"""A search ends within this much of the limit in the logarithm, plus a few times its error."""
CURVATURE = 0.3
"""This share of the last, unsolved step along the secant counts as its error."""
NARROW = 0.02
"""A bracket of this share of the first step is narrow enough, where the rate jumps within it."""
SATURATED = 0.3
"""A rate above this no longer rises as the exponential of the variable."""
SHARE, TOLERANCES = 0.1, (0.01, 0.5)
"""A solve's tolerance is this share of the way that the logarithm has to go, within these bounds.
Its error is mostly far less, and moves the margin by a few per cent."""
ROUNDS = 25


class Excess(NamedTuple):
    """`log` is ln(rate/limit). A rate at its floor or near 1 is not `informative` of a slope."""

    log: float
    error: float
    informative: bool


def tolerance_for(start: Excess) -> float:
    """Return the tolerance of a search's costly solves. `start` shows how far the rate must go."""
    return float(f"{np.clip(SHARE * abs(start.log), *TOLERANCES):.1g}")


class Limit(NamedTuple):
    """The `value` is NaN if even the least one fails, and no crossing if the largest passes."""

    value: float
    error: float
    is_crossing: bool


class LimitSearch:
    """The rate rises with the variable. `known` has a value or more, and `step` is a first step.

    A last step along the secant is left unsolved if it is at most the share `near` of that.
    """

    def __init__(
        self,
        excess: Callable[[float], Excess],
        known: dict[float, Excess],
        step: float,
        near: float = 0.0,
    ) -> None:
        self._excess = excess
        self._known = known
        self._step = step
        self._near = near

    def largest(self, bottom: float, top: float, at_top: bool = False) -> Limit:
        """With `at_top`, the top is expected to pass, and is tried first."""
        for _ in range(ROUNDS):
            low, high = self._bracket()
            if low >= top:
                return Limit(top, 0.0, False)
            if high <= bottom:
                return Limit(np.nan, np.nan, False)
            if (found := self._close_enough(low, high)) and found.value >= bottom:
                return found if found.value <= top else Limit(top, 0.0, False)
            x = top if at_top and high > top else self.guess(bottom, top)
            self._known[x] = self._excess(x)
        raise SolverError(f"the search had not closed in after {ROUNDS} solves.")

    def _bracket(self) -> tuple[float, float]:
        """Return the least value that fails, after the largest one under it that passes."""
        high = min((x for x, excess in self._known.items() if excess.log > 0), default=np.inf)
        return max((x for x in self._known if x < high), default=-np.inf), high

    def _secant(self) -> tuple[float, float, Excess] | None:
        """Return the root and the slope through the two rates nearest the limit, and the nearer."""
        points = [(x, excess) for x, excess in self._known.items() if excess.informative]
        if len(points) < 2:
            return None
        (x, near), (other, far) = sorted(points, key=lambda point: abs(point[1].log))[:2]
        slope = (near.log - far.log) / (x - other)
        return (x - near.log / slope, slope, near) if slope > 0 else None

    def _close_enough(self, low: float, high: float) -> Limit | None:
        if secant := self._secant():
            root, slope, near = secant
            allowed = max(min(CLOSE + 5 * near.error, 1), slope * self._near * self._step)
            if low <= root <= high and abs(near.log) < allowed:
                return Limit(root, (near.error + CURVATURE * abs(near.log)) / slope, True)
        return Limit(low, high - low, True) if high - low < NARROW * self._step else None

    def guess(self, bottom: float, top: float) -> float:
        """Return the value to solve next. Without a bracket, the steps outwards may double."""
        low, high = self._bracket()
        secant = self._secant()
        root = secant[0] if secant else np.nan
        if np.isfinite(low) and np.isfinite(high):
            # Without a secant, a rate above its floor tells more than one below, so lean that way.
            leans = self._known[high].informative and not self._known[low].informative
            return min(
                root if low < root < high else low + (0.7 if leans else 0.5) * (high - low), top
            )
        reach = max(self._step, 2 * (max(self._known) - min(self._known)))
        if np.isfinite(low):
            return min(root if low < root < low + 2 * reach else low + reach, top)
        return max(min(root if high - 2 * reach < root < high else high - reach, top), bottom)

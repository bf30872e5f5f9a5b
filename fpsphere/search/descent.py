"""Least squares, where the values are dear and the residuals are cheap functions of them.

This is a trust-region method in which only the values are linearised. SciPy then minimises the
true residuals of that linear model, which costs no evaluation. It has converged only if no step is
predicted to gain; a search whose steps have merely become short has not.
"""

from collections.abc import Callable
from typing import Generic, NamedTuple, Protocol, Self, TypeAlias, TypeVar

import numpy as np

from fpsphere.arrays import Array

FIRST_RADIUS, LONGEST, SHORTEST = 0.5, 1.0, 1e-5
"""No coordinate of a step exceeds the radius, which starts at the first and stays within the
others. The coordinates must be scaled so that 1 is a large change, such as a factor of e."""
MOST_STEPS = 40
POOR, GOOD = 0.25, 0.7
"""The radius shrinks after a step that gains less than the first of these shares of what was
predicted, and grows after one that gains more than the second."""
STEP_COST, GAIN_COST = 0.2, 1.0
"""A step counts as further residuals, with these weights. The first keeps a step out of directions
that the values do not see. The second judges convergence, where the rounding of the slopes must not
promise a gain in such a direction."""

Residuals: TypeAlias = Callable[[Array], Array]


class Place(Protocol):
    """A point of the search, with coordinates of its own that are 0 there."""

    @property
    def values(self) -> Array: ...

    @property
    def slopes(self) -> Array:
        """The derivatives [value, coordinate]."""

    def moved(self, step: Array) -> Self | None:
        """Return the place a step away, or None if there are no values there."""


P = TypeVar("P", bound=Place)


class Descent(NamedTuple, Generic[P]):
    """`gain` is the fall in the sum of squares over all steps."""

    place: P
    converged: bool
    gain: float


class _Step(NamedTuple):
    step: Array
    gain: float


def descend(place: P, residuals_near: Callable[[P], Residuals], enough: float) -> Descent[P]:
    """Go downhill until no step is predicted to gain `enough`.

    That is relative to the mean square of the residuals, if this exceeds 1. `residuals_near` is
    asked at each new place, so that their weights may follow the search.
    """
    radius, gained = FIRST_RADIUS, 0.0
    for _ in range(MOST_STEPS):
        residuals = residuals_near(place)
        least = enough * max(float(np.mean(residuals(place.values) ** 2)), 1.0)
        if _best_step(residuals, place.values, place.slopes, LONGEST, GAIN_COST).gain <= least:
            return Descent(place, True, gained)
        gain = 0.0
        while gain <= 0:
            if radius < SHORTEST:
                return Descent(place, False, gained)
            predicted = _best_step(residuals, place.values, place.slopes, radius, STEP_COST)
            trial, gain = _tried(place, residuals, predicted, radius)
            length = float(abs(predicted.step).max())
            if gain <= POOR * predicted.gain:
                radius = length / 3
            elif gain > GOOD * predicted.gain:
                radius = min(max(radius, 2 * length), LONGEST)
        place, gained = trial, gained + gain
    return Descent(place, False, gained)


def _tried(place: P, residuals: Residuals, predicted: _Step, radius: float) -> tuple[P, float]:
    """Return where a step leads, and what it gains.

    A straight step leaves a curved valley. What the values missed shows that curvature, so a poor
    step is taken once more with it, which needs no new slopes.
    """
    present = _squares(residuals(place.values))
    trial = place.moved(predicted.step)
    if trial is None:
        return place, 0.0
    gain = present - _squares(residuals(trial.values))
    if gain > POOR * predicted.gain:
        return trial, gain
    bent: Array = trial.values - place.slopes @ predicted.step
    second = _best_step(residuals, bent, place.slopes, radius, STEP_COST)
    if present - _squares(residuals(bent)) + second.gain > POOR * predicted.gain:
        other = place.moved(second.step)
        if other and (more := present - _squares(residuals(other.values))) > gain:
            return other, more
    return trial, gain


def _best_step(
    residuals: Residuals, values: Array, slopes: Array, radius: float, cost: float
) -> _Step:
    from scipy.optimize import least_squares

    def linearised(shares: Array) -> Array:
        step = radius * shares
        return np.append(residuals(values + slopes @ step), cost * step)

    start = np.zeros(slopes.shape[1])
    found = least_squares(linearised, start, bounds=(-1, 1), ftol=1e-7, max_nfev=60)
    return _Step(radius * found.x, _squares(linearised(start)) - _squares(found.fun))


def _squares(residuals: Array) -> float:
    return float(residuals @ residuals)

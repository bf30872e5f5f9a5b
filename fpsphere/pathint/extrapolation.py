"""From the solves of three levels to a rate and its error, at any times.

A probability p is handled as its probit z = Φ⁻¹(p). In a tail, that is as smooth as ln p. It also
stays smooth while a narrow peak crosses the equator, when p leaps from 0 to 1 within one step.

The error of a solve goes as the square of its step h, with the mesh tied to the step. So a solve
and one with the longer step H give Richardson's extrapolation

    x = z(h) + (z(h) − z(H)) / (H²/h² − 1).

Three levels give two such values. The finer is the result, and their difference is its error. Two
levels give one, and their own difference is its error. That is enough where the precession has made
the steps short, as in a weakly damped cell.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import log_ndtr, ndtr, ndtri

from fpsphere.arrays import Array
from fpsphere.pathint.interpolation import interpolated
from fpsphere.pathint.schedule import parts

LEVELS = 3
"""An error estimate looks at up to this many levels."""
NEARBY_STEPS, NEARBY_SHARE = 3, 0.1
"""The difference of two levels passes through zero now and then. So the error of a row is the
largest one within this many steps, which is a turn of the precession, or this share of its time."""
STEP_ERROR = 12.0
"""At a rate of 1e-12, the first two levels differ by up to about this many times the square of the
longest step in τ. Only the cost depends on it."""
EARLY_STEPS = 4
"""Rows within this many steps of the start may be interpolated in √τ."""
LEAST_SHARE = 0.05
"""The error is at least this share of the extrapolation's own correction. Two extrapolations can
agree by chance, where their difference changes sign from one row to the next."""


class Curve(NamedTuple):
    """The `probits` of one rate, at the ends of the steps of one level."""

    times: Array
    probits: Array


def probits(values: Array, complements: Array, background: float) -> Array:
    """Return Φ⁻¹ of the values, from whichever of p and 1 − p is the smaller.

    The `background` is added to that one, so that a probability of zero has a probit too.
    """
    smaller = np.clip(np.minimum(values, complements), 0, 0.5) + background
    return np.where(values < complements, 1, -1) * ndtri(smaller)


def gain(level: int) -> float:
    """Return H²/h² − 1, for the step h of this level and the step H of the one before."""
    return (parts(level) / parts(level - 1)) ** 2 - 1


def expected_levels(first_step: float, tolerance: float) -> int:
    """Predict how many levels a solve takes."""
    return 2 if STEP_ERROR * first_step**2 < tolerance else LEVELS


def correction(differences: Sequence[Array], level: int) -> tuple[Array, Array]:
    """Return Richardson's correction of a level, and its error.

    The `differences` are that level less the one before, and less the one before that if known.
    """
    near, *far = differences
    fine = near / gain(level)
    if not far:
        return fine, abs(near)
    coarse = (far[0] - near) / gain(level - 1) - near
    return fine, np.maximum(abs(fine - coarse), LEAST_SHARE * abs(fine))


def extrapolated(curves: Sequence[Curve], level: int, rows: Array) -> tuple[Array, Array]:
    """Return the probabilities at the times `rows`, and their errors.

    The `curves` are those of this `level` and the ones before it, the finest first. With only one,
    the errors are those of interpolation alone.
    """
    finest, *coarser = curves[:LEVELS]
    probit, spread = interpolated(*finest, rows)
    if coarser:
        differences = [_difference(finest, curve) for curve in coarser]
        at_rows, spreads = zip(*(interpolated(*own, rows) for own in differences), strict=True)
        change, error = correction(at_rows, level)
        if len(coarser) == 1:
            error = np.maximum(error, _largest_nearby(differences[0], rows))
        probit = probit + change
        spread = spread + spreads[0] / gain(level) + error
    smaller = -abs(probit)
    return ndtr(probit), ndtr(smaller + spread) - ndtr(smaller)


def early(curves: Sequence[Curve], leak: float, rows: Array) -> tuple[Array, Array]:
    """Return the switched share at rows within the first steps, and its errors, from three levels.

    A start that is cut off at the equator crosses it as √τ times a series in √τ, whose first term
    is the `leak`. No polynomial in τ follows that, and steps that ended before such rows would take
    millions of nodes. The error falls at least as h^1.5, and so is under twice a level's change.
    """
    found = []
    for times, own in curves:
        roots = np.sqrt(times[1 : 3 * EARLY_STEPS])
        logs = log_ndtr(own[1 : 3 * EARLY_STEPS]) - np.log(roots)
        found.append(
            interpolated(np.append(0, roots), np.append(np.log(leak), logs), np.sqrt(rows))
        )
    (fine, spread), (near, _), (far, _) = found
    values = np.exp(np.minimum(fine + np.log(rows) / 2, 0))
    spread = spread + np.maximum(2 * abs(fine - near), abs(near - far))
    return values, values * np.expm1(np.minimum(spread, 50))


def _difference(fine: Curve, coarse: Curve) -> Curve:
    """Return fine minus coarse, at the coarse curve's own times.

    The difference is small, so interpolating it does far less harm than interpolating that curve.
    """
    inside = coarse.times <= fine.times[-1] * (1 + 1e-9)
    times = coarse.times[inside]
    return Curve(times, interpolated(*fine, times)[0] - coarse.probits[inside])


def _largest_nearby(difference: Curve, rows: Array) -> Array:
    times, sizes = difference.times, abs(difference.probits)
    places = np.searchsorted(times, rows)
    low = np.minimum(np.searchsorted(times, (1 - NEARBY_SHARE) * rows), places - NEARBY_STEPS)
    high = np.maximum(np.searchsorted(times, (1 + NEARBY_SHARE) * rows), places + NEARBY_STEPS)
    bounds = np.clip([low, high], 0, len(times)).T.ravel()
    return np.maximum.reduceat(np.append(sizes, 0), bounds)[::2]

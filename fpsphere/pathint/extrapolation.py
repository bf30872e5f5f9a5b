"""From the solves of three levels to a rate and its error, at any times.

A probability p is handled as its probit z = Φ⁻¹(p). In a tail, that is as smooth as ln p. It also
stays smooth while a narrow peak crosses the equator, when p leaps from 0 to 1 within one step.

The error of a solve goes as the square of its step h, with the mesh tied to the step. So a solve
and one with the longer step H give Richardson's extrapolation

    x = z(h) + (z(h) − z(H)) / (H²/h² − 1).

Three levels give two such values. The finer is the result, and their difference is its error.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from fpsphere.arrays import Array
from fpsphere.pathint.interpolation import interpolated
from fpsphere.pathint.schedule import parts

LEVELS = 3
"""The levels that one error estimate takes."""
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


def extrapolated(curves: Sequence[Curve], level: int, rows: Array) -> tuple[Array, Array]:
    """Return the probabilities at the times `rows`, and their errors.

    The `curves` are those of this `level` and the ones before it, the finest first. With fewer
    than three, the errors are those of interpolation alone.
    """
    finest = curves[0]
    probit, spread = interpolated(*finest, rows)
    if len(curves) >= LEVELS:
        (near, near_spread), (far, _) = (_difference(finest, c, rows) for c in curves[1:LEVELS])
        near_gain, far_gain = gain(level), gain(level - 1)
        fine = near / near_gain
        coarse = (far - near) / far_gain - near
        probit = probit + fine
        spread = spread + near_spread / near_gain
        spread += np.maximum(abs(fine - coarse), LEAST_SHARE * abs(fine))
    smaller = -abs(probit)
    return ndtr(probit), ndtr(smaller + spread) - ndtr(smaller)


def _difference(fine: Curve, coarse: Curve, rows: Array) -> tuple[Array, Array]:
    """Return fine minus coarse at the `rows`, and the error of its interpolation.

    The difference is taken at the coarse curve's own times. It is small, so interpolating it does
    far less harm than interpolating that curve would.
    """
    inside = coarse.times <= fine.times[-1] * (1 + 1e-9)
    times = coarse.times[inside]
    return interpolated(times, interpolated(*fine, times)[0] - coarse.probits[inside], rows)

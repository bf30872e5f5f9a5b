"""From the rates at the ends of the steps to the rates at the rows that are asked for."""

from dataclasses import dataclass

import numpy as np

from fpsphere.arrays import Array

POINTS = 8
"""The most points of the polynomial. Its error then falls much faster than the steps' own."""
OFF_CENTRE = 3.0
"""A stencil leaves its centred place only where the other side is this many times smoother."""


@dataclass(frozen=True, eq=False)
class Stencils:
    """Each row's polynomial has so many `points`, of which so many lie `before` its interval.

    With fixed stencils the interpolation is linear in the values. It is continuous in the row's
    time too, as the polynomials of two neighbouring intervals pass through the point between them.
    """

    before: Array
    points: Array

    def interpolated(self, times: Array, values: Array, rows: Array) -> Array:
        counts = np.minimum(self.points, len(times))
        firsts = np.clip(_intervals(times, rows) - self.before, 0, len(times) - counts)
        found = np.empty(len(rows))
        for count in np.unique(counts):
            own = counts == count
            places = firsts[own, None] + np.arange(count)
            found[own] = (lagrange(times[places], rows[own]) * values[places]).sum(axis=1)
        return found


def lagrange(knots: Array, at: Array) -> Array:
    """Return the weights [..., knot] of the polynomial through the `knots` [..., knot]."""
    weights = np.ones(knots.shape)
    for own, other in np.argwhere(~np.eye(knots.shape[-1], dtype=bool)):
        weights[..., own] *= (at - knots[..., other]) / (knots[..., own] - knots[..., other])
    return weights


def stencils_at(times: Array, values: Array, rows: Array) -> Stencils:
    """Return the stencils that `interpolated` chooses."""
    return _non_oscillatory(times, values, rows)[2]


def interpolated(times: Array, values: Array, rows: Array) -> tuple[Array, Array]:
    """Return the `values` at the times `rows`, and an estimate of the interpolation's error."""
    found, errors, _ = _non_oscillatory(times, values, rows)
    return found, errors


def _intervals(times: Array, rows: Array) -> Array:
    return np.clip(np.searchsorted(times, rows, "right") - 1, 0, len(times) - 2)


def _non_oscillatory(times: Array, values: Array, rows: Array) -> tuple[Array, Array, Stencils]:
    """Return the interpolated values, their errors and their stencils.

    This is essentially non-oscillatory interpolation (Harten and others 1987): Newton's polynomial
    grows by one point at a time, towards the side where the values are smoother. So it keeps away
    from the corners of a drive, and from values that are lost below the floor. It stops at its
    smallest terms, and those are the error.
    """
    low = _intervals(times, rows)
    lows = [low]
    differences = np.diff(values) / np.diff(times)
    product = rows - times[low]
    terms = [values[low], differences[low] * product]
    product = product * (rows - times[low + 1])
    for order in range(2, min(POINTS + 1, len(times))):
        differences = np.diff(differences) / (times[order:] - times[:-order])
        sizes = np.pad(abs(differences), 1, constant_values=np.inf)
        left_is_nearer = rows - times[low] < times[low + order - 1] - rows
        left = sizes[low] < sizes[low + 1] * np.where(left_is_nearer, OFF_CENTRE, 1 / OFF_CENTRE)
        new = np.where(left, low - 1, low + order)
        low = low - left
        lows.append(low)
        terms.append(differences[low] * product)
        product = product * (rows - times[new])
    sizes = abs(np.array(terms[1:]))
    errors = np.maximum(sizes[1:], sizes[:-1] / 2)
    best = errors.argmin(axis=0)
    every = np.arange(len(rows))
    stencils = Stencils(lows[0] - np.array(lows)[best + 1, every], best + 3)
    return np.cumsum(terms, axis=0)[best + 2, every], errors[best, every], stencils

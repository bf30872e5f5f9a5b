"""From the rates at the ends of the steps to the rates at the rows that are asked for."""

import numpy as np

from fpsphere.arrays import Array

POINTS = 8
"""The most points of the polynomial. Its error then falls much faster than the steps' own."""
OFF_CENTRE = 3.0
"""A stencil leaves its centred place only where the other side is this many times smoother."""


def interpolated(times: Array, values: Array, rows: Array) -> tuple[Array, Array]:
    """Return the `values` at the times `rows`, and an estimate of the interpolation's error.

    This is essentially non-oscillatory interpolation (Harten and others 1987): Newton's polynomial
    grows by one point at a time, towards the side where the values are smoother. So it keeps away
    from the corners of a drive, and from values that are lost below the floor. It stops at its
    smallest terms, and those are the error.
    """
    low = np.clip(np.searchsorted(times, rows, "right") - 1, 0, len(times) - 2)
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
        terms.append(differences[low] * product)
        product = product * (rows - times[new])
    sizes = abs(np.array(terms[1:]))
    errors = np.maximum(sizes[1:], sizes[:-1] / 2)
    best = errors.argmin(axis=0)
    every = np.arange(len(rows))
    return np.cumsum(terms, axis=0)[best + 2, every], errors[best, every]

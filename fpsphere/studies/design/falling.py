"""What the rows of a write's falling rate say about the pulse that reaches a level."""

import numpy as np

from fpsphere.arrays import Array
from fpsphere.studies.rates import Rates

DEPTH = 1e-4
"""A rate counts as no smaller than this share of the level, so that its logarithm is finite."""
EXTENSIONS = 4
"""The pulse may be tripled this many times beyond the case's end, while the rate still falls."""


def still_falls(rates: Rates) -> bool:
    """Whether a rate at equally spaced times clearly falls over the last quarter of them."""
    earlier = rates.values[3 * (len(rates.values) - 1) // 4]
    return bool(rates.values[-1] + 2 * np.nan_to_num(rates.errors[-1]) < 0.98 * earlier)


def crossing(x: Array, rates: Rates, level: float) -> tuple[float, float]:
    """Return where a falling curve first reaches `level`, and how far its error band moves that.

    The place is NaN if the curve never does, and the error infinite if its upper edge never does.
    """

    def first(values: Array) -> float:
        logs = np.log(np.maximum(values / level, DEPTH))
        below = np.flatnonzero(logs <= 0)
        if not len(below):
            return np.inf
        k = below[0]
        return float(np.interp(0, logs[[k, k - 1]], x[[k, k - 1]]) if k else x[0])

    found = first(rates.values)
    if np.isinf(found) or np.isnan(rates.errors).any():
        return found if np.isfinite(found) else np.nan, np.nan
    return found, max(abs(first(rates.values + sign * rates.errors) - found) for sign in (1, -1))

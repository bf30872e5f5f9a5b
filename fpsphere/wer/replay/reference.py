"""The chosen solve that a recording is judged by, and from which a replay has its errors."""

from dataclasses import dataclass

import numpy as np

from fpsphere.arrays import Array
from fpsphere.solve.replay import Departed

AGREEMENT = 0.5
"""A recorded solve may differ from the chosen one by this share of the tolerance."""
FARTHEST_LOG, FARTHEST_SHARE = 2.0, 0.25
"""A replayed value may differ from the reference by the first in its logarithm, or by the second as
a share of that logarithm. A mesh that was graded for one tail says little about a much deeper."""


@dataclass(frozen=True, eq=False)
class Reference:
    """`values` and `errors` are [row, quantity]. `places` has each row's share of the duration."""

    places: Array
    values: Array
    errors: Array
    tolerance: float
    floor: float

    def rows_for(self, times: Array) -> Array:
        """Return the row that stands for each of a nearby problem's `times`.

        The counts can differ where a solve adds the ends of a write or of a span to its rows.
        """
        if len(times) == len(self.places):
            return np.arange(len(times))
        nearest = abs(times[1:, None] / times[-1] - self.places[1:]).argmin(axis=1)
        return np.append(0, 1 + nearest)

    def agrees(self, values: Array, rows: Array) -> Array:
        """Return whether a solve of the same problem has each of these `rows` right."""
        own = self.values[rows]
        allowed = np.maximum(AGREEMENT * self.tolerance * abs(own), self.errors[rows])
        both_small = np.maximum(abs(values), abs(own)) + 2 * self.errors[rows] <= self.floor
        return np.all((abs(values - own) <= allowed) | both_small, axis=1)

    def moved_to(self, values: Array) -> "Reference":
        """Return the reference with the `values` of a recorded solve. Their gap joins the error."""
        errors = self.errors + abs(values - self.values)
        return Reference(self.places, values, errors, self.tolerance, self.floor)

    def errors_of(self, values: Array, rows: Array) -> Array:
        """Return the errors of a nearby problem's `values`, whose rows these `rows` stand for.

        A value keeps its relative error. One that has moved far, or was lost in its error, is
        only bounded. It must be below the floor, or within the reference's own bound.
        """
        own = self.values[rows]
        errors = self.errors[rows]
        if not np.isfinite(values).all():
            raise Departed("the solve is unstable")
        is_resolved = own > errors
        with np.errstate(all="ignore"):
            moved = abs(np.log(values / own))
            is_near = moved <= np.maximum(FARTHEST_LOG, FARTHEST_SHARE * abs(np.log(own)))
            relative = errors / own * values
        is_near &= is_resolved
        bounds = abs(values) + errors + abs(own)
        is_bounded = (bounds <= self.floor) | (~is_resolved & (abs(values) <= errors + abs(own)))
        if not (is_near | is_bounded).all():
            raise Departed("a value has moved too far from the one that the numerics were made for")
        return np.where(is_near, relative, bounds)

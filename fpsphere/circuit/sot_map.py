"""The settled write error rate of an SOT cell, as a table over the current and the pulse.

Such a cell precesses as it is written. Its rate swings with the pulse width, and rises again with
the current, so no one switching time describes it. The circuit model looks each pulse up instead.

A row of the table is one current, over the threshold. Along it stands the pulse's charge, in which
the first swings keep their place from row to row. The entries are depths,

    d(w) = √(−2 ln w) − √(−2 ln(1 − w)),

which are as smooth as the probit of the rate w, and which a netlist can write down.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fpsphere.arrays import Array

CERTAIN = 1 - 1e-3
"""A rate counts as no higher than this."""
THINNING, THINNING_TIME = 0.01, 0.003
"""A row keeps enough points to be right to this depth, or to this share of the pulse."""
BEYOND = 1.02
"""The last row holds up to this multiple of its current. A stronger pulse never writes."""


def depth_of(rate: Array | float) -> Array:
    rate = np.minimum(rate, CERTAIN)
    return np.sqrt(-2 * np.log(rate)) - np.sqrt(-2 * np.log1p(-rate))  # type: ignore[no-any-return]


NEVER = float(depth_of(CERTAIN))


class Row(NamedTuple):
    """The depths at rising charges, from 0. A longer pulse counts as the last."""

    charges: Array
    depths: Array

    def at(self, charges: Array) -> Array:
        return np.interp(charges, self.charges, self.depths)

    def thinned(self) -> "Row":
        """Return as few of the points as keep the row, by Douglas and Peucker's method."""
        kept = [0, len(self.charges) - 1]
        allowed = THINNING + THINNING_TIME * self.charges * abs(
            np.gradient(self.depths, self.charges)
        )
        while True:
            row = Row(self.charges[kept], self.depths[kept])
            misses = abs(row.at(self.charges) - self.depths) / allowed
            if misses.max() <= 1:
                return row
            kept = sorted([*kept, int(misses.argmax())])


@dataclass(frozen=True, eq=False)
class SotMap:
    """The writes from one state at one temperature. The `rows` are by their current.

    That is in units of `amperes`, and a charge is in `amperes` × `seconds`. A current of this
    `sign` writes.
    """

    sign: float
    amperes: float
    seconds: float
    rows: dict[float, Row]

    @property
    def levels(self) -> list[float]:
        return sorted(self.rows)

    def hats(self) -> list[tuple[list[float], list[float], Row]]:
        """Return for each row its weight against the current, as the points of a broken line."""
        top = self.levels[-1]
        levels = [self.levels[0] / BEYOND, *self.levels, BEYOND * top]
        hats = [(levels[k : k + 3], [0.0, 1, 0], self.rows[x]) for k, x in enumerate(self.levels)]
        hats[-1] = ([*levels[-3:], BEYOND**2 * top], [0, 1, 1, 0], self.rows[top])
        return hats

    def depths(self, level: float, charges: Array) -> Array:
        """Interpolate the table, as a netlist does."""
        parts = (
            np.interp(level, x, weights) * (row.at(charges) - NEVER)
            for x, weights, row in self.hats()
        )
        return NEVER + sum(parts, 0 * charges)


def first_crossing(charges: Array, depths: Array, quantile: float) -> float:
    """Return the least charge at which the rate falls to the quantile; NaN if it never does."""
    needed = float(depth_of(quantile))
    for k in np.flatnonzero(depths >= needed)[:1]:
        return float(np.interp(needed, depths[[k - 1, k]], charges[[k - 1, k]])) if k else 0.0
    return np.nan

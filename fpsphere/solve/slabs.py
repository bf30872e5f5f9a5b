"""Unknowns that lie in rows, and the overlapping slabs of rows that Schwarz's method solves on."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from fpsphere.arrays import Array
from fpsphere.runtime.comm import Comm

SHORT = 0.01
"""A step is short if its response fades by a factor e within this share of the rows. It then falls
by ten decades in a quarter of them. A longer one couples all slabs, and needs a direct solver."""
DEPTH = 1e-20
"""Rows are solved to a relative accuracy down to this share of the largest. Each decade more costs
thin slabs an iteration, where the density ends in an edge, as it does at the start."""
BLUR = 0.25
"""A mesh makes a response fade over up to half a row more. All of that would overrate a steep tail,
and so let it be solved less exactly."""


class Subdomain(NamedTuple):
    """A solve covers the unknowns `whole`, and is kept in those of them that are its `own`."""

    whole: Array
    own: Array


@dataclass(frozen=True, eq=False)
class Slabs:
    """There are `rows` of `width` unknowns, and each rank has the same whole number of them.

    The last rank also has those that are left over. After its rows, each rank has one more unknown,
    its sink. `reach` gives, for a shift, the rows within which a response fades by a factor e.
    """

    rows: int
    width: int
    periodic: bool
    comm: Comm
    reach: Callable[[float], float]

    @property
    def share(self) -> int:
        """The least number of rows that a rank has."""
        return self.rows // self.comm.size

    @property
    def _own(self) -> range:
        last = self.comm.rank == self.comm.size - 1
        first = self.comm.rank * self.share
        return range(first, self.rows if last else first + self.share)

    def is_short(self, shift: float) -> bool:
        return self.reach(shift) <= SHORT * self.rows

    def subdomains(self, count: int, overlap: int) -> list[Subdomain]:
        """Cut this rank's rows into `count` slabs, each widened by `overlap` rows a side."""
        own = self._own
        cuts = own.start + len(own) * np.arange(count + 1) // count
        found = [
            Subdomain(self._unknowns(low - overlap, high + overlap), self._unknowns(low, high))
            for low, high in pairwise(cuts)
        ]
        sink = own.stop * self.width + self.comm.rank
        found[-1] = Subdomain(np.union1d(found[-1].whole, [sink]), np.append(found[-1].own, sink))
        return found

    def _unknowns(self, first: int, stop: int) -> Array:
        rows = np.arange(first, stop)
        rows = np.unique(rows % self.rows if self.periodic else rows.clip(0, self.rows - 1))
        sinks_before = np.minimum(rows // self.share, self.comm.size - 1)
        return ((rows * self.width + sinks_before)[:, None] + np.arange(self.width)).ravel()

    def envelope(self, sizes: Array, shift: float) -> Array:
        """Return about how large a step makes each of this rank's cells, from their `sizes` before.

        That is the largest size in any row, faded over the distance from there.
        """
        largest = np.concatenate(self.comm.gather(sizes.reshape(-1, self.width).max(axis=1)))
        # The second bound keeps the scale of a vector of zeros from being zero.
        logs = np.log(np.maximum(largest, max(DEPTH * largest.max(), 1e-150)))
        if self.periodic:
            logs = np.tile(logs, 3)
        fade = np.arange(len(logs)) / (self.reach(shift) + BLUR)
        from_above = np.maximum.accumulate(logs + fade) - fade
        from_below = np.maximum.accumulate(logs[::-1] + fade) - fade
        logs = np.maximum(from_above, from_below[::-1])
        if self.periodic:
            logs = logs[self.rows : 2 * self.rows]
        return np.repeat(np.exp(logs[self._own.start : self._own.stop]), self.width)

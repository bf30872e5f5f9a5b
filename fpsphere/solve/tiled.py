"""A system renumbered so that its matrix is made of small dense blocks."""

import numpy as np
from scipy import sparse

from fpsphere.arrays import Array
from fpsphere.solve.linear import LinearMap


class Tiled:
    """diag(mass) + shift × rows, in the order of `tiles`, where −1 marks an unused place.

    The last unknown stays outside: it feeds no other, and its long row would fill the factors.
    """

    def __init__(self, mass: Array, rows: sparse.csr_matrix, tiles: Array) -> None:
        count, size = tiles.shape
        self._order = tiles.ravel()
        self._place = np.argsort(self._order)[-(len(mass) - 1) :].astype(np.int32)
        self._last_row = rows[-1].toarray()[0]
        self._last_mass = mass[-1]
        self._mass = np.where(tiles < 0, 1.0, mass[tiles])

        # An unused place takes an empty row, put in the stead of the last one.
        starts = np.append(rows.indptr[:-1], rows.indptr[-2])
        parts = (rows.data[: starts[-1]], self._place[rows.indices[: starts[-1]]], starts)
        renumbered = sparse.csr_matrix(parts, shape=(len(mass), tiles.size))[self._order]
        self._blocks = renumbered.tobsr((size, size))
        block_rows = np.repeat(np.arange(count), np.diff(self._blocks.indptr))
        self._diagonal = np.flatnonzero(self._blocks.indices == block_rows)
        self.narrow = abs(self._blocks.indices - block_rows).max() < 40
        """Whether the band of blocks fills in less than a nested dissection would."""

    def blocks(self, shift: float) -> sparse.bsr_matrix:
        blocks = self._blocks * shift
        within = np.arange(self._mass.shape[1])
        blocks.data[self._diagonal[:, None], within, within] += self._mass
        return blocks

    def untiled(self, inverse: LinearMap, shift: float) -> LinearMap:
        """The inverse in the system's own numbering, from the inverse of `blocks(shift)`."""
        order = self._order
        place = self._place
        row = shift * self._last_row
        mass = self._last_mass

        def solve(vector: Array, transposed: bool = False) -> Array:
            last = vector[-1] / mass
            if transposed:
                vector = vector - last * row
            cells = inverse(vector[order], transposed)[place]
            return np.append(cells, last if transposed else last - row[:-1] @ cells / mass)

        return solve

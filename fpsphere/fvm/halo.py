"""Ghost cells: how a stencil continues across a periodic side, a pole or an antipodal seam."""

import numpy as np
from scipy import sparse

from fpsphere.arrays import Array
from fpsphere.fvm.reconstruction import Axis
from fpsphere.grid import Grid, gauss
from fpsphere.physics.boundary import WALLS, is_pole


class Halo:
    """A rank's slab, padded by `reach` cells on each side (none in φ on a 1-D grid)."""

    def __init__(self, grid: Grid, reach: int) -> None:
        self.grid = grid
        boundary = grid.boundary
        phi_reach = reach if grid.n_phi > 1 else 1
        self._columns = np.arange(-phi_reach, grid.n_phi + phi_reach) % grid.n_phi
        walled = boundary.phi[0] in WALLS
        self.phi = Axis(_padded(grid.phi, self._columns, phi_reach), phi_reach, (walled, walled))

        rows: Array = np.arange(-reach, grid.n_theta + reach)
        outside = (rows < 0) | (rows >= grid.n_theta)
        self._mirrored = outside & (boundary.theta[0] != "periodic")
        rows = np.where(self._mirrored, -1 - rows, rows)
        self._rows = rows % grid.n_theta
        weight_at = np.where(self._mirrored, -grid.theta[self._rows + 1], grid.theta[self._rows])
        # A pole has no length, so it is crossed whatever its side is called.
        low, high = (
            walled if is_pole(angle) else kind in WALLS
            for kind, angle in zip(boundary.theta, boundary.theta_range, strict=True)
        )
        self.theta = Axis(_padded(grid.theta, self._rows, reach), reach, (low, high), weight_at)

    @property
    def width(self) -> int:
        """The number of padded cells in a row."""
        return len(self._columns)

    def gather(self) -> sparse.csr_matrix:
        """The matrix that fills the padded slab from the cells of the whole grid."""
        grid = self.grid
        own = slice(grid.rows.start, grid.rows.stop + 2 * self.theta.reach)
        rows = self._rows[own]
        mirrored = self._mirrored[own]
        if grid.n_phi == 1:
            sources = np.repeat(rows, self.width)
            entries = (np.ones(len(sources)), sources, np.arange(len(sources) + 1))
            return sparse.csr_matrix(entries, shape=(len(sources), grid.n_theta))
        blocks = []
        for pick, within_row in (
            (~mirrored, sparse.identity(grid.n_phi)),
            (mirrored, self.half_turn()),
        ):
            source = (np.ones(pick.sum()), (np.flatnonzero(pick), rows[pick]))
            choose = sparse.csr_matrix(source, shape=(len(rows), grid.n_theta))
            blocks.append(sparse.kron(choose, within_row.tocsr()[self._columns], format="csr"))
        return blocks[0] + blocks[1]

    def half_turn(self) -> sparse.csr_matrix:
        """From a row's averages to those half a turn on: a shift by n_phi/2 on a uniform grid."""
        phi = self.grid.phi
        count = self.grid.n_phi
        cells = np.arange(count)
        if self.grid.has_opposite_cells:
            return sparse.csr_matrix((np.ones(count), (cells, (cells + count // 2) % count)))
        cuts = np.unique(np.concatenate([phi, (phi + np.pi) % (2 * np.pi)]))
        middle = (cuts[:-1] + cuts[1:]) / 2
        source, target = (
            np.searchsorted(phi[1:-1], angle, side="right")
            for angle in (middle, (middle + np.pi) % (2 * np.pi))
        )
        nodes, weights = gauss(cuts[:-1], cuts[1:], self.phi.reach)
        pieces = np.einsum("pq,pqs->ps", weights, self.phi.in_cells(source, nodes))
        pieces /= np.diff(phi)[target, None]
        columns = self._columns[source[:, None] + 1 + np.arange(pieces.shape[1])]
        indices = (np.repeat(target, pieces.shape[1]), columns.ravel())
        return sparse.csr_matrix((pieces.ravel(), indices), shape=(count, count))

    def matrix(self, stencils: Array) -> sparse.csr_matrix:
        """The slab's rows of a matrix, from a stencil [row, column, θ offset, φ offset] a cell."""
        rows, columns, tall, wide = stencils.shape
        corner = np.arange(rows, dtype=np.int32)[:, None] * self.width + np.arange(
            columns, dtype=np.int32
        )
        offsets = np.arange(tall, dtype=np.int32)[:, None] * self.width + np.arange(
            wide, dtype=np.int32
        )
        indices = (corner.reshape(-1, 1) + offsets.ravel()).ravel()
        starts = np.arange(rows * columns + 1) * (tall * wide)
        gather = self.gather()
        shape = (rows * columns, gather.shape[0])
        return sparse.csr_matrix((stencils.ravel(), indices, starts), shape=shape) @ gather


def _padded(edges: Array, sources: Array, reach: int) -> Array:
    """Edges with ghost cells that are as wide as the cells they copy."""
    widths = np.diff(edges)[sources]
    below = edges[0] - np.cumsum(widths[:reach][::-1])[::-1]
    return np.concatenate([below, edges, edges[-1] + np.cumsum(widths[-reach:])])

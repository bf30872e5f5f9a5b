"""Polynomial reconstruction from cell averages, along one coordinate.

With a weight w, the polynomial stands for ρ/w: it is the one whose product with w has the given
averages. Each line of cells then has weights of its own, along a leading axis of the results.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.linalg import solve
from numpy.polynomial import chebyshev

from fpsphere.arrays import Array
from fpsphere.grid import gauss


@dataclass(frozen=True, eq=False)
class Axis:
    """Cell edges with `reach` ghost cells at each end.

    `weight_at` gives, for each padded cell, the θ of its lower edge where averages are weighted
    by sin θ; it is None for the plain averages of φ. Stencils shrink towards a `walled` end.
    """

    edges: Array
    reach: int
    walled: tuple[bool, bool]
    weight_at: Array | None = None

    @property
    def count(self) -> int:
        return len(self.edges) - 1 - 2 * self.reach

    def room(self, faces: Array) -> Array:
        """How many cells a stencil may take on each side of each face."""
        room = np.full(len(faces), self.reach)
        if self.walled[0]:
            room = np.minimum(room, faces)
        if self.walled[1]:
            room = np.minimum(room, self.count - faces)
        return room

    @cached_property
    def nodes(self) -> Array:
        """The points [padded cell, node] over which an average is taken."""
        return gauss(self.edges[:-1], self.edges[1:], self.reach + 1)[0]

    @cached_property
    def shares(self) -> Array:
        """Each node's share in its cell's average."""
        weights = gauss(self.edges[:-1], self.edges[1:], self.reach + 1)[1]
        if self.weight_at is not None:
            weights = weights * np.sin(self.nodes + (self.weight_at - self.edges[:-1])[:, None])
        return weights / weights.sum(axis=-1, keepdims=True)

    def in_cells(self, cells: Array, at: Array, w: Array | None = None) -> Array:
        """Weights [..., cell, point, 2 reach − 1] for ρ/w at points `at` inside `cells`.

        `w` holds the weight [line, padded cell, node].
        """
        weights = np.zeros((*(() if w is None else w.shape[:1]), *at.shape, 2 * self.reach - 1))
        room = np.minimum(self.room(cells), self.room(cells + 1)) + 1
        room = np.minimum(room, self.reach)
        for half in np.unique(room):
            pick = room == half
            pad = self.reach - half
            stencil = _Stencil(self, cells[pick] - half + 1, 2 * half - 1)
            weights[..., pick, :, pad : pad + 2 * half - 1] = stencil.fitted(
                stencil.basis(at[pick]), w
            )
        return weights

    def on_faces(self, faces: Array, w: Array | None = None) -> Array:
        """Weights [3, ..., face, 2 reach] for the value, the slope and the upwind jump of ρ/w.

        The jump is half the value seen from below minus half the value seen from above, which is
        a multiple of the polynomial's last coefficient. All three are zero on a wall.
        """
        weights = np.zeros((*(() if w is None else w.shape[:1]), len(faces), 3, 2 * self.reach))
        room = self.room(faces)
        for half in np.unique(room[room > 0]):
            pick = room == half
            stencil = _Stencil(self, faces[pick] - half, 2 * half)
            at = self.edges[faces[pick] + self.reach, None]
            basis = stencil.basis(at)
            means = stencil.means(None)
            below, above = (
                basis[..., :-1] @ solve(means[:, cells, :-1], means[:, cells, -1:])
                for cells in (slice(-1), slice(1, None))
            )
            jump = (below - above) / 2 * np.eye(2 * half)[-1]
            wanted = np.concatenate([basis, stencil.slopes(at), jump], axis=1)
            weights[..., pick, :, self.reach - half : self.reach + half] = stencil.fitted(wanted, w)
        return np.moveaxis(weights, -2, 0)


class _Stencil:
    """Chebyshev polynomials over runs of cells, each run from its `first` cell on.

    Their variable is log(1 + κx), with κ such that a run is as long on one side of its middle
    as on the other. In x itself, a run on a graded mesh is lopsided. That outweighs the upwind
    bias wherever the flow goes towards wider cells, and makes the scheme unstable.
    """

    def __init__(self, axis: Axis, first: Array, size: int) -> None:
        self._size = size
        self._cells = first[:, None] + axis.reach + np.arange(size)
        low = axis.edges[self._cells]
        high = axis.edges[self._cells + 1]
        self._middle = (low[:, size // 2, None] + high[:, (size - 1) // 2, None]) / 2
        before = self._middle - low[:, :1]
        after = high[:, -1:] - self._middle
        self._kappa = 1 / before - 1 / after
        self._kappa[abs(self._kappa) < 1e-12] = 1e-12
        self._scale = np.log1p(self._kappa * after)
        nodes = axis.nodes[self._cells]
        basis = self.basis(nodes.reshape(len(first), -1)).reshape(*nodes.shape, size)
        self._parts = axis.shares[self._cells][..., None] * basis

    def means(self, w: Array | None) -> Array:
        """The averages [..., run, cell, degree] of w times each polynomial."""
        if w is None:
            return self._parts.sum(axis=-2)
        return np.moveaxis(np.moveaxis(w, 0, 1)[self._cells] @ self._parts, 2, 0)

    def fitted(self, wanted: Array, w: Array | None) -> Array:
        """From weights [run, row, degree] on the coefficients to those on the cells' averages."""
        means = self.means(w)
        scale = means[..., :1]  # w can fall by decades within a run
        wanted = np.broadcast_to(wanted, (*means.shape[:-2], *wanted.shape[-2:]))
        found = solve((means / scale).swapaxes(-1, -2), wanted.swapaxes(-1, -2))
        return (found / scale).swapaxes(-1, -2)

    def _variable(self, x: Array) -> Array:
        return np.log1p(self._kappa * (x - self._middle)) / self._scale

    def basis(self, x: Array) -> Array:
        return chebyshev.chebvander(self._variable(x), self._size - 1)

    def slopes(self, x: Array) -> Array:
        stretch = self._kappa / (1 + self._kappa * (x - self._middle)) / self._scale
        return self.basis(x)[..., :-1] @ chebyshev.chebder(np.eye(self._size)) * stretch[..., None]

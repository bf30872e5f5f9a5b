"""From positive values at the nodes to the quadrature points of a grid's cells.

The logarithm is interpolated, by cubics along the rings and then across them. That is exact for a
Gaussian peak and for an exponential tail, and its result is positive.
"""

import numpy as np
from scipy import sparse

from fpsphere.arrays import Array
from fpsphere.grid import Grid, gauss
from fpsphere.pathint.interpolation import lagrange
from fpsphere.pathint.nodes import Nodes

POINTS = 3
"""A cell has this many Gauss points along each side. They give the mean of a density that falls by
a factor of 100 across the cell to 0.5 %."""
_STENCIL = np.arange(-1, 3)


class CellPoints:
    """The Gauss points of a grid's cells. Values at them are arrays [θ, φ]."""

    def __init__(self, grid: Grid) -> None:
        self.grid = grid
        theta, down = gauss(grid.theta[:-1], grid.theta[1:], POINTS)
        phi, around = gauss(grid.phi[:-1], grid.phi[1:], POINTS)
        self.theta = theta.ravel()
        self.phi = phi.ravel()
        down = down * np.sin(theta)
        self._down = down / down.sum(axis=1, keepdims=True)
        self._around = around[0] / around[0].sum()

    def directions(self) -> Array:
        return self.grid.points(self.phi[None, :], self.theta[:, None])

    def means(self, values: Array) -> Array:
        """Return the mean over each cell."""
        rows = values.reshape(self.grid.n_theta, POINTS, self.grid.n_phi, POINTS) @ self._around
        return np.einsum("jpi,jp->ji", rows, self._down).ravel()  # type: ignore[no-any-return]


class Sampler:
    """Interpolates from the `nodes` to the `points`. Both must have the same axes."""

    def __init__(self, nodes: Nodes, points: CellPoints) -> None:
        # Beyond a pole, a meridian goes on through the same rings at the opposite φ.
        rings = np.arange(len(nodes.theta))
        rings = np.concatenate([rings[1::-1], rings, rings[:-3:-1]])
        theta = np.concatenate([-nodes.theta[1::-1], nodes.theta, 2 * np.pi - nodes.theta[:-3:-1]])
        opposite = (theta < 0) | (theta > np.pi)
        counts = np.diff(nodes.first)[rings, None]
        places = (points.phi + np.pi * opposite[:, None]) * counts / (2 * np.pi)
        stencils = np.floor(places).astype(int)[..., None] + _STENCIL
        columns = nodes.first[rings, None, None] + stencils % counts[..., None]
        self._along = _matrix(lagrange(stencils, places), columns, nodes.size)
        stencils = np.searchsorted(theta, points.theta)[:, None] - 1 + _STENCIL
        self._across = _matrix(lagrange(theta[stencils], points.theta), stencils, len(theta))

    def __call__(self, values: Array, least: float) -> Array:
        """Return the values at the points. None is below `least`."""
        logs = self._along @ np.log(np.maximum(values, least))
        return np.maximum(np.exp(self._across @ logs.reshape(self._across.shape[1], -1)), least)


def _matrix(weights: Array, columns: Array, size: int) -> sparse.csr_matrix:
    starts = np.arange(0, weights.size + 1, weights.shape[-1])
    return sparse.csr_matrix((weights.ravel(), columns.ravel(), starts), (len(starts) - 1, size))

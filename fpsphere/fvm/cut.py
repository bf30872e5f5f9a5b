"""The mass on one side of a great circle that cuts through the cells of a grid."""

import numpy as np

from fpsphere.arrays import Array
from fpsphere.fvm.halo import Halo
from fpsphere.fvm.schemes import REACH
from fpsphere.grid import Grid, gauss


def hemisphere_share(grid: Grid, pole: Array) -> Array:
    """How much each cell's mass counts towards that of the hemisphere about `pole`.

    The mass between the grid's pole and each edge of a column is known exactly. It is interpolated
    to the circle in θ, and reconstructed in φ, to the order of the flux. So the shares next to the
    circle lie a little outside 0 and 1.
    """
    x, y, z = grid.frame.T @ pole
    columns = np.arange(grid.n_phi)
    phi, widths = gauss(grid.phi[:-1], grid.phi[1:], REACH)
    circle = np.arctan2(z, -(x * np.cos(phi) + y * np.sin(phi)))
    first = np.clip(np.searchsorted(grid.theta, circle) - REACH, 0, grid.n_theta + 1 - 2 * REACH)
    edges = first[..., None] + np.arange(2 * REACH)
    on_edges = _lagrange(grid.theta[edges], circle)
    along = Halo(grid, REACH).phi.in_cells(columns, phi) * widths[..., None]
    sources = (columns[:, None] + np.arange(1 - REACH, REACH)) % grid.n_phi

    weights = np.zeros((grid.n_theta + 1, grid.n_phi))
    places = (edges[..., None], sources[:, None, None])
    np.add.at(weights, places, on_edges[..., None] * along[:, :, None])
    shares = np.cumsum(weights[::-1], axis=0)[-2::-1] / np.diff(grid.phi)
    # Far from the circle a share is exactly 0 or 1, or the peak's rounding would swamp a tail.
    return shares[grid.rows.start : grid.rows.stop].round(7).ravel()


def _lagrange(nodes: Array, at: Array) -> Array:
    """The weights of the values at `nodes` [..., node] in their polynomial's value `at` [...]."""
    own = np.eye(nodes.shape[-1], dtype=bool)
    gaps = np.where(own, 1, nodes[..., None] - nodes[..., None, :])
    return np.where(own, 1, (at[..., None] - nodes)[..., None, :] / gaps).prod(axis=-1)

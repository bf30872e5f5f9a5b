"""Quadrature points on the faces of a grid, and the drift normal to them."""

from typing import NamedTuple

import numpy as np

from fpsphere.arrays import Array
from fpsphere.grid import Grid, SphereFunction, gauss
from fpsphere.physics.boundary import WALLS


class OnFaces(NamedTuple):
    """Arrays [row, column, ...] on the faces of constant θ and on those of constant φ."""

    theta: Array
    phi: Array


def normal_drift(grid: Grid, drift: SphereFunction, points: int) -> OnFaces:
    """The drift towards rising θ and rising φ, at `points` Gauss points of each face.

    Where a seam joins two circles, the face between them has the mean of their two drifts.
    """
    along = gauss(grid.phi[:-1], grid.phi[1:], points if grid.n_phi > 1 else 1)[0][None]
    theta = grid.own_theta
    down = grid.along_theta(drift, along, theta[:, None, None])
    for side, kind in own_sides(grid):
        if kind == "antipodal":
            down[side] = (down[side] - grid.along_theta(drift, along + np.pi, theta[side])[0]) / 2
        elif kind == "periodic":
            down[side] = (down[side] + grid.along_theta(drift, along, grid.theta[-1 - side])[0]) / 2
    across = gauss(theta[:-1], theta[1:], points)[0][:, None]
    around = grid.along_phi(drift, grid.phi[None, :, None], across)
    if grid.boundary.phi[0] not in WALLS:
        around[:, -1] = around[:, 0]
    return OnFaces(down, around)


def own_sides(grid: Grid) -> list[tuple[int, str]]:
    """The θ sides on this rank's slab: 0 or −1, to index its rows with, and the kind."""
    owned = ((0, grid.rank == 0), (-1, grid.rank == grid.ranks - 1))
    return [(side, grid.boundary.theta[side]) for side, mine in owned if mine]


def circle_radii(theta: Array) -> Array:
    """sin θ, exactly zero at a pole."""
    radii = np.sin(theta)
    return np.where(radii < 1e-12, 0.0, radii)


def face_lengths(grid: Grid) -> OnFaces:
    """Δφ sin θ and Δθ."""
    meridians = np.broadcast_to(np.diff(grid.own_theta)[:, None], (len(grid.rows), grid.n_phi + 1))
    return OnFaces(np.outer(circle_radii(grid.own_theta), np.diff(grid.phi)), meridians)


def wall_gaps(grid: Grid) -> OnFaces:
    """The distance from the first and from the last face to the centre of its cell."""
    down = np.diff(grid.own_theta)[[0, -1], None] / 2
    return OnFaces(down, np.sin(grid.centres()[1]) * np.diff(grid.phi)[[0, -1]] / 2)

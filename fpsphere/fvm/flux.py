"""What every scheme produces: the net outflow of each cell, from the fluxes on its faces."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from fpsphere.arrays import Array
from fpsphere.fvm.faces import OnFaces, own_sides
from fpsphere.fvm.halo import Halo


class Outflow(NamedTuple):
    """area dρ/dτ = −matrix ρ. `loss` is the part of its diagonal that absorbing walls take."""

    matrix: sparse.csr_matrix
    loss: Array


def outflow(halo: Halo, fluxes: OnFaces, leaving: OnFaces) -> Outflow:
    """Sum the face fluxes [row, column, θ offset, φ offset] round each cell.

    What one cell loses its neighbour gains, so mass is kept whatever the fluxes are. They must
    be zero on walls. `leaving` holds the rates [row, column] at which the first and the last
    face of each direction would absorb.
    """
    grid = halo.grid
    rows = len(grid.rows)
    tall = halo.theta.reach
    wide = halo.phi.reach
    for side, kind in own_sides(grid):
        if kind == "antipodal":  # each face is there twice, and the copies differ by rounding
            seam = fluxes.theta[side]
            seam[:] = (seam - np.roll(seam, grid.n_phi // 2, axis=0)[:, ::-1]) / 2
    stencils = np.zeros((rows, grid.n_phi, 2 * tall + 1, 2 * wide + 1))
    stencils[:, :, 1:, 1:-1] += fluxes.theta[1:]
    stencils[:, :, :-1, 1:-1] -= fluxes.theta[:-1]
    loss = np.zeros((rows, grid.n_phi))
    for side, kind in own_sides(grid):
        if kind == "absorbing":
            loss[side] += leaving.theta[side]
    if grid.n_phi > 1:
        stencils[:, :, 1:-1, 1:] += fluxes.phi[:, 1:]
        stencils[:, :, 1:-1, :-1] -= fluxes.phi[:, :-1]
        for side in (0, -1):
            if grid.boundary.phi[side] == "absorbing":
                loss[:, side] += leaving.phi[:, side]
    stencils[:, :, tall, wide] += loss
    return Outflow(halo.matrix(stencils), loss.ravel())

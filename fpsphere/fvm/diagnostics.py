"""Péclet and CFL numbers, and the stability limit of explicit steps."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from fpsphere.arrays import Array
from fpsphere.fvm import schemes
from fpsphere.fvm.faces import OnFaces, circle_radii, normal_drift
from fpsphere.fvm.halo import Halo
from fpsphere.fvm.two_point import spacings
from fpsphere.grid import Grid, SphereFunction
from fpsphere.runtime.comm import Comm


@dataclass(frozen=True)
class Transport:
    """Over the faces between two cells: Pe = |v·n| Δs/D, and the share in each hybrid regime.

    `cfl_rate` times a step is the largest |v_φ| Δτ/Δs_φ + |v_θ| Δτ/Δs_θ of any cell.
    """

    theta_max: float
    theta_mean: float
    phi_max: float
    phi_mean: float
    below_1: float
    blended: float
    above_2: float
    cfl_rate: float


def peclet_numbers(grid: Grid, drift: SphereFunction, diffusion: float) -> OnFaces:
    normal = normal_drift(grid, drift, 1)
    spacing = spacings(Halo(grid, 1))
    return OnFaces(
        *(abs(v[..., 0]) * ds / diffusion for v, ds in zip(normal, spacing, strict=True))
    )


def at_cells(values: OnFaces) -> tuple[Array, Array]:
    """The mean of each cell's two θ faces, and of its two φ faces."""
    return (values.theta[:-1] + values.theta[1:]) / 2, (values.phi[:, :-1] + values.phi[:, 1:]) / 2


def transport(grid: Grid, drift: SphereFunction, diffusion: float, comm: Comm) -> Transport:
    peclet = peclet_numbers(grid, drift, diffusion)
    down = peclet.theta[1:][circle_radii(grid.own_theta[1:]) > 0].ravel()
    around = peclet.phi[:, 1:].ravel() if grid.n_phi > 1 else np.empty(0)
    faces = np.concatenate([down, around])
    sums = [down.size, down.sum(), around.size, around.sum(), (faces < 1).sum(), (faces > 2).sum()]
    n_down, down_sum, n_around, around_sum, low, high = map(float, comm.sum(np.array(sums)))
    count = max(n_down + n_around, 1)

    spacing = spacings(Halo(grid, 1))
    rates = at_cells(
        OnFaces(*(pe * diffusion / ds**2 for pe, ds in zip(peclet, spacing, strict=True)))
    )
    return Transport(
        theta_max=comm.max(down.max(initial=0)),
        theta_mean=down_sum / max(n_down, 1),
        phi_max=comm.max(around.max(initial=0)),
        phi_mean=around_sum / max(n_around, 1),
        below_1=low / count,
        blended=(count - low - high) / count,
        above_2=high / count,
        cfl_rate=comm.max((rates[0] + rates[1] * (grid.n_phi > 1)).max()),
    )


def explicit_rate(
    grid: Grid, matrix: sparse.csr_matrix, drift: SphereFunction, diffusion: float, scheme: str
) -> float:
    """A bound on |λ|²/(2 Re λ) over this rank's modes: Euler's step must be below its inverse.

    A monotone scheme's eigenvalues lie in Gershgorin's discs. The others can also have nearly
    undamped waves, for which von Neumann's analysis adds v²/D.
    """
    if scheme in schemes.MONOTONE:
        return float((matrix.diagonal(grid.rows.start * grid.n_phi) / grid.areas).max())
    normal = normal_drift(grid, drift, 1)
    down, around = at_cells(OnFaces(normal.theta[..., 0] ** 2, normal.phi[..., 0] ** 2))
    waves = (down + around * (grid.n_phi > 1)).max() / diffusion
    return float((np.ravel(abs(matrix).sum(axis=1)) / grid.areas).max() + waves) / 2

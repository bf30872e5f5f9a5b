"""The sphere as a FiPy mesh, and the Fokker-Planck flux as a FiPy term."""

from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np
from scipy import sparse

from fpsphere.arrays import Array
from fpsphere.errors import InputError
from fpsphere.fvm import schemes
from fpsphere.fvm.faces import OnFaces, normal_drift
from fpsphere.fvm.fipy_internals import GridMesh, MatrixTerm
from fpsphere.fvm.flux import Outflow
from fpsphere.fvm.halo import Halo
from fpsphere.fvm.high_order import HighOrderStencils
from fpsphere.fvm.two_point import two_point_outflow
from fpsphere.grid import Grid, SphereFunction
from fpsphere.physics.boundary import Boundary
from fpsphere.runtime.comm import world


class SphereMesh(GridMesh):
    """A FiPy mesh of the unit sphere: x is φ, y is θ, and lengths and areas are exact.

    `phi` and `theta` are each a count of equal cells, or the rising edges in radians (φ from 0
    to 2π). The columns of `frame` are the mesh's axes in the device's coordinates. Under
    `mpiexec` each rank holds a slab of rows.
    """

    def __init__(
        self,
        phi: int | Sequence[float] | Array,
        theta: int | Sequence[float] | Array,
        boundary: Boundary | None = None,
        frame: Array | None = None,
    ) -> None:
        boundary = boundary or Boundary()
        comm = world()
        edges = _edges("phi", phi, 0, 2 * np.pi), _edges("theta", theta, *boundary.theta_range)
        axes = np.eye(3) if frame is None else np.asarray(frame)
        super().__init__(Grid(*edges, boundary, axes, comm.rank, comm.size))

    @property
    def directions(self) -> Array:
        """The unit vector m at each cell centre, with shape (3, cells)."""
        return self.grid.points(*self.cellCenters.value)


def _edges(name: str, cells: int | Sequence[float] | Array, low: float, high: float) -> Array:
    edges = (
        np.linspace(low, high, cells + 1)
        if isinstance(cells, int | np.integer)
        else np.array(cells, float)
    )
    if (
        len(edges) < 2
        or (np.diff(edges) <= 0).any()
        or not np.allclose(edges[[0, -1]], [low, high])
    ):
        raise InputError(
            f"{name}: give a count of cells, or edges that rise from {low:g} to {high:g}."
        )
    return edges


class FluxTerm(MatrixTerm):
    """∇·(vρ − D∇ρ) on a `SphereMesh`, with the mesh's boundaries.

    `drift` maps unit vectors of shape (3, ...) to the velocities there. The equation reads
    `TransientTerm() + FluxTerm(drift, diffusion) == 0`. Given a positive `weight`, a function of
    the unit vectors too, the high-order scheme reconstructs ρ/weight in place of ρ.
    """

    def __init__(
        self,
        drift: SphereFunction,
        diffusion: float,
        scheme: str = schemes.HIGH_ORDER,
        coeff: float = 1.0,
        var: Any = None,
        *,
        weight: SphereFunction | None = None,
    ) -> None:
        if scheme not in schemes.ORDERS:
            raise InputError(f"scheme: {scheme!r} is not one of {', '.join(schemes.ORDERS)}.")
        super().__init__(coeff=coeff, var=var)
        self.drift = drift
        self.diffusion = diffusion
        self.scheme = scheme
        self.weight = weight

    def __mul__(self, factor: float) -> "FluxTerm":
        return FluxTerm(
            self.drift,
            self.diffusion,
            self.scheme,
            self.coeff * factor,
            self.var,
            weight=self.weight,
        )

    __rmul__ = __mul__

    def __neg__(self) -> "FluxTerm":
        return self * -1.0

    def copy(self) -> "FluxTerm":
        return self * 1.0

    def rows(self, mesh: GridMesh) -> sparse.csr_matrix:
        return self._outflow(mesh).matrix

    def _outflow(self, mesh: GridMesh, speed: OnFaces | None = None) -> Outflow:
        """The matrix that FiPy and our steppers share. `speed` is the high-order flux's c."""
        if not isinstance(mesh, GridMesh):
            raise InputError("FluxTerm needs a variable on a SphereMesh.")
        if self.scheme in schemes.TWO_POINT:
            factor = schemes.TWO_POINT[self.scheme]
            return two_point_outflow(Halo(mesh.grid, 1), self.drift, self.diffusion, factor)
        normal = normal_drift(mesh.grid, self.drift, schemes.REACH)
        speed = speed or OnFaces(abs(normal.theta), abs(normal.phi))
        return _stencils(mesh.grid, self.weight).outflow(normal, speed, self.diffusion)


@lru_cache(maxsize=1)
def _stencils(grid: Grid, weight: SphereFunction | None) -> HighOrderStencils:
    return HighOrderStencils(Halo(grid, schemes.REACH), weight)

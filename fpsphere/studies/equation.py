"""A case as FiPy objects, for users who add terms of their own."""

from typing import Any

import numpy as np

from fpsphere.case.case import CaseLike, as_case, reduction
from fpsphere.errors import InputError
from fpsphere.fvm.terms import FluxTerm, SphereMesh
from fpsphere.runtime.comm import world
from fpsphere.wer.volumes.orientation import Orientation


def fipy_equation(case: CaseLike, tau: float = 0.0) -> tuple[Any, FluxTerm]:
    """The starting density as a `CellVariable`, and the flux term for the drive at `tau`.

    The case must give `numerics.mesh`. `TransientTerm() + flux == 0` is its Fokker-Planck
    equation, and θ < π/2 (`density.mesh.y`) its starting hemisphere.
    """
    import fipy

    reduced = reduction(as_case(case))
    problem = reduced.problem
    numerics = reduced.numerics
    if numerics.mesh is None:
        raise InputError("numerics.mesh: missing. FiPy's objects need one, such as [64, 128].")
    mesh = SphereMesh(*numerics.mesh, problem.boundary, problem.frame())
    model = problem.model
    own = Orientation(problem).start_density(mesh.grid)
    values = np.zeros(mesh.numberOfCells)
    values[mesh.own_cells] = own / world().sum(own @ mesh.grid.areas)
    drive = model.drive(tau)
    flux = FluxTerm(lambda m: model.drift(m, drive), model.diffusion_at(drive), numerics.scheme)
    return fipy.CellVariable(mesh=mesh, name="rho", value=values), flux

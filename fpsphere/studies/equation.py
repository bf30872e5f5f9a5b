"""A case as FiPy objects, for users who add terms of their own."""

from typing import Any

import numpy as np

from fpsphere.case.case import CaseLike, as_case, reduction
from fpsphere.errors import InputError
from fpsphere.fvm.terms import FluxTerm, SphereMesh
from fpsphere.runtime.comm import world
from fpsphere.wer.volumes.orientation import Orientation


def fipy_equation(case: CaseLike, tau: float = 0.0) -> tuple[Any, FluxTerm]:
    """Pose a case in FiPy's objects, to which any FiPy term can be added.

    Args:
        case: A `Case` or a path. It must give `numerics.mesh`.
        tau: The time whose drive the flux has.

    Returns:
        The starting density as a `CellVariable`, and the `FluxTerm`. The Fokker-Planck equation is
        `TransientTerm() + flux == 0`, and the starting hemisphere is `density.mesh.y < π/2`.

    Example:
        >>> cell = Case(device={"alpha": 0.01, "delta": 60}, stt={"current": "-2 Ic"},
        ...             time={"end": "10 tau"})
        >>> density, flux = fipy_equation(cell.replace({"numerics.mesh": [1, 200]}))
        >>> density.value.shape
        (200,)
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

"""What a solve says about itself: figures for the summary, and warnings."""

from dataclasses import asdict
from functools import partial
from typing import Any

import numpy as np

from fpsphere.arrays import Array
from fpsphere.fvm import schemes
from fpsphere.fvm.diagnostics import Transport, transport
from fpsphere.grid import Grid
from fpsphere.numerics import Numerics
from fpsphere.physics.problem import Problem
from fpsphere.runtime.comm import world
from fpsphere.wer.unsettled import unsettled_warning
from fpsphere.wer.volumes.evolution import Evolution


def transport_of(problem: Problem, grid: Grid) -> Transport:
    drift = partial(problem.model.drift, drive=problem.strongest_drive())
    return transport(grid, drift, problem.model.diffusion, world())


def transport_figures(grid: Grid, found: Transport, step: float) -> dict[str, Any]:
    peclet = asdict(found)
    return {
        "mesh": [grid.n_phi, grid.n_theta],
        "cfl_max": peclet.pop("cfl_rate") * step,
        "blended_fraction": peclet.pop("blended"),
        "peclet": peclet,
    }


def figures(run: Evolution) -> dict[str, Any]:
    state = run.state
    backend = run.backend
    return {
        "steps": state.steps,
        "longest_step": state.longest_step,
        "mass_error": state.mass_error,
        "min_density": state.min_density,
        "backend": backend.name,
        "linear_solver": backend.solver,
        **backend.work.figures(backend.comm),
    }


def scheme_advice(scheme: str, found: Transport) -> list[str]:
    """Return a warning where the Péclet numbers alone show that a scheme is too diffusive."""
    if scheme in schemes.MONOTONE and found.theta_max > (0.2 if scheme == "upwind" else 2):
        return [
            f"The mesh is too coarse for the {scheme} scheme: the Péclet number across theta "
            f"reaches {found.theta_max:.3g}, where it adds diffusion of its own. Small rates can "
            "be wrong by decades. Refine the mesh, or use the high-order scheme."
        ]
    return []


def unresolved_rows(run: Evolution) -> Array:
    """Mark the rows of a pinned solve in which a rate holds a visible share of negative density."""
    asked = [name in run.outputs.rates for name in run.rates]
    floor = run.outputs.floor
    values = np.array(run.state.values)
    negative = np.array(run.state.negative)
    return ((negative > 0.01 * np.maximum(values, floor)) | (values < -floor))[:, asked].any(axis=1)


def pinned_warnings(run: Evolution, numerics: Numerics, found: Transport) -> list[str]:
    state = run.state
    warnings = scheme_advice(numerics.scheme, found)
    values = np.array(state.values)
    stray = np.array(state.negative)[:, :2].sum(axis=1)
    spoilt = unresolved_rows(run)
    # Negative mass anywhere marks an unresolved peak, whose tail may be what the rate measures.
    if spoilt.any() or (stray > np.maximum(1e-6, values[:, 0])).any():
        warnings.append(
            f"The mesh or the step is too coarse: the density falls to {state.min_density:.2g}, "
            f"and its negative part reaches {stray.max():.1g}. Small rates can be far out. Run "
            "`fpsphere refine`, or leave numerics.mesh and numerics.dt out."
        )
    if numerics.dt is not None:
        logs = np.log(np.maximum(values[:, 0], numerics.floor))
        per_step = abs(np.diff(logs) / np.diff(run.problem.times)).max() * state.longest_step
        if numerics.theta is None:
            relative = (per_step / 5) ** 7
        else:
            relative = abs(numerics.theta - 0.5) * per_step + per_step**2 / 12
        if relative * np.ptp(logs) > 5 * numerics.tolerance:
            warnings.append(
                f"The step is too coarse: ln(wer) changes by {per_step:.2g} within one, and the "
                "errors add up. Shorten numerics.dt, or leave it out."
            )
    if state.mass_error > 1e-6:
        warnings.append(f"The solve lost or gained {state.mass_error:.1g} of the mass.")
    return warnings


def unsettled(run: Evolution) -> list[str]:
    grid = run.grid
    state = run.state
    points = grid.points(*grid.centres()).reshape(3, -1)
    wer = max(state.values[-1][0], run.outputs.floor)
    return unsettled_warning(run.problem, points, state.density[:-1] * grid.areas, wer, run.comm)

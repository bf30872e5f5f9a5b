"""A run's snapshots as a result holds them: arrays, a series for ParaView, and flat maps."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from fpsphere.arrays import Array
from fpsphere.fvm.diagnostics import at_cells, peclet_numbers
from fpsphere.grid import Grid
from fpsphere.io import vtk
from fpsphere.physics.boundary import Boundary
from fpsphere.physics.model import Model
from fpsphere.physics.problem import Problem
from fpsphere.physics.rates import COMPLEMENT, RISING
from fpsphere.plots.density import WHOLE, shown_times
from fpsphere.record import Densities
from fpsphere.result import Result
from fpsphere.runtime.comm import world
from fpsphere.wer.solution import Solution

MAP_CELLS = 256
"""Under MPI, the flat maps take about this many of the cells along each coordinate, at most."""
LOWEST_SHOWN = 1e-30
"""The logarithms for ParaView end at this value."""
NEARLY_ALL = 0.99
"""If the main rate counts more than this share of the cells, their density tells nothing new."""


def add_snapshots(result: Result, problem: Problem, solution: Solution) -> None:
    summary = result.summary
    densities = Densities.of(problem.snapshots, solution.snapshots, solution.grid)
    chance = np.reshape(solution.chances, densities.rho.shape)
    rates = world().sum((densities.rho * chance * densities.areas).sum(axis=(1, 2)))
    # Chosen numerics follow the cells down to a floor. Pinned ones can give a negative sum.
    least = summary.get("snapshots", {}).get("floor", 0.0) / 2
    known = rates > least
    failing = densities.rho * chance / np.where(known, rates, np.nan)[:, None, None]
    result.densities = replace(densities, failing=failing, chance_to_fail=chance)
    result._writers.append(partial(_write_series, problem.model, result.densities))
    if solution.grid.ranks > 1:
        result.maps[WHOLE] = _gathered(result.densities)

    rate = str(problem.failing)
    summary["snapshots"] = summary.get("snapshots", {}) | {"failing": rate}
    if (rates <= least).any():
        summary["notes"].append(
            f"output.snapshots: `failing` is NaN where they give {rate} as {least:.1g} or less."
        )
    if rate in RISING and (problem.boundary.absorbing or problem.has_mesh_terms):
        summary["notes"].append(
            f"output.snapshots: {rate} also counts the cells that have been absorbed. `failing` "
            "shows only those that are still on the sphere at its time, scaled to add up to 1."
        )
    if rates[-1] > NEARLY_ALL:
        summary["notes"].append(
            f"output.snapshots: `failing` shows what {rate} counts, which is nearly all cells. "
            f'To see the others, put "{COMPLEMENT[rate]}" first in numerics.rates.'
        )


def _gathered(densities: Densities) -> Densities:
    """Return a sample of every rank's cells at the times that are drawn, as one small mesh."""
    grid = densities.grid
    down, around = (-(-count // MAP_CELLS) for count in (grid.n_theta, grid.n_phi))
    times = shown_times(densities)
    rows = slice(-grid.rows.start % down, None, down)
    arrays = {
        name: np.concatenate(world().gather(values[times, rows, ::around]), axis=1)
        for name, values in densities.arrays.items()
    }
    phi, theta = (np.append(e[:-1:n], e[-1]) for e, n in ((grid.phi, around), (grid.theta, down)))
    whole = Grid(phi, theta, Boundary(theta=("reflecting", "reflecting")), grid.frame)
    return Densities(densities.tau[times], grid=whole, **arrays)


def _write_series(model: Model, densities: Densities, folder: Path) -> None:
    vtk.write_series(folder, "density", densities.grid, densities.tau, _cell_data(model, densities))


def _cell_data(model: Model, densities: Densities) -> Iterator[dict[str, Array]]:
    """Yield each snapshot's arrays, the densities' logarithms, the drift and the Péclet number."""
    grid = densities.grid
    drawn = vtk.drawable(grid)
    centres = drawn.points(*drawn.centres())
    repeats = drawn.n_phi // grid.n_phi
    drive = np.empty(0)
    transport = {}
    for index, tau in enumerate(densities.tau):
        if not np.array_equal(drive, drive := model.drive(tau)):
            drift = partial(model.drift, drive=drive)
            down, around = at_cells(peclet_numbers(grid, drift, model.diffusion))
            larger = np.maximum(down, around) if grid.n_phi > 1 else down
            transport = {
                "drift": np.ascontiguousarray(drift(centres).reshape(3, -1).T),
                "peclet": np.repeat(larger.ravel(), repeats),
            }
        data = {name: np.repeat(a[index], repeats) for name, a in densities.arrays.items()}
        for name in ("rho", "failing"):
            data[f"log10_{name}"] = np.log10(np.maximum(data[name], LOWEST_SHOWN))
        yield data | transport

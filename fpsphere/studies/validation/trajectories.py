"""`fpsphere sllg`: the error rate by counting stochastic trajectories."""

import os
import time
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from fpsphere import limits
from fpsphere.arrays import Array
from fpsphere.case.case import CaseLike, as_case, reduction
from fpsphere.case.keys import choice, whole_number
from fpsphere.case.reduction import Reduction, duration
from fpsphere.errors import InputError
from fpsphere.grid import Grid
from fpsphere.io import vtk
from fpsphere.physics.boundary import is_pole
from fpsphere.physics.problem import Problem
from fpsphere.record import Densities
from fpsphere.result import Result
from fpsphere.runtime.comm import world
from fpsphere.runtime.watch import Progress, Watch, watching
from fpsphere.sllg.ensemble import Counts, Engine, Ensemble
from fpsphere.studies import binomial
from fpsphere.studies.summary import result_of

HISTOGRAM_CELLS = 50_000_000


def trajectories(
    case: CaseLike,
    count: int = 100_000,
    *,
    seed: int = 0,
    engine: str = "compiled",
    device: str = "cpu",
    step: str | float | None = None,
    progress: Progress = False,
    _watch: Watch | None = None,
) -> Result:
    """Count the failures among stochastic LLG trajectories.

    Args:
        case: A `Case`, or the path of a case file.
        count: The number of trajectories.
        seed: The same seed repeats a run.
        engine: "compiled" or "torchsde".
        device: The torch device of the torchsde engine.
        step: The time step, such as "1e-3 tau"; by default one that suits the engine.
        progress: True for a bar, or a function that is given a label and the share done.

    Returns:
        A `Result` with `wer`, and its exact 95 % interval in `wer_low` and `wer_high`.

    Example:
        >>> cell = Case(device={"alpha": 0.01, "delta": 60}, stt={"current": "-2 Ic"},
        ...             time={"end": "10 tau"})
        >>> float(trajectories(cell, 1000).wer[-1])
        0.0
    """
    began = time.perf_counter()
    case = as_case(case)
    reduced = reduction(case)
    count = whole_number(count, "--trajectories", 1)
    problem = with_snapshots(reduced.problem)
    size = None if step is None else duration(step, "--step", reduced.scales)
    grid = histogram_grid(problem, reduced.numerics.mesh)
    ensemble = make_ensemble(problem, grid, count, seed, engine, device, size)
    with watching(progress, _watch) as watch:
        counts = ensemble.run(count, world(), watch)
    table = counted_table(reduced, counts, count)
    report = {
        "engine": ensemble.engine.name,
        "trajectories": count,
        "seed": seed,
        "step": ensemble.step,
        "warnings": wall_warnings(problem),
    }
    result = result_of("sllg", "wer.csv", case, began, table, report)
    result.tables["switching"] = switching_table(table)
    result.densities = Densities.of(
        problem.snapshots, counts.histograms / (count * grid.areas), grid
    )
    if world().rank == 0:
        paths = np.array(ensemble.path_times), problem.frame() @ np.array(ensemble.paths)
        result._writers.append(partial(_write_for_paraview, result.densities, *paths))
    return result


def _write_for_paraview(densities: Densities, times: Array, paths: Array, folder: Path) -> None:
    grid = densities.grid
    drawn = (np.repeat(rho, vtk.drawable(grid).n_phi // grid.n_phi) for rho in densities.rho)
    cells = ({"rho": rho, "log10_rho": np.log10(np.maximum(rho, 1e-30))} for rho in drawn)
    vtk.write_series(folder, "density", grid, densities.tau, cells)
    vtk.write_paths(folder / "paths.vtp", times, paths)


def with_snapshots(problem: Problem) -> Problem:
    """Five of the output times, where the case asks for no snapshots."""
    if len(problem.snapshots):
        return problem
    rows = np.unique(np.linspace(0, len(problem.times) - 1, 5).round().astype(int))
    return replace(problem, snapshots=problem.times[rows])


def histogram_grid(problem: Problem, mesh: tuple[Array, Array] | None) -> Grid:
    """The case's own mesh, or a uniform one that a million trajectories can fill."""
    edges = mesh or (np.linspace(0, 2 * np.pi, 65), np.linspace(*problem.boundary.theta_range, 65))
    grid = Grid(edges[0], edges[1], problem.boundary, problem.frame())
    limits.check(
        "numerics.mesh",
        grid.cells * len(problem.snapshots),
        HISTOGRAM_CELLS,
        "histogram bins",
        "Use fewer cells or snapshots.",
    )
    return grid


def make_ensemble(
    problem: Problem,
    grid: Grid,
    count: int,
    seed: int,
    engine: str,
    device: str = "cpu",
    step: float | None = None,
) -> Ensemble:
    limits.check("--trajectories", count, limits.TRAJECTORIES, "trajectories", "Ask for fewer.")
    chosen: Engine
    shared = world().size > 1
    if choice(engine, "--engine", ("compiled", "torchsde")) == "compiled":
        if device != "cpu":
            raise InputError(
                "--device: the compiled engine runs on the CPU. Add --engine torchsde."
            )
        import numba

        from fpsphere.sllg.compiled import CompiledEngine

        alone = not shared or "NUMBA_NUM_THREADS" in os.environ
        chosen = CompiledEngine(numba.config.NUMBA_NUM_THREADS if alone else 1)
    else:
        from fpsphere.sllg.torch_engine import TorchEngine

        chosen = TorchEngine(device, shared)
    return Ensemble(problem, grid, chosen, whole_number(seed, "--seed", 0), step)


def wall_warnings(problem: Problem) -> list[str]:
    boundary = problem.boundary
    closed = any(
        kind != "absorbing" and not is_pole(a)
        for kind, a in zip(boundary.theta, boundary.theta_range, strict=True)
    )
    if "reflecting" in boundary.phi or (closed and not problem.model.axisymmetric):
        return [
            "Precession runs into a wall or seam, which trajectories treat only to first order in "
            "the step. Check the result with a shorter --step."
        ]
    return []


def counted_table(reduced: Reduction, counts: Counts, count: int) -> dict[str, Array]:
    times = reduced.problem.times
    table = {"tau": times, "time_s": reduced.seconds(times), "wer": counts.failed / count}
    table["wer_low"], table["wer_high"] = binomial.interval(counts.failed, count)
    table["p_switch"] = (count - counts.failed) / count
    if reduced.problem.relax:
        table["wer_settled"] = np.where(
            counts.relaxed, counts.settled / np.maximum(counts.relaxed, 1), np.nan
        )
        table["wer_settled_low"], table["wer_settled_high"] = binomial.interval(
            counts.settled, counts.relaxed
        )
        table["wer_settled_trials"] = counts.relaxed
    return table | {"failures": counts.failed}


def switching_table(table: dict[str, Array], name: str = "wer") -> dict[str, Array]:
    """The switching-time distribution: the net share that switches in each interval, per τ."""
    tau = table["tau"]
    seconds = table["time_s"]
    return {
        "tau": (tau[1:] + tau[:-1]) / 2,
        "time_s": (seconds[1:] + seconds[:-1]) / 2,
        "density": -np.diff(table[name]) / np.diff(tau),
    }

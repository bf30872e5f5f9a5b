"""A solve on the mesh, or with the step, that the user has fixed."""

import math
import os
import time
from dataclasses import asdict, fields, replace
from functools import partial
from typing import Any

import numpy as np

from fpsphere.arrays import Array
from fpsphere.errors import InputError, SolverError
from fpsphere.fvm.diagnostics import explicit_rate
from fpsphere.grid import Grid
from fpsphere.numerics import FINITE_VOLUME, Numerics
from fpsphere.physics.problem import Problem
from fpsphere.physics.rates import RISING
from fpsphere.runtime import resources
from fpsphere.runtime.comm import world
from fpsphere.runtime.watch import Saved, Watch
from fpsphere.solve.backend import open_backend
from fpsphere.solve.march import ChosenSteps, FixedSteps, long_step
from fpsphere.solve.step import Position
from fpsphere.solve.theta import ThetaMethod
from fpsphere.wer import report, stored
from fpsphere.wer.budget import Budget
from fpsphere.wer.estimate import Estimate
from fpsphere.wer.refinement import Refinement, Task
from fpsphere.wer.requirement import Requirement
from fpsphere.wer.solution import Solution
from fpsphere.wer.solver import History
from fpsphere.wer.volumes import diagnostics, formulation
from fpsphere.wer.volumes.backward import Backward, BackwardState
from fpsphere.wer.volumes.evolution import Discretisation, Evolution, Outputs, State
from fpsphere.wer.volumes.formulation import Formulation
from fpsphere.wer.volumes.meshes import Edges
from fpsphere.wer.volumes.orientation import Orientation
from fpsphere.wer.volumes.solver import FiniteVolumes
from fpsphere.wer.volumes.system import memory_needed

STEP_LEVEL = 4
"""No second solve checks the steps on a pinned mesh, so they are those of a fine level."""


def solve_pinned(problem: Problem, numerics: Numerics, watch: Watch) -> Solution:
    saved = stored.pinned(watch.resumed())
    discretisation, missed = discretised(problem, numerics, watch, saved)
    grid = discretisation.grid
    outputs = Outputs(
        numerics.rates, problem.times, numerics.tolerance, numerics.floor, problem.snapshots
    )
    with open_backend(numerics.backend, numerics.petsc_options) as backend:
        run = Evolution(problem, discretisation, outputs, backend)
        if saved and saved["state"]:
            run.restore(_restored(saved["state"], watch, run))
        for done in run.advance():
            watch.report(f"{grid.n_phi} × {grid.n_theta} cells", done)
            watch.tick(partial(_saved, run, missed))
        transport = diagnostics.transport_of(problem, grid)
        summary = diagnostics.figures(run)
        summary |= diagnostics.transport_figures(grid, transport, run.state.longest_step)
        coarse = diagnostics.pinned_warnings(run, numerics, transport)
        summary["warnings"] = [
            *missed,
            *coarse,
            *diagnostics.unsettled(run),
        ]
        chances, failure = _chances(run, watch, saved, missed)
        summary["warnings"] += failure + backend.warnings()
    table = np.array(run.state.values)
    unclipped = {name: table[:, run.rates.index(name)].copy() for name in numerics.rates}
    # A spoilt value is what the scheme gives, and is marked. Below the floor it is mere noise.
    table[table <= np.minimum(run.state.negative, numerics.floor)] = 0
    unknown = np.full(len(table), np.nan)
    estimates = {
        name: Estimate.of(table[:, run.rates.index(name)].clip(0, 1), unknown, FINITE_VOLUME)
        for name in numerics.rates
    }
    doubtful = diagnostics.unresolved_rows(run)
    converged = False if missed else None
    return Solution(
        estimates,
        doubtful,
        converged,
        summary,
        grid,
        snapshots=[density[:-1] for density in run.state.snapshots],
        chances=chances,
        too_coarse=bool(coarse),
        unclipped=unclipped,
    )


def discretised(
    problem: Problem, numerics: Numerics, watch: Watch, saved: dict[str, Any] | None = None
) -> tuple[Discretisation, list[str]]:
    """Return the discretisation, and a warning if a mesh had to be chosen and is too coarse."""
    form = Formulation(Orientation(problem)) if numerics.mesh else formulation.for_density(problem)
    edges = saved["edges"] if saved else numerics.mesh
    missed = saved.get("missed", []) if saved else []
    if edges is None:
        edges, missed = _chosen_mesh(problem, numerics, form, watch)
    frame = form.orientation.frame()
    grid = Grid(edges[0], edges[1], problem.boundary, frame, world().rank, world().size)
    _check_memory(grid, numerics.scheme)
    return Discretisation(form, grid, numerics.scheme, _steps(problem, numerics, grid)), missed


def _chosen_mesh(
    problem: Problem, numerics: Numerics, form: Formulation, watch: Watch
) -> tuple[Edges, list[str]]:
    """Return a mesh that resolves the main rate, or the last one tried and a warning."""
    plain = replace(problem, snapshots=np.empty(0))
    rates = numerics.rates if problem.axisymmetric else numerics.rates[:1]
    solver = FiniteVolumes(plain, replace(numerics, dt=None, theta=None), rates, form)
    requirement = Requirement(numerics.tolerance, numerics.floor, numerics.rates)
    history, missed = refined_alone(solver, requirement, Watch(watch.report))
    return history.state["last"], missed


def refined_alone(
    solver: FiniteVolumes, requirement: Requirement, watch: Watch
) -> tuple[History, list[str]]:
    """Refine one solver, and return its history and a warning if it misses the requirement."""
    refinement = Refinement(watch, Budget(time.time()))
    refinement.run([Task((solver,), requirement)])
    history = refinement.history(solver)
    unmet = dict(zip(solver.quantities, solver.unmet(history, requirement).T, strict=True))
    return history, report.missed_tolerance(solver.problem, solver.numerics, [history], unmet)


def _steps(problem: Problem, numerics: Numerics, grid: Grid) -> FixedSteps | ChosenSteps:
    if numerics.dt is None:
        return ChosenSteps(STEP_LEVEL)
    if numerics.theta is None:
        return FixedSteps(long_step, numerics.dt)
    if numerics.theta < 0.5:
        limit = 1 / ((1 - 2 * numerics.theta) * world().max(_rate(problem, grid, numerics.scheme)))
        if numerics.dt > limit:
            raise InputError(
                f"numerics.dt: {numerics.dt:.3g} tau is unstable with theta = "
                f"{numerics.theta:g} on this mesh. The limit is {_rounded_down(limit):.3g} "
                "tau. Shorten the step, or use a theta of 0.5 or more."
            )
    return FixedSteps(ThetaMethod(numerics.theta), numerics.dt)


def _chances(
    run: Evolution, watch: Watch, saved: dict[str, Any] | None, missed: list[str]
) -> tuple[list[Array], list[str]]:
    """Return the chance to fail at each snapshot; or NaN and a warning, as the rates still hold."""
    backward = Backward(run)
    if saved and "backward" in saved:
        backward.state = _restored_backward(saved, watch, run)
    try:
        for done in backward.advance():
            watch.report("the chance to fail", done)
            watch.tick(partial(_saved, run, missed, backward.state))
    except SolverError as error:
        unknown = [np.full(len(run.grid.areas), np.nan)] * len(run.state.snapshots)
        return unknown, [f"output.snapshots: the chance to fail is NaN. In its solve, {error}"]
    return [chance[:-1] for chance in backward.chances], []


def _saved(run: Evolution, missed: list[str], backward: BackwardState | None = None) -> Saved:
    """Vectors are cut into their cells, which any rank can read back, and their absorbed mass.

    Those of a `backward` solve come last, and have no absorbed mass.
    """
    state = run.state
    grid = run.grid
    vectors = np.array([state.density, *state.snapshots, *state.chances])
    plain = {
        f.name: getattr(state, f.name)
        for f in fields(state)
        if f.name not in ("density", "chances")
    }
    plain |= {
        "position": asdict(state.position),
        "sinks": run.comm.sum(vectors[:, -1]),
        "snapshots": len(state.snapshots),
    }
    shared = {"edges": [grid.phi, grid.theta], "state": plain, "missed": missed}
    if backward:
        shared["backward"] = {"segments": backward.segments, "position": asdict(backward.position)}
        vectors = np.vstack([vectors, backward.entering, backward.chance, *backward.found])
    return Saved(shared, vectors[:, :-1], grid.rows.start * grid.n_phi)


def _restored(saved: dict[str, Any], watch: Watch, run: Evolution) -> State:
    plain = dict(saved)
    grid = run.grid
    cells = watch.resumed_slabs(grid.rows.start * grid.n_phi, len(grid.areas))
    cells = cells[: len(plain["sinks"])]
    density, *others = np.column_stack([cells, plain.pop("sinks") * (grid.rank == 0)])
    count = plain.pop("snapshots")
    for chance, rate in zip(others[count:], run.rates[2:], strict=False):
        chance[-1] = rate in RISING
    position = Position(**plain.pop("position"))
    return State(density, others[count:], snapshots=others[:count], position=position, **plain)


def _restored_backward(saved: dict[str, Any], watch: Watch, run: Evolution) -> BackwardState:
    grid = run.grid
    cells = watch.resumed_slabs(grid.rows.start * grid.n_phi, len(grid.areas))
    absorbed_counts = float(run.problem.failing in RISING)
    own = cells[len(saved["state"]["sinks"]) :]
    entering, chance, *found = (np.append(vector, absorbed_counts) for vector in own)
    plain = saved["backward"]
    return BackwardState(entering, chance, found, plain["segments"], Position(**plain["position"]))


def _check_memory(grid: Grid, scheme: str) -> None:
    """Refuse a mesh that even a solver with a third of LU's needs could not fit."""
    needed = memory_needed(grid.cells, scheme, grid.n_phi == 1) / grid.ranks
    available = resources.memory_limit()
    if hasattr(os, "sysconf"):
        available = min(available, os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    if world().max(needed / 3 - available) > 0:
        raise InputError(
            f"numerics.mesh: {grid.cells:,} cells need about {needed / 1e9:.0f} GB a rank, over "
            "the limit of this machine's or job's memory. Use a coarser mesh, or more ranks."
        )


def _rate(problem: Problem, grid: Grid, scheme: str) -> float:
    """Return the largest rate that limits an explicit step."""
    from fpsphere.fvm.terms import FluxTerm, SphereMesh

    mesh = SphereMesh(grid.phi, grid.theta, grid.boundary, grid.frame)
    drifts = [
        partial(problem.model.drift, drive=d) for d in problem.model.drive_corners(problem.end)
    ]
    if problem.relax:
        drifts.append(partial(problem.model.at_rest().drift))
    diffusion = problem.model.diffusion_at(problem.model.drive_range(problem.end)[1])
    return max(
        explicit_rate(
            mesh.grid, FluxTerm(drift, diffusion, scheme).rows(mesh), drift, diffusion, scheme
        )
        for drift in drifts
    )


def _rounded_down(value: float) -> float:
    unit = 10.0 ** (math.floor(math.log10(value)) - 2)
    return math.floor(value / unit) * unit

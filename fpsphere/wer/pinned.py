"""A solve on the mesh, or with the step, that the user has fixed."""

import math
import os
from dataclasses import asdict, fields, replace
from functools import partial
from typing import Any

import numpy as np

from fpsphere.errors import InputError
from fpsphere.fvm.diagnostics import explicit_rate
from fpsphere.fvm.terms import FluxTerm, SphereMesh
from fpsphere.grid import Grid
from fpsphere.numerics import Numerics
from fpsphere.physics.problem import RISING, Problem
from fpsphere.runtime.comm import world
from fpsphere.runtime.watch import Saved, Watch
from fpsphere.solve.backend import open_backend
from fpsphere.solve.march import ChosenSteps, FixedSteps, long_step
from fpsphere.solve.step import Position
from fpsphere.solve.theta import ThetaMethod
from fpsphere.wer import findings, legacy
from fpsphere.wer.automatic import solve_automatic
from fpsphere.wer.evolution import Evolution, State
from fpsphere.wer.form import Form
from fpsphere.wer.solution import Solution
from fpsphere.wer.system import memory_needed

STEP_LEVEL = 4
"""No second solve checks a pinned mesh's steps, so they are those of a late rung."""


def solve_pinned(problem: Problem, numerics: Numerics, watch: Watch) -> Solution:
    saved = legacy.pinned(watch.resumed())
    edges = saved["edges"] if saved else numerics.mesh
    if edges is None:
        free, plain = (
            replace(numerics, dt=None, theta=None),
            replace(problem, snapshots=np.empty(0)),
        )
        chosen = solve_automatic(plain, free, Watch(watch.report), drained=False).grid
        edges = (chosen.phi, chosen.theta)
    form = Form(problem) if numerics.mesh else Form.eased(problem)
    mesh = SphereMesh(edges[0], edges[1], problem.boundary, form.frame())
    _check_memory(mesh.grid, numerics.scheme)
    with open_backend(numerics.backend, numerics.petsc_options) as backend:
        run = Evolution(form, mesh, numerics, _steps(problem, numerics, mesh), backend)
        if saved and saved["state"]:
            run.restore(_restored(saved["state"], watch, run))
        for done in run.advance():
            watch.report(f"{run.grid.n_phi} × {run.grid.n_theta} cells", done)
            watch.tick(partial(_saved, run))
        found = findings.transport_of(problem, run.grid)
        report = findings.figures(run)
        report |= findings.transport_figures(run.grid, found, run.state.longest_step)
        report["warnings"] = (
            findings.pinned_warnings(run, found)
            + findings.unsettled_warning(run)
            + backend.warnings()
        )
    table = np.array(run.state.values)
    # A spoilt value is what the scheme gives, and is marked. Below the floor it is mere noise.
    table[table <= np.minimum(run.state.negative, numerics.floor)] = 0
    values = {name: table[:, run.rates.index(name)].clip(0, 1) for name in numerics.rates}
    errors = {name: np.full(len(table), np.nan) for name in values}
    doubtful = findings.unresolved_rows(run)
    return Solution(values, errors, doubtful, None, report, run.grid, run.state.snapshots)


def _steps(problem: Problem, numerics: Numerics, mesh: SphereMesh) -> FixedSteps | ChosenSteps:
    if numerics.dt is None:
        return ChosenSteps(STEP_LEVEL)
    if numerics.theta is None:
        return FixedSteps(long_step, numerics.dt)
    if numerics.theta < 0.5:
        limit = 1 / ((1 - 2 * numerics.theta) * world().max(_rate(problem, mesh, numerics.scheme)))
        if numerics.dt > limit:
            raise InputError(
                f"numerics.dt: {numerics.dt:.3g} tau is unstable with theta = "
                f"{numerics.theta:g} on this mesh. The limit is {_rounded_down(limit):.3g} "
                "tau. Shorten the step, or use a theta of 0.5 or more."
            )
    return FixedSteps(ThetaMethod(numerics.theta), numerics.dt)


def _saved(run: Evolution) -> Saved:
    """Vectors are cut into their cells, which any rank can read back, and their absorbed mass."""
    state, grid = run.state, run.grid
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
    shared = {"edges": [grid.phi, grid.theta], "state": plain}
    return Saved(shared, vectors[:, :-1], grid.rows.start * grid.n_phi)


def _restored(saved: dict[str, Any], watch: Watch, run: Evolution) -> State:
    plain, grid = dict(saved), run.grid
    cells = watch.resumed_slabs(grid.rows.start * grid.n_phi, len(grid.areas))
    density, *others = np.column_stack([cells, plain.pop("sinks") * (grid.rank == 0)])
    count = plain.pop("snapshots")
    for chance, rate in zip(others[count:], run.rates[2:], strict=False):
        chance[-1] = rate in RISING
    position = Position(**plain.pop("position"))
    return State(density, others[count:], snapshots=others[:count], position=position, **plain)


def _check_memory(grid: Grid, scheme: str) -> None:
    """Refuse a mesh that even a solver with a third of LU's needs could not fit."""
    needed = memory_needed(grid.cells, scheme, grid.n_phi == 1) / grid.ranks
    if hasattr(os, "sysconf") and needed / 3 > os.sysconf("SC_PAGE_SIZE") * os.sysconf(
        "SC_PHYS_PAGES"
    ):
        raise InputError(
            f"numerics.mesh: {grid.cells:,} cells need about {needed / 1e9:.0f} GB a rank, over "
            "the limit of this machine's memory. Use a coarser mesh, or more ranks."
        )


def _rate(problem: Problem, mesh: SphereMesh, scheme: str) -> float:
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

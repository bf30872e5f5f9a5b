"""`fpsphere refine`: one case on a ladder of meshes and steps."""

import time
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from fpsphere.arrays import Array
from fpsphere.case.case import Case, CaseLike, as_case, reduction
from fpsphere.case.files import mesh_file
from fpsphere.case.keys import choice, spelling
from fpsphere.case.reduction import duration
from fpsphere.errors import InputError
from fpsphere.fvm import schemes
from fpsphere.grid import Grid
from fpsphere.io import vtk
from fpsphere.io.text import files_read
from fpsphere.numerics import Numerics
from fpsphere.physics.problem import Problem
from fpsphere.result import Result
from fpsphere.runtime.comm import world
from fpsphere.runtime.watch import PartOf, Progress, Watch, watching
from fpsphere.studies.rates import stored_rate
from fpsphere.studies.summary import result_of
from fpsphere.wer.job import solve


def refine(
    case: CaseLike,
    ladder: str | None = None,
    *,
    at: str | float | None = None,
    export: str | None = None,
    progress: Progress = False,
    _watch: Watch | None = None,
) -> Result:
    """Solve on a given sequence of meshes, and extrapolate to their limit.

    Args:
        case: A `Case`, or the path of a case file.
        ladder: A file of levels, or the name of a packaged one; by default one for the scheme.
        at: The time to study; by default the last at which the rate is above the floor.
        export: The format in which to save the meshes: "vtu", "vtk", "msh", "ply", "obj" or "off".
        progress: True for a bar, or a function that is given a label and the share done.

    Returns:
        A `Result` with a row for each level: its rate, `observed_order` and `richardson` limit.

    Example:
        >>> cell = Case(device={"alpha": 0.01, "delta": 60}, stt={"current": "-2 Ic"},
        ...             time={"end": "10 tau"})
        >>> round(refine(cell.replace({"numerics.scheme": "central"})).summary["observed_order"])
        2
    """
    began = time.perf_counter()
    case = as_case(case)
    reduced = reduction(case)
    name = (*reduced.numerics.rates, stored_rate(case))[0]
    suffix = export and choice(export, "--export", vtk.MESH_FORMATS)
    ladder = ladder or _default_ladder(case)
    with files_read() as inputs:
        levels = [reduction(level) for level in _levels(case, ladder)]
    n_phi, n_theta = np.array(
        [[len(e) - 1 for e in level.numerics.mesh or ()] for level in levels]
    ).T
    steps = np.array([level.numerics.dt or np.nan for level in levels])
    sizes = (
        1 / np.sqrt(n_phi * n_theta) if np.ptp(n_phi) else 1 / n_theta if np.ptp(n_theta) else steps
    )
    if not (np.diff(sizes) < 0).all():
        raise InputError(f"--ladder: each level of {ladder} must be finer than the one before it.")
    problem = replace(reduced.problem, snapshots=np.empty(0))
    if at is not None:
        problem = replace(problem, times=np.linspace(0, duration(at, "--at", reduced.scales), 21))
    with watching(progress, _watch) as watch:
        reports, curves = _solve_levels(problem, [level.numerics for level in levels], name, watch)
    row = (
        len(problem.times) - 1
        if at
        else np.flatnonzero(curves[-1] >= min(reduced.numerics.floor, curves[-1, 0]))[-1]
    )
    orders, limits = extrapolate(sizes, curves[:, row])
    best = limits[-1] if np.isfinite(limits[-1]) else curves[-1, row]
    error = abs(curves[:, row] - best)
    error[-1] = error[-1] if np.isfinite(limits[-1]) else np.nan
    table = {
        "level": np.arange(len(levels)),
        "n_phi": n_phi,
        "n_theta": n_theta,
        "cells": n_phi * n_theta,
        "dt": steps,
        "steps": np.array([r["steps"] for r in reports]),
        "seconds": np.array([r["seconds"] for r in reports]),
        "tau": np.full(len(levels), problem.times[row]),
        name: curves[:, row],
        "observed_order": orders,
        "richardson": limits,
        "error": error,
        "relative_error": error / (best or np.nan),
    }
    warnings = reports[-1]["warnings"]
    if np.isnan(limits[-1]):
        warnings.append(
            "The last three levels do not approach a limit steadily, so there is no Richardson "
            "estimate, and errors are from the finest level. Add finer levels."
        )
    report = {
        **reports[-1],
        "ladder": ladder,
        "quantity": name,
        "tau": problem.times[row],
        "observed_order": orders[-1],
        "richardson": limits[-1],
    }
    if suffix:
        report["notes"] = report.get("notes", []) + vtk.mesh_notes(suffix)
    result = result_of("refine", "refine.csv", case, began, table, report)
    result.tables["curves"] = {"tau": problem.times, "time_s": reduced.seconds(problem.times)}
    result.tables["curves"] |= {f"level_{k}": curve for k, curve in enumerate(curves)}
    result._inputs += inputs
    meshes = [level.numerics.mesh for level in levels if level.numerics.mesh and suffix]
    grids = [
        Grid(*edges, problem.boundary, problem.frame(), world().rank, world().size)
        for edges in meshes
    ]
    result._writers.append(partial(_export_meshes, grids, suffix))
    return result


def _export_meshes(grids: list[Grid], suffix: str | None, folder: Path) -> None:
    for k, grid in enumerate(grids):
        vtk.export_mesh(folder / f"mesh-{k}.{suffix}", grid)


def _solve_levels(
    problem: Problem, levels: list[Numerics], name: str, watch: Watch
) -> tuple[list[dict[str, Any]], Array]:
    """Each level's report and curve. A checkpoint holds the finished ones and the one under way."""
    saved = watch.resumed()
    done: list[dict[str, Any]] = saved["levels"] if saved else []
    if done and len(done[0]["curve"]) != len(problem.times):  # format 1 had no last short row
        done = []
        saved = None
    for numerics in levels[len(done) :]:
        start = time.perf_counter()
        solution = solve(problem, numerics, PartOf(watch, {"levels": done}, saved))
        seconds = world().max(time.perf_counter() - start)
        saved = None
        done.append(
            {
                "report": {**solution.report, "seconds": seconds},
                "curve": solution.values[name],
            }
        )
    return [level["report"] for level in done], np.array([level["curve"] for level in done])


def extrapolate(sizes: Array, values: Array) -> tuple[Array, Array]:
    """The order p and the limit of value = limit + C sizeᵖ through each three levels in a row."""
    from scipy.optimize import brentq

    orders, limits = np.full((2, len(values)), np.nan)
    for k in range(2, len(values)):
        (a, b, c) = sizes[k - 2 : k + 1] / sizes[k]
        (first, second) = np.diff(values[k - 2 : k + 1])
        if first * second <= 0:
            continue

        def mismatch(p: float, a: float = a, b: float = b, ratio: float = first / second) -> float:
            return float(np.log((a**p - b**p) / (b**p - 1) / ratio))

        if mismatch(0.2) < 0 < mismatch(40):
            order = brentq(mismatch, 0.2, 40)
            limit = values[k] + second / (b**order - c**order)
            orders[k] = order
            limits[k] = limit if 0 < limit <= 1 else np.nan
    return orders, limits


def _default_ladder(case: Case) -> str:
    reduced = reduction(case)
    if reduced.problem.axisymmetric:
        return (
            "ladder-axial"
            if reduced.numerics.scheme == schemes.HIGH_ORDER
            else "ladder-axial-two-point"
        )
    return (
        "ladder-high-order" if reduced.numerics.scheme == schemes.HIGH_ORDER else "ladder-two-point"
    )


def _levels(case: Case, ladder: str) -> list[Case]:
    """A level without `dt` has the case's, shortened as the rows grow; or else chosen steps."""
    content = {spelling(key): value for key, value in mesh_file(ladder, "--ladder", Path()).items()}
    levels = content.get("level")
    if (
        not isinstance(levels, list)
        or not 2 <= len(levels) <= 50
        or not all(isinstance(level, dict) for level in levels)
    ):
        raise InputError(
            f"--ladder: {ladder} must have from 2 to 50 [[level]] tables, each with n_phi, n_theta "
            "and optionally dt."
        )
    cases = []
    numerics = reduction(case).numerics
    for level in levels:
        mesh = {spelling(key): value for key, value in level.items()}
        changes = {"numerics.mesh": mesh, "numerics.tolerance": min(numerics.tolerance, 1e-4)}
        cases.append(
            case.replace(changes | ({"numerics.dt": mesh.pop("dt")} if "dt" in mesh else {}))
        )
    rows = [len((reduction(level).numerics.mesh or ((), ()))[1]) - 1 for level in cases]
    return [
        level
        if numerics.dt is None or "dt" in map(spelling, written)
        else level.replace({"numerics.dt": f"{numerics.dt * rows[-1] / count!r} tau"})
        for level, written, count in zip(cases, levels, rows, strict=True)
    ]

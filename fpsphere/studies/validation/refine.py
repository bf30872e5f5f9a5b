"""`fpsphere refine`: one case on a ladder of meshes and steps, by one scheme or by several."""

import time
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from fpsphere import limits
from fpsphere.case.case import Case, CaseLike, as_case, reduction
from fpsphere.case.keys import choice
from fpsphere.case.reduction import Reduction, duration
from fpsphere.errors import InputError
from fpsphere.grid import Grid
from fpsphere.io import vtk
from fpsphere.io.text import files_read
from fpsphere.numerics import METHODS, SCHEMES, Numerics
from fpsphere.physics.problem import Problem
from fpsphere.result import Result
from fpsphere.runtime.comm import world
from fpsphere.runtime.pool import Failure
from fpsphere.runtime.watch import Progress, Watch, watching
from fpsphere.studies.rates import stored_rate
from fpsphere.studies.summary import result_of
from fpsphere.studies.terms import Terms, terms_notes, with_terms
from fpsphere.studies.validation import refine_report
from fpsphere.studies.validation.assessment import Assessment
from fpsphere.studies.validation.ladder import Ladder, default_ladder, read_ladder
from fpsphere.studies.validation.levels import Job, resumed, solve_all
from fpsphere.wer.two_state.spans import last_change

REFERENCE = "reference"
REFERENCE_SHARE = 0.1
"""The reference gets this share of the tolerance, so that it can judge levels which meet that."""
REFERENCE_FINEST = 1e-4
"""That share is no finer than this unless the case's own is, as rounding soon sets a limit."""
REFERENCE_BUDGET = 0.2
"""It gets this share of the time budget. A bar wider than it aimed for still checks the levels."""
ROWS_UP_TO_AT = 21
"""A study of one time has this many rows, from the start to that time."""
OUTDATED = "The checkpoint has the levels or rows of an earlier release, so all was solved anew."


def refine(
    case: CaseLike,
    ladder: str | None = None,
    *,
    schemes: Sequence[str] | None = None,
    at: str | float | None = None,
    export: str | None = None,
    terms: Terms | None = None,
    workers: int | None = 1,
    progress: Progress = False,
    _watch: Watch | None = None,
) -> Result:
    """Solve on a sequence of meshes, estimate their error, and check that by chosen numerics.

    Args:
        case: A `Case`, or the path of a case file.
        ladder: A file of levels, or the name of a packaged one; by default one for each scheme.
        schemes: The names of the schemes to study; by default the case's.
        at: The time to study; by default the last above the floor at which an estimate stands.
        export: The format in which to save the meshes: "vtu", "vtk", "msh", "ply", "obj" or "off".
        terms: FiPy terms of your own, as for `run`.
        workers: How many processes share the levels; None is one a core. One keeps the timings
            apart.
        progress: True for a bar, or a function that is given a label and the share done.

    Returns:
        A `Result` with a row for each level: its rate, `observed_order` and `true_error`, and in
        the asymptotic range its `richardson` limit and grid convergence index `gci`.

    Example:
        >>> cell = Case(device={"alpha": 0.01, "delta": 60}, stt={"current": "-2 Ic"},
        ...             time={"end": "10 tau"})
        >>> round(refine(cell, schemes=["central"]).summary["observed_order"])
        2
    """
    began = time.perf_counter()
    case = as_case(case)
    if terms is not None and workers != 1:
        raise InputError("workers: `terms` cannot be sent to other processes. Use ranks, or one.")
    reduced = with_terms(reduction(case), terms)
    problem = _problem(reduced, at)
    name = (*reduced.numerics.rates, stored_rate(case))[0]
    suffix = export and choice(export, "--export", vtk.MESH_FORMATS)
    with files_read() as inputs:
        ladders = [
            read_ladder(case, problem, scheme, ladder or default_ladder(problem, scheme))
            for scheme in _schemes(schemes, reduced.numerics)
        ]

    jobs = {
        own.label(k): Job(problem, replace(level, rates=(name,)))
        for own in ladders
        for k, level in enumerate(own.levels)
    }
    levels = list(jobs)
    jobs[REFERENCE] = Job(problem, _reference_numerics(case, name))
    with watching(progress, _watch) as watch:
        saved = resumed(watch, jobs)
        is_outdated = bool(watch.resumed()) and not saved
        solved = solve_all(jobs, saved, watch, workers)
    if all(solved[key].failure for key in levels):
        last = solved[levels[-1]]
        message = f"no level could be solved. {levels[-1]}: {last.failure}"
        raise Failure(message, last.bad_input).error()

    assessed = [
        Assessment(
            own,
            [solved[own.label(k)] for k in range(len(own.levels))],
            solved[REFERENCE],
            reduced.numerics,
        )
        for own in ladders
    ]
    study = refine_report.Study(
        name,
        problem.times,
        reduced.seconds(problem.times),
        assessed,
        solved[REFERENCE],
        reduced.numerics.floor,
        asked=None if at is None else len(problem.times) - 1,
    )
    report = refine_report.summary(study)
    report["ranks"] = world().size
    report["warnings"] += _unused_scheme(case, ladders)
    report["notes"] += _of_wide_cell(problem) + terms_notes(reduced)
    if problem.times[-1] > reduced.problem.times[-1] * (1 + 1e-9):
        report["warnings"].append(
            f"--at is {problem.times[-1]:.4g} tau, beyond time.end at "
            f"{reduced.problem.times[-1]:.4g} tau. The case is solved up to there."
        )
    if is_outdated:
        report["notes"].append(OUTDATED)
    if suffix:
        report["notes"] += vtk.mesh_notes(suffix)
    table = refine_report.level_table(study)
    result = result_of("refine", "refine.csv", case, began, table, report)
    result.tables["curves"] = refine_report.curve_table(study)
    result.tables["orders"] = refine_report.order_table(study)
    result._inputs += inputs
    if suffix:
        result._writers.append(partial(_export_meshes, _grids(problem, ladders), suffix))
    return result


def _problem(reduced: Reduction, at: str | float | None) -> Problem:
    """Return the one problem that every level and the reference solve."""
    problem = replace(reduced.problem, snapshots=np.empty(0))
    if at is not None:
        end = duration(at, "--at", reduced.scales)
        problem = replace(problem, times=np.linspace(0, end, ROWS_UP_TO_AT))
    if last_change(problem) > limits.STEPPED:
        raise InputError(
            f"refine: this drive changes for more than {limits.STEPPED:.0e} tau, which no mesh can "
            "follow. `fpsphere run` solves it by the two-state equation, with an error bar. Study "
            "a constant drive in its place, or an earlier time with --at."
        )
    return problem


def _schemes(names: Sequence[str] | None, numerics: Numerics) -> list[str]:
    if names is None:
        return [numerics.scheme]
    if isinstance(names, str):
        names = names.split(",")
    if not names:
        raise InputError(f"--schemes: name at least one of {', '.join(SCHEMES)}.")
    return list(dict.fromkeys(choice(name, "--schemes", SCHEMES) for name in names))


def _reference_numerics(case: Case, name: str) -> Numerics:
    """Return chosen numerics. The scheme and the PETSc options of the levels do not bind them."""
    numerics = reduction(case).numerics
    tolerance = max(REFERENCE_SHARE * numerics.tolerance, min(numerics.tolerance, REFERENCE_FINEST))
    return replace(
        numerics.unpinned(),
        method=choice(case.get("numerics.method"), "numerics.method", METHODS),
        rates=(name,),
        tolerance=tolerance,
        time_budget=REFERENCE_BUDGET * numerics.time_budget,
        petsc_options="",
    )


def _unused_scheme(case: Case, ladders: list[Ladder]) -> list[str]:
    scheme = reduction(case).numerics.scheme
    is_named = choice(case.get("numerics.scheme"), "numerics.scheme", ("auto", *SCHEMES)) != "auto"
    if is_named and all(own.scheme != scheme for own in ladders):
        return [f"numerics.scheme is not used, as --schemes leaves {scheme} out."]
    return []


def _of_wide_cell(problem: Problem) -> list[str]:
    if not (problem.model.body and problem.model.body.has_walls):
        return []
    return [
        "The levels refine the macrospins of this wide cell, and not its wall's barrier. Where a "
        "rate combines two macrospins, a negative one is shown as 0."
    ]


def _grids(problem: Problem, ladders: list[Ladder]) -> dict[str, Grid]:
    """Return this rank's part of each mesh, by the stem of its file. One ladder is saved once."""
    comm = world()
    is_shared = all(own.name == ladders[0].name for own in ladders)
    grids = {}
    for own in ladders:
        for k, level in enumerate(own.levels):
            assert level.mesh is not None
            stem = f"mesh-{k}" if is_shared else f"mesh-{own.scheme}-{k}"
            whole = Grid(*level.mesh, problem.boundary, problem.frame())
            if whole.n_theta >= comm.size:
                grids[stem] = replace(whole, rank=comm.rank, ranks=comm.size)
            elif comm.rank == 0:
                grids[stem] = whole
    return grids


def _export_meshes(grids: dict[str, Grid], suffix: str, folder: Path) -> None:
    for stem, grid in grids.items():
        vtk.export_mesh(folder / f"{stem}.{suffix}", grid)

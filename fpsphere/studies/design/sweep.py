"""`fpsphere sweep`: the curve at every point of a grid of case keys."""

import itertools
import math
import time
from dataclasses import dataclass
from typing import Any

import numpy as np

from fpsphere.case.case import Case, CaseLike, as_case, reduction
from fpsphere.physics.well import starting_well
from fpsphere.plots.curves import shown_rates
from fpsphere.record import Table
from fpsphere.result import Result
from fpsphere.runtime.pool import Failure, Pool
from fpsphere.runtime.watch import PartOf, Progress, Saved, Watch, watching
from fpsphere.studies.curve import run
from fpsphere.studies.design import columns, immunity
from fpsphere.studies.design.swept_keys import SweptKey, swept_keys
from fpsphere.studies.design.variation import run_with_variation
from fpsphere.studies.parameters import held_fixed
from fpsphere.studies.rates import should_hold, stored_rate
from fpsphere.studies.summary import result_of

Curves = dict[tuple[int, ...], Table]
LISTED_WARNINGS = 10
"""The summary lists this many warnings of single points, and counts the rest."""


@dataclass(frozen=True)
class _Point:
    case: Case
    changes: dict[str, Any]


def _solved(point: _Point) -> dict[str, Any]:
    case = point.case.replace(point.changes)
    if case.to_dict().get("variation"):
        result = run_with_variation(case, 1, Watch(), escape=False)
        doubtful = np.maximum(result.doubtful, result.tables["variation"]["doubtful"])
        table = result.table | result.tables["variation"] | {"doubtful": doubtful}
    else:
        result = run(case, workers=1, _escape=False)
        table = result.table
    rows = np.column_stack(list(table.values()))
    return {
        "columns": list(table),
        "rows": rows,
        "converged": result.converged,
        "warnings": result.warnings,
        "format": 2,
    }


def sweep(
    case: CaseLike,
    *,
    workers: int | None = None,
    progress: Progress = False,
    _watch: Watch | None = None,
) -> Result:
    """Run each point of the case's [sweep] table.

    Args:
        case: A `Case`, or the path of a case file.
        workers: The count of processes; by default, one a core.
        progress: True for a bar, or a function that is given a label and the share done.

    Returns:
        A `Result` with a column for each swept key, then those of `run` and of any [variation]. A
        point that fails is named in the summary's `failed`, and the others are kept. Where the
        field's angles are swept, `worst_direction` is searched for between the points.

    Example:
        >>> cell = Case(device={"alpha": 0.01, "delta": 60}, stt={"current": "-2 Ic"},
        ...             time={"end": "10 tau"})
        >>> sweep(cell.replace({"sweep.device.delta": [40, 60]})).summary["worst"]["point"]
        {'device.delta': 60}
    """
    began = time.perf_counter()
    case = as_case(case)
    keys = swept_keys(case)
    base = case.replace({"sweep": None, "fitted": None, "output.snapshots": None})
    if case.to_dict().get("variation") and not reduction(case).numerics.rates and should_hold(base):
        base = base.replace({"numerics.rates": [stored_rate(base, rising=True), stored_rate(base)]})
    places = list(itertools.product(*(range(len(key.values)) for key in keys)))
    points = [
        _Point(base, {key.name: key.values[k] for key, k in zip(keys, place, strict=True)})
        for place in places
    ]
    with watching(progress, _watch) as watch:
        done, failures = _solve_all(points, workers, watch)
        curves = {
            places[k]: dict(zip(done[k]["columns"], done[k]["rows"].T, strict=True))
            for k in sorted(done)
        }
        name = _telling_rate(curves)
        worst = _worst(keys, curves, name)
        searching = PartOf(watch, _packed(done).shared, watch.resumed())
        between = _between(base, keys, curves, worst, workers, searching)

    warnings = [
        f"At {_named(points[k])} the solve failed: {failures[k].message}" for k in sorted(failures)
    ]
    shared = [
        w
        for w in done[min(done)]["warnings"]
        if all(w in point["warnings"] for point in done.values())
    ]
    notes = [
        f"At {_named(points[k])}: {w}"
        for k in sorted(done)
        for w in done[k]["warnings"]
        if w not in shared
    ]
    if len(notes) > LISTED_WARNINGS:
        notes[LISTED_WARNINGS:] = [f"{len(notes) - LISTED_WARNINGS} more warnings like these."]
    verdicts = {point["converged"] for point in done.values()}
    report: dict[str, Any] = {
        "points": len(points),
        "swept": {
            key.name: {
                "unit": key.column_unit,
                "values": key.values,
                "shown": key.shown,
                "shown_unit": key.shown_unit,
            }
            for key in keys
        },
        "failed": [
            {"point": points[k].changes, "error": failures[k].message} for k in sorted(failures)
        ],
        "converged": False if failures or False in verdicts else None if None in verdicts else True,
        "warnings": warnings + shared + notes,
        "worst": worst,
        **held_fixed(case, [key.name for key in keys], in_si=False),
    }
    report |= between | {"warnings": report["warnings"] + between.get("warnings", [])}
    return result_of("sweep", "sweep.csv", case, began, _table(keys, curves), report)


def _solve_all(
    points: list[_Point], workers: int | None, watch: Watch
) -> tuple[dict[int, dict[str, Any]], dict[int, Failure]]:
    done = {
        k: kept for k, kept in _unpacked(watch.resumed()).items() if _still_holds(points[k], kept)
    }
    todo = [index for index in range(len(points)) if index not in done]
    failures: dict[int, Failure] = {}
    with Pool(_solved, workers, watch) as pool:
        tick = lambda: watch.tick(lambda: _packed(done))  # noqa: E731
        for k, value in pool.completed([points[index] for index in todo], "points", tick):
            if isinstance(value, Failure):
                failures[todo[k]] = value
            else:
                done[todo[k]] = value
                watch.hurry()
    if not done:
        raise failures[0].error()
    return done, failures


def _still_holds(point: _Point, kept: dict[str, Any]) -> bool:
    """A point of format 1 had no [variation], no last short row, and no well but the hemisphere."""
    if "format" in kept:
        return True
    problem = reduction(point.case.replace(point.changes)).problem
    same = len(kept["rows"]) == len(problem.times) and starting_well(problem.model).rim is None
    return same and not point.case.to_dict().get("variation")


def _between(
    base: Case,
    keys: list[SweptKey],
    curves: Curves,
    worst: dict[str, Any],
    workers: int | None,
    watch: Watch,
) -> dict[str, Any]:
    """Return the summary's entries on the worst direction, if the field's angles are swept."""
    turned = [
        k for k in keys if k.name in immunity.ANGLES and k.shown is not None and np.ptp(k.column)
    ]
    if not turned or not worst["value"] > 0:
        return {}
    rate = worst["quantity"]
    swept = []
    for place, curve in curves.items():
        indices = dict(zip(keys, place, strict=True))
        angles = {key.name: float(key.column[indices[key]]) for key in turned}
        others = {key.name: key.values[k] for key, k in indices.items() if key not in turned}
        swept.append(immunity.Solved(angles, others, curve[rate][-1], curve[f"{rate}_error"][-1]))
    with columns.ColumnSolver(workers, watch) as solver:
        found = immunity.worst_direction(base, swept, rate, solver)
    return solver.judged({"worst_direction": found}) if found else {}


def _packed(done: dict[int, dict[str, Any]]) -> Saved:
    """One array for all points, so that a save is one file."""
    notes = [{**point, "rows": list(point["rows"].shape), "index": k} for k, point in done.items()]
    return Saved(
        {
            "points": notes,
            "numbers": np.concatenate([[], *(p["rows"].ravel() for p in done.values())]),
        }
    )


def _unpacked(saved: dict[str, Any] | None) -> dict[int, dict[str, Any]]:
    if not saved:
        return {}
    parts = np.split(
        saved["numbers"], np.cumsum([math.prod(point["rows"]) for point in saved["points"]])
    )
    return {
        point["index"]: {**point, "rows": part.reshape(point["rows"])}
        for point, part in zip(saved["points"], parts, strict=False)
    }


def _table(keys: list[SweptKey], curves: Curves) -> Table:
    lengths = [len(curve["tau"]) for curve in curves.values()]
    table = {
        key.name: np.repeat(key.column[[place[k] for place in curves]], lengths)
        for k, key in enumerate(keys)
    }
    for name in dict.fromkeys(name for curve in curves.values() for name in curve):
        table[name] = np.concatenate([c.get(name, np.nan * c["tau"]) for c in curves.values()])
    return table


def _telling_rate(curves: Curves) -> str:
    """A sweep in which no cell is written is about read disturb, where switching is the failure."""
    names = [
        name for name in next(iter(curves.values())) if all(name in c for c in curves.values())
    ]
    ends = {name: np.array([curve[name][-1] for curve in curves.values()]) for name in names}
    return (
        next((n for n in ("p_switch_mean", "wer_mean") if n in names), None) or shown_rates(ends)[0]
    )


def _worst(keys: list[SweptKey], curves: Curves, name: str) -> dict[str, Any]:
    """The point with the highest rate at the end, and how many others are within its error."""
    ends = {place: (curve[name][-1], curve[f"{name}_error"][-1]) for place, curve in curves.items()}
    place = max(ends, key=lambda p: ends[p][0])
    value, error = ends[place]
    ties = sum(other + spread >= value - error for other, spread in ends.values())
    point = {key.name: key.values[k] for key, k in zip(keys, place, strict=True)}
    return {
        "point": point,
        "quantity": name,
        "value": value,
        "error": error,
        "ties": max(int(ties) - 1, 0),
    }


def _named(point: _Point) -> str:
    return ", ".join(f"{key} = {str(value)[:60]}" for key, value in point.changes.items())

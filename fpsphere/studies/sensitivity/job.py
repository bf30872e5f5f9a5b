"""Add the slopes of its main rate to the result of a run."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from fpsphere.case.case import Case, reduction
from fpsphere.errors import InputError, SolverError
from fpsphere.record import Table
from fpsphere.runtime.watch import Unsaved, Watch
from fpsphere.studies.drives import unpinned
from fpsphere.studies.parameters import Parameter, held_fixed, in_si
from fpsphere.studies.rates import Request, Solver, should_hold, stored_rate
from fpsphere.studies.response import at_end
from fpsphere.studies.sensitivity.intervals import Intervals
from fpsphere.studies.sensitivity.keys import numeric_keys, spread_columns
from fpsphere.studies.slopes import LONG_STEP, Question, Slopes, fine_slopes, takes_adjoint

BY_ADJOINT, ON_LINE, ON_SPHERE = 24, 12, 6
"""The run is cut into so many intervals. Without the adjoint, each costs solves of its own."""
UNDER_RATE = 0.01
"""The solves of the slopes have a floor of this share of the rate."""
DEEPEST = 1e-30
"""A rate under the case's floor is looked for down to this."""
_NOT_ASKED = ("variation", "sweep", "optimize", "output", "fitted", "time.every", "time.spacing")
_ON_CORNER = "A point of a waveform lies at the end, so the slope of time.end is for a shorter run."


def sensitivity_tables(
    case: Case, table: Table, report: dict[str, Any], workers: int | None, watch: Watch
) -> dict[str, Table]:
    """Return the tables by their stems, and add to the `report` of the run that gave the `table`.

    If the slopes cannot be solved, the report says so and is in doubt, and the run's curve is kept.
    """
    try:
        with Solver(workers, Unsaved(watch)) as solver:
            tables = _solved(case, table, report, solver)
            report |= solver.judged(report)
    except (InputError, SolverError) as error:
        _doubt(report, f"The sensitivity is left out. {error}")
        return {}
    return tables


def _doubt(report: dict[str, Any], warning: str) -> None:
    report |= {"converged": False, "warnings": [*report["warnings"], warning]}


def _solved(case: Case, table: Table, report: dict[str, Any], solver: Solver) -> dict[str, Table]:
    cell = unpinned(in_si(case).replace(dict.fromkeys(_NOT_ASKED)))
    numerics = reduction(case).numerics
    name = numerics.rates[0] if numerics.rates else stored_rate(cell, should_hold(cell))
    rate = _last_row(cell, name, table, solver)
    ask = partial(at_end, rate=name, floor=min(UNDER_RATE * rate, numerics.floor**0.5))

    keys, notes = numeric_keys(case, cell)
    by_key = Question(ask(cell), [partial(_moved, ask, cell, key) for key in keys])
    count = ON_LINE if reduction(cell).problem.axisymmetric else ON_SPHERE
    intervals = Intervals.of(cell, keys, BY_ADJOINT if takes_adjoint(ask(cell)) else count)
    places = np.ndindex(len(intervals.drives), len(intervals.edges) - 1)
    raised = [partial(_raised, ask, intervals, *place) for place in places]
    in_time = Question(ask(intervals.case), raised, sides=1)
    of_keys, of_intervals = fine_slopes([by_key, in_time], solver, "slopes")

    tables = {"sensitivity": _key_table(case, cell, keys, of_keys)}
    if intervals.drives:
        tables["sensitivity-time"] = _time_table(intervals, of_intervals)
    names = np.array([str(key.key) for key in keys])
    notes += [
        f"There is no slope for {key}: it cannot be varied from its value."
        for key in names[np.isnan(of_keys.values)]
    ]
    notes += [_ON_CORNER] if _ends_on_corner(cell) else []
    if numerics.pinned:
        notes.append("The slopes are solved with chosen numerics, and not with the pinned ones.")
    missed = names[of_keys.missed(numerics.tolerance)].tolist()
    if of_intervals.missed(numerics.tolerance).any():
        missed.append("the drive in time")
    if missed:
        _doubt(report, f"The slopes by {', '.join(missed)} missed the tolerance; see their errors.")
    report["notes"] = report["notes"] + notes
    report["sensitivity"] = {
        "quantity": name,
        "value": rate,
        "drive_units": {str(drive.key): drive.unit for drive in intervals.drives},
        "held_fixed": held_fixed(case, names.tolist())["held_fixed"],
    }
    return tables


def _last_row(cell: Case, name: str, table: Table, solver: Solver) -> float:
    """Return the rate at the end: the run's own, if that has resolved it."""
    value, error = (table.get(column, [np.nan])[-1] for column in (name, f"{name}_error"))
    floor = reduction(cell).numerics.floor
    if not value > max(error, floor):
        floor = min(floor, DEEPEST)
        value = solver.rates([at_end(cell, name, floor)], name)[0].values[-1]
    if value < floor:
        raise InputError(f"{name} ends below {floor:g}, where it has no slopes.")
    return float(value)


def _ends_on_corner(cell: Case) -> bool:
    reduced = reduction(cell)
    times = np.concatenate([signal.times for signal in reduced.problem.model.programme])
    return bool((abs(times / reduced.end - 1) <= LONG_STEP).any())


def _moved(ask: Callable[[Case], Request], cell: Case, key: Parameter, distance: float) -> Request:
    if distance > 0 and str(key.key) == "time.end" and _ends_on_corner(cell):
        raise InputError(_ON_CORNER)
    value = key.value + distance * key.large_change(cell)
    return ask(cell.replace({str(key.key): key.written(value)}))


def _raised(
    ask: Callable[[Case], Request], intervals: Intervals, drive: int, interval: int, share: float
) -> Request:
    return ask(intervals.raised(drive, interval, share))


def _key_table(case: Case, cell: Case, keys: list[Parameter], found: Slopes) -> Table:
    """The key that moves the rate most, for the same share of its value, comes first."""
    values = np.array([key.value for key in keys])
    slopes, errors = np.array(found) / [key.large_change(cell) for key in keys]
    table = {
        "key": np.array([str(key.key) for key in keys]),
        "value": values,
        "slope": slopes,
        "slope_error": errors,
        "log_slope": slopes * values + 0.0,
        "log_slope_error": errors * abs(values),
        "unit": np.array([key.unit for key in keys]),
        **spread_columns(case, keys, slopes),
    }
    order = np.lexsort([-abs(found.values), -abs(table["log_slope"])])
    order = order[np.isfinite(slopes[order])]
    return {name: column[order] for name, column in table.items()}


def _time_table(intervals: Intervals, found: Slopes) -> Table:
    """The slopes are for each τ of an interval's width, so that they do not depend on that."""
    edges = intervals.edges
    middles, widths = (edges[:-1] + edges[1:]) / 2, np.diff(edges)
    table = {"tau": middles, "time_s": reduction(intervals.cell).seconds(middles)}
    table["width_tau"] = widths
    for k, drive in enumerate(intervals.drives):
        own = np.reshape(found, (2, -1, len(widths)))[:, k] / (abs(drive.value) * widths)
        key = str(drive.key)
        table |= {key: own[0], f"{key}_error": own[1], f"{key}_level": intervals.levels(k)}
    return table

"""The 95 % interval of a rate against time, for a case with [fitted]."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np

from fpsphere.case.case import Case, reduction
from fpsphere.errors import InputError, SolverError
from fpsphere.physics.rates import COMPLEMENT, RISING
from fpsphere.plots.curves import shown_rates
from fpsphere.record import Table
from fpsphere.runtime.watch import Unsaved, Watch
from fpsphere.studies.fitted import validity
from fpsphere.studies.fitted.spread import Interval, Spread
from fpsphere.studies.rates import Rates, Request, Solver

Solve = Callable[[Sequence[Request]], list[Rates]]


def rate_interval(spread: Spread, request: Request, own: Rates, solve: Solve) -> Interval:
    """Return the interval of each row of a request, whose answer is `own`.

    The request's case must be in SI. Each neighbour is solved at the same seconds.
    """
    reduced = reduction(request.case)
    times = reduced.problem.times if request.times is None else request.times
    cells = [request.case.replace(neighbour.changes) for neighbour in spread.neighbours]
    requests = [
        replace(request, case=c, times=times * reduction(c).end / reduced.end) for c in cells
    ]
    solved = [own, *solve(requests)]
    values = np.array([rates.values for rates in solved])
    errors = np.nan_to_num([rates.errors for rates in solved])
    low, high, pull = spread.of_rates(np.maximum(values, errors), values <= errors)
    return Interval(low, high, pull).widened(values[0], errors[0], 1.0)


def summary_of(spread: Spread, name: str, found: Interval) -> dict[str, Any]:
    """Return the summary's `interval`, which is that of the last row."""
    ends = {"low": found.low[-1], "high": found.high[-1]}
    return {"quantity": name, **ends, "dominant_key": spread.dominant(found.pull)}


@contextmanager
def kept_on_failure(report: dict[str, Any]) -> Iterator[None]:
    """If the interval cannot be solved, put the `report` in doubt, and keep the job's result."""
    try:
        yield
    except (InputError, SolverError) as error:
        warning = f"The interval is left out, as a cell within it cannot be solved. {error}"
        report |= {"converged": False, "warnings": [*report["warnings"], warning]}


def add_remarks(
    report: dict[str, Any], spread: Spread, holds: bool, cell: Case | None = None
) -> None:
    """Add the warnings and the notes on a result of the spread's case, or of another `cell`."""
    cell = cell or spread.case
    notes = spread.notes + validity.temperature_notes(spread.fitted, validity.kelvins_in(cell))
    notes += [] if holds else validity.floor_notes(spread.fitted, cell)
    report["warnings"] = report["warnings"] + validity.warnings_for(spread.fitted, cell, holds)
    report["notes"] = report["notes"] + notes


def add_interval(
    spread: Spread, table: Table, report: dict[str, Any], workers: int | None, watch: Watch
) -> None:
    """Add to a run's table and report the interval of its main rate, and of the one it shows."""
    reduced = reduction(spread.case)
    main, shown = (reduced.numerics.rates or reduced.problem.rates)[0], shown_rates(table)[0]
    add_remarks(report, spread, shown in RISING)
    cell = spread.case.replace({"time.every": None, "output": None})
    found: dict[str, Interval] = {}
    with kept_on_failure(report), Solver(workers, Unsaved(watch)) as solver:
        for name in dict.fromkeys((shown, main)):
            if other := found.get(COMPLEMENT[name]):
                found[name] = Interval(1 - other.high, 1 - other.low, -other.pull)
            else:
                own = Rates(table[name], table[f"{name}_error"], True, [])
                request = Request(cell, name, table["tau"])
                found[name] = rate_interval(
                    spread, request, own, lambda r: solver.rates(r, "interval")
                )
            table |= {f"{name}_low": found[name].low, f"{name}_high": found[name].high}
        report |= solver.judged(report | {"interval": summary_of(spread, shown, found[shown])})

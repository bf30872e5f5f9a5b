"""The 95 % interval of a rate against time, for a case with [fitted]."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from fpsphere.case.case import Case, reduction
from fpsphere.errors import InputError, SolverError
from fpsphere.physics.rates import COMPLEMENT
from fpsphere.plots.curves import shown_rates
from fpsphere.record import Table
from fpsphere.runtime.watch import Watch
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


def remarks(spread: Spread, cell: Case | None = None) -> tuple[list[str], list[str]]:
    """Return the warnings and the notes for a result of the spread's case, or of another `cell`."""
    cell = cell or spread.case
    notes = validity.temperature_notes(spread.fitted, validity.kelvins_in(cell))
    return validity.warnings_for(spread.fitted, cell), spread.notes + notes


def summary_of(spread: Spread, name: str, found: Interval) -> dict[str, Any]:
    """Return the summary's `interval`, which is that of the last row."""
    ends = {"low": found.low[-1], "high": found.high[-1]}
    return {"quantity": name, **ends, "dominant_key": spread.dominant(found.pull)}


class _Aside(Watch):
    """The watch of solves that no checkpoint keeps. A stop saves what came before them."""

    def __init__(self, whole: Watch) -> None:
        super().__init__(whole.report)
        self.tick = lambda state=None: whole.tick_again()  # type: ignore[method-assign]


def with_interval(
    spread: Spread, table: Table, report: dict[str, Any], workers: int | None, watch: Watch
) -> tuple[Table, dict[str, Any]]:
    """Add the interval to a run's table and report: of its main rate, and of the one that it
    shows."""
    reduced = reduction(spread.case)
    warnings, notes = remarks(spread)
    report = report | {"warnings": report["warnings"] + warnings, "notes": report["notes"] + notes}
    main, shown = (reduced.numerics.rates or reduced.problem.rates)[0], shown_rates(table)[0]
    cell = spread.case.replace({"time.every": None, "output": None})
    found: dict[str, Interval] = {}
    try:
        with Solver(workers, _Aside(watch)) as solver:
            for name in dict.fromkeys((shown, main)):
                if other := found.get(COMPLEMENT[name]):
                    found[name] = Interval(1 - other.high, 1 - other.low, -other.pull)
                    continue
                own = Rates(table[name], table[f"{name}_error"], True, [])
                request = Request(cell, name, table["tau"])
                found[name] = rate_interval(
                    spread, request, own, lambda r: solver.rates(r, "interval")
                )
    except (InputError, SolverError) as error:
        warning = f"The interval is left out, as a cell within it cannot be solved. {error}"
        return table, report | {"converged": False, "warnings": [*report["warnings"], warning]}
    for name, own_interval in found.items():
        table = table | {f"{name}_low": own_interval.low, f"{name}_high": own_interval.high}
    return table, solver.judged(report | {"interval": summary_of(spread, shown, found[shown])})

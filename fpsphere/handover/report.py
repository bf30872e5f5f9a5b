"""`fpsphere report`: the cell's datasheet."""

import time
from typing import Any

import numpy as np

from fpsphere.case.case import CaseLike, as_case, reduction
from fpsphere.handover import corners, page, sections
from fpsphere.handover.requirements import Requirements, verdicts
from fpsphere.handover.window import Window
from fpsphere.record import Table
from fpsphere.result import Result
from fpsphere.runtime.watch import Progress, Watch, watching
from fpsphere.studies.design.columns import column_rates
from fpsphere.studies.rates import Solver
from fpsphere.studies.summary import result_of

_NO_WINDOW = ("time_s", "tau", "wer", "wer_error")


def report(
    case: CaseLike,
    *,
    workers: int | None = None,
    progress: Progress = False,
    _watch: Watch | None = None,
) -> Result:
    """The page is the result's `texts["report.html"]`, and the table is the operating window.

    The summary has the `verdicts`, and the point of `least_energy` that meets them.
    """
    began, case = time.perf_counter(), as_case(case)
    asked, base = Requirements.of(case), corners.bare(case)
    writes = corners.corners(base, asked.temperatures)
    end = reduction(case).end * (reduction(case).scales.tau_d or 1)
    sources = corners.sources_of(base)
    tables: dict[str, Table] = {}
    with watching(progress, _watch) as watch, Solver(workers, watch, column_rates) as solver:
        found = verdicts(asked, writes, end, solver)
        window = Window(asked, writes, end, solver) if sources and sources[0].value else None
        if asked.read is not None and asked.read_pulse:
            tables["read"] = sections.read_disturb(asked, writes, solver)
        if asked.retention_time:
            tables |= sections.retention(asked, writes, solver)
    converged = all(answer[2] for answer in solver.known.values())
    warnings = [warning for verdict in found for warning in verdict.pop("warnings")]
    if not converged:
        warnings.append("Some solves missed the tolerance. Their error bars say by how much.")
    if asked.temperatures is not None and case.get("thermal.curie_temperature") is None:
        warnings.append(
            "Without thermal.curie_temperature, Ms and the anisotropy are the same at every "
            "temperature, which flatters a hot cell."
        )
    findings: dict[str, Any] = {
        "verdicts": found,
        "requirements": {name: value for name, value in vars(asked).items() if value is not None},
        "drive": window
        and {"size": abs(window.drive.value), "unit": window.drive.unit, "pulse": end},
        "least_energy": window and window.best(),
        "converged": converged,
        "warnings": warnings,
    }
    table = window.table() if window else dict.fromkeys(_NO_WINDOW, np.empty(0))
    result, shown = (
        result_of("report", "window.csv", case, began, table, findings),
        min(reduction(case).end, 5.0),
    )
    if window:
        tables = {"writes": window.curves(), **tables}
        halfway = np.argmax(tables["writes"]["wer"][: len(window.times)] < 0.95)
        shown = corners.in_tau(base, window.times)[halfway] or shown
    result.tables, result.densities = tables, sections.density(base, shown)
    result.summary["timings"]["solve_s"] = time.perf_counter() - began
    result.summary["lines"] = page.lines(result.summary)
    result.texts["report.html"] = page.html(
        result, next((path.stem for path in result._inputs), "MRAM cell")
    )
    return result

"""`fpsphere report`: the cell's datasheet."""

import time
from typing import Any

import numpy as np

from fpsphere.case.case import CaseLike, as_case, reduction
from fpsphere.handover import corners, page, sections
from fpsphere.handover.least_energy import least_energy
from fpsphere.handover.requirements import Requirements, has_track_current, verdicts
from fpsphere.handover.window import Window
from fpsphere.io.text import notes_taken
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
    """Write the cell's datasheet, with a verdict on each line of its [requirements].

    Args:
        case: A `Case`, or the path of a case file.
        workers: The count of processes; by default, one a core.
        progress: True for a bar, or a function that is given a label and the share done.

    Returns:
        A `Result` whose table is the operating window, and whose `texts["report.html"]` is the
        page. The summary has the `verdicts`, and the write of `least_energy` that meets them.

    Example:
        >>> cell = Case(device={"alpha": 0.01, "delta": 60, "tau_d": "1 ns"},
        ...             stt={"voltage": "-0.5 V", "critical_current": "40 uA"},
        ...             junction={"resistance": "5 kohm", "tmr": 1.5}, time={"end": "10 ns"})
        >>> report(cell.replace({"requirements.wer": 1e-3})).summary["verdicts"][0]["name"]
        'wer'
    """
    began = time.perf_counter()
    case = as_case(case)
    asked = Requirements.of(case)
    base = corners.bare(case)
    writes = corners.corners(base, asked.temperatures)
    end = reduction(case).end * (reduction(case).scales.tau_d or 1)
    sources = corners.sources_of(base)
    tables: dict[str, Table] = {}
    best = None
    with (
        watching(progress, _watch) as watch,
        Solver(workers, watch, column_rates) as solver,
        notes_taken() as left_out,
    ):
        found = verdicts(asked, writes, end, solver)
        window = Window(asked, writes, end, solver) if sources and sources[0].value else None
        if window and window.has_energy and asked.wer:
            best = least_energy(asked, writes, window.points(), solver)
        if asked.read is not None and asked.read_pulse:
            tables["read"] = sections.read_disturb(asked, writes, solver)
        if asked.retention_time:
            tables |= sections.retention(asked, writes, solver)
    shown = min(reduction(case).end, 5.0)
    if window:
        tables = {"writes": window.curves(), **tables}
        halfway = np.argmax(tables["writes"]["wer"][: len(window.times)] < 0.95)
        shown = corners.in_tau(base, window.times)[halfway] or shown
    densities, converged = sections.density(base, shown)

    warnings = [warning for verdict in found for warning in verdict.pop("warnings")]
    warnings += left_out + (window.warnings if window else [])
    if not converged:
        warnings.append("The picture of the density missed the tolerance.")
    if best and best["limit"] == "search":
        converged = False
        warnings.append("The search for the least energy did not settle; less may be possible.")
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
        "least_energy": best,
        "energy_is_partial": has_track_current(base),
        "converged": converged,
        "warnings": warnings,
    }
    table = window.table() if window else dict.fromkeys(_NO_WINDOW, np.empty(0))
    result = result_of("report", "window.csv", case, began, table, solver.judged(findings))
    result.tables = tables
    result.densities = densities
    result.summary["lines"] = page.lines(result.summary)
    result.texts["report.html"] = page.html(
        result, next((path.stem for path in result._inputs), "MRAM cell")
    )
    return result

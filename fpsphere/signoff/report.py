"""`fpsphere report`: the cell's datasheet."""

import time
from typing import Any

import numpy as np

from fpsphere.arrays import Array
from fpsphere.case.case import Case, CaseLike, as_case, reduction
from fpsphere.io.text import notes_taken
from fpsphere.record import Table
from fpsphere.result import Result
from fpsphere.runtime.watch import Progress, Watch, watching
from fpsphere.signoff import page, sections, wording
from fpsphere.signoff.cell_table import cell_table
from fpsphere.signoff.least_energy import least_energy
from fpsphere.signoff.margins import margins
from fpsphere.signoff.requirements import Check, Requirements, checks_of, of_unknown_resistance
from fpsphere.signoff.tables import window_table, writes_table
from fpsphere.signoff.verdicts import Finding, findings, holding_jobs, verdicts
from fpsphere.signoff.window import Window
from fpsphere.studies import drives as corners
from fpsphere.studies.design.columns import ColumnSolver
from fpsphere.studies.drives import Corner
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
        page. The summary has the `verdicts`, the `margins`, and the write of `least_energy`.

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
    checks = checks_of(asked, base)
    drive = corners.drive_of(base)
    window = best = None
    with (
        watching(progress, _watch) as watch,
        ColumnSolver(workers, watch) as solver,
        notes_taken() as left_out,
    ):
        # The window is laid out early, so that its solves fill the cores that others leave idle.
        jobs = [(checks["wer"], writes)] if asked.wer and "wer" in checks else []
        found = findings(jobs, asked.field, solver)
        if drive:
            window = Window(asked, writes, _stray(asked, found), drive["pulse"], solver)
        found |= findings(holding_jobs(asked, checks, writes), asked.field, solver)
        judged = verdicts(asked, found, writes, solver)
        tables = {"writes": writes_table(window)} if window else {}
        tables |= _holding(asked, checks, writes, solver) | {"cell": cell_table(writes)}
        limits, warnings = margins(asked, found, writes, tables, solver)
        if drive and window:
            window.solve()
            best = least_energy(window) if window.has_energy and asked.wer else None
            if best and min(window.levels) <= best["drive"] <= max(window.levels):
                window.add(best["drive"])
                best["fails_again"] = window.fails_again(best["drive"], best["pulse"])
            drive["closes_at"] = window.closes_at()

    shown = min(reduction(case).end, 5.0)
    if window:
        halfway = np.argmax(tables["writes"]["wer"][: len(window.times)] < 0.95)
        shown = corners.in_tau(base, window.times)[halfway] or shown
    densities, converged = sections.density(base, shown)

    warnings += [warning for verdict in judged for warning in verdict.pop("warnings")]
    warnings += left_out + (window.warnings if window else [])
    if not converged:
        warnings.append("The picture of the density missed the tolerance.")
    if best and best["limit"] == "search":
        converged = False
        warnings.append("The search for the least energy did not settle; less may be possible.")
    heated = asked.temperatures is not None or asked.reflow_temperature or "temperature" in limits
    if heated and case.get("thermal.curie_temperature") is None:
        warnings.append(
            "Without thermal.curie_temperature, Ms and the anisotropy are the same at every "
            "temperature, which flatters a hot cell."
        )
    entries: dict[str, Any] = {
        "verdicts": judged,
        "margins": limits,
        "requirements": {name: value for name, value in vars(asked).items() if value is not None},
        "temperatures_K": sorted({c.kelvin for c in writes if np.isfinite(c.kelvin)}),
        "drive": drive,
        "read": _read(checks, base),
        "least_energy": best,
        "energy_is_partial": bool(of_unknown_resistance(base)),
        "energy_leaves_out": of_unknown_resistance(base),
        "converged": converged,
        "warnings": warnings,
    }
    table = window_table(window) if window else dict.fromkeys(_NO_WINDOW, np.empty(0))
    result = result_of("report", "window.csv", case, began, table, solver.judged(entries))
    result.tables = tables
    result.densities = densities
    result.summary["lines"] = wording.lines(result.summary)
    title = next((path.stem for path in result._inputs), "MRAM cell")
    result.texts["report.html"] = page.html(result, result._drawn(), title)
    return result


def _read(checks: dict[str, Check], case: Case) -> dict[str, Any] | None:
    if "read_disturb" not in checks:
        return None
    source = corners.sources_of(checks["read_disturb"].cell(case))[0]
    return {"size": abs(source.value), "unit": source.unit}


def _stray(asked: Requirements, found: dict[str, Finding]) -> Array | None:
    """Return the stray field of the window: the worst for the write, or else one along the axis."""
    if not asked.field:
        return None
    return found["wer"].corners[0].stray if "wer" in found else np.array([0, 0, asked.field])


def _holding(
    asked: Requirements, checks: dict[str, Check], writes: list[Corner], solver: Solver
) -> dict[str, Table]:
    tables = {}
    if "read_disturb" in checks:
        tables["read"] = sections.read_disturb(checks["read_disturb"], writes, solver)
    if "retention" in checks:
        tables["retention-field"] = sections.in_field(checks["retention"], writes, solver)
    for name, stem in (("retention", "retention-temperature"), ("reflow", "reflow")):
        if name in checks and np.isfinite(writes[0].kelvin):
            tables[stem] = sections.in_heat(checks[name], writes, asked.reflow_temperature, solver)
    return tables

"""`fpsphere target`: the pulse, the drive or any other key at which a rate meets its target."""

import time
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fpsphere.arrays import Array
from fpsphere.case.case import Case, CaseLike, as_case, reduction
from fpsphere.case.keys import choice
from fpsphere.errors import InputError
from fpsphere.plots.design import handy
from fpsphere.plots.style import time_unit
from fpsphere.record import Table
from fpsphere.result import Result
from fpsphere.runtime.watch import Progress, Watch, watching
from fpsphere.studies.design import columns
from fpsphere.studies.design import target_search as search
from fpsphere.studies.design.finding import Answer
from fpsphere.studies.design.target_case import case_file, ending_at
from fpsphere.studies.design.target_interval import (
    NO_INTERVAL,
    interval_message,
    pull_at,
    value_interval,
)
from fpsphere.studies.fitted.curves import add_remarks, kept_on_failure
from fpsphere.studies.fitted.spread import Spread
from fpsphere.studies.parameters import Parameter, driving_current, held_fixed, in_si
from fpsphere.studies.pulse import Pulse, Waveforms, shaped_pulse
from fpsphere.studies.rates import Solver
from fpsphere.studies.summary import result_of


def target(
    case: CaseLike,
    wer: float,
    *,
    find: str = "pulse",
    rate: str | None = None,
    source: str | None = None,
    workers: int | None = None,
    progress: Progress = False,
    _watch: Watch | None = None,
) -> Result:
    """Find the pulse, the drive or the value of any key at which a rate meets a target.

    Args:
        case: A `Case`, or the path of a case file.
        wer: The rate to reach, from 1e-30 up.
        find: "pulse", "current" or a dotted key such as "device.diameter".
        rate: A column of wer.csv or variation.csv; by default the one that is a failure.
        source: "stt" or "sot", where both act.
        workers: The count of processes; by default, one a core.
        progress: True for a bar, or a function that is given a label and the share done.

    Returns:
        A `Result` whose table has the rates that were seen. Its summary has `reached`, then `value`
        and `value_error` in SI, and the lowest rate as `best`. The text "target.toml" is the case
        at that value. A shaped pulse also has its whole `length_s`, and the table "waveform".
        With [fitted], `low` and `high` are the ends of the value's 95 % interval.

    Example:
        >>> cell = Case(device={"alpha": 0.01, "delta": 60}, stt={"current": "-2 Ic"},
        ...             time={"end": "10 tau"})
        >>> round(target(cell, 1e-9).summary["tau"], 1)
        12.2
    """
    if not 1e-30 <= wer < 1:
        raise InputError(
            f"--wer: {wer:g} is not a rate between 1e-30 and 1. Give one such as 1e-9."
        )
    began = time.perf_counter()
    case = as_case(case)
    if "." not in find:
        find = choice(find, "--find", ("pulse", "current", "voltage")).replace("voltage", "current")
    key = _key(case, find, source)
    named = rate is None and "." not in find and not reduction(case).numerics.rates
    name = columns.column_name(case, rate, False if named else None)
    rising = columns.is_rising(case, name)
    asked = columns.word_column(rising) if name == columns.WORDS else name
    pulse = shaped_pulse(case, source) if key is None else None
    # Snapshots may lie beyond the end of a shorter pulse.
    unknown = _Unknown(case.replace({"output.snapshots": None}), find, key, source, pulse)
    with (
        watching(progress, _watch) as watch,
        columns.ColumnSolver(workers, watch) as solver,
    ):
        found = unknown.search(asked, wer, rising, solver)
        spread = Spread.of(case, exact=str(key.key) if key else "")
        fitted: dict[str, Any] = {"warnings": [], "notes": []}
        if spread:
            _add_uncertainty(fitted, unknown, spread, found, (asked, wer, rising), solver)

    # A drive's rows go from the weakest to the strongest, whatever its sign.
    order = np.argsort(abs(found.x) if find == "current" and not rising else found.x)
    rates = found.rates
    warnings = _warnings(unknown, found, wer, rising)
    if case.to_dict().get("variation") and name == asked and not name.endswith(("mean", "sigma")):
        warnings.append(f"{name} is the nominal cell's rate, so [variation] is not used.")
    lowest = found.lowest
    best = {k: v for k, v in unknown.point(found.x[lowest], 0).items() if "error" not in k}
    reached = bool(np.isfinite(found.value))
    report: dict[str, Any] = {
        "find": find if "." not in find or not key else str(key.key),
        "key": key and str(key.key),
        "target": wer,
        "quantity": name,
        "reached": reached,
        **unknown.point(found.value, found.error),
        "best": {name: rates.values[lowest], f"{name}_error": rates.errors[lowest], **best},
        "met_throughout": bool(rates.values.max() <= wer),
        **held_fixed(case, [str(key.key)] if key else []),
        "converged": rates.converged,
        "warnings": warnings + rates.warnings,
    }
    report |= fitted | {part: report[part] + fitted[part] for part in ("warnings", "notes")}
    table = unknown.abscissa(found.x)
    table |= {name: rates.values, f"{name}_error": rates.errors, "rough": found.rough.astype(float)}
    table = {column: values[order] for column, values in table.items()}
    result = result_of("target", "target.csv", case, began, table, solver.judged(report))
    result.summary["message"] = _message(result.summary)
    if result.summary.get("dominant_key"):
        result.summary["interval_message"] = interval_message(result.summary)
    if reached and (key or found.value > 0):  # No case can end at time 0.
        cell = unknown.case_at(found.value)
        result.texts["target.toml"] = case_file(cell, name, rising, wer)
        if pulse:
            drives = Waveforms.of(cell)
            clock = {"tau": drives.tau, "time_s": reduction(cell).seconds(drives.tau)}
            result.tables["waveform"] = clock | drives.levels
            result.summary["waveform_units"] = drives.units
    return result


@dataclass(frozen=True)
class _Unknown:
    """What is searched for: the value of a `key`, the width of a shaped `pulse`, or else the time.

    `find` is "pulse", "current" or a dotted key. A width or a time is in τ.
    """

    case: Case
    find: str
    key: Parameter | None
    source: str | None
    pulse: Pulse | None

    def search(self, rate: str, level: float, rising: bool, solver: Solver) -> Answer:
        if self.pulse:
            return search.over_plateau(self.case, self.pulse, rate, level, solver)
        if self.key is None:
            over_time = search.over_lifetime if rising else search.over_pulse
            return over_time(self.case, rate, level, solver)
        if self.find == "current" and not rising:
            return search.over_current(self.case, self.key, rate, level, solver)
        return search.over_key(in_si(self.case), self.key, rate, level, solver)

    def case_at(self, value: float) -> Case:
        if self.pulse:
            return self.pulse.stretched(self.case, value)
        if self.key is None:
            return ending_at(self.case, value)
        return search.with_value(in_si(self.case), self.key, value)

    def abscissa(self, x: Array) -> Table:
        if self.key is None:
            return {"tau": x, "time_s": reduction(self.case).seconds(x)}
        if self.find == "current":
            return _currents(self.case, self.key, x)
        return {str(self.key.key): x}

    def point(self, value: float, error: float) -> dict[str, Any]:
        """Return the pulse and the drive at this value of the unknown, each with its error."""
        reduced = reduction(self.case)
        tau_d = reduced.scales.tau_d
        # Each of these arrays holds a value and its error.
        own = np.array([value, error])
        tau = np.array([reduced.end, 0.0]) if self.key else own
        if self.key and str(self.key.key) == "time.end":
            tau = own / (tau_d or 1)
        length = np.full(2, np.nan)
        if self.pulse and np.isfinite(value):
            length = np.array([Waveforms.of(self.case_at(value)).length, error])
        drive = self._drive()
        level = np.array([drive.value if drive else np.nan, 0.0])
        if drive and self.key and drive.key == self.key.key:
            level = own
        pairs = {"tau": tau, "time_s": reduced.seconds(tau)}
        pairs |= {"length_tau": length, "length_s": reduced.seconds(length)}
        pairs |= _currents(self.case, drive, level)
        pairs["value"] = own if self.key else own * (tau_d or 1)
        found: dict[str, Any] = {}
        for name, (number, its_error) in pairs.items():
            found |= {name: number, f"{name}_error": its_error}
        return found | {"unit": self.key.unit if self.key else "s" if tau_d else "tau"}

    def _drive(self) -> Parameter | None:
        """Return the current or voltage to report, unless there are two and none is named."""
        if self.find == "current":
            return self.key
        if self.source or len(reduction(self.case).problem.model.sources) == 1:
            return driving_current(self.case, self.source)
        return None


def _add_uncertainty(
    report: dict[str, Any],
    unknown: _Unknown,
    spread: Spread,
    found: Answer,
    goal: tuple[str, float, bool],
    solver: Solver,
) -> None:
    """Add what [fitted] gives. The remarks are on the cell that was found."""

    def value_for(other: Case) -> float:
        other = other.replace({"output.snapshots": None})
        pulse = unknown.pulse and shaped_pulse(other, unknown.source)
        key = _key(other, unknown.find, unknown.source)
        moved = replace(unknown, case=other, key=key, pulse=pulse)
        return float(moved.point(moved.search(*goal, solver).value, 0)["value"])

    report |= NO_INTERVAL
    rate, level, rising = goal
    if not (np.isfinite(found.value) and (unknown.key or found.value > 0)):
        add_remarks(report, spread, rising)
        return
    cell = unknown.case_at(found.value)
    add_remarks(report, spread, rising, cell)
    own = unknown.point(found.value, found.error)
    with kept_on_failure(report):
        pull = pull_at(spread, cell, rate, level, solver)
        report |= value_interval(spread, pull, own["value"], own["value_error"], value_for)


def _warnings(unknown: _Unknown, found: Answer, level: float, rising: bool) -> list[str]:
    warnings = []
    # The bar of a rough row does not reach the level, or it would have been solved finely.
    margins = np.where(found.rough, 0, np.nan_to_num(found.rates.errors))
    again = found.x[(abs(found.x) > abs(found.value)) & (found.rates.values - margins > level)]
    if len(again) and not rising and "." not in unknown.find:
        where = _words(unknown.point(min(again, key=abs), 0), unknown.find)
        warnings.append(f"The rate rises above the target again from {where}.")
    if np.isinf(found.error):
        warnings.append(
            "The rate stays within its error of the target. Tighten numerics.tolerance to "
            "tell them apart."
        )
    return warnings


def _key(case: Case, find: str, source: str | None) -> Parameter | None:
    if find == "pulse":
        return None
    if find != "current":
        return Parameter.of(in_si(case), find)
    current = driving_current(case, source)
    if not current.value:
        raise InputError(
            f"{current.key}: the search starts from it and keeps its sign, so it cannot be zero."
        )
    return current


def _currents(case: Case, drive: Parameter | None, level: Any) -> dict[str, Any]:
    """A level of the drive as a current in Ic and in amperes, as far as it is one."""
    ic = reduction(case).scales.ic.get(drive.key.table, np.nan) if drive else np.nan
    per_unit = {"A": (1 / ic, 1.0), "Ic": (1.0, np.nan)}.get(
        drive.unit if drive else "", (np.nan, np.nan)
    )
    found = {"current_Ic": level * per_unit[0], "current_A": level * per_unit[1]}
    return found | ({"voltage_V": level} if drive and drive.unit == "V" else {})


def _words(point: dict[str, Any], find: str) -> str:
    def text(key: str, unit: str, scale: float = 1.0) -> str:
        if point.get(key) is None or np.isnan(point[key]):
            return ""
        error = point.get(f"{key}_error")
        return (
            f"{point[key] / scale:.5g}{f' ± {error / scale:.2g}' if error else ''} {unit}".strip()
        )

    def both(main: str, other: str) -> str:
        return f"{main} ({other})" if other else main

    if find == "pulse":
        seconds = text("time_s", *time_unit(point["time_s"] or 0))
        width = f"a pulse of {both(text('tau', 'tau'), seconds)}"
        if not text("length_tau", "tau"):
            return width
        # The length has the error of the width, so that is not repeated.
        unit, scale = time_unit(point["length_s"]) if seconds else ("tau", 1.0)
        length = point["length_s" if seconds else "length_tau"] / scale
        return f"{width} at half height, {length:.5g} {unit} in all"
    if find != "current":
        return f"{find} = {text('value', *handy(point['unit']))}"
    if current := text("current_Ic", "Ic"):
        return f"a current of {both(current, text('current_A', *handy('A')))}"
    return f"a voltage of {text('voltage_V', 'V')}"


def _message(summary: dict[str, Any]) -> str:
    name = summary["quantity"]
    best = summary["best"]
    find = summary["find"]
    goal = f"{name} = {summary['target']:g}"
    if summary["reached"]:
        return f"{goal} is reached with {_words(summary, find)}."
    if summary["met_throughout"]:
        return f"{name} stays below {summary['target']:g} over the whole range that was searched."
    error = f" ± {best[f'{name}_error']:.1g}" if best[f"{name}_error"] else ""
    return (
        f"{goal} cannot be reached. The best is {best[name]:.4g}{error}, with {_words(best, find)}."
    )

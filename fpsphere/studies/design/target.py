"""`fpsphere target`: the pulse, the drive or any other key at which a rate meets its target."""

import time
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
from fpsphere.studies.parameters import Parameter, driving_current, held_fixed, in_si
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
        and `value_error` in SI, and the lowest rate as `best`.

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
    find = (
        find
        if "." in find
        else choice(find, "--find", ("pulse", "current", "voltage")).replace("voltage", "current")
    )
    key = _key(case, find, source)
    named = rate is None and "." not in find and not reduction(case).numerics.rates
    name = columns.column_name(case, rate, False if named else None)
    rising = columns.is_rising(case, name)
    asked = columns.word_column(rising) if name == columns.WORDS else name
    with (
        watching(progress, _watch) as watch,
        columns.ColumnSolver(workers, watch) as solver,
    ):
        if key is None and (pulse := search.shaped_pulse(case, source)):
            root = search.over_plateau(case, pulse, asked, wer, solver)
        elif key is None:
            root = (search.over_lifetime if rising else search.over_pulse)(case, asked, wer, solver)
        elif find == "current" and not rising:
            root = search.over_current(case, key, asked, wer, solver)
        else:
            root = search.over_key(in_si(case), key, asked, wer, solver)

    found, error, x, rates = root
    warnings = []
    back = x[(abs(x) > abs(found)) & (rates.values - np.nan_to_num(rates.errors) > wer)]
    if len(back) and not rising and "." not in find:
        warnings.append(
            "The rate rises above the target again from "
            f"{_words(_point(case, key, find, source, back[0], 0), find)}."
        )
    if np.isinf(error):
        warnings.append(
            "The rate stays within its error of the target. Tighten numerics.tolerance to "
            "tell them apart."
        )
    if case.to_dict().get("variation") and name == asked and not name.endswith(("mean", "sigma")):
        warnings.append(f"{name} is the nominal cell's rate, so [variation] is not used.")
    least = int(np.argmin(np.where(rates.values > 0, rates.values, np.nan_to_num(rates.errors))))
    best = {
        k: v for k, v in _point(case, key, find, source, x[least], 0).items() if "error" not in k
    }
    report: dict[str, Any] = {
        "find": find if "." not in find or not key else str(key.key),
        "key": key and str(key.key),
        "target": wer,
        "quantity": name,
        "reached": bool(np.isfinite(found)),
        **_point(case, key, find, source, found, error),
        "best": {name: rates.values[least], f"{name}_error": rates.errors[least], **best},
        "met_throughout": bool(rates.values.max() <= wer),
        **held_fixed(case, [str(key.key)] if key else []),
        "converged": rates.converged,
        "warnings": warnings + rates.warnings,
    }
    table = _abscissa(case, key, find, x) | {name: rates.values, f"{name}_error": rates.errors}
    result = result_of("target", "target.csv", case, began, table, solver.judged(report))
    result.summary["message"] = _message(result.summary)
    return result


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


def _abscissa(case: Case, key: Parameter | None, find: str, x: Array) -> Table:
    if key is None:
        return {"tau": x, "time_s": reduction(case).seconds(x)}
    return _currents(case, key, x) if find == "current" else {str(key.key): x}


def _point(
    case: Case, key: Parameter | None, find: str, source: str | None, value: float, error: float
) -> dict[str, Any]:
    """The pulse and the drive at this value of what was searched for, each with its error."""
    reduced = reduction(case)
    tau_d = reduced.scales.tau_d
    single = source or len(reduced.problem.model.sources) == 1
    drive = key if find == "current" else driving_current(case, source) if single else None
    searched = drive is not None and key is not None and drive.key == key.key
    level = (value, error) if searched else (drive.value if drive else np.nan, 0.0)
    pulse = np.array((reduced.end, 0.0) if key else (value, error))
    if key and str(key.key) == "time.end":
        pulse = np.array([value, error]) / (tau_d or 1)
    pairs = {"tau": pulse, "time_s": reduced.seconds(pulse)} | _currents(
        case, drive, np.array(level)
    )
    pairs["value"] = np.array([value, error]) * (1 if key else tau_d or 1)
    found = {
        name + end: pair[k] for name, pair in pairs.items() for k, end in enumerate(("", "_error"))
    }
    return found | {"unit": key.unit if key else "s" if tau_d else "tau"}


def _words(point: dict[str, Any], find: str) -> str:
    def text(key: str, unit: str, scale: float = 1.0) -> str:
        if point.get(key) is None or np.isnan(point[key]):
            return ""
        error = point.get(f"{key}_error")
        return (
            f"{point[key] / scale:.5g}{f' ± {error / scale:.2g}' if error else ''} {unit}".strip()
        )

    if find == "pulse":
        main = text("tau", "tau")
        other = text("time_s", *time_unit(point["time_s"] or 0))
        return f"a pulse of {main}" + f" ({other})" * bool(other)
    if find != "current":
        return f"{find} = {text('value', *handy(point['unit']))}"
    main = text("current_Ic", "Ic")
    other = text("current_A", *handy("A"))
    return (
        f"a current of {main}" + f" ({other})" * bool(other)
        if main
        else f"a voltage of {text('voltage_V', 'V')}"
    )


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

"""`fpsphere fit`: calibrate case keys to tables of measurements, by maximum likelihood.

1. Each table is reduced to an `Experiment`: under a known protocol, so many cells of so many
   switched within an interval (`layouts/choice.py`).
2. The experiments predict those chances for any values of the free keys (`model.py`).
3. The likeliest values are searched for (`optimum.py`), and the model is judged (`misfit.py`).
4. Their uncertainty (`inference.py`) goes into the fitted case (`learnt.py`).
"""

import time
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
from scipy import special

from fpsphere.arrays import Array
from fpsphere.case.case import FORMAT_VERSION, Case, CaseLike, as_case
from fpsphere.case.fitted import Fitted
from fpsphere.errors import InputError
from fpsphere.io import toml
from fpsphere.io.text import files_read, notes_taken
from fpsphere.record import Table
from fpsphere.result import Result
from fpsphere.runtime.pool import Pool
from fpsphere.runtime.watch import Progress, Watch, watching
from fpsphere.studies.calibration import inference, learnt
from fpsphere.studies.calibration.columns.settings import Context
from fpsphere.studies.calibration.columns.sheet import read_sheets
from fpsphere.studies.calibration.findings import Findings
from fpsphere.studies.calibration.layouts.choice import experiment_of
from fpsphere.studies.calibration.model import FitModel, varied_keys
from fpsphere.studies.calibration.optimum import Optimum, optimum
from fpsphere.studies.calibration.protocols.experiment import Experiment
from fpsphere.studies.design.columns import ColumnSolver
from fpsphere.studies.design.variation import variables_of
from fpsphere.studies.drives import absolute_field_spreads, varies
from fpsphere.studies.effect import check_acts
from fpsphere.studies.fitted.keys import FreeKey, FreeKeys
from fpsphere.studies.fitted.spread import measured_kelvins
from fpsphere.studies.parameters import drive_keys, driving_current, in_si
from fpsphere.studies.rates import freezing_rates
from fpsphere.studies.summary import result_of

_NOT_THE_CELL = ("time.every", "fitted", "sweep", "output")


def fit(
    case: CaseLike,
    data: Any,
    free: Sequence[str],
    *,
    source: str | None = None,
    columns: Mapping[str, str] | None = None,
    ignore: Sequence[str] = (),
    workers: int | None = None,
    progress: Progress = False,
    _watch: Watch | None = None,
) -> Result:
    """Fit keys of a case to measured counts, sweeps, loops or traces, by maximum likelihood.

    Args:
        case: A `Case` or a path. Its values are the first guess.
        data: A file, a DataFrame or a dict of arrays, with columns as docs/calibration.md has.
            A list of such tables is fitted together.
        free: The dotted keys to fit. "variation.KEY" is the σ of that key.
        source: "stt" or "sot", where both act.
        columns: For any header, the dotted key that its column sets, or with a + adds to.
        ignore: The headers of columns to drop.
        workers: The count of processes; by default, one a core.
        progress: True for a bar, or a function that is given a label and the share done.

    Returns:
        A `Result` that sets each row beside the model. Its summary has `parameters` and
        `standard_errors` in SI, `correlations`, `inseparable`, and the tables of `fitted_case`.
        That case has [fitted], so that other jobs give an interval.

    Example:
        >>> cell = Case(device={"alpha": 0.01, "delta": 60}, stt={"current": "-2 Ic"},
        ...             time={"end": "10 tau"})
        >>> data = {"I (Ic)": [-2, -2], "width (tau)": [2, 4], "errors": [580, 15],
        ...         "trials": [1000, 1000]}
        >>> delta = fit(cell, data, ["device.delta"]).summary["parameters"]["device.delta"]
    """
    began = time.perf_counter()
    case = as_case(case)
    earlier = Fitted.of(case)
    base = in_si(case).replace(dict.fromkeys(_NOT_THE_CELL))
    base = base.replace(absolute_field_spreads(base))
    if varies(base):
        variables_of(case, base)
    names = free.split(",") if isinstance(free, str) else free
    chosen = {key.name: key for key in (FreeKey.of(base, name) for name in names if name.strip())}
    current = driving_current(base, source) if source or drive_keys(base) else None
    with files_read() as inputs, notes_taken() as notes:
        tables = data if isinstance(data, list | tuple) else [data]
        sheets = read_sheets(tables, columns or {}, [ignore] if isinstance(ignore, str) else ignore)
        experiments = [experiment_of(own, Context(base, current, tuple(chosen))) for own in sheets]
    _check_free(base, list(chosen.values()), experiments)
    kelvins = measured_kelvins(base, learnt.measured_ranges(experiments, base))
    keys = FreeKeys(base, list(chosen.values()), kelvins)

    with (
        watching(progress, _watch) as watch,
        ColumnSolver(workers, watch) as solver,
        Pool(freezing_rates, workers, solver.watch) as pool,
    ):
        best = optimum(FitModel(keys, experiments, pool, solver))
        findings = Findings(best, sheets)
        found = inference.uncertainty(best.point, best.used, findings.widening)
        fitted = learnt.learnt(best.point, found, findings)
        if earlier:
            fitted = learnt.with_earlier(fitted, earlier, best.point, found, sheets)
        if held := fitted.free[len(keys.names) :]:
            notes.append(f"The errors include those of {' and '.join(held)}, from the earlier fit.")
        compared = _tables(best)

    written = in_si(case).replace(keys.changes(best.point.x) | {"fitted": fitted.table()})
    groups = [[keys.names[k] for k in group] for group in found.inseparable]
    entries = findings.entries()
    checks = best.point.checks or []
    report = {
        **{name: entries[0][name] for name in ("quantity", "key", "conditions")},
        **_of_keys(keys, best.point.x, fitted),
        "inseparable": groups,
        "deviance": findings.deviance,
        "degrees_of_freedom": findings.freedom,
        "evaluations": keys.evaluations,
        "data": entries,
        "converged": findings.converged and all(c.converged for c in checks),
        "warnings": [
            *(warning for own in experiments for warning in own.settings.warnings),
            *map(_inseparable_warning, groups),
            *findings.doubts(),
            *findings.row_warnings(),
            *findings.unit_warnings(),
            *dict.fromkeys(warning for rates in checks for warning in rates.warnings),
        ],
        "notes": notes,
        "fitted_case": written.to_dict(),
    }
    result = result_of("fit", "fit.csv", case, began, compared.pop("fit"), report, written)
    result.tables |= compared
    text = toml.dumps(written.to_dict())
    result.texts["fitted.toml"] = f"format_version = {FORMAT_VERSION}\n\n{text}"
    result._inputs += inputs
    return result


def _check_free(case: Case, keys: list[FreeKey], experiments: list[Experiment]) -> None:
    """Refuse a key that the tables cannot say anything of."""
    if not keys:
        raise InputError("--free: name the keys to fit, such as device.delta,device.tau_d.")
    if not experiments:
        raise InputError("data: give at least one table.")
    cases = [request.case for own in experiments for request in own.requests(case)]
    for key in keys:
        name = str(key.parameter.key)
        if key.is_spread:
            if not any(name in varied_keys(own, case) for own in experiments):
                raise InputError(
                    f"--free: {key.name} has no part in these tables. Loops, traces and dwell "
                    "times are those of one cell."
                )
            continue
        replaced = (
            name in {str(own.drive.key), *own.changes(0)} - own.added
            for own in (experiment.settings for experiment in experiments)
        )
        if name == "time.end" or all(replaced):
            raise InputError(f"--free: {name} comes from the measurements, so it cannot be fitted.")
        check_acts("--free", cases, key.parameter)
    rows = sum(len(own.lines) - (not own.likelihood.is_counted) for own in experiments)
    if rows < len(keys):
        count = sum(len(experiment.lines) for experiment in experiments)
        raise InputError(f"data: {count} rows are too few to fit {len(keys)} keys.")


def _of_keys(keys: FreeKeys, x: Array, fitted: Fitted) -> dict[str, Any]:
    """Return the summary's entries on the free keys. An interval is symmetric in x."""
    names = keys.names
    values = fitted.values[: len(names)]
    covariance = fitted.covariance[: len(names), : len(names)]
    spreads = np.sqrt(np.diag(covariance))
    is_loose = np.isin(names, fitted.undetermined)
    errors = np.where(is_loose, np.inf, spreads)
    reach = special.stdtrit(fitted.freedom, 0.975) * spreads / keys.slopes(x)
    ends = [keys.values((x + sign * reach).clip(keys.low, keys.high)) for sign in (-1, 1)]
    intervals = np.where(is_loose, np.nan, ends).T.tolist()
    correlations = covariance / np.outer(spreads, spreads)
    return {
        "parameters": dict(zip(names, values, strict=True)),
        "standard_errors": dict(zip(names, errors, strict=True)),
        "intervals": dict(zip(names, intervals, strict=True)),
        "units": {key.name: key.parameter.unit for key in keys.keys},
        "correlations": {
            name: dict(zip(names, row, strict=True))
            for name, row in zip(names, correlations, strict=True)
        },
    }


def _tables(best: Optimum) -> dict[str, Table]:
    """Return each table beside the model, and the model's curves, by the stems of their files."""
    point = best.point
    model = point.model
    case = model.keys.case_at(point.x)
    found = {}
    parts = (model.split(rows) for rows in (point.g, point.errors, best.judgement.missed))
    for k, (experiment, g, errors, missed) in enumerate(
        zip(model.experiments, *parts, strict=True)
    ):
        table, *curves = experiment.tables(case, g, errors, partial(model.predict, case, k))
        suffix = f"-{k + 1}" if k else ""
        found[f"fit{suffix}"] = table | {"missed": missed.astype(float), "line": experiment.lines}
        found |= {f"curves{suffix}": own for own in curves}
    return found


def _inseparable_warning(names: list[str]) -> str:
    if len(names) == 1:
        return f"The data cannot determine {names[0]}. Fix it, or measure under other conditions."
    return (
        f"The data cannot separate {' and '.join(names)}. Fix one of them, or measure under other "
        "conditions."
    )

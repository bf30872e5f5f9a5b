"""`fpsphere fit`: calibrate case keys to tables of measurements, by maximum likelihood."""

import time
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from fpsphere.arrays import Array
from fpsphere.case.case import FORMAT_VERSION, Case, CaseLike, as_case
from fpsphere.errors import InputError
from fpsphere.io import toml
from fpsphere.io.text import files_read, notes_taken
from fpsphere.result import Result
from fpsphere.runtime.watch import Progress, Watch, watching
from fpsphere.studies.calibration import headers, inference
from fpsphere.studies.calibration.dwell_times import read_dwell_times
from fpsphere.studies.calibration.experiment import Experiment, FitModel, FreeKeys
from fpsphere.studies.calibration.optimum import missed_rows, optimum
from fpsphere.studies.calibration.pulses import Pulses
from fpsphere.studies.calibration.sheet import Sheet, read_sheets
from fpsphere.studies.calibration.sweeps import Sweeps
from fpsphere.studies.effect import check_acts
from fpsphere.studies.parameters import Parameter, drive_keys, driving_current, in_si
from fpsphere.studies.rates import Solver
from fpsphere.studies.summary import result_of

UNLIKELY = 1e-3
"""A deviance that the counts would give more rarely than this shows a model that misses them."""
FAR_OFF = 0.5
"""Without counts, a row is looked into if its rate is off by more than this in its logarithm."""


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
    """Fit keys of a case to measured counts, rates, sweeps or dwell times, by maximum likelihood.

    Args:
        case: A `Case` or a path. Its values are the first guess.
        data: A file, a DataFrame or a dict of arrays, with columns as docs/calibration.md has.
            A list of such tables is fitted together.
        free: The dotted keys to fit.
        source: "stt" or "sot", where both act.
        columns: For any header, the dotted key that its column sets.
        ignore: The headers of columns to drop.
        workers: The count of processes; by default, one a core.
        progress: True for a bar, or a function that is given a label and the share done.

    Returns:
        A `Result` that sets each row beside the model. Its summary has `parameters` and
        `standard_errors` in SI, `correlations`, `inseparable`, and the tables of `fitted_case`.

    Example:
        >>> cell = Case(device={"alpha": 0.01, "delta": 60}, stt={"current": "-2 Ic"},
        ...             time={"end": "10 tau"})
        >>> data = {"I (Ic)": [-2, -2], "width (tau)": [2, 4], "errors": [580, 15],
        ...         "trials": [1000, 1000]}
        >>> delta = fit(cell, data, ["device.delta"]).summary["parameters"]["device.delta"]
    """
    began = time.perf_counter()
    case = as_case(case)
    base = in_si(case).replace({"time.every": None})
    has_current = source or drive_keys(base)
    current = driving_current(base, source) if has_current else None
    with files_read() as inputs, notes_taken() as notes:
        tables = data if isinstance(data, list | tuple) else [data]
        sheets = read_sheets(tables, columns or {}, [ignore] if isinstance(ignore, str) else ignore)
        experiments = [_experiment(sheet, base, current) for sheet in sheets]
    keys = FreeKeys(base, _parameters(base, free, experiments))
    for sheet, experiment in zip(sheets, experiments, strict=True):
        for key in set(experiment.settings.fixed) - {
            "device.start",
            *experiment.settings.conditions,
        }:
            notes.append(f"{sheet.path} has no column for {key}, so that is 0 in its rows.")

    with watching(progress, _watch) as watch, Solver(workers, watch) as solver:
        model = FitModel(keys, experiments, solver)
        x, settled, solved = optimum(model)
        points = inference.stencil(x, model.is_possible)
        predicted, held = model.predict(points)
        solved += held
        likelihood = model.likelihood
        errors = np.nan_to_num(predicted[0, 1])
        found = inference.uncertainty(likelihood, points, predicted[:, 0], errors)
        gaps = abs(likelihood.rough(predicted[0, 0]))
        stands_out = not likelihood.counted and gaps.max() > max(
            FAR_OFF, 2 * float(np.median(gaps))
        )
        missed = missed_rows(model, x) if found.chance < UNLIKELY or stands_out else gaps < 0
        parts = zip(experiments, likelihood.split(predicted[0]), strict=True)
        compared = [e.tables(keys.case_at(x), own, solver) for e, own in parts]

    names = [str(p.key) for p in keys.parameters]
    groups = [[names[k] for k in group] for group in found.inseparable]
    at_limit = [
        name for k, name in enumerate(names) if any(p is x for p in points[1 + k :: len(names)])
    ]
    residuals = likelihood.split(likelihood.residuals(predicted[0, 0]))
    missed_by_table = likelihood.split(missed)
    entries = list(map(_entry, sheets, experiments, residuals, missed_by_table))
    fitted = keys.case_at(x).replace({"time.every": in_si(case).get("time.every")}).to_dict()
    report = {
        **{name: entries[0][name] for name in ("quantity", "key", "conditions")},
        "parameters": dict(zip(names, keys.values(x), strict=True)),
        "standard_errors": dict(zip(names, found.errors * keys.slopes(x), strict=True)),
        "units": {str(p.key): p.unit for p in keys.parameters},
        "correlations": {
            a: dict(zip(names, row, strict=True))
            for a, row in zip(names, found.correlations, strict=True)
        },
        "inseparable": groups,
        "deviance": found.deviance,
        "degrees_of_freedom": found.freedom,
        "evaluations": keys.evaluations,
        "data": entries,
        "converged": settled and not at_limit and all(r.converged for r in solved),
        "warnings": [
            *(warning for e in experiments for warning in e.settings.warnings),
            *_warnings(found, groups, at_limit, settled),
            *(_missed_warning(entry) for entry in entries if entry["missed_lines"]),
            *dict.fromkeys(warning for rates in solved for warning in rates.warnings),
        ],
        "notes": notes,
        "fitted_case": fitted,
    }
    stored = {}
    for k, ((table, curves), own) in enumerate(zip(compared, missed_by_table, strict=True)):
        suffix = f"-{k + 1}" * bool(k)
        stored[f"fit{suffix}"] = table | {"missed": own.astype(float)}
        stored |= {f"curves{suffix}": curves} if curves else {}
    result = result_of("fit", "fit.csv", case, began, stored.pop("fit"), report)
    result.tables |= stored
    result.texts["fitted.toml"] = f"format_version = {FORMAT_VERSION}\n\n{toml.dumps(fitted)}"
    result._inputs += inputs
    return result


def _experiment(sheet: Sheet, case: Case, current: Parameter | None) -> Experiment:
    """The columns say which kind of table it is."""
    roles = headers.by_role(sheet.columns, current.key if current else None, sheet.path)
    # "tau p" alone is a pulse width.
    if any(r.startswith("dwell") and c is not roles.get("pulse width") for r, c in roles.items()):
        return read_dwell_times(sheet, roles, case, current)
    if "sweep rate" in roles:
        return Sweeps(sheet, roles, case, current)
    return Pulses(sheet, case, current)


def _parameters(case: Case, free: Sequence[str], experiments: list[Experiment]) -> list[Parameter]:
    names = free.split(",") if isinstance(free, str) else free
    parameters = list(
        {p.key: p for p in (Parameter.of(case, name) for name in names if name.strip())}.values()
    )
    if not parameters:
        raise InputError("--free: name the keys to fit, such as device.delta,device.tau_d.")
    if not experiments:
        raise InputError("data: give at least one table.")
    cases = [own for experiment in experiments for own in experiment.cases(case)]
    for parameter in parameters:
        key = str(parameter.key)
        measured = (key in (str(e.settings.drive.key), *e.settings.changes(0)) for e in experiments)
        if key == "time.end" or all(measured):
            raise InputError(f"--free: {key} comes from the measurements, so it cannot be fitted.")
        check_acts("--free", cases, parameter)
    rows = sum(len(e.lines) - (not e.likelihood.counted) for e in experiments)
    if rows < len(parameters):
        count = sum(len(experiment.lines) for experiment in experiments)
        raise InputError(f"data: {count} rows are too few to fit {len(parameters)} keys.")
    return parameters


def _entry(sheet: Sheet, experiment: Experiment, residuals: Array, missed: Array) -> dict[str, Any]:
    """Return what the summary says of one table."""
    return {
        "file": str(sheet.path),
        "kind": experiment.kind,
        "quantity": experiment.quantity,
        "key": str(experiment.settings.drive.key),
        "conditions": list(experiment.settings.conditions),
        "rows": len(residuals),
        "deviance": float(residuals @ residuals),
        "missed_lines": sorted(set(np.array(experiment.lines)[missed].tolist())),
    }


def _missed_warning(entry: dict[str, Any]) -> str:
    lines = entry["missed_lines"]
    listed = ", ".join(map(str, lines[:20])) + f" and {len(lines) - 20} more" * (len(lines) > 20)
    return (
        f"{entry['file']}: the model misses line{'s' * (len(lines) > 1)} {listed}. The column "
        "`missed` marks them. They bias the values, so fit again without them. A rate that rises "
        "again with the drive is back-hopping, which a single free layer cannot show."
    )


def _warnings(
    found: inference.Uncertainty, groups: list[list[str]], at_limit: list[str], settled: bool
) -> list[str]:
    warnings = [
        f"The data cannot {'separate' if len(g) > 1 else 'determine'} {' and '.join(g)}. Fix one "
        "of them, or measure under other conditions."
        for g in groups
    ]
    if found.chance < UNLIKELY:
        warnings.append(
            f"The model does not describe the data: the deviance is {found.deviance:.4g} for "
            f"{found.freedom} degrees of freedom. The standard errors are widened to match, but a "
            "wrong model can bias the values."
        )
    if at_limit:
        warnings.append(
            f"The fit has taken {' and '.join(at_limit)} to the end of what a cell can have, so "
            "this is no optimum. Check the table's units and signs, or free other keys."
        )
    if not settled:
        warnings.append("The fit did not settle. Start nearer the answer, or free fewer keys.")
    return warnings

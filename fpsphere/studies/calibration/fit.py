"""`fpsphere fit`: calibrate case keys to measured error rates, by maximum likelihood."""

import time
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from fpsphere.arrays import Array
from fpsphere.case.case import FORMAT_VERSION, Case, CaseLike, as_case, reduction
from fpsphere.errors import InputError
from fpsphere.io.text import files_read
from fpsphere.result import Result, blank
from fpsphere.runtime.watch import Progress, Watch, watching
from fpsphere.studies import binomial
from fpsphere.studies.calibration import inference
from fpsphere.studies.calibration.fit_model import FitModel
from fpsphere.studies.calibration.measurements import Measurements, read_measurements
from fpsphere.studies.parameters import Parameter, driving_current, in_si
from fpsphere.studies.rates import Solver
from fpsphere.studies.summary import result_of


def fit(
    case: CaseLike,
    data: Any,
    free: Sequence[str],
    *,
    source: str | None = None,
    workers: int | None = None,
    progress: Progress = False,
    _watch: Watch | None = None,
) -> Result:
    """Fit the dotted keys in `free` to the table `data`, from the case's values.

    `data` is a file, a DataFrame or a dict of arrays, with the same column names.

    The summary has `parameters` and `standard_errors` in SI, `correlations`, `inseparable`, and
    the tables of the fitted case as `fitted_case`.
    """
    import tomli_w

    began, case = time.perf_counter(), as_case(case)
    base = in_si(case)
    current = driving_current(base, source)
    parameters = _parameters(base, free, current)
    with files_read() as inputs:
        measured = read_measurements(data, base, current.key)
    _check(measured, base, current, len(parameters), data if inputs else "data")
    with watching(progress, _watch) as watch, Solver(workers, watch) as pool:
        model = FitModel(base, parameters, current, measured, pool)
        likelihood = inference.Likelihood(
            measured.rates, measured.trials, model.floor, measured.switching
        )
        # In one dimension it costs little to be more exact than the counts.
        fine = reduction(case).numerics.tolerance / (
            30 if reduction(case).problem.axisymmetric else 1
        )
        x: Array = np.zeros(len(parameters))
        for residuals, tolerance, enough in (
            (likelihood.log_odds, 0.1, 0.02),
            (likelihood.residuals, fine, 1e-4),
        ):
            x, settled = inference.minimise(partial(model.misfit, residuals, tolerance), x, enough)
        rates, errors, solved = model.predict(inference.stencil(x), fine)
        widths = np.linspace(0, 1.05 * measured.widths.max(), 81)[1:]
        widths = np.union1d(widths, measured.widths[:200])
        (curves,) = model.curves([x], 0.1, lambda _: widths)

    found = inference.uncertainty(likelihood, rates, np.nan_to_num(errors[0]))
    names, values = [str(p.key) for p in parameters], model.values(x)
    groups = [[names[k] for k in group] for group in found.inseparable]
    warnings = [
        f"The data cannot {'separate' if len(g) > 1 else 'determine'} {' and '.join(g)}. Fix one "
        "of them, or measure under other conditions."
        for g in groups
    ]
    if found.chance < 1e-3:
        warnings.append(
            f"The model does not describe the data: the deviance is {found.deviance:.4g} for "
            f"{found.freedom} degrees of freedom. The standard errors are widened to match, but a "
            "wrong model can bias the values."
        )
    if not settled:
        warnings.append("The fit did not settle. Start nearer the answer, or free fewer keys.")
    fitted = model.case_at(x).to_dict()
    report = {
        "quantity": model.rate,
        "key": str(current.key),
        "parameters": dict(zip(names, values, strict=True)),
        "standard_errors": dict(
            zip(names, found.errors * np.where(model.positive, values, model.spans), strict=True)
        ),
        "units": {str(p.key): p.unit for p in parameters},
        "correlations": {
            a: dict(zip(names, row, strict=True))
            for a, row in zip(names, found.correlations, strict=True)
        },
        "inseparable": groups,
        "deviance": found.deviance,
        "degrees_of_freedom": found.freedom,
        "evaluations": model.evaluations,
        "converged": settled and all(r.converged for r in solved),
        "warnings": [*measured.warnings, *warnings] + [w for r in solved for w in r.warnings],
        "fitted_case": fitted,
    }
    drive = {"A": "current_A", "V": "voltage_V"}.get(current.unit, "current_Ic")
    clock = "time_s" if reduction(case).scales.tau_d else "tau"
    table = {
        drive: measured.currents,
        clock: measured.widths,
        "trials": blank(len(measured.rates)) if measured.trials is None else measured.trials,
        "wer_measured": measured.rates,
        "wer": rates[0],
        "wer_error": errors[0],
        "residual": likelihood.residuals(rates[0]),
    }
    if measured.trials is not None:
        failures = np.round(measured.rates * measured.trials)
        table["wer_measured_low"], table["wer_measured_high"] = binomial.interval(
            failures, measured.trials
        )
    if measured.switching:
        table |= {"p_switch_measured": 1 - measured.rates, "p_switch": 1 - rates[0]}
    result = result_of("fit", "fit.csv", case, began, table, report)
    result.tables["curves"] = {
        drive: np.repeat(np.unique(measured.currents), len(widths)),
        clock: np.tile(widths, len(curves)),
        "wer": np.concatenate([curve.values[1:] for curve in curves]),
    }
    result.texts["fitted.toml"] = tomli_w.dumps({"format_version": FORMAT_VERSION, **fitted})
    result._inputs += inputs
    return result


def _parameters(case: Case, free: Sequence[str], current: Parameter) -> list[Parameter]:
    names = free.split(",") if isinstance(free, str) else free
    parameters = list(
        {p.key: p for p in (Parameter.of(case, name) for name in names if name.strip())}.values()
    )
    if not parameters:
        raise InputError("--free: name the keys to fit, such as device.delta,device.tau_d.")
    for parameter in parameters:
        if parameter.key == current.key or str(parameter.key) in ("time.end", "time.every"):
            raise InputError(
                f"--free: {parameter.key} comes from the measurements, so it cannot be fitted."
            )
    return parameters


def _check(data: Measurements, case: Case, current: Parameter, unknowns: int, path: Any) -> None:
    model = reduction(case).problem.model
    holding = np.dot(model.sources[0].direction, model.pole)
    if current.key.table == "stt" and (data.currents * holding > 0).all():
        raise InputError(
            f"{path}: every current holds the cell in its starting state. A negative current "
            "pushes m away from the polarizer: give the table the opposite sign, or change "
            "device.start."
        )
    if data.trials is None and not data.switching and not (data.rates > 0).all():
        raise InputError(
            f"{path}: a WER of 0 means nothing without its number of trials. Add a trials column, "
            "or remove those rows."
        )
    if len(data.rates) < unknowns + (data.trials is None):
        raise InputError(f"{path}: {len(data.rates)} rows are too few to fit {unknowns} keys.")

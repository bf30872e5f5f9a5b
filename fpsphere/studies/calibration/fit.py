"""`fpsphere fit`: calibrate case keys to measured error rates, by maximum likelihood."""

import time
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from fpsphere.arrays import Array
from fpsphere.case.case import FORMAT_VERSION, Case, CaseLike, as_case, reduction
from fpsphere.errors import InputError
from fpsphere.io import toml
from fpsphere.io.text import files_read, notes_taken
from fpsphere.physics.rates import COMPLEMENT
from fpsphere.record import Table
from fpsphere.result import Result, blank
from fpsphere.runtime.watch import Progress, Watch, watching
from fpsphere.studies import binomial
from fpsphere.studies.calibration import inference
from fpsphere.studies.calibration.fit_model import FitModel, holding_sign
from fpsphere.studies.calibration.inference import Likelihood
from fpsphere.studies.calibration.measurements import Measurements, read_measurements
from fpsphere.studies.effect import check_acts
from fpsphere.studies.parameters import Parameter, driving_current, in_si
from fpsphere.studies.rates import Rates, Solver
from fpsphere.studies.summary import result_of

ROUGH = 0.1
"""This tolerance serves far from the optimum, and for the curves that are drawn."""
CORRECTIONS = 5
"""The effect of a pulse's falling edge is solved again at most this many times."""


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
    """Fit keys of a case to measured error counts or rates, by maximum likelihood.

    Args:
        case: A `Case` or a path. Its values are the first guess.
        data: A file, a DataFrame or a dict of arrays, with columns as docs/design.md lists them.
        free: The dotted keys to fit.
        source: "stt" or "sot", where both act.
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
    current = driving_current(base, source)
    parameters = _parameters(base, free, current)
    with files_read() as inputs, notes_taken() as notes:
        measured = read_measurements(data, base, current.key)
    _check(measured, base, current, parameters, data if inputs else "data")
    with watching(progress, _watch) as watch, Solver(workers, watch) as solver:
        model = FitModel(base, parameters, current, measured, solver)
        for parameter in parameters:
            check_acts("--free", model.cases_at(np.zeros(len(parameters))), parameter)
        likelihood = Likelihood(measured.rates, measured.trials, model.floor, measured.is_linear)
        # In one dimension it costs little to be more exact than the counts.
        tolerance = reduction(case).numerics.tolerance
        tolerance /= 30 if reduction(case).problem.axisymmetric else 1
        x, settled, solved = _optimum(model, likelihood, tolerance)
        points = inference.stencil(x, partial(_is_possible, model))
        rates, errors, held = model.predict(points, tolerance)
        solved += held
        widths = np.linspace(0, 1.05 * model.widths.max(), 81)[1:]
        widths = np.union1d(widths, model.widths[:200])
        (curves,) = model.curves([x], ROUGH, [widths] * len(model.groups))

    found = inference.uncertainty(likelihood, points, rates, np.nan_to_num(errors[0]))
    names = [str(p.key) for p in parameters]
    values = model.values(x)
    groups = [[names[k] for k in group] for group in found.inseparable]
    at_limit = [
        name for k, name in enumerate(names) if any(p is x for p in points[1 + k :: len(names)])
    ]
    fitted = model.case_at(x).replace({"time.every": in_si(case).get("time.every")}).to_dict()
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
        "conditions": list(measured.conditions),
        "converged": settled and not at_limit and all(r.converged for r in solved),
        "warnings": [
            *measured.warnings,
            *_warnings(found, groups, at_limit, settled),
            *(warning for rates in solved for warning in rates.warnings),
        ],
        "notes": notes,
        "fitted_case": fitted,
    }
    drive = {"A": "current_A", "V": "voltage_V"}.get(current.unit, "current_Ic")
    clock = "time_s" if reduction(case).scales.tau_d else "tau"
    table = {drive: measured.currents, clock: model.widths}
    table |= _comparison(measured, rates[0], errors[0], likelihood)
    table |= {key: np.array(list(map(str, own))) for key, own in measured.conditions.items()}
    result = result_of("fit", "fit.csv", case, began, table, report)
    lines = np.concatenate(
        [
            model.with_edge(g, widths, c.values[1:])
            for g, c in zip(model.groups, curves, strict=True)
        ]
    )
    result.tables["curves"] = {
        drive: np.repeat([group.level for group in model.groups], len(widths)),
        clock: np.tile(widths, len(curves)),
        **({"wer": 1 - lines, "p_switch": lines} if measured.disturb else {"wer": lines}),
        **{
            key: np.repeat([str(group.changes[key]) for group in model.groups], len(widths))
            for key in measured.conditions
        },
    }
    result.texts["fitted.toml"] = f"format_version = {FORMAT_VERSION}\n\n{toml.dumps(fitted)}"
    result._inputs += inputs
    return result


def _is_possible(model: FitModel, x: Array) -> bool:
    try:
        model.cases_at(x)
    except InputError:
        return False
    return True


def _optimum(
    model: FitModel, likelihood: Likelihood, tolerance: float
) -> tuple[Array, bool, list[Rates]]:
    """Return the best x, whether the search settled, and the solves of any falling edges."""

    def search(
        residuals: Callable[[Array], Array], x: Array, tolerance: float, enough: float
    ) -> Any:
        return inference.minimise(
            lambda points: residuals(model.predict(points, tolerance)[0]),
            partial(_is_possible, model),
            x,
            enough,
        )

    x, _ = search(likelihood.log_odds, np.zeros(len(model.free)), ROUGH, 0.02)
    x, settled = search(likelihood.residuals, x, tolerance, 1e-4)
    if not model.has_edge:
        return x, settled, []
    for _ in range(CORRECTIONS):
        solved = model.correct(x, tolerance)
        before = x
        x, settled = search(likelihood.residuals, x, tolerance, 1e-4)
        if abs(x - before).max() < inference.STEP:
            return x, settled, solved
    return x, False, solved


def _warnings(
    found: inference.Uncertainty, groups: list[list[str]], at_limit: list[str], settled: bool
) -> list[str]:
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
    if at_limit:
        warnings.append(
            f"The fit has taken {' and '.join(at_limit)} to the end of what a cell can have, so "
            "this is no optimum. Check the table's units and signs, or free other keys."
        )
    if not settled:
        warnings.append("The fit did not settle. Start nearer the answer, or free fewer keys.")
    return warnings


def _comparison(data: Measurements, rates: Array, errors: Array, likelihood: Likelihood) -> Table:
    """Return the columns of fit.csv that set the fitted `rates` beside the measured ones."""
    fitted = "p_switch" if data.disturb else "wer"
    own = {"_measured": data.rates, "": rates}
    if data.trials is not None:
        events = np.round(data.rates * data.trials)
        own["_measured_low"], own["_measured_high"] = binomial.interval(events, data.trials)
    opposite = {"_measured_low": "_measured_high", "_measured_high": "_measured_low"}
    known = {fitted + end: column for end, column in own.items()}
    known |= {COMPLEMENT[fitted] + opposite.get(end, end): 1 - c for end, c in own.items()}
    known |= {"wer_error": errors, "residual": likelihood.residuals(rates)}
    known["trials"] = blank(len(rates)) if data.trials is None else data.trials
    names = ["trials", "wer_measured", "wer", "wer_error", "residual"]
    names += ["wer_measured_low", "wer_measured_high"]
    names += ["p_switch_measured", "p_switch"] * data.switching
    names += ["p_switch_measured_low", "p_switch_measured_high"] * data.disturb
    return {name: known[name] for name in names if name in known}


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


def _check(
    data: Measurements, case: Case, current: Parameter, free: list[Parameter], path: Any
) -> None:
    for parameter in free:
        if str(parameter.key) in data.conditions:
            raise InputError(
                f"--free: {parameter.key} comes from the measurements, so it cannot be fitted."
            )
    if current.key.table == "stt" and (data.currents * holding_sign(case, current) > 0).all():
        raise InputError(
            f"{path}: every current holds the cell in its starting state. A negative current "
            "pushes m away from the polarizer: give the table the opposite sign, or change "
            "device.start."
        )
    if data.trials is None and not data.is_linear and not (data.rates > 0).all():
        raise InputError(
            f"{path}: a rate of 0 means nothing without its number of trials. Add a trials column, "
            "or remove those rows."
        )
    if len(data.rates) < len(free) + (data.trials is None):
        raise InputError(f"{path}: {len(data.rates)} rows are too few to fit {len(free)} keys.")

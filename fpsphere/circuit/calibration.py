"""Fit the circuit model to true solves, and measure how far off it is."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.polynomial.polynomial import polyvander2d

from fpsphere.arrays import Array
from fpsphere.case.case import Case, reduction
from fpsphere.case.requirements import kelvin_of
from fpsphere.circuit.compact import Compact, Fit, rarity
from fpsphere.circuit.temperatures import Temperatures
from fpsphere.errors import InputError
from fpsphere.physics.junction import Junction
from fpsphere.record import Table
from fpsphere.studies import drives
from fpsphere.studies.rates import Request, Solver

OVERDRIVES = np.array([1.2, 1.35, 1.6, 2.0, 2.7, 4.0, 7.0])
"""The currents of the solves, over the threshold. Below the first, noise does the writing."""
DEGREES = (4, 5)
TOLERANCE = 0.05
"""Of the solves' rates. That is 1.5 % of the median's time at most, and less of a rarer one's."""
LEAST_LEFT = 0.25
"""The share of H_K that VCMA must leave. With less, the cell precesses rather than spirals."""
LEAST_ALIGNMENT = 0.8


@dataclass(frozen=True, eq=False)
class Calibration:
    """`table` has the true and the model's time for each write and quantile; `loaded` marks the
    writes through the case's own circuit, which were not fitted."""

    compact: Compact
    tau_d: float
    kelvin: float
    table: Table
    converged: bool

    def worst(self, loaded: bool) -> float:
        rows = self.table["loaded"] == loaded
        return float(abs(self.table["model_s"] / self.table["time_s"] - 1)[rows].max(initial=0))


def _check_resistance(case: Case) -> None:
    if not reduction(case).problem.has_resistance:
        raise InputError(
            "junction.resistance: missing. An export needs a [junction], with a resistance "
            'like "5 kohm".'
        )


def check_exportable(case: Case) -> None:
    """Refuse a case that lacks what every model needs, whatever writes the cell."""
    reduced = reduction(case)
    _check_resistance(case)
    if any(len(set(h.values)) > 1 for h in reduced.problem.model.field):
        raise InputError(
            "field: the circuit model has no pin for a field that varies. Give a constant one."
        )
    if not reduced.scales.tau_d:
        raise InputError('device.tau_d: missing. An export needs the time scale, like "2 ns".')


def representable(case: Case) -> Compact:
    reduced = reduction(case)
    model = reduced.problem.model
    junction = reduced.problem.model.junction
    _check_resistance(case)
    assert junction is not None
    compact = Compact(model, junction)
    level = max(model.sources[0].current.values, key=abs)
    if (
        compact.alignment < LEAST_ALIGNMENT
        or _anisotropy_left(compact, junction, np.sign(model.start_alignment), level) < LEAST_LEFT
    ):
        raise InputError(
            "stt: this cell switches by precession, as its bias takes the anisotropy away or its "
            "polarizer lies across the easy axis. The circuit model cannot represent that."
        )
    check_exportable(case)
    return compact


def _anisotropy_left(compact: Compact, junction: Junction, state: float, level: float) -> float:
    voltage = junction.bias(state * compact.alignment, level)[1]
    return float(1 - junction.vcma[0] * voltage)


def _threshold(compact: Compact, source: Junction, state: int) -> float:
    """The least current at which the force leads from the pole all the way to the equator."""
    z = state * np.linspace(0.02, 1, 50)
    currents = -state * np.geomspace(1e-3, 1e3, 4000)[:, None]
    writes = (state * compact.force(z, *source.bias(compact.alignment * z, currents)) < 0).all(
        axis=1
    )
    if writes[0] or not writes.any():
        raise InputError(
            "field: it leaves the cell only one stable state, which no circuit model of a "
            "memory represents."
        )
    return float(abs(currents[writes.argmax(), 0]))


def _true_times(
    cases: list[Case], guesses: list[float], quantiles: Array, solver: Solver
) -> tuple[Array, bool]:
    """[case, quantile], with NaN where the WER does not fall that far."""
    found = np.full((len(cases), len(quantiles)), np.nan)
    converged = True
    for stretch in (1.4, 5.0):
        todo = np.flatnonzero(np.isnan(found[:, -1]))
        clocks = [np.linspace(0, stretch * guesses[k], 401) for k in todo]
        requests = [
            Request(cases[k], "wer", t, TOLERANCE, quantiles[-1] / 3)
            for k, t in zip(todo, clocks, strict=True)
        ]
        for k, times, rates in zip(todo, clocks, solver.rates(requests, "writes"), strict=True):
            # This is a straight line in time where the spread about the pole grows exponentially.
            gone = -np.log(-np.log1p(-np.clip(np.minimum.accumulate(rates.values), 1e-300, 0.999)))
            found[k] = np.interp(-np.log(-np.log1p(-quantiles)), gone, times, right=np.nan)
            converged &= rates.converged
    return found, converged


def over_temperatures(
    case: Case, temperatures: Temperatures, least: float, solver: Solver
) -> tuple[list[Calibration], list[Calibration]]:
    """Return the calibrations, and any measurement of their interpolant between them."""

    def at(kelvin: float) -> Case:
        return case.replace({"device.temperature": kelvin})

    found = [calibrated(own, least, solver) for own in map(at, temperatures.kelvins)]
    if temperatures.between is None:
        return found or [calibrated(case, least, solver)], []
    fits = {}
    for state in (1, -1):
        own = [calibration.compact.fits[state] for calibration in found]
        ratios = (max(fit.ratios[0] for fit in own), min(fit.ratios[1] for fit in own))
        for calibration, fit in zip(found, own, strict=True):
            calibration.compact.fits[state] = replace(fit, ratios=ratios)
        threshold = temperatures.at(temperatures.between, [fit.threshold for fit in own])
        terms = temperatures.at(temperatures.between, [fit.terms for fit in own])
        fits[state] = Fit(float(threshold), ratios, terms)
    return found, [calibrated(at(temperatures.between), least, solver, fits)]


def calibrated(
    case: Case, least: float, solver: Solver, fits: dict[int, Fit] | None = None
) -> Calibration:
    """`case` is `drives.bare`. The model covers quantiles from 0.5 down to `least`.

    Given `fits` are measured against the solves, and not made from them.
    """
    compact = representable(case)
    junction = compact.junction
    tau_d = reduction(case).scales.tau_d or np.nan
    source = junction.under_a_current()
    quantiles = 0.5 * np.exp(-np.expm1(np.linspace(0, rarity(least), 25)))
    level = abs(max(compact.model.sources[0].current.values, key=abs))
    steady = drives.square(
        case.replace({"variation": None, "time.relax": None}),
        abs(drives.sources_of(case)[0].value),
    )
    rows = []
    converged = True
    for state in (1, -1):
        own = state * compact.model.start_alignment > 0
        start = steady if own else drives.turned(steady)
        threshold = _threshold(compact, source, state)
        usual = float(abs(junction.bias(state * compact.alignment, -state * level)[0]))
        writes = []
        for current in threshold * np.append(
            OVERDRIVES[:-1], max(OVERDRIVES[-1], 1.5 * usual / threshold)
        ):
            ideal = {
                "stt.voltage": None,
                "stt.current": -state * current * junction.amperes,
                "junction.access": None,
            }
            if (cell := _possible(start, ideal)) and _anisotropy_left(
                compact, source, state, -state * current
            ) > LEAST_LEFT:
                writes.append((cell, source, -state * current))
        key = drives.sources_of(steady)[0]
        if (
            len(writes) > 1
            and abs(writes[0][2]) <= usual <= abs(writes[-1][2])
            and junction.by_voltage
        ):
            loaded = _possible(start, {str(key.key): key.written(-state * abs(key.value))})
            writes += [(loaded, junction, -state * level)] if loaded else []
        parts = [compact.parts(state, quantiles, *write[1:]) for write in writes]
        true, met = _true_times(
            [w[0] for w in writes], [p[0][-1].sum() for p in parts], quantiles, solver
        )
        fitted = [
            k for k, write in enumerate(writes) if write[1] is source and np.isfinite(true[k]).all()
        ]
        if len(fitted) < 3:
            raise _unreached(true, quantiles, least)
        compact.fits[state] = (
            fits[state]
            if fits
            else _fit(
                threshold,
                [writes[k][2] for k in fitted],
                [parts[k] for k in fitted],
                true[fitted],
                quantiles,
            )
        )
        for k in [
            *fitted,
            *(k for k, w in enumerate(writes) if w[1] is junction and np.isfinite(true[k]).all()),
        ]:
            current = parts[k][2][-1, -1] * junction.amperes
            model = compact.times(state, quantiles, *writes[k][1:])
            rows.append(
                np.broadcast_arrays(
                    state, k not in fitted, current, quantiles, tau_d * true[k], tau_d * model
                )
            )
        converged &= met
    names = ("start", "loaded", "current_A", "quantile", "time_s", "model_s")
    table = dict(zip(names, np.hstack(rows).astype(float), strict=True))
    kelvin = kelvin_of(case) or np.nan
    table["temperature_K"] = np.full(len(table["start"]), kelvin)
    return Calibration(compact, tau_d, kelvin, table, converged)


def _possible(case: Case, changes: dict[str, object]) -> Case | None:
    try:
        return case.replace(changes)
    except InputError:  # too hot, or beyond the I–V table
        return None


def _unreached(true: Array, quantiles: Array, least: float) -> InputError:
    reached = np.isfinite(true).sum(axis=0) >= 3
    if reached.all() or not reached.any():
        return InputError(
            "stt: too few currents above the threshold write this cell without precession "
            "or overheating."
        )
    floor = quantiles[reached][-1]
    return InputError(
        f"--quantile: {least:g} is below the cell's floor. However long the pulse, its WER stays "
        f"above that, and falls only to about {floor:.0e}. Ask for less, like --quantile "
        f"{10 * floor:.0e}."
    )


def _fit(
    threshold: float,
    currents: list[float],
    parts: list[tuple[Array, Array, Array]],
    true: Array,
    quantiles: Array,
) -> Fit:
    near, whole = (np.array([(p[0] * p[1] ** k).sum(axis=1) for p in parts]) for k in (1, 0))
    slowness = np.maximum(1 + (true - whole) / near, 0.02)
    x, y = np.meshgrid(threshold / np.abs(currents), rarity(quantiles), indexing="ij")
    degrees = (min(DEGREES[0], len(currents) - 1), DEGREES[1])
    weights = (slowness * near / true).ravel()  # so that the errors in time are least
    basis = polyvander2d(x.ravel(), y.ravel(), degrees) * weights[:, None]
    terms = np.linalg.lstsq(basis, weights * np.log(slowness).ravel(), rcond=1e-10)[0]
    terms = np.pad(terms.reshape(degrees[0] + 1, -1), [(0, DEGREES[0] - degrees[0]), (0, 0)])
    return Fit(threshold, (float(x.min()), float(x.max())), terms)

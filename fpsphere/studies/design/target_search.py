"""The searches for a target rate, along the pulse and along the current."""

from typing import Any

import numpy as np

from fpsphere import limits
from fpsphere.arrays import Array
from fpsphere.case.case import Case, reduction
from fpsphere.errors import InputError
from fpsphere.studies.parameters import Parameter
from fpsphere.studies.rates import Rates, Request, Solver

ROWS = 400
EXTENSIONS = 4
"""How often the pulse may be tripled beyond the case's end while the rate still falls."""
SCAN = 1.2 ** np.arange(-6, 13)
"""The currents that are tried, as multiples of the case's: from a third to nine times."""


def crossing(x: Array, rates: Rates, level: float, rising: bool = False) -> tuple[float, float]:
    """Where the curve first reaches `level`, and how far its error band moves that; else NaN."""

    def first(values: Array) -> float:
        logs = np.log(np.maximum(values, level * 1e-6) / level) * (-1 if rising else 1)
        below = np.flatnonzero(logs <= 0)
        if not len(below):
            return np.inf
        k = below[0]
        return float(np.interp(0, logs[[k, k - 1]], x[[k, k - 1]]) if k else x[0])

    found = first(rates.values)
    if np.isinf(found) or np.isnan(rates.errors).any():
        return found if np.isfinite(found) else np.nan, np.nan
    return found, max(abs(first(rates.values + sign * rates.errors) - found) for sign in (1, -1))


def check_pulse(case: Case) -> None:
    """A time within a waveform is a pulse width only if the drive rises and then holds."""
    model = reduction(case).problem.model
    for signal in model.signals:
        values = np.array(signal.values)
        shares = (values - values[0]) / (max(values - values[0], key=abs) or 1)
        if (shares.any() and shares[np.argmax(shares > 0.8) :].min() < 0.5) or abs(
            values[-1]
        ) < 0.5 * abs(values).max():
            raise InputError(
                "--find pulse: the drive is a waveform that falls again, so it has a width of its "
                "own, and a time within it is no pulse width. Give its rising edge alone, whose "
                "last level is held, with time.relax for the rest after it; or use --find current."
            )


def over_lifetime(
    case: Case, rate: str, level: float, pool: Solver
) -> tuple[Array, Rates, list[str]]:
    """The time at which a rising rate reaches `level`: first by decades, then within them."""
    end, times = reduction(case).end, np.empty(0)
    for longest in (end, 1e6 * end, limits.DURATION):
        times = np.append(
            0,
            np.geomspace(
                min(end, 1e3) / 1e3 if longest == end else end, min(longest, limits.DURATION), 60
            ),
        )
        (rates,) = pool.rates([Request(case, rate, times, 0.1, level / 10)], "time")
        if rates.values.max() > level:
            times = np.linspace(0, times[min(np.argmax(rates.values > level) + 1, 60)], 101)
            (rates,) = pool.rates([Request(case, rate, times, floor=level / 10)], "time")
            break
    return times, rates, []


def over_pulse(case: Case, rate: str, wer: float, pool: Solver) -> tuple[Array, Rates, list[str]]:
    end, warnings = reduction(case).end, []
    for extension in range(EXTENSIONS + 1):
        times = np.linspace(0, end * 3**extension, ROWS + 1)
        (rates,) = pool.rates([Request(case, rate, times, floor=wer / 10)], "pulse")
        found = crossing(times, rates, wer)[0]
        falling = (
            rates.values[-1] + 2 * np.nan_to_num(rates.errors[-1])
            < 0.98 * rates.values[3 * ROWS // 4]
        )
        if np.isfinite(found) or not (falling or rates.values[-1] > 0.9):
            break
    if found < times[-1] / 10:  # the rows are too far apart to place it
        times = np.linspace(0, times[np.searchsorted(times, found) + 1], ROWS + 1)
        (rates,) = pool.rates([Request(case, rate, times, floor=wer / 10)], "pulse")
    if found > end:
        warnings.append(
            f"This pulse is longer than the case's end of {end:.4g} tau; the drive's last value "
            "was held."
        )
    if np.isnan(found) and falling:
        warnings.append(
            f"The rate still falls at tau = {times[-1]:.4g}, where the search ended. Raise "
            "time.end to look further."
        )
    return times, rates, warnings


def over_current(
    case: Case, current: Parameter, rate: str, wer: float, pool: Solver
) -> tuple[Array, Rates, list[str]]:
    """Scan upwards, as the rate need not be monotonic; then close in on the first crossing."""
    times, tolerance = np.array([0, reduction(case).end]), reduction(case).numerics.tolerance
    seen: dict[float, Rates] = {}

    def look(factors: Any, tolerance: float) -> tuple[Array, Rates]:
        cases = [
            case.replace({str(current.key): current.written(current.value * f)}) for f in factors
        ]
        seen.update(
            zip(
                map(float, factors),
                pool.rates(
                    [Request(c, rate, times, tolerance, wer / 100) for c in cases], "currents"
                ),
                strict=True,
            )
        )
        ordered = [seen[factor] for factor in sorted(seen)]
        values, errors = np.array([(r.values[-1], r.errors[-1]) for r in ordered]).T
        return np.array(sorted(seen)), Rates(values, errors, all(r.converged for r in ordered), [])

    rough = max(tolerance, 0.1)
    for first in range(0, len(SCAN), pool.width):
        x, rates = look(SCAN[first : first + pool.width], rough)
        if rates.values.min() + np.nan_to_num(rates.errors[rates.values.argmin()]) <= wer:
            break
    while rates.values[0] <= wer and x[0] > 0:
        x, rates = look([x[0] / 2 if x[0] > 1e-3 else 0.0], rough)
    for _ in range(4):  # a narrow window can hide between two currents of the scan
        if rates.values.min() > wer:
            k = int(rates.values.argmin())
            x, rates = look([(x[k] + x[j]) / 2 for j in (k - 1, k + 1) if 0 <= j < len(x)], rough)
    width = 0.02
    for _ in range(10):
        found = crossing(x, rates, wer)[0]
        k = int(np.searchsorted(x, found))
        if not found > 0 or (x[k] - x[k - 1] < 0.01 * found and width < 0.004):
            break
        x, rates = look([found * (1 - width), found * (1 + width)], tolerance)
        width = max(width / 6, 0.002)
    if np.isnan(found):
        x, rates = look([x[rates.values.argmin()]], tolerance)
    nearest = seen[float(x[min(k, len(x) - 1) if np.isfinite(found) else rates.values.argmin()])]
    return x, rates, list(nearest.warnings)

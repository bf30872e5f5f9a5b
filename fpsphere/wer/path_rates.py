"""From the levels of path integration to the rates at the rows and the escape rate, with errors."""

from functools import lru_cache

import numpy as np

from fpsphere.arrays import Array
from fpsphere.numerics import PATH_INTEGRAL
from fpsphere.pathint import extrapolation
from fpsphere.pathint.extrapolation import EARLY_STEPS, LEVELS, Curve, probits
from fpsphere.physics.model import Model
from fpsphere.physics.rates import COMPLEMENT, RISING, SETTLED
from fpsphere.physics.well import first_leak, starting_well
from fpsphere.wer.estimate import Estimate
from fpsphere.wer.path_level import Level

BACKGROUND = 1e-5
"""This share of the neglected probability is added to every rate, so that it has a probit."""
HIDDEN = 1e-6
"""A complement that is not solved is what is left of the mass, and rounding hides less than this.
It is added at every level alike, as a difference of levels would else take it for an error."""
QUADRATURE = 0.1
"""The error is at least this share of the tolerance. The quadrature's error does not fall with the
level, as the nodes keep their distance in σ; so no difference of levels shows it."""


def curve_of(solved: Level, name: str) -> Curve:
    """Return one rate at the ends of a level's steps, and at the rows that its flux has given."""
    run = solved.run
    values = np.vstack([run.values, solved.values[: len(solved.later)]])
    found = dict(zip(run.rates, values.T, strict=True))
    rest = np.maximum(found["wer"] + found["p_switch"] - found[name], 0) + HIDDEN
    background = BACKGROUND * solved.order.numerics.neglected
    own = probits(found[name], found.get(COMPLEMENT[name], rest), background)
    return Curve(np.append(run.times, solved.later), own)


def completed(
    solved: Level, name: str, curves: list[Curve], rows: Array, values: Array, errors: Array
) -> tuple[Array, Array]:
    """Add to the `errors` of one rate at the times `rows` all that its `curves` do not show."""
    run, order = solved.run, solved.order
    errors = errors + 20 * run.mass_error * values
    if COMPLEMENT[name] not in run.rates:
        errors += 2 * HIDDEN * values

    # No polynomial can be trusted beside a value that is lost in the background. The larger of the
    # two values around the row then bounds it.
    background = BACKGROUND * order.numerics.neglected
    column = run.rates.index(name)
    samples = run.values[:, column]
    stepped = len(rows) - len(solved.later)
    after = np.clip(np.searchsorted(run.times, rows * (1 - 1e-9)), 1, len(run.times) - 1)
    between = ~np.isclose(rows, run.times[after], rtol=1e-9, atol=0) & (rows > 0)
    between[stepped:] = False
    low, high = np.sort([samples[after - 1], samples[after]], axis=0)
    bounded = (low < background) & between
    errors = np.where(bounded, np.maximum(high, values), errors)
    values = np.where(bounded, 0, values)
    if name not in SETTLED and len(curves) > 1:
        _mend_early_rows(solved, name, curves, rows, values, errors)

    errors += run.dropped.cumsum()[after] + background
    errors[stepped:] += solved.errors[: len(solved.later), column]
    if run.has_shared:  # Extrapolation can double an error that is not smooth in time.
        errors += 2 * order.schedule.error_of_sharing(order.level) * np.minimum(values, 1 - values)
    return values, errors


def _mend_early_rows(
    solved: Level, name: str, curves: list[Curve], rows: Array, values: Array, errors: Array
) -> None:
    """The rows within the first steps follow no polynomial in τ, and all levels can be wrong there
    alike. They take three levels, and an interpolation in √τ where the start leaks."""
    schedule, numerics = solved.order.schedule, solved.order.numerics
    first = np.flatnonzero((rows > 0) & (rows < curves[0].times[EARLY_STEPS]))
    if len(curves) < LEVELS:
        errors[first] += np.minimum(values, 1 - values)[first]
        return
    leak = _leak(schedule.model) if len(first) and not schedule.is_fixed else 0.0
    if leak * np.sqrt(schedule.first_step) < numerics.neglected:  # Such masses may be dropped.
        return
    if name not in RISING:
        curves = [Curve(times, -own) for times, own in curves]
    switched, doubts = extrapolation.early(curves, leak, rows[first])
    values[first] = switched if name in RISING else 1 - switched
    errors[first] = doubts + QUADRATURE * numerics.tolerance * switched


@lru_cache(maxsize=4)
def _leak(model: Model) -> float:
    """A start that ends short of the equator does not cross it at once."""
    return first_leak(model) if starting_well(model).rim is None else 0.0


def escapes_with(solved: Level, earlier: list[list[float]]) -> list[list[float]]:
    """Return the escape rate of the last levels and its error, or none if this one has no rate."""
    flux = solved.flux
    if not (flux and solved.has_escape):
        return []
    return [[max(flux.rate, flux.error), flux.error], *earlier[: LEVELS - 1]]


def escape_estimate(escapes: list[list[float]], level: int, tolerance: float) -> Estimate:
    """Extrapolate the logarithm of the `escapes`, the first of which is that of this `level`."""
    (rate, error), *coarser = escapes
    change, spread = 0.0, 1.0
    if coarser:
        differences = [np.log(rate / np.array(other)) for other, _ in coarser]
        change, spread = map(float, extrapolation.correction(differences, level))
    value = rate * np.exp(change)
    relative = np.expm1(spread) + error / rate + QUADRATURE * tolerance
    return Estimate.of(np.array([0, value]), np.array([0, relative * value]), PATH_INTEGRAL)

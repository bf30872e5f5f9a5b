"""The stages of a fit's search, and the rows that its model cannot follow."""

from collections.abc import Callable
from functools import partial

import numpy as np

from fpsphere.arrays import Array
from fpsphere.studies.calibration import inference
from fpsphere.studies.calibration.experiment import FitModel
from fpsphere.studies.rates import Rates

CORRECTIONS = 5
"""A pulse's falling edge, and the scatter of a table, are found again at most this many times."""
NEAR = 0.1
"""In the search for missed rows, a rate that is off by more than this share counts ever less."""
MISSED = 4.0
"""A row is missed if it is this many standard deviations off, and this many times the usual."""


def _search(
    model: FitModel, residuals: Callable[[Array], Array], x: Array, rough: bool
) -> tuple[Array, bool]:
    return inference.minimise(
        lambda points: residuals(model.predict(points, rough)[0][:, 0]),
        partial(model.is_possible, rough=rough),
        x,
        0.04 if rough else 1e-4,
    )


def optimum(model: FitModel) -> tuple[Array, bool, list[Rates]]:
    """Return the best x, whether the search settled, and the solves of any falling edges."""
    guide = FitModel(model.keys, [e.guide() for e in model.experiments], model.solver)
    start = np.zeros(len(model.keys.parameters))
    x = _search(guide, guide.likelihood.rough, start, rough=True)[0]
    x = x if model.is_possible(x) else start
    likelihood = model.likelihood
    likelihood.estimate_scatter(model.predict([x])[0][0, 0])
    x, settled = _search(model, likelihood.residuals, x, rough=False)
    if not (likelihood.estimates_scatter or any(e.needs_correction for e in model.experiments)):
        return x, settled, []
    for _ in range(CORRECTIONS):
        case = model.keys.case_at(x)
        solved = [rates for e in model.experiments for rates in e.correct(case, model.solver)]
        likelihood.estimate_scatter(model.predict([x])[0][0, 0])
        before = x
        x, settled = _search(model, likelihood.residuals, x, rough=False)
        if abs(x - before).max() < inference.STEP:
            return x, settled, solved
    return x, False, solved


def missed_rows(model: FitModel, x: Array) -> Array:
    """Mark the rows that the model cannot follow.

    A few such rows pull the optimum away from all the others. So they are looked for at the
    optimum of Cauchy's loss, which follows the majority.
    """
    likelihood = model.likelihood

    def robust(predicted: Array) -> Array:
        gaps = likelihood.rough(predicted) / NEAR
        return np.sign(gaps) * np.sqrt(np.log1p(gaps**2))  # type: ignore[no-any-return]

    majority = _search(model, robust, x, rough=True)[0]
    predicted = model.predict([majority], rough=True)[0][0, 0]
    gaps = abs(likelihood.rough(predicted))
    missed = gaps > max(MISSED * float(np.median(gaps)), NEAR)
    residuals = abs(likelihood.residuals(predicted))
    if not likelihood.counted:  # The median of a normal scatter's size is 0.67 of it.
        return missed & (residuals > MISSED * np.median(residuals) / 0.67)  # type: ignore[no-any-return]
    missed &= residuals > MISSED
    if missed.any():
        return missed  # type: ignore[no-any-return]
    return abs(likelihood.residuals(model.predict([x])[0][0, 0])) > MISSED

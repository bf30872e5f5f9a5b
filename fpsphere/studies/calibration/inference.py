"""The statistics of a fit: the search for the optimum, and its uncertainty."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from fpsphere.arrays import Array
from fpsphere.studies.calibration.likelihood import Likelihood

STEP = 0.005
"""The step of the differences. It is wide, so that the solver's own error stays small beside it."""
SAME_SLOPES = 2 * STEP
"""The slopes are not solved again within this distance, as their differences span as much."""
FIRST_STEP, MOST_STEPS = 0.5, 40
"""The search begins with steps of up to this length in x, and gives up after so many."""
SEPARABLE = 1e-3
"""A direction that moves the rates this much less than the strongest is lost in that error."""


Residuals = Callable[[Sequence[Array]], Array]
"""This gives a row of residuals for each of several points, which it solves in parallel."""
Possible = Callable[[Array], bool]


def stencil(x: Array, possible: Possible) -> list[Array]:
    """Return x, then a step up along each axis, then a step down. x stands in where no cell can."""
    steps = STEP * np.eye(len(x))
    return [x, *(point if possible(point) else x for point in (*(x + steps), *(x - steps)))]


def minimise(
    residuals: Residuals, possible: Possible, x: Array, enough: float
) -> tuple[Array, bool]:
    """Return the least-squares optimum from x on, and whether a step fell below `enough`."""
    from scipy.optimize import least_squares

    # SciPy's first trust region and its shortest step go with the length of the variable. So that
    # is measured from an origin at a known distance.
    origin = x - FIRST_STEP / np.sqrt(len(x))
    count = len(residuals([x])[0])

    def at(y: Array) -> Array:
        return residuals([origin + y])[0] if possible(origin + y) else np.full(count, np.inf)

    known: list[tuple[Array, Array]] = []

    def jacobian(y: Array) -> Array:
        if not known or abs(y - known[-1][0]).max() > max(SAME_SLOPES, 2 * enough):
            known.append((y.copy(), slopes_at(origin + y)))
        return known[-1][1].copy()

    def slopes_at(here: Array) -> Array:
        steps = np.array([s if possible(here + s) else -s for s in STEP * np.eye(len(x))])
        present, *moved = residuals([here, *(here + steps)])
        slopes = (np.array(moved) - present).T / steps.sum(axis=1)
        # A direction that the data do not see would be searched in the solver's own error.
        left, strengths, right = np.linalg.svd(slopes, full_matrices=False)
        return (left * np.where(strengths > SEPARABLE * strengths[0], strengths, 0)) @ right

    with np.errstate(all="ignore"):
        found = least_squares(
            at, x - origin, jacobian, xtol=enough / FIRST_STEP, ftol=1e-6, max_nfev=MOST_STEPS
        )
    return origin + found.x, found.status > 0 and bool(found.jac.any())


@dataclass(frozen=True, eq=False)
class Uncertainty:
    """`errors` are in the units of x, and infinite for the `inseparable` groups of parameters."""

    errors: Array
    correlations: Array
    inseparable: list[list[int]]
    deviance: float
    freedom: int
    chance: float


def uncertainty(
    likelihood: Likelihood, points: list[Array], rates: Array, solver_errors: Array
) -> Uncertainty:
    """From the rates at the `points` of the optimum's stencil. The solver's error counts too."""
    present, *others = likelihood.residuals(rates)
    up, down = np.split(np.array(others), 2)
    slopes = (up - down).T / np.subtract(*np.split(np.array(points[1:]), 2)).sum(axis=1)
    deviance = float(present @ present)
    freedom = max(len(present) - len(up), 1)
    shift = likelihood.residuals(rates[0] + solver_errors) - present
    chance = 1.0
    scatter = deviance / freedom
    if likelihood.counted:
        chance = float(
            special.chdtrc(freedom, max(np.sqrt(deviance) - np.linalg.norm(shift), 0) ** 2)
        )
        scatter = max(scatter, 1) if chance < 1e-3 else 1.0

    _, strengths, directions = np.linalg.svd(slopes, full_matrices=False)
    weak = (strengths <= SEPARABLE * strengths[0]) | (strengths < np.sqrt(scatter))
    covariance = (
        directions.T / np.maximum(strengths, 1e-9 * strengths[0] + 1e-100) ** 2
    ) @ directions
    bias = covariance @ slopes.T @ shift if not weak.any() else 0
    kept = (directions[~weak].T / strengths[~weak] ** 2) @ directions[~weak]
    errors = np.sqrt(scatter * np.diag(kept) + np.square(bias))

    tied = abs(directions[weak].T @ directions[weak]) > 0.005
    groups = list[list[int]]()
    for k in np.flatnonzero(np.diag(tied)):
        errors[k] = np.inf
        if not any(k in group for group in groups):
            groups.append([int(j) for j in np.flatnonzero(tied[k] & np.diag(tied))])
    spread = np.sqrt(np.diag(covariance))
    return Uncertainty(
        errors, covariance / np.outer(spread, spread), groups, deviance, freedom, chance
    )

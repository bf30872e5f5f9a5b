"""The statistics of a fit: its likelihood, the search for the optimum, and its uncertainty."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from fpsphere.arrays import Array
from fpsphere.errors import InputError

STEP = 0.005
"""The step of the differences. It is wide, so that the solver's own error stays small beside it."""
SEPARABLE = 1e-3
"""A direction that moves the rates this much less than the strongest is lost in that error."""


@dataclass(frozen=True, eq=False)
class Likelihood:
    """Binomial where there are `trials`; otherwise the log-odds have an unknown normal scatter.

    Switching probabilities without a count are read off a `linear` axis, and so is their scatter.
    """

    rates: Array
    trials: Array | None
    floor: float
    linear: bool = False

    def log_odds(self, predicted: Array) -> Array:
        """Residuals that stay well behaved far from the optimum."""
        pad = (1e-2 if self.linear else self.floor) if self.trials is None else 0.5 / self.trials
        top = 1e-2 if self.trials is None else np.maximum(pad, 1e-4)
        ours, theirs = (np.log((p + pad) / (1 - p + top)) for p in (predicted, self.rates))
        return ours - theirs  # type: ignore[no-any-return]

    def residuals(self, predicted: Array) -> Array:
        """Their squares add up to the deviance."""
        if self.trials is None:
            return predicted - self.rates if self.linear else self.log_odds(predicted)
        p = np.clip(predicted, self.floor / 100, 1 - self.floor / 100)
        divergence = special.kl_div(self.rates, p) + special.kl_div(1 - self.rates, 1 - p)
        return np.sign(p - self.rates) * np.sqrt(2 * self.trials * np.maximum(divergence, 0))  # type: ignore[no-any-return]


def stencil(x: Array) -> list[Array]:
    """x, then a step up along each axis, then a step down."""
    return [x, *(x + STEP * np.eye(len(x))), *(x - STEP * np.eye(len(x)))]


def minimise(
    residuals: Callable[[Sequence[Array]], Array], x: Array, enough: float
) -> tuple[Array, bool]:
    """Levenberg and Marquardt's method, until a step is shorter than `enough`.

    SciPy's takes one point at a time and cannot step back from an impossible device; here all
    points of a Jacobian go to `residuals` together, to be solved in parallel.
    """
    present, damping = residuals([x])[0], 1e-3
    for _ in range(40):
        slopes = (residuals(stencil(x)[1 : len(x) + 1]) - present).T / STEP
        left, strengths, right = np.linalg.svd(slopes, full_matrices=False)
        if not strengths[0]:
            return x, False
        seen = strengths > SEPARABLE * strengths[0]
        while True:
            gains = seen * strengths / (strengths**2 + damping * strengths[0] * strengths[seen][-1])
            step = -right.T @ (gains * (left.T @ present))
            step /= max(1, 2 * abs(step).max())
            try:
                trial = residuals([x + step])[0]
            except InputError:
                trial = present + np.inf
            better, short = trial @ trial < present @ present, abs(step).max() < enough
            if better:
                x, present, damping = x + step, trial, damping / 10
            if short:
                return x, True
            if better:
                break
            damping = max(10 * damping, 0.01)
    return x, False


@dataclass(frozen=True, eq=False)
class Uncertainty:
    """`errors` are in the units of x, and infinite for the `inseparable` groups of parameters."""

    errors: Array
    correlations: Array
    inseparable: list[list[int]]
    deviance: float
    freedom: int
    chance: float


def uncertainty(likelihood: Likelihood, rates: Array, solver_errors: Array) -> Uncertainty:
    """From the rates at the `stencil` of the optimum. The solver's error is part of the result."""
    present, *others = likelihood.residuals(rates)
    up, down = np.split(np.array(others), 2)
    slopes = (up - down).T / (2 * STEP)
    deviance, freedom = float(present @ present), max(len(present) - len(up), 1)
    shift = likelihood.residuals(np.clip(rates[0] + solver_errors, 0, 1)) - present
    chance, scatter = 1.0, deviance / freedom
    if likelihood.trials is not None:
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

    tied, groups = abs(directions[weak].T @ directions[weak]) > 0.005, list[list[int]]()
    for k in np.flatnonzero(np.diag(tied)):
        errors[k] = np.inf
        if not any(k in group for group in groups):
            groups.append([int(j) for j in np.flatnonzero(tied[k] & np.diag(tied))])
    spread = np.sqrt(np.diag(covariance))
    return Uncertainty(
        errors, covariance / np.outer(spread, spread), groups, deviance, freedom, chance
    )

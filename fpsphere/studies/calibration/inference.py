"""The uncertainty of the fitted keys, from the slopes at the optimum."""

from dataclasses import dataclass

import numpy as np

from fpsphere.arrays import Array
from fpsphere.studies.calibration.model import FitModel, Point

LEAST_SCATTER = 1e-3
"""No table without counts is trusted further than this, which is about the solver's own error."""
SPARE_ROWS = 3
"""A table is small if it has fewer rows than this beyond the count of the keys."""
WIDEST = 1.0
"""A direction whose standard error exceeds this, a factor of e, is not determined. The covariance
gives it this error."""
SEPARABLE = 1e-5
"""Nor is one that the data see this much less than the strongest, as the slopes are no better."""
TIED = 0.005
"""A key is undetermined if this share of its own direction, squared, lies in undetermined ones."""


def residuals(model: FitModel, g: Array) -> Array:
    pairs = zip(model.experiments, model.split(g), strict=True)
    return np.concatenate([experiment.likelihood.residuals(own) for experiment, own in pairs])


def scatters(point: Point, used: Array) -> Array:
    """Return for each row the scatter of its table: 1 with counts, and else the likeliest one.

    Beside other tables, the fit could pass exactly through a small one, and then trust it above
    all. So that one has a further row, which is off by its widest scatter.
    """
    model = point.model
    found = []
    for experiment, g, kept in zip(
        model.experiments, model.split(point.g), model.split(used), strict=True
    ):
        likelihood = experiment.likelihood
        squares = likelihood.residuals(g)[kept] ** 2
        if len(model.experiments) > 1 and len(squares) < len(point.x) + SPARE_ROWS:
            squares = np.append(squares, np.mean(likelihood.widest(g) ** 2))
        found.append(1.0 if likelihood.is_counted else max(np.sqrt(squares.mean()), LEAST_SCATTER))
    return np.repeat(found, [len(experiment.lines) for experiment in model.experiments])


@dataclass(frozen=True, eq=False)
class Uncertainty:
    """The `covariance` is that of x, and includes what the solver's error may shift.

    `gains` [key, row] is how x follows a change of the log-hazards, with the sign of the model's.
    The `inseparable` groups of keys are not determined. A row's leverage is its share in the fit,
    and all add up to the count of keys. Where a scatter is estimated, `freedom` is that of
    Student's t.
    """

    covariance: Array
    gains: Array
    inseparable: list[list[int]]
    leverages: Array
    freedom: float


def uncertainty(point: Point, used: Array, widening: Array | float = 1.0) -> Uncertainty:
    """`widening` is a factor on the scatter of each row."""
    model = point.model
    pairs = zip(model.experiments, model.split(point.g), strict=True)
    weights = used * np.concatenate([e.likelihood.weights(g) for e, g in pairs])
    slopes = weights[:, None] * point.slopes[: len(point.g)]
    first = scatters(point, used)
    leverages = _leverages(slopes / first[:, None])
    scatter, freedom = _unbiased_scatters(point, used, first, leverages)
    scatter = scatter * widening

    left, strengths, axes = np.linalg.svd(slopes / scatter[:, None], full_matrices=False)
    weak = _is_weak(strengths)
    errors = np.where(weak, WIDEST, 1 / np.maximum(strengths, 1 / WIDEST))
    directions = point.chart.directions @ axes.T
    gains = (directions * np.where(weak, 0, errors)) @ left.T * (weights / scatter)
    bias = gains @ point.errors
    covariance = (directions * errors**2) @ directions.T + np.outer(bias, bias)

    # The keys of a direction are compared as they are in x, where each is a logarithm or near one.
    loose = np.linalg.qr(directions[:, weak])[0]
    tied = abs(loose @ loose.T) > TIED
    groups = list[list[int]]()
    for k in np.flatnonzero(np.diag(tied)):
        if not any(k in group for group in groups):
            groups.append([int(j) for j in np.flatnonzero(tied[k] & np.diag(tied))])
    return Uncertainty(covariance, gains, groups, leverages, freedom)


def _is_weak(strengths: Array) -> Array:
    return (strengths <= SEPARABLE * strengths[0]) | (strengths < 1 / WIDEST)  # type: ignore[no-any-return]


def _leverages(slopes: Array) -> Array:
    left, strengths, _ = np.linalg.svd(slopes, full_matrices=False)
    return (left[:, ~_is_weak(strengths)] ** 2).sum(axis=1)  # type: ignore[no-any-return]


def _unbiased_scatters(
    point: Point, used: Array, first: Array, leverages: Array
) -> tuple[Array, float]:
    """Return the scatter of each row's table, and their degrees of freedom by Satterthwaite.

    The rows that decide the fit often scatter the most, as on the slope of a sigmoid. So they are
    also averaged by their leverages, and the larger estimate is taken.
    """
    model = point.model
    found = first.copy()
    squares = residuals(model, point.g) ** 2
    doubt = 0.0
    for experiment, rows in zip(model.experiments, model.split(np.arange(len(used))), strict=True):
        if experiment.likelihood.is_counted:
            continue
        kept = rows[used[rows]]
        own, shares = squares[kept], leverages[kept]
        free = max(len(kept) - shares.sum(), 1)
        variance = own.sum() / free
        if (deciding := shares @ (1 - shares)) > 0.1:
            variance = max(variance, shares @ own / deciding)
            free = min(free, max(shares.sum() ** 2 / (shares @ shares), 1) * 2)
        found[rows] = max(np.sqrt(variance), first[rows[0]])
        doubt += (shares.sum() / max(leverages.sum(), 1)) ** 2 / free
    return found, 1 / doubt if doubt else np.inf

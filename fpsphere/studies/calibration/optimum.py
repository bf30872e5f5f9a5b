"""The search for the most likely keys.

1. A forgiving loss on a few rows leads from the first guess to the valley. The deviance would not,
   as it grows exponentially with the distance.
2. The deviance is minimised. The checks then correct the model, and it is minimised again, until
   that moves the keys by less than their standard errors.
3. If the model misses the data, other starts are tried before the data are blamed.
4. If it still misses them, but follows most rows, it is fitted to those alone.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from fpsphere.arrays import Array
from fpsphere.errors import InputError, SolverError
from fpsphere.search.descent import Residuals, descend
from fpsphere.studies.calibration import inference, misfit
from fpsphere.studies.calibration.model import FitModel, Point

ENOUGH, ROUGHLY = 0.01, 2.0
"""A fit has converged if no step is predicted to lower its deviance by the first. That is a tenth
of a standard error from the optimum. The forgiving losses need only the second."""
CORRECTIONS = 6
"""The model is corrected, or the missed rows are chosen again, at most this many times."""
FORGIVEN = 0.1
"""In step 1, a log-hazard that is further than this outside its band counts only linearly."""
BOUNDING = 1e4
"""A key beyond its range counts as a residual with this weight."""
OTHER_STARTS, STRIDES = 3, (0.5, 1.0, 2.0)
"""This many other starts are followed, among those that lie the strides away from the first."""
SAME_VALLEY = 0.15
"""Two results of step 1 lie in one valley if their log-hazards differ by a root mean square of
less."""
MOST_LEFT_OUT = 0.35
"""A fit leaves out at most this share of any table."""


@dataclass(frozen=True, eq=False)
class Optimum:
    """The best `point` for the rows that are `used`."""

    point: Point
    used: Array
    converged: bool

    @cached_property
    def uncertainty(self) -> inference.Uncertainty:
        return inference.uncertainty(self.point, self.used)

    @cached_property
    def judgement(self) -> misfit.Judgement:
        return misfit.judged(self.point, self.used, self.uncertainty.leverages)

    @property
    def is_good(self) -> bool:
        missed = self.judgement.missed & self.used
        return self.converged and not (missed.any() or any(self.judgement.is_misfit))

    @property
    def badness(self) -> float:
        """Twice the negative log-likelihood, but for a constant."""
        point = self.point
        scatters = inference.scatters(point, self.used)
        residuals = inference.residuals(point.model, point.g) / scatters
        return float((residuals**2 + 2 * np.log(scatters))[self.used].sum())


def optimum(model: FitModel) -> Optimum:
    start = model.guide().at(np.zeros(len(model.keys.names)))

    def whole(valley: Point) -> Point:
        return valley if valley.model is model else model.at(valley.x)

    valleys = [_valley(start)]
    guide = whole(valleys[0])
    every = np.ones(len(guide.g), bool)
    best = _fitted(guide, every)
    for valley in () if best.is_good else _other_valleys(start):
        if any(_is_same(valley, known) for known in valleys):
            continue
        # A valley that is plainly worse by the forgiving loss is not worth a fit.
        is_worse = _forgiving_loss(valley) > 2 * min(map(_forgiving_loss, valleys)) + len(start.g)
        valleys.append(valley)
        try:
            point = None if is_worse else whole(valley)
            found = point and _fitted(point, every)
        except (InputError, SolverError):
            continue
        if point and found and (found.badness < best.badness - ENOUGH or found.is_good):
            best, guide = found, point
        if best.is_good:
            break
    if best.is_good:
        return best
    # Where every cell switches or none, no step gains because no key acts. That is no optimum.
    is_plateau = best.uncertainty.leverages.sum() < 0.5
    return _of_majority(guide) or replace(best, converged=best.converged and not is_plateau)


def _fitted(point: Point, used: Array) -> Optimum:
    """Step 2."""

    def residuals_near(place: Point) -> Residuals:
        weights = used / inference.scatters(place, used)
        return _bounded(place, lambda g: weights * inference.residuals(place.model, g))

    found = descend(point, residuals_near, ENOUGH)
    for _ in range(CORRECTIONS):
        was_converged = found.converged
        found = descend(found.place.checked(), residuals_near, ENOUGH)
        misses = np.mean(residuals_near(found.place)(found.place.values) ** 2)
        if found.gain < max(misses, 1) and (found.converged or not was_converged):
            return Optimum(found.place, used, found.converged)
    return Optimum(found.place, used, False)


def _bounded(place: Point, of_hazards: Residuals) -> Residuals:
    """Return the residuals of a place's values, with further ones for the keys' ranges."""
    keys = place.model.keys

    def residuals(values: Array) -> Array:
        g, x = np.split(values, [len(place.g)])
        return np.append(of_hazards(g), BOUNDING * (x - x.clip(keys.low, keys.high)))

    return residuals


def _forgiving(place: Point) -> Residuals:
    low, high = np.hstack([own.likelihood.band for own in place.model.experiments])

    def residuals(g: Array) -> Array:
        gaps = (g - g.clip(low, high)) / FORGIVEN
        return gaps * np.sqrt(2 / (1 + np.sqrt(1 + gaps**2)))  # type: ignore[no-any-return]

    return _bounded(place, residuals)


def _forgiving_loss(point: Point) -> float:
    return float((_forgiving(point)(point.values) ** 2).sum())


def _valley(start: Point) -> Point:
    """Step 1."""
    return descend(start, _forgiving, ROUGHLY).place


def _is_same(one: Point, other: Point) -> bool:
    return bool(np.sqrt(np.mean((one.g - other.g) ** 2)) < SAME_VALLEY)


def _other_valleys(start: Point) -> Iterator[Point]:
    """Step 3. The starts lie along each coordinate, and the best are followed first.

    One from which no step gains lies on a plateau, where all cells switch or none. It does not
    count.
    """
    axes = np.vstack([np.eye(len(start.x)), -np.eye(len(start.x))])
    followed = 0
    for stride in STRIDES:
        starts = []
        for x in map(start.chart.moved, stride * axes):
            try:
                starts += [] if x is None else [start.model.at(x)]
            except (InputError, SolverError):
                continue
        for other in sorted(starts, key=_forgiving_loss):
            yield (valley := _valley(other))
            followed += valley is not other
            if followed == OTHER_STARTS:
                return


def _of_majority(guide: Point) -> Optimum | None:
    """Step 4. A few wrong rows pull the optimum away from all others, so that none of them fits.

    They are found at the optimum of Cauchy's loss, whose scale shrinks with the majority's scatter.
    """
    model = guide.model

    def scaled(g: Array) -> Array:
        pairs = zip(model.experiments, model.split(g), strict=True)
        return np.concatenate(
            [e.likelihood.residuals(own) / e.likelihood.widest(own) for e, own in pairs]
        )

    def residuals_near(place: Point) -> Residuals:
        scale = 2 * max(float(np.quantile(abs(scaled(place.g)), 1 - MOST_LEFT_OUT)), 1)

        def residuals(g: Array) -> Array:
            gaps = scaled(g) / scale
            return 2 * np.sign(gaps) * np.sqrt(np.log1p(gaps**2))  # type: ignore[no-any-return]

        return _bounded(place, residuals)

    point = descend(guide, residuals_near, ROUGHLY / 20).place
    point = descend(point.checked(), residuals_near, ROUGHLY / 20).place
    missed = misfit.missed_rows(point)
    for _ in range(CORRECTIONS):
        is_minority = all(own.mean() <= MOST_LEFT_OUT for own in model.split(missed))
        if not (missed.any() and is_minority and (~missed).sum() > len(point.x)):
            return None
        found = _fitted(point, ~missed)
        if np.array_equal(found.judgement.missed, missed):
            return found if found.is_good else None
        point, missed = found.point, found.judgement.missed
    return None

"""The log-hazards of all tables as a function of the free keys, in the form that a search needs."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from fpsphere.arrays import Array
from fpsphere.case.case import Case
from fpsphere.errors import Impossible, InputError, SolverError
from fpsphere.runtime.pool import Pool
from fpsphere.studies.calibration.population import REACHES, Population, acting_spreads
from fpsphere.studies.calibration.protocols.experiment import ROUGH, Experiment
from fpsphere.studies.fitted.keys import Chart, FreeKeys
from fpsphere.studies.rates import Rates, Request, Solver

STEP = 1e-3
"""This is the step of the differences. Frozen numerics are smooth to about 1e-6."""
NEAR_STEP, NEAR_HAZARD = 0.2, 0.3
"""Numerics stay frozen over a step of up to the first, if it is predicted to change no log-hazard
by more than the second."""
UNRESOLVED, AGREEMENT = 0.5, 1e-3
"""A check with a larger error than the first says nothing of its row. Where it agrees with the
cheap model within its error, their gap and the second are the error."""
SAME_SLOPES = 2 * STEP
"""The slopes are not solved again within this distance, as their differences span as much."""


class Solved(NamedTuple):
    """The log-hazards `g` that one experiment's requests gave, and those requests as frozen."""

    g: Array
    population: Population
    requests: list[Request]


class FitModel:
    """`pool` solves the requests, and `solver` the checks."""

    def __init__(
        self,
        keys: FreeKeys,
        experiments: Sequence[Experiment],
        pool: Pool[Request, tuple[Rates, Request]],
        solver: Solver,
    ) -> None:
        self.keys = keys
        self.experiments = experiments
        self.pool = pool
        self.solver = solver
        self.spreads = [varied_keys(own, keys.case) for own in experiments]

    def guide(self) -> "FitModel":
        """Return the model of the experiments' guides."""
        guides = [own.guide(self.keys.case) for own in self.experiments]
        if all(one is other for one, other in zip(guides, self.experiments, strict=True)):
            return self
        return FitModel(self.keys, guides, self.pool, self.solver)

    def split(self, rows: Array) -> list[Array]:
        """Return each experiment's part of an array with all rows on its first axis."""
        return np.split(rows, np.cumsum([len(own.lines) for own in self.experiments]))[:-1]

    def at(self, x: Array) -> "Point":
        """Freeze the numerics at x. An `InputError` says why no cell can have it."""
        solved = self.solved([x], None)[0]
        rows = sum(len(own.g) for own in solved)
        return Point(self, x, solved, np.zeros(rows), np.zeros(rows))

    def solved(self, points: Sequence[Array], near: list[Solved] | None) -> list[list[Solved]]:
        """Return [point, experiment], with the numerics of a point `near`, or with new ones."""
        self.keys.evaluations += len(points)
        posed = [
            _posed(experiment, case, spreads, near[k] if near else None)
            for case in map(self.keys.case_at, points)
            for k, (experiment, spreads) in enumerate(
                zip(self.experiments, self.spreads, strict=True)
            )
        ]
        found = self._answered(list(self.experiments) * len(points), posed)
        count = len(self.experiments)
        return [found[k : k + count] for k in range(0, len(found), count)]

    def _answered(
        self, experiments: Sequence[Experiment], posed: list[tuple[Population, list[Request]]]
    ) -> list[Solved]:
        every = [request for _, requests in posed for request in requests]
        answers = iter(self.pool.values(every, "fitting"))
        found = []
        for experiment, (population, requests) in zip(experiments, posed, strict=True):
            rates, frozen = zip(*(next(answers) for _ in requests), strict=True)
            found.append(Solved(population.hazards(experiment, rates), population, list(frozen)))
        return found

    def predict(self, case: Case, number: int, experiment: Experiment) -> Array:
        """Return the log-hazards of a variant of the experiment with this number."""
        population, requests = _posed(experiment, case, self.spreads[number], None)
        return population.hazards(experiment, self.solver.rates(requests, "drawing"))


def varied_keys(experiment: Experiment, case: Case) -> list[str]:
    """Return the keys in which the cells of a table differ."""
    if not (experiment.of_many_cells and case.to_dict().get("variation")):
        return []
    return acting_spreads([request.case for request in experiment.requests(case)])


def _posed(
    experiment: Experiment, case: Case, spreads: list[str], near: Solved | None
) -> tuple[Population, list[Request]]:
    nominal = experiment.requests(case)
    if near:
        pairs = zip(near.population.requests(nominal), near.requests, strict=True)
        return near.population, [replace(new, frozen=old.frozen) for new, old in pairs]
    for reach in REACHES[:-1]:
        try:
            return Population(spreads, reach), Population(spreads, reach).requests(nominal)
        except Impossible:
            continue
    return Population(spreads, REACHES[-1]), Population(spreads, REACHES[-1]).requests(nominal)


@dataclass(frozen=True, eq=False)
class Point:
    """A place of the search. Its values are all log-hazards, and then x, so that x can be bounded.

    The last checks added the `offsets`, and found the `errors`. Once a point has been checked, its
    slopes are central differences. It shares those of a `parent` that is very near it.
    """

    model: FitModel
    x: Array
    solved: list[Solved]
    offsets: Array
    errors: Array
    checks: list[Rates] | None = None
    parent: "Point | None" = None

    @cached_property
    def g(self) -> Array:
        return _joined(self.solved) + self.offsets

    @property
    def values(self) -> Array:
        return np.append(self.g, self.x)

    @cached_property
    def chart(self) -> Chart:
        return Chart(self.model.keys, self.x)

    @cached_property
    def slopes(self) -> Array:
        """A key at its bound can only go back, and has the difference of that side."""
        sides = [self.sides(1)]
        if self.checks is not None or np.isnan(sides[0]).any():
            sides.append(self.sides(-1))
        known = np.maximum((~np.isnan(sides)).sum(axis=0), 1)
        return np.vstack([np.nansum(sides, axis=0) / known, self.chart.directions])

    @cached_property
    def _sides(self) -> dict[int, Array]:
        return self.parent._sides if self.parent else {}

    def sides(self, sign: int) -> Array:
        """Return the one-sided differences [row, coordinate]. They are NaN where no cell can be."""
        if sign not in self._sides:
            points = self.x + sign * STEP * self.chart.directions.T
            found = _attempted(self.model, list(points), self.solved)
            own = _joined(self.solved)
            others = [_joined(solved) if solved else np.nan * own for solved in found]
            self._sides[sign] = (np.array(others) - own).T / (sign * STEP)
        return self._sides[sign]

    def moved(self, step: Array) -> "Point | None":
        x = self.chart.moved(step)
        change = abs(self.slopes[: len(self.g)] @ step).max()
        is_near = abs(step).max() <= NEAR_STEP and change <= NEAR_HAZARD
        if x is None:
            return None
        (solved,) = _attempted(self.model, [x], self.solved if is_near else None)
        if solved is None or not np.isfinite(_joined(solved)).all():
            return None
        first = self.parent or self
        away = np.linalg.solve(first.chart.directions, x - first.x)
        parent = first if abs(away).max() <= SAME_SLOPES else None
        return replace(self, x=x, solved=solved, parent=parent)

    def checked(self) -> "Point":
        """Return this point with the values that `run` would give, where those differ from its own.

        A value that is within the check's error stays, as it is often the more exact one: a check
        has a floor, and an array's mean has only the case's tolerance.
        """
        model = self.model
        case = model.keys.case_at(self.x)
        asked = [
            list(map(own.population.of_mean, experiment.checks(case)))
            for experiment, own in zip(model.experiments, self.solved, strict=True)
        ]
        checks = model.solver.rates([check for own in asked for check in own], "checking")
        answers = iter(checks)
        pairs = zip(model.experiments, asked, strict=True)
        exact, errors = np.hstack([e.checked([next(answers) for _ in own]) for e, own in pairs])
        gaps = exact - _joined(self.solved)
        offsets = np.where(abs(gaps) > errors, gaps, 0)
        errors = np.where(errors < UNRESOLVED, np.minimum(errors, abs(gaps) + AGREEMENT), ROUGH)
        for number, experiment in enumerate(model.experiments):
            experiment.reweigh(partial(model.predict, case, number))
        parent = self.parent or self
        return replace(self, offsets=offsets, errors=errors, checks=checks, parent=parent)


def _joined(solved: Sequence[Solved]) -> Array:
    return np.concatenate([own.g for own in solved])


def _attempted(
    model: FitModel, points: list[Array], near: list[Solved] | None
) -> Sequence[list[Solved] | None]:
    """Return None for each point that has no cell, or cannot be solved."""
    try:
        return model.solved(points, near)
    except (InputError, SolverError):
        return [_attempted(model, [x], near)[0] for x in points] if len(points) > 1 else [None]

"""A local minimum in the unit box, under constraints, where values and slopes are dear.

SciPy's SLSQP does the search. It needs no feasible start in theory, but fails where the linearised
constraints contradict each other. So from an infeasible start, the sum of the violations is
minimised first. If that does not reach zero, its minimum is the nearest point that there is.
"""

import warnings
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import NamedTuple, Protocol

import numpy as np

from fpsphere.arrays import Array

FIRST_STEP = 0.2
"""The objective is scaled so that the first step has this length along the steepest coordinate
that no bound or constraint holds."""
MOST_STEPS, PATIENCE = 80, 5
"""A search ends after the first count of steps, or once the second has gained next to nothing."""
REFUSED = 1e3
"""A point without values counts as having this value, so that the line search turns back."""
SLACK = 1e-3
"""The sum of the violations is minimised to this."""


class Model(Protocol):
    def values(self, x: Array) -> Array | None:
        """Return the objective and then each constraint, which is met at or below 0; or None.

        A constraint should change by about 1 across the box.
        """

    def slopes(self, x: Array) -> Array:
        """Return the derivatives [value, coordinate], at a point that has values."""


class Point(NamedTuple):
    """Points are ordered by their `violation` first, which is 0 if all constraints are met."""

    violation: float
    objective: float
    x: tuple[float, ...]


class _Done(Exception):
    pass


class Search:
    """It keeps the `best` point of all that it has tried, and tells each new one to `improved`.

    A constraint counts as met up to its entry in `allowed`. The objective is minimised to within
    the `precision`, or until it is below `enough`.
    """

    def __init__(
        self,
        model: Model,
        allowed: Array,
        precision: float,
        enough: float = -np.inf,
        improved: Callable[[Point], None] = lambda _: None,
    ) -> None:
        self._model = model
        self._allowed = allowed
        self._precision = precision
        self.enough = enough
        self._improved = improved
        self._values: dict[bytes, Array | None] = {}
        self._slopes: dict[bytes, Array] = {}
        self.best = Point(np.inf, np.inf, ())

    def point(self, x: Array) -> Point:
        x = x.clip(0, 1)
        if x.tobytes() not in self._values:
            self._values[x.tobytes()] = self._model.values(x)
        values = self._values[x.tobytes()]
        if values is None:
            return Point(np.inf, np.inf, tuple(x))
        violation = float(np.maximum(values[1:] - self._allowed, 0).sum())
        found = Point(violation, float(values[0]), tuple(x))
        if found[:2] < self.best[:2]:
            self.best = found
            self._improved(found)
        return found

    def scan(self, dimension: int, count: int) -> Point:
        """Return the best of some points that fill the box evenly."""
        from scipy.stats import qmc

        return min(map(self.point, qmc.Halton(dimension, seed=0).random(count)))

    def descend(self, x: Array) -> None:
        start = self.point(x)
        if 0 < start.violation < np.inf:
            start = self._towards_feasible(start)
        if not start.violation and start.objective > self.enough:
            self._minimise(start)

    def _at(self, x: Array) -> Array:
        self.point(x)
        values = self._values[x.clip(0, 1).tobytes()]
        return np.full(len(self._allowed) + 1, REFUSED) if values is None else values

    def _slopes_at(self, x: Array) -> Array:
        x = x.clip(0, 1)
        if np.isinf(self.point(x).objective):
            raise _Done
        if x.tobytes() not in self._slopes:
            self._slopes[x.tobytes()] = self._model.slopes(x)
        return self._slopes[x.tobytes()]

    def _towards_feasible(self, start: Point) -> Point:
        """Minimise the sum of one slack variable for each constraint. Return the best point."""
        x = np.array(start.x)
        size, count = len(x), len(self._allowed)
        excess = self._at(x)[1:]
        scale = _scale(self._slopes_at(x)[1:][excess > 0].sum(axis=0))
        tried = [start]

        def room(both: Array) -> Array:
            tried.append(self.point(both[:size]))
            if not tried[-1].violation:
                raise _Done
            return np.array(both[size:] / scale - self._at(both[:size])[1:])

        def room_slopes(both: Array) -> Array:
            return np.hstack([-self._slopes_at(both[:size])[1:], np.eye(count) / scale])

        _by_slsqp(
            (lambda both: both[size:].sum(), lambda _: np.append(np.zeros(size), np.ones(count))),
            (room, room_slopes),
            np.append(x, scale * excess.clip(0)),
            [(0, 1)] * size + [(0, None)] * count,
            lambda: scale * min(tried).violation,
            scale * SLACK,
        )
        return min(tried)

    def _minimise(self, start: Point) -> None:
        x = np.array(start.x)
        scale = _scale(self._reduced_slopes(x))
        tried = [start]

        def objective(x: Array) -> float:
            tried.append(self.point(x))
            if min(tried).objective <= self.enough:
                raise _Done
            return float(scale * self._at(x)[0])

        def progress() -> float:
            """Iterates may stay outside the constraints for long, and count as they move."""
            outside = tried[-1].objective if 0 < tried[-1].violation < np.inf else 0.0
            return scale * (min(tried).objective + outside)

        _by_slsqp(
            (objective, lambda x: scale * self._slopes_at(x)[0]),
            (lambda x: -self._at(x)[1:], lambda x: -self._slopes_at(x)[1:]),
            x,
            [(0, 1)] * len(x),
            progress,
            scale * self._precision,
            self._allowed.min(initial=np.inf),
        )

    def _reduced_slopes(self, x: Array) -> Array:
        """Return the objective's slopes less what the bounds and constraints near x balance.

        They are the reduced costs of the linear programme for the first step, each times the share
        of that step for which the box has room. With the scale of a strong key that is held, the
        steps of a weak one would be so short that SLSQP stopped.
        """
        from scipy.optimize import linprog

        slopes, room = self._slopes_at(x), (-self._at(x)[1:]).clip(0)
        low, high = np.maximum(-x, -FIRST_STEP), np.minimum(1 - x, FIRST_STEP)
        step = linprog(slopes[0], slopes[1:], room, bounds=np.transpose([low, high]))
        if not step.success:
            return np.array(slopes[0])
        falling, rising = step.lower.marginals, step.upper.marginals
        return np.array((falling * -low + rising * high) / FIRST_STEP)


def _scale(slopes: Array) -> float:
    return FIRST_STEP / max(float(abs(slopes).max()), 1e-2)


def _by_slsqp(
    objective: tuple[Callable[[Array], float], Callable[[Array], Array]],
    room: tuple[Callable[[Array], Array], Callable[[Array], Array]],
    start: Array,
    bounds: Sequence[tuple[int, int | None]],
    progress: Callable[[], float],
    precision: float,
    allowed: float = np.inf,
) -> None:
    """The `objective` and the `room` that each constraint leaves come with their slopes.

    Rough values are not quite smooth, so SLSQP's own test may never be met. The search also ends
    when the `progress` has stayed within the `precision`. SLSQP has one tolerance for the objective
    and the constraints, which must thus be under the violation that is `allowed`.
    """
    from scipy.optimize import minimize

    history: list[float] = []

    def watch(_: Array) -> None:
        history.append(progress())
        if len(history) > PATIENCE and np.ptp(history[-PATIENCE - 1 :]) < precision:
            raise _Done

    with suppress(_Done), warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="scipy.optimize")  # It clips steps, and says so.
        constraints = [{"type": "ineq", "fun": room[0], "jac": room[1]}]
        minimize(
            objective[0],
            start,
            jac=objective[1],
            method="SLSQP",
            bounds=bounds,
            constraints=constraints if len(room[0](start)) else [],
            callback=watch,
            options={"maxiter": MOST_STEPS, "ftol": min(precision / 10, allowed)},
        )

"""The terms of one anchor, as the model that `search/constrained.py` minimises."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import lru_cache, partial

import numpy as np
from scipy.special import logsumexp, softmax

from fpsphere.arrays import Array
from fpsphere.errors import InputError, SolverError
from fpsphere.optimum.assessment import VOLTAGE, unit_of
from fpsphere.optimum.design import Design
from fpsphere.optimum.space import MOST_COORDINATES, Space
from fpsphere.optimum.terms import Term
from fpsphere.studies.rates import Request, Solver
from fpsphere.studies.slopes import STEP, Question, rough_logs, rough_slopes

LOST = np.log(0.5)
"""This is ln(rate) of a cell that cannot exist at its corner, as one that overheats there."""
HIDDEN = 1e-3
"""A rough solve cannot tell a rate that is this near to 1 from 1."""
LEAST_SHARE = 1e-3
"""A part that makes up less than this share of its term is given no slopes."""


class Surrogate:
    """The first of the `terms` is the goal. Each other must stay below its requirement's `aim`.

    Values are logarithms. `seen` is told those of all terms, at each point that has any. A point
    whose solve fails has none, and the reason joins the `failures`.
    """

    def __init__(
        self,
        space: Space,
        anchor: Design,
        terms: list[Term],
        aims: Mapping[str, float],
        solver: Solver,
        seen: Callable[[Array, Array], None],
    ) -> None:
        self._terms = terms
        self._solver = solver
        self._seen = seen
        self.label = "searching"
        self.failures: list[str] = []
        self._design = lru_cache(2 * MOST_COORDINATES)(lambda x: Design(space, np.array(x)))
        self._aims = np.array([0.0, *(aims[term.name] for term in terms[1:])])
        self.units = np.array([1.0, *(unit_of(term.name) for term in terms[1:])])
        self._parts = [part for term in terms for part in term.parts]
        self._owners = np.array([k for k, term in enumerate(terms) for _ in term.parts])
        self._powers = np.array([part.power for part in self._parts])
        self._lone_rates = [j for j, k in enumerate(self._owners) if len(terms[k].parts) == 1]
        # A term that has no confirmed value is taken as the rough solves give it.
        logs = np.array([terms[k].log for k in self._owners])
        shifts = np.nan_to_num(logs - self._powers * self._part_logs(anchor)[0])
        self._shifts = shifts + np.log([part.share for part in self._parts])

    def values(self, x: Array) -> Array | None:
        try:
            design = self._design(tuple(x))
            parts = self._part_logs(design)[0]
            weighted = self._shifts + self._powers * parts
            logs = np.array(
                [
                    _exact(term, design) if term.exactly else logsumexp(weighted[self._owners == k])
                    for k, term in enumerate(self._terms)
                ]
            )
        except InputError:
            return None
        except SolverError as error:
            self.failures.append(str(error))
            return None
        self._seen(x, logs)
        values = np.array([self._excess(k, log) for k, log in enumerate(logs)])
        for j in self._lone_rates:
            values[self._owners[j]] += _odds(parts[j])[0]
        return np.array(values / self.units)

    def slopes(self, x: Array) -> Array:
        logs, requests = self._part_logs(self._design(tuple(x)))
        weighted = self._shifts + self._powers * logs
        found = np.zeros((len(self._terms), len(x)))
        shares = np.zeros(len(logs))
        for k, term in enumerate(self._terms):
            if term.exactly:
                found[k] = [self._exact_slope(k, x, axis) for axis in range(len(x))]
            else:
                shares[self._owners == k] = softmax(weighted[self._owners == k])
        weights = shares * self._powers
        weights[self._lone_rates] += [_odds(logs[j])[1] for j in self._lone_rates]
        questions = {
            j: Question(request, [partial(self._moved, j, x, axis) for axis in range(len(x))])
            for j, request in requests.items()
            if shares[j] > LEAST_SHARE and logs[j] > np.log(request.accuracy[1])
        }
        solved = rough_slopes(list(questions.values()), self._solver, self.label)
        for j, slopes in zip(questions, solved, strict=True):
            found[self._owners[j]] += weights[j] * slopes
        return found / self.units[:, None]

    def _excess(self, term: int, log: float) -> float:
        """A voltage is taken linearly, as a point of a shape may have none."""
        excess = log - self._aims[term]
        return float(np.expm1(excess) if self._terms[term].name == VOLTAGE else excess)

    def _part_logs(self, design: Design) -> tuple[Array, dict[int, Request]]:
        """Return ln(rate) of every part, and the request of each that has one."""
        requests = {}
        for j, part in enumerate(self._parts):
            with suppress(InputError):
                requests[j] = part.ask(design)
        logs = np.full(len(self._parts), LOST)
        logs[list(requests)] = rough_logs(list(requests.values()), self._solver, self.label)
        return logs, requests

    def _beside(self, x: Array, axis: int, distance: float) -> Design:
        return self._design(tuple(x + distance * (np.arange(len(x)) == axis)))

    def _moved(self, part: int, x: Array, axis: int, distance: float) -> Request:
        return self._parts[part].ask(self._beside(x, axis, distance))

    def _exact_slope(self, term: int, x: Array, axis: int) -> float:
        """Take a central difference, or one to the side on which there is a design."""
        points = []
        for distance in (-STEP, 0.0, STEP):
            with suppress(InputError):
                log = _exact(self._terms[term], self._beside(x, axis, distance))
                points.append((distance, self._excess(term, log)))
        (first, low), (last, high) = points[0], points[-1]
        return (high - low) / (last - first or 1)


def _odds(log: float) -> tuple[float, float]:
    """Return what a rate's odds add to its logarithm above 1/2, and the derivative of that."""
    rate = min(float(np.exp(log)), 1.0)
    if rate < 0.5:
        return 0.0, 0.0
    return float(np.log((0.5 + HIDDEN) / (1 - rate + HIDDEN))), rate / (1 - rate + HIDDEN)


def _exact(term: Term, design: Design) -> float:
    assert term.exactly is not None
    return float(np.log(max(term.exactly(design), 1e-300)))

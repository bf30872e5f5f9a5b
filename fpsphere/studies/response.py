"""A response: the logarithm of a rate, with its error, as a function that a search can call."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Generic

import numpy as np

from fpsphere.case.case import Case, reduction
from fpsphere.errors import InputError
from fpsphere.search.sample import Point, Sample
from fpsphere.studies.parameters import Parameter
from fpsphere.studies.rates import Rates, Request, Solver, frozen_numerics


@dataclass(frozen=True)
class Response(Generic[Point]):
    """`ask` gives the request at a point, and the response is that request's last row.

    It keeps no state, as the solver remembers every answer. If `ask` refuses a point with an
    `InputError`, the sample there says why. A solve that fails raises its error.

    A rough sample whose bar reaches across the `limit` is solved again finely, unless that would
    not even halve the bar. So no rough solve decides on which side of the limit a rate lies.
    """

    ask: Callable[[Point], Request]
    solver: Solver
    label: str
    limit: float | None = None

    def __call__(self, points: Sequence[Point], fine: bool) -> list[Sample]:
        requests = {}
        samples = {}
        for k, point in enumerate(points):
            try:
                requests[k] = self._request(point, fine)
            except InputError as error:
                samples[k] = Sample.refused(str(error))
        solved = self.solver.rates(list(requests.values()), self.label)
        for (k, request), rates in zip(requests.items(), solved, strict=True):
            samples[k] = sample_of(rates, request)
        if self.limit and not fine:
            level = np.log(self.limit)
            across = [k for k in requests if samples[k].lower <= level < samples[k].upper]
            unclear = [k for k in across if samples[k].error > 2 * self.ask(points[k]).accuracy[0]]
            samples.update(zip(unclear, self([points[k] for k in unclear], True), strict=True))
        return [samples[k] for k in range(len(points))]

    def rates(self, point: Point, fine: bool = True) -> Rates:
        """Return all that the solve at a point gave: its rows, its doubts and its warnings."""
        return self.solver.rates([self._request(point, fine)], self.label)[0]

    def frozen(self, point: Point) -> "Response[Point]":
        """Return this response with the numerics of one point, so that it is smooth near there.

        It is not smooth far from that point, nor for an array or an energy; see `Rates.is_smooth`.
        """
        numerics = frozen_numerics(self.ask(point))
        return replace(self, ask=lambda other: replace(self.ask(other), frozen=numerics))

    def _request(self, point: Point, fine: bool) -> Request:
        request = self.ask(point)
        return request if fine else request.roughly()


def sample_of(rates: Rates, request: Request) -> Sample:
    """Return the last row. A rate that is not resolved above its floor is given as a bound."""
    value, error = float(rates.values[-1]), float(np.nan_to_num(rates.errors[-1]))
    floor = request.accuracy[1]
    if value < floor:
        return Sample(float(np.log(max(value + error, floor))), is_bound=True)
    return Sample(float(np.log(value)), float(np.log1p(error / value)))


def at_end(case: Case, rate: str, floor: float | None = None) -> Request:
    """Ask for a rate at the case's end alone."""
    return Request(case, rate, np.array([0, reduction(case).end]), floor=floor)


def of_keys(
    request: Request, keys: Sequence[Parameter], solver: Solver
) -> Response[Sequence[float]]:
    """Return the rate of a request at each cell's own end, against the values of some keys."""

    def ask(values: Sequence[float]) -> Request:
        changes = {str(k.key): k.written(value) for k, value in zip(keys, values, strict=True)}
        cell = request.case.replace(changes | {"time.every": None})
        return replace(request, case=cell, times=np.array([0, reduction(cell).end]))

    return Response(ask, solver, ", ".join(str(k.key) for k in keys))

"""What a search for a target finds, and the rule that keeps rough solves from deciding it."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from fpsphere.arrays import Array
from fpsphere.search.root import FINEST, NARROW, Root, RootSearch
from fpsphere.search.sample import Sample
from fpsphere.studies.rates import Rates, Request, Solver
from fpsphere.studies.response import Response, sample_of


@dataclass(frozen=True, eq=False)
class Answer:
    """The `value` at which a rate meets its level, and its `error`; NaN if it never does.

    `rates` has a row for each point `x` that was solved, and `rough` marks those of rough solves.
    Its warnings are the search's own, and those of the solve that is nearest to the level.
    """

    value: float
    error: float
    x: Array
    rates: Rates
    rough: Array

    @property
    def lowest(self) -> int:
        """The row of the lowest rate. One that cannot be told from zero counts as its bound."""
        rates = self.rates
        return int(np.argmin(np.where(rates.values > 0, rates.values, np.nan_to_num(rates.errors))))

    def warned(self, warning: str) -> "Answer":
        return replace(self, rates=replace(self.rates, warnings=[*self.rates.warnings, warning]))


@dataclass(frozen=True)
class TimeResponse:
    """The response of a request against the time. One solve gives any number of samples."""

    request: Request
    solver: Solver
    _solved: dict[tuple[float, bool], Rates] = field(default_factory=dict)

    def __call__(self, times: Sequence[float], fine: bool) -> list[Sample]:
        rows = np.union1d(0, times)
        request = replace(self.request if fine else self.request.roughly(), times=rows)
        (rates,) = self.solver.rates([request], "time")
        for count, time in enumerate(rows.tolist(), 1):
            so_far = replace(rates, values=rates.values[:count], errors=rates.errors[:count])
            self._solved[time, fine] = so_far
        return [sample_of(self.rates(time, fine), request) for time in times]

    def ask(self, time: float) -> Request:
        return replace(self.request, times=np.array([0, time]))

    def rates(self, time: float, fine: bool = True) -> Rates:
        """Return the rows up to a time that has been sampled."""
        return self._solved[time, fine]


class TargetSearch(RootSearch):
    """A root search whose findings do not depend on the error of any rough solve.

    A rough sample is solved again finely if its bar reaches the level, so that every sample lies on
    its true side. So is one that may be the lowest of all.
    """

    def __init__(
        self,
        response: Response[float] | TimeResponse,
        level: float,
        origin: float = 0.0,
        width: int = 1,
    ) -> None:
        super().__init__(response, level, origin, width)
        self._response = response
        self._solves: dict[float, Rates] = {}
        self._roots: dict[tuple[float, float] | None, Root | None] = {}

    def look(self, points: Iterable[float], fine: bool = False) -> None:
        known = self.fine if fine else self.samples
        wanted = [x for x in map(float, points) if x not in known]
        super().look(wanted, fine)
        solved = {x: self.samples[x] for x in wanted if x in self.samples}
        self._solves |= {x: self._response.rates(x, fine) for x in solved}
        if not fine:
            # Some cells are no cheaper to solve roughly, so their samples are fine ones anyway.
            self.fine |= {x for x in solved if not self._response.ask(x).roughly().rough}
            unclear = [x for x, own in solved.items() if own.lower <= self._log_level <= own.upper]
            self.look(unclear, fine=True)

    def scan(self, points: Iterable[float]) -> None:
        """Look at the points in turn, and go on if fine samples do not confirm a crossing."""
        remaining = iter(points)
        super().scan(remaining)
        while self.bracket() and not self.root():
            super().scan(remaining)

    def root(self, precision: float = 0.0, narrow: float = NARROW) -> Root | None:
        """Narrow each bracket only once.

        In a bracket that spans decades, a steep rate looks like a jump. So the search goes on if
        the jump is wide beside its own distance from zero.
        """
        if self.bracket() not in self._roots:
            root = super().root(precision, narrow)
            if root and root.is_jump and root.error > FINEST * abs(root.value):
                root = super().root(precision, narrow)
            self._roots[self.bracket()] = root
        return self._roots[self.bracket()]

    def finding(self) -> Answer:
        """Return the crossing that is nearest to the origin."""
        self.root()
        self._refine_lowest()
        root = self.root()
        if root is None:
            return self._table(np.nan, np.nan)
        found = self._table(root.value, root.error)
        if root.is_jump:
            return replace(found, rates=replace(found.rates, converged=False)).warned(
                f"The search did not close in: the rate may jump between "
                f"{root.value - root.error:.6g} and {root.value + root.error:.6g}. The error "
                "covers that range."
            )
        if np.isnan(found.rates.errors).any():  # Pinned numerics give no error bars.
            return replace(found, error=np.nan)
        if (found.rates.values + found.rates.errors > np.exp(self._log_level)).all():
            return replace(
                found, error=np.inf
            )  # No rate is below the level by more than its error.
        return found

    def finding_at(self, x: float) -> Answer:
        """Return an end of the range as the answer, where the target is met already."""
        self._refine_lowest()
        return self._table(x, 0.0)

    def _refine_lowest(self) -> None:
        """Solve finely, the lowest first, until no rough bar reaches below that of the lowest rate.

        A rate under its floor is left as it is, as a fine solve would not resolve it either.
        """
        while True:
            table = self._table(np.nan, np.nan)
            values, errors = table.rates.values, np.nan_to_num(table.rates.errors)
            lowest = table.lowest
            if self.samples[table.x[lowest]].is_bound:
                return
            # A rough bar is symmetric in the logarithm, and its error is the upper half.
            lowers = values**2 / np.maximum(values + errors, np.finfo(float).tiny)
            doubtful = table.rough & (lowers < values[lowest] - errors[lowest])
            doubtful[lowest] = table.rough[lowest]
            if not doubtful.any():
                return
            self.look([table.x[doubtful][values[doubtful].argmin()]], fine=True)

    def _table(self, value: float, error: float) -> Answer:
        """The rows are what the solves gave. The root search shifts its own rough samples."""
        x = sorted(self.samples)
        solves = [self._solves[point] for point in x]
        nearest = self._solves[min(self.fine or x, key=lambda point: abs(self.excess(point)))]
        values = np.array([solve.values[-1] for solve in solves])
        errors = np.array([solve.errors[-1] for solve in solves])
        rough = np.array([point not in self.fine for point in x])
        rates = Rates(values, errors, nearest.converged, list(nearest.warnings))
        return Answer(value, error, np.array(x), rates, rough)

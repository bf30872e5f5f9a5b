"""The search: rounds of rough descent, each of which ends in full solves of what it has found."""

from collections.abc import Callable
from functools import partial

import numpy as np

from fpsphere.arrays import Array
from fpsphere.case.case import reduction
from fpsphere.errors import InputError, SolverError
from fpsphere.optimum.assessment import VOLTAGE, Assessment, Assessor
from fpsphere.optimum.design import Design
from fpsphere.optimum.goal import Goal
from fpsphere.optimum.history import History
from fpsphere.optimum.space import Space
from fpsphere.optimum.surrogate import Surrogate
from fpsphere.search.constrained import SLACK, Point, Search
from fpsphere.studies.rates import Solver

ROUNDS = 10
"""At most this many designs are confirmed after the first."""
MARGIN, VOLTAGE_MARGIN = 0.05, 2e-5
"""The search aims this far below the logarithm of a limit, so that the full solve meets it too. The
second covers the rounding of a design's numbers."""
OF_RATE, OF_OTHERS = 3.0, 0.2
"""ln(goal) is minimised to these multiples of the tolerance: for a rate, and for any other."""
SCANNED, SCANNED_A_KEY = 32, 12
"""If a descent ends on a plateau, it starts again from the best of this many points of the box.
Where there may be other valleys, the second count for each key is tried, up to the first."""
SATURATED = 0.3
"""A rate above this may be on a plateau, as that of a pulse which is too weak to write."""


class Rounds:
    """Call `solve`. Then `best` is the best design that was confirmed, and `first` the start.

    `keep` is given each design that is the best so far, its goal, and words on how sure that is.
    """

    def __init__(
        self, space: Space, goal: Goal, solver: Solver, keep: Callable[[Design, float, str], None]
    ) -> None:
        self._space = space
        self._goal = goal
        self._solver = solver
        self._keep = keep
        tolerance = reduction(space.base).numerics.tolerance
        self._precision = tolerance * (OF_RATE if goal.is_rate else OF_OTHERS)
        self._has_scanned = False
        self._failures: list[str] = []
        self.assessor = Assessor(space, goal, solver)
        self.history = History(space, goal)
        self.doubts: list[str] = []
        self.first = self.best = self._confirmed(space.start)
        self._keep_best()

    def solve(self) -> None:
        anchor = self.first
        for _ in range(ROUNDS):
            self.history.round += 1
            try:
                found = self._descent(anchor)
                if found is None:
                    break
                anchor = self._confirmed(self._space.rounded(np.array(found.x)))
            except (InputError, SolverError) as error:
                self.doubts.append(f"The search ends at a design that cannot be solved. {error}")
                return
            self.best = min(self.best, anchor, key=lambda own: own.rank)
            self._keep_best()
        else:
            self.doubts.append(f"The search has not settled in {ROUNDS} rounds. Start it again.")
        is_worse = anchor.value > self.best.value * np.exp(self._precision)
        if not self.best.missed and (anchor.missed or is_worse):
            self.doubts.append(
                "Full solves did not bear out the last design of the search. The result is an "
                "earlier one, and need not be an optimum."
            )
        if self._failures:
            count = len(self._failures)
            self.doubts.append(
                f"{count} designs could not be solved. The first: {self._failures[0]}"
            )

    def _keep_best(self) -> None:
        missed = " and ".join(self.best.missed)
        state = f"confirmed, but it misses {missed}" if missed else "confirmed"
        self._keep(self.best.design, self.best.value, state)

    def _confirmed(self, x: Array) -> Assessment:
        found = self.assessor.assess(Design(self._space, x), "confirming a design")
        self.history.add_confirmed(found)
        return found

    def _descent(self, anchor: Assessment) -> Point | None:
        """Return the best point near a design; None if that is no better than the design itself."""
        terms = self.assessor.terms(anchor)
        limits = anchor.design.limits
        margins = {name: VOLTAGE_MARGIN if name == VOLTAGE else MARGIN for name in limits}
        aims = {name: np.log(limit) - margins[name] for name, limit in limits.items()}
        seen = partial(self.history.add_rough, [term.name for term in terms], limits)
        model = Surrogate(self._space, anchor.design, terms, aims, self._solver, seen)
        allowed = np.array([margins[term.name] / 2 for term in terms[1:]]) / model.units[1:]

        def improved(point: Point) -> None:
            log = min(point.objective, 0) if self._goal.is_rate else point.objective
            value = float(np.exp(log))
            state = "outside the requirements" if point.violation else f"at {value:.3g}"
            model.label = f"round {self.history.round}: {self._goal.column} {state}"
            if not point.violation and (self.best.missed or value < self.best.value * (1 - 1e-9)):
                self._keep(Design(self._space, np.array(point.x)), value, "from a rough solve")

        enough = np.log(self._goal.enough) if self._goal.enough else -np.inf
        search = Search(model, allowed, self._precision, enough, improved)
        start = search.point(anchor.design.x)
        search.descend(anchor.design.x)
        self._scan(search)
        self._failures += model.failures

        found = search.best
        if not anchor.missed:
            is_better = not found.violation and found.objective < start.objective - self._precision
        elif start.violation and not found.violation:
            is_better = True
        else:
            gain = start.objective - found.objective if not start.violation else 0.0
            is_better = found.violation < start.violation - SLACK or gain > self._precision
        return found if is_better else None

    def _scan(self, search: Search) -> None:
        """Look over the whole box, once. Precession can give a rate several valleys."""
        if self._has_scanned:
            return
        best, keys = search.best, self._space.keys
        is_saturated = self._goal.is_rate and best.objective > np.log(SATURATED)
        is_axial = reduction(self._space.base).problem.axisymmetric
        if best.violation or is_saturated:
            self._has_scanned = True
            search.descend(np.array(search.scan(len(self._space.start), SCANNED).x))
        elif not (is_axial or any(key.shape for key in keys) or best.objective <= search.enough):
            self._has_scanned = True
            found = search.scan(len(keys), min(SCANNED_A_KEY * len(keys), SCANNED))
            if found < best:
                search.descend(np.array(found.x))

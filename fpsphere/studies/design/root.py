"""The one root search for targets: where a rate meets a level, along any one variable."""

from collections.abc import Callable, Iterable
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from fpsphere.arrays import Array
from fpsphere.studies.rates import Rates

ROUGH = 0.1
"""This tolerance serves while the crossing is still far."""
DEPTH = 1e-4
"""A rate counts as no smaller than this share of the target, so that its logarithm is finite."""
NARROW, NEAR = 0.5, 3.0
"""The search ends when ln(rate) differs by less than the first across the bracket. From the second
on, a straight line predicts the crossing well enough to solve on both sides of it."""
ROUNDS = 12


class Root(NamedTuple):
    """The `value` of the variable and its `error`; NaN if the rate does not cross the level.

    `rates` has all samples, at the rising `x`.
    """

    value: float
    error: float
    x: Array
    rates: Rates


class Sample(NamedTuple):
    value: float
    error: float
    tolerance: float
    solve: Rates


class Search:
    """Collects samples of a rate, and closes in on the crossing that is nearest to the `origin`.

    `solve(values, tolerance)` returns a sample for each of the values that a cell can have.
    """

    def __init__(
        self,
        solve: Callable[[list[float], float], dict[float, Sample]],
        level: float,
        tolerance: float,
        origin: float = 0.0,
    ) -> None:
        self.level = level
        self.tolerance = tolerance
        self.rough = max(tolerance, ROUGH)
        self.samples: dict[float, Sample] = {}
        self.warnings: list[str] = []
        self._solve = solve
        self._origin = origin

    def look(self, values: Iterable[float], tolerance: float) -> None:
        self.samples |= self._solve([float(value) for value in values], tolerance)

    def above(self, x: float) -> float:
        """Return ln(rate/level). A rate that is lost in its error counts as its upper bound."""
        rate = self.samples[x].value or np.nan_to_num(self.samples[x].error)
        return float(np.log(max(rate / self.level, DEPTH)))

    def bracket(self) -> tuple[float, float] | None:
        """Return the neighbours on both sides of the level that are nearest to the origin."""
        signs = [(x, self.above(x) > 0) for x in sorted(self.samples)]
        pairs = [(a, b) for (a, first), (b, second) in pairwise(signs) if first != second]
        return min(pairs, key=lambda pair: abs(sum(pair) / 2 - self._origin), default=None)

    def root(self) -> Root:
        """Narrow the bracket by regula falsi on the logarithm, with two solves a round."""
        for _ in range(ROUNDS):
            if not (pair := self.bracket()):
                return self.result(np.nan, np.nan)
            low, high = pair
            fall = abs(self.above(high) - self.above(low))
            share = abs(self.above(low)) / fall
            found = low + share * (high - low)
            # The solver's error moves the crossing, and so does the curvature of the logarithm.
            ends = [self.samples[x] for x in pair]
            relative = max(end.error / max(end.value, self.level) for end in ends)
            error = (high - low) * (relative / fall + 0.1 * share * (1 - share) * min(fall, 10))
            if fall < NARROW and all(end.tolerance <= self.tolerance for end in ends):
                return self.result(found, error)
            if fall < NEAR:
                width = (high - low) * min(0.1 / fall, 0.3)
                self.look([found - width, found + width], self.tolerance)
            else:
                shares = np.clip([share - 0.1, share + 0.1], (0.05, 0.3), (0.7, 0.95))
                self.look(low + shares * (high - low), self.rough)
        self.warnings.append(
            f"The search had not closed in after {ROUNDS} rounds: the rate may jump between "
            f"{low:.6g} and {high:.6g}. The error covers that range."
        )
        root = self.result(found, high - low)
        return root._replace(
            rates=Rates(root.rates.values, root.rates.errors, False, self.warnings)
        )

    def result(self, value: float, error: float) -> Root:
        """The warnings are the search's own, and those of the solve nearest to the level."""
        x = sorted(self.samples)
        values, errors = np.array([self.samples[key][:2] for key in x]).T
        nearest = self.samples[min(x, key=lambda key: abs(self.above(key)))].solve
        warnings = self.warnings + nearest.warnings
        return Root(value, error, np.array(x), Rates(values, errors, nearest.converged, warnings))

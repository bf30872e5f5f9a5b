"""The rates of a wide cell, from those of its two macrospins.

`p_switch` is always that of the macrospin with the scaled volume. `wer` follows the whole macrospin
during a write, which is the time just after an edge of the drive, and the scaled one otherwise.
Nothing here asks whether a drive is strong enough to switch the cell, so no rate jumps at that
threshold.

Where the curve that is followed goes from X₀ to X₁, `wer` goes from x₀ to

    x₁ = X₁ + (x₀ − X₀) min(X₁/X₀, (1 − X₁)/(1 − X₀)).

That is exact for two states between which cells move one way only.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from fpsphere.arrays import Array
from fpsphere.wer.estimate import Estimate

SAME = 1e-3
"""Two values of `wer` that are this near give the same energy and moments."""


@dataclass(frozen=True, eq=False)
class Timeline:
    """Both macrospins are solved at the `times`, which hold the `rows` that were asked for.

    `cuts` are the places in them at which `wer` changes from one macrospin to the other. It follows
    the scaled one up to the second cut, the whole one up to the third, and so on.
    """

    times: Array
    rows: Array
    cuts: list[int]

    @classmethod
    def of(cls, asked: Array, intervals: list[tuple[float, float]]) -> "Timeline":
        edges = np.array([asked[0], *np.ravel(intervals), asked[-1]])
        # An edge that is a row but for rounding is that row.
        nearest = asked[np.searchsorted(asked, edges * (1 - 1e-12)).clip(max=len(asked) - 1)]
        edges = np.where(nearest <= edges * (1 + 1e-12), nearest, edges)
        times = np.union1d(asked, edges)
        return cls(times, np.searchsorted(times, asked), np.searchsorted(times, edges).tolist())

    @property
    def parts(self) -> int:
        """How many intervals of time there are. `wer` has the errors of all of them."""
        return len(set(self.cuts)) - 1

    @property
    def is_one_write(self) -> bool:
        return self.parts == 1 and self.cuts[1] < self.cuts[2]

    def at_rows(self, estimate: Estimate) -> Estimate:
        rows = self.rows
        return Estimate(estimate.values[rows], estimate.errors[rows], estimate.methods[rows])

    def wer(
        self, name: str, scaled: Mapping[str, Estimate], whole: Mapping[str, Estimate]
    ) -> tuple[Estimate, Array]:
        """Return `wer` or `wer_settled` at the `times`, and the weight of the whole macrospin.

        That macrospin cannot tell what a write does to cells that a wall has reversed and it has
        not. So its weight falls by the share of those cells, which is mostly nothing.
        """
        found = np.zeros((2, len(self.times)))
        weights = np.zeros(len(self.times))
        start = np.array([1.0, 0.0])
        for part, (first, last) in enumerate(pairwise(self.cuts)):
            if first == last:
                continue
            is_write = part % 2 == 1
            weight = 1 - abs(whole["wer"].values[first] - start[0]) if is_write else 0.0
            rows = slice(first + 1 if first else 0, last + 1)
            weights[rows] = weight
            end = np.zeros(2)
            for share, rates in ((1 - weight, scaled), (weight, whole)):
                if share:
                    before, unsettled = _at(rates["wer"], first), _at(rates["wer"], last)
                    found[:, rows] += share * _followed(start, before, _at(rates[name], rows))
                    end += share * _followed(start, before, unsettled)
            start = end
        methods = np.where(weights > 0.5, whole[name].methods, scaled[name].methods)
        return Estimate(found[0], found[1], methods), weights


def _at(estimate: Estimate, rows: int | slice) -> Array:
    return np.array([estimate.values[rows], estimate.errors[rows]])


def _followed(start: Array, before: Array, after: Array) -> Array:
    """Return x₁ from x₀, X₀ and X₁. Each is a value and its error."""
    (x0, x0_error), (first, first_error), (last, last_error) = start, before, after
    # A rising curve is the complement of a falling one.
    rises = last > first
    left, had, own = (np.where(rises, 1 - x, x) for x in (last, first, x0))
    kept = np.divide(left, had, out=np.ones_like(left), where=had > 0)
    values = np.where(rises, last + (x0 - first) * kept, x0 * kept)
    gain = (own + x0_error) / np.where(had > first_error, had - first_error, 1)
    linearised = kept * x0_error + gain * (last_error + kept * first_error)
    # Where X₀ is lost in its error, all that is known is that at most x₀ − X₀ is kept.
    bound = abs(x0 - first) + x0_error + first_error + last_error
    return np.array([values, np.where(had > first_error, np.minimum(linearised, bound), bound)])


def nearness(wer: Array, scaled: Array, whole: Array, weights: Array) -> Array:
    """Return the share of the whole macrospin in the mixture of the two that has this `wer`.

    Where the two have the same, that is the weight which `wer` gives it.
    """
    gap = whole - scaled
    return np.clip(((wer - scaled) * gap + SAME**2 * weights) / (gap**2 + SAME**2), 0, 1)


def mixed(scaled: Estimate, whole: Estimate, weights: Array, accumulates: bool) -> Estimate:
    """Mix a figure of the two macrospins by the `weights`; its increments, if it `accumulates`."""
    if not accumulates:
        values = scaled.values + weights * (whole.values - scaled.values)
        errors = scaled.errors + weights * (whole.errors - scaled.errors)
        return Estimate(values, errors, whole.methods)
    steps = [np.diff(own.values, prepend=0) for own in (scaled, whole)]
    values = np.cumsum(steps[0] + weights * (steps[1] - steps[0]))
    return Estimate(values, np.maximum(scaled.errors, whole.errors), whole.methods)

"""A ladder's levels judged in every row, first by themselves and then against the reference."""

from dataclasses import dataclass

import numpy as np

from fpsphere.arrays import Array
from fpsphere.numerics import Numerics
from fpsphere.studies.validation.convergence_index import Convergence, Criteria, convergence
from fpsphere.studies.validation.ladder import Ladder
from fpsphere.studies.validation.levels import Solved
from fpsphere.wer.volumes.evolution import STEP_SHARE


@dataclass(frozen=True)
class Verdict:
    """What stands of one level's value in one row.

    `true_error` is its distance from the reference, as a share of that. If the reference lies
    outside the levels' own index, that index is `refuted`, and `found` keeps only the order.
    """

    value: float
    found: Convergence
    true_error: float
    refuted: float | None = None


@dataclass(frozen=True, eq=False)
class Assessment:
    """`levels` holds the solve of each of the ladder's, and `numerics` are the case's own."""

    ladder: Ladder
    levels: list[Solved]
    reference: Solved
    numerics: Numerics

    @property
    def kept(self) -> list[int]:
        """The levels that did not fail."""
        return [k for k, level in enumerate(self.levels) if not level.failure]

    @property
    def finest(self) -> int:
        """The finest level that did not fail, or the last if all did."""
        return max(self.kept, default=len(self.levels) - 1)

    def verdict(self, index: int, row: int) -> Verdict:
        """Judge a level together with the two below it. A level that failed is passed over."""
        value = float(self.levels[index].curve[row])
        truth = float(self.reference.curve[row])
        true_error = abs(value / truth - 1) if truth > 0 else np.nan
        if self.levels[index].failure:
            return Verdict(value, Convergence(), true_error)
        used = [k for k in self.kept if k <= index]
        values = np.array([self.levels[k].curve[row] for k in used])
        found = convergence(self.ladder.sizes[used], values, self.criteria(index))
        if abs(value - truth) > found.index * value + self.reference.errors[row]:
            return Verdict(value, Convergence(found.order), true_error, refuted=found.index)
        return Verdict(value, found, true_error)

    def verdicts(self) -> list[Verdict]:
        """Judge the finest level in each row."""
        return [self.verdict(self.finest, row) for row in range(len(self.reference.curve))]

    def criteria(self, index: int) -> Criteria:
        step_error = STEP_SHARE * self.ladder.levels[index].tolerance
        numerics = self.numerics
        return Criteria(self.ladder.orders, numerics.tolerance, step_error, numerics.floor)


def rows_above_floor(rates: Array, floor: float) -> Array:
    """Return the rows that may be studied by default: those after the start, above the floor.

    If the rate never reaches the floor, they are all rows after the start.
    """
    rows = np.arange(1, len(rates))
    above = rows[rates[1:] >= floor]
    return above if len(above) else rows


def deepest_row(verdicts: list[list[Verdict]], rows: Array) -> int:
    """Return the last of the `rows` in which the most schemes have an estimate."""
    counts = np.array([sum(own[row].found.asymptotic for own in verdicts) for row in rows])
    return int(rows[counts == counts.max()][-1])

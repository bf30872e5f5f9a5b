"""A table over one variable, with more rows where it is too coarse."""

from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import NamedTuple, TypeVar

Row = TypeVar("Row")


class Gap(NamedTuple):
    """The interval between two rows. It is one half of the `parent`, unless it is of the first."""

    low: float
    high: float
    parent: "Gap | None" = None

    @property
    def middle(self) -> float:
        return (self.low + self.high) / 2


def adaptive_table(
    rows_at: Callable[[Sequence[float]], dict[float, Row]],
    first: dict[float, Row],
    is_coarse: Callable[[dict[float, Row], Gap], bool],
    halvings: int,
) -> dict[float, Row]:
    """Return the `first` rows and more: a gap is halved while it is coarse, up to so many times.

    `rows_at` evaluates several points side by side, and leaves out any that has no row.
    """
    table = dict(first)
    gaps = [Gap(low, high) for low, high in pairwise(sorted(table))]
    for _ in range(halvings):
        coarse = [gap for gap in gaps if is_coarse(table, gap)]
        if not coarse:
            break
        table |= rows_at([gap.middle for gap in coarse])
        gaps = [
            half
            for gap in coarse
            if gap.middle in table
            for half in (Gap(gap.low, gap.middle, gap), Gap(gap.middle, gap.high, gap))
        ]
    return dict(sorted(table.items()))

"""What a solve of a problem gives."""

from dataclasses import dataclass, field
from typing import Any

from fpsphere.arrays import Array
from fpsphere.grid import Grid
from fpsphere.wer.estimate import Estimate


@dataclass(frozen=True, eq=False)
class Solution:
    """`estimates` has each rate that was asked for, and `figures` the escape rate and the energy.

    A value that cannot be told from zero is 0, and its error is then an upper bound. Pinned
    numerics have NaN errors, and no verdict in `converged`, but may show signs of being
    `too_coarse`; `unclipped` has their rates as the scheme gives them, negative ones included.
    `doubtful` marks rows. `snapshots` holds the density on this rank's slab of `grid`, and
    `chances` the chance to fail from there. If the rates of a wide cell are put together from those
    of two `macrospins`, these are kept too.

    A solution that `is_rough` has an a-priori bar of ±b in the logarithm of each rate. Its error is
    then the value times e^b − 1, which may exceed the value, and need not meet the tolerance.
    """

    estimates: dict[str, Estimate]
    doubtful: Array
    converged: bool | None
    report: dict[str, Any]
    grid: Grid
    snapshots: list[Array] = field(default_factory=list)
    figures: dict[str, Estimate] = field(default_factory=dict)
    too_coarse: bool = False
    unclipped: dict[str, Array] = field(default_factory=dict)
    chances: list[Array] = field(default_factory=list)
    macrospins: dict[str, dict[str, Estimate]] = field(default_factory=dict)
    is_rough: bool = False

    @property
    def values(self) -> dict[str, Array]:
        return {name: estimate.values for name, estimate in self.estimates.items()}

    @property
    def errors(self) -> dict[str, Array]:
        return {name: estimate.errors for name, estimate in self.estimates.items()}

"""What a solve of a problem gives."""

from dataclasses import dataclass, field
from typing import Any

from fpsphere.arrays import Array
from fpsphere.grid import Grid


@dataclass(frozen=True, eq=False)
class Solution:
    """For each rate that was asked for, its values by time and their absolute errors.

    A value that cannot be told from zero is 0, and its error is then an upper bound. Pinned
    numerics have NaN errors, and no verdict in `converged`. `doubtful` marks rows. `snapshots`
    holds this rank's slab of `grid`. `figures` has [values, errors] of the escape rate and the
    energy, where they were asked for and apply.
    """

    values: dict[str, Array]
    errors: dict[str, Array]
    doubtful: Array
    converged: bool | None
    report: dict[str, Any]
    grid: Grid
    snapshots: list[Array] = field(default_factory=list)
    figures: dict[str, Array] = field(default_factory=dict)

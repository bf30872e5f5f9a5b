"""The error of a solve by finite volumes, from its differences to the coarser ones before it."""

from dataclasses import dataclass

import numpy as np

from fpsphere.arrays import Array

USUAL_GROWTH = 1.35
"""The growth in the count of cells along each coordinate, from one mesh to the next. The cost then
doubles or trebles with each solve, so that the last is most of the work."""
SLOW_RATIO = 4.0
"""Convergence counts as slow where a difference is over 1/4 of the one before, with the same sign.
The observed order is then under 3.5."""
SLOW_FACTOR = 2.5
"""The error of a slowly converging solve is this many differences, as it would be at order 2."""


@dataclass(frozen=True)
class Convergence:
    """How meshes are refined, and what that gains, for a scheme of some `order`.

    Every cell shrinks enough to halve its error, so the difference d between two solves is at
    least the finer one's error. But errors of two signs can cancel, and make d small by chance.
    So the difference d′ of the pair before must support it:

        error = max(d, d′/gain^1.5).

    `gain` is the factor by which one refinement should lower the error, so d′/gain² is the error to
    expect. The first pair has no d′, and its d counts `gain` times.
    """

    order: int

    @property
    def least_growth(self) -> float:
        """The factor by which every cell must shrink to halve its error."""
        return float(2 ** (1 / self.order))

    @property
    def confirming_growth(self) -> float:
        """The growth where the last solve is probably good enough, and only needs confirming."""
        return 1.1 * self.least_growth

    @property
    def growth(self) -> float:
        return max(USUAL_GROWTH, self.confirming_growth)

    @property
    def gain(self) -> float:
        return float(self.growth**self.order)

    def expected(self, last: Array, before: Array) -> Array:
        """Return twice the error that the order predicts for the `last` solve. It is no bar."""
        return 2 * abs(last - before) / self.gain

    def error(self, solves: Array) -> Array:
        """Estimate it from the last three `solves`, the finest first; NaN stands for none."""
        changes = np.diff(solves, axis=0)
        last, before = abs(changes)
        # The thin layer at the separatrix of a cell with little damping converges slowly.
        slow = (np.sign(changes).prod(axis=0) > 0) & (SLOW_RATIO * last > before)
        found = np.maximum(np.where(slow, SLOW_FACTOR, 1) * last, before / self.gain**1.5)
        found = np.where(np.isnan(before), last * self.gain, found)
        return np.where(np.isnan(found), np.maximum(1, np.nan_to_num(solves[0])), found)


def inherited(changes: Array, values: Array) -> Array:
    """Return the largest of the `changes` up to each row, each shrunk as the `values` fell since.

    An error that was made earlier is still there. If a later row shows none, a second one has
    cancelled it by chance, or that row has not been solved again.
    """
    falls = np.minimum(np.diff(np.log(values), axis=0, prepend=np.log(values[:1])), 0).cumsum(0)
    with np.errstate(divide="ignore"):
        return np.exp(np.maximum.accumulate(np.log(changes) - falls) + falls)

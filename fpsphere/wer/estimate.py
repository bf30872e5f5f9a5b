"""The error of a solve, from its differences to the coarser ones before it."""

from dataclasses import dataclass

import numpy as np

from fpsphere.arrays import Array


@dataclass(frozen=True)
class Refinement:
    """How each mesh of a ladder follows from the one below, for a scheme of some `order`.

    Every cell shrinks enough to halve its error, so the difference d between two solves is at
    least the finer one's error. But errors of two signs can cancel, and make d small by chance.
    So the difference d′ of the pair below must bear it out:

        error = max(d, d′/gain^1.5)

    where `gain` is what one refinement should bring, so that d′/gain² is the error to expect.
    The first pair has no d′, and counts `gain` times. So that a solve which creeps towards its
    limit is not trusted, d counts `creeping` times where it has the sign of d′ and is over
    d′/`brisk`. The thin layer at the separatrix of a cell with little damping does that.
    """

    order: int
    usual: float = 1.35
    """The growth in the count of cells along each coordinate. The cost then doubles or trebles
    with each solve, so that the last is most of the work."""
    brisk: float = 4.0
    """Below this d′/d the observed order is under 3.5, and a confirming solve halves no error."""
    creeping: float = 2.5
    """What such a solve leaves of the error at order 2, over d."""

    @property
    def least(self) -> float:
        """The least factor by which any cell shrinks."""
        return float(2 ** (1 / self.order))

    @property
    def confirming(self) -> float:
        """The growth where the last solve should do, and the next need only bear that out."""
        return 1.1 * self.least

    @property
    def growth(self) -> float:
        return max(self.usual, self.confirming)

    @property
    def gain(self) -> float:
        return float(self.growth**self.order)

    def expected(self, last: Array, before: Array) -> Array:
        """Twice the error that the order predicts for the `last` solve. It is a guess, no bar."""
        return 2 * abs(last - before) / self.gain

    def error(self, solves: Array) -> Array:
        """From the last three `solves`, the finest first, with NaN where there was none."""
        changes = np.diff(solves, axis=0)
        last, before = abs(changes)
        creeps = (np.sign(changes).prod(axis=0) > 0) & (self.brisk * last > before)
        found = np.maximum(np.where(creeps, self.creeping, 1) * last, before / self.gain**1.5)
        found = np.where(np.isnan(before), last * self.gain, found)
        return np.where(np.isnan(found), np.maximum(1, np.nan_to_num(solves[0])), found)


def carried(changes: Array, values: Array) -> Array:
    """The most that each row inherits of the `changes` up to it, which shrink as the `values` fall.

    An error that was made earlier is still there. If a later row shows none, a second one has
    cancelled it by chance, or that row has not been solved again.
    """
    falls = np.minimum(np.diff(np.log(values), axis=0, prepend=np.log(values[:1])), 0).cumsum(0)
    with np.errstate(divide="ignore"):
        return np.exp(np.maximum.accumulate(np.log(changes) - falls) + falls)


def meets(values: Array, errors: Array, tolerance: float, floor: float) -> Array:
    """Whether each value is within the tolerance, or safely below the floor."""
    return (errors <= tolerance * values) | (abs(values) + 2 * errors <= floor)


def presentable(values: Array, errors: Array) -> tuple[Array, Array]:
    """Turn each value that is lost in its error into 0, with an error that bounds it above."""
    lost = values <= errors
    return np.where(lost, 0, np.minimum(values, 1)), np.minimum(errors + lost * abs(values), 1)

"""Goal-oriented control of the time steps: what a solve must give, and so how wrong a step may be.

A *probe* is a vector whose product with the state is a wanted sum, such as a rate.
"""

from dataclasses import dataclass, field

import numpy as np

from fpsphere.arrays import Array
from fpsphere.solve.system import System

CANCELLING = 10.0
"""The sum of an error's magnitudes may be this many times the tolerance, if its signs cancel. An
oscillation with the precession does that, and stays harmless."""
NOISY = 0.1
"""A step may add an error of this share of the negative mass. That mass is the error of the mesh,
and shorter steps would not remove it."""
LEVELS, DECADES = 64, 2
"""To check the tails of a state, its entries are sorted by size into this many classes, each of so
many decades, from 1e8 down."""


@dataclass(frozen=True, eq=False)
class Goal:
    """A solve must give the product of the state with each row of `probes`, at the rising
    `times`.

    Each is wanted to `tolerance` of itself, or of `floor` if that is more. At the times `whole`,
    the state itself is wanted.
    """

    probes: Array
    times: Array
    tolerance: float
    floor: float
    whole: Array = field(default_factory=lambda: np.empty(0))
    wells: Array | None = None
    """These two probes share the mass out between the wells. A very long segment needs them."""
    needs_decay: bool = False
    """If this is set, a long segment gives its slowest decay rate even where that is fast."""

    def wanted(self, start: float, end: float) -> Array:
        """Return all times from `start` on at which something is wanted, and `end`."""
        times = np.union1d(self.times, self.whole)
        return np.append(times[(times >= start) & (times < end)], end)

    def allowed(self, sums: Array) -> Array:
        return self.tolerance * np.maximum(abs(sums), self.floor)

    def misfit(
        self, system: System, state: Array, error: Array, before: Array | None = None
    ) -> float:
        """Return the error of a state that a solve goes on from, as a multiple of what is allowed.

        Negative mass excuses an error only as far as it was there `before` the step.

        While all wanted sums are above the floor, their own errors are enough to check. A sum below
        it may rise later, from a tail that does not count yet. Then each class of sizes in the
        state must be right, down to the floor.
        """
        total = system.backend.comm.sum
        rows = np.vstack([self.probes, system.mass])
        parts = [rows @ state, rows @ error, abs(rows) @ abs(error), abs(rows) @ -state.clip(max=0)]
        sums, net, gross, negative = total(np.array(parts))
        excused = NOISY
        if before is not None:
            old = total(abs(rows) @ -before.clip(max=0))
            excused *= min(1.0, float((old / (negative + 1e-300)).min()))
        ratios = np.maximum(abs(net), gross / CANCELLING) / (
            self.allowed(sums) + excused * negative
        )
        if len(self.probes) and abs(sums).min() >= self.floor:
            return float(ratios.max())
        depth = np.nan_to_num(np.log10(1e8 / (abs(state) + 1e-200)) / DECADES)
        level = np.clip(depth, 0, LEVELS - 1).astype(int)
        parts = system.mass * np.array([abs(state), np.maximum(-state, 0), error, abs(error)])
        held, noise, net, gross = total(np.array([np.bincount(level, p, LEVELS) for p in parts]))
        # With no probe the classes themselves are the sums, and their errors need not cancel.
        wrong = gross if len(self.probes) else np.maximum(gross, CANCELLING * abs(net))
        return float(
            max(ratios.max(), (wrong / (CANCELLING * self.allowed(held) + excused * noise)).max())
        )

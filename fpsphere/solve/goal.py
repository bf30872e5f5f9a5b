"""What a run is after, and so how wrong a state may be."""

from dataclasses import dataclass, field

import numpy as np

from fpsphere.arrays import Array
from fpsphere.solve.system import System

CANCELLING = 10.0
"""Errors that cancel within a sum, as ringing does, may be this many times larger than net ones."""
NOISY = 0.1
"""Negative mass is the mesh's own noise. A sum need not be right to less than this share of it."""
LEVELS, DECADES = 64, 2
"""A state is sorted into levels of this many decades each, from 1e8 down."""


@dataclass(frozen=True, eq=False)
class Goal:
    """The product of the state with each row of `probes`, at the rising `times`.

    Each is wanted to `tolerance` of itself, or of `floor` if that is more. At the times `whole`,
    the state itself is wanted.
    """

    probes: Array
    times: Array
    tolerance: float
    floor: float
    whole: Array = field(default_factory=lambda: np.empty(0))
    wells: Array | None = None
    """Two probes that share the mass out between the wells, for segments of any length."""
    watched: Array | bool = True
    """The unknowns in which the error of a step counts."""

    def wanted(self, start: float, end: float) -> Array:
        """All times from `start` on at which something is wanted, and `end`."""
        times = np.union1d(self.times, self.whole)
        return np.append(times[(times >= start) & (times < end)], end)

    def allowed(self, sums: Array) -> Array:
        return self.tolerance * np.maximum(abs(sums), self.floor)

    def misfit(
        self, system: System, state: Array, error: Array, before: Array | None = None
    ) -> float:
        """The error of a state that a run goes on from, over what is allowed.

        Negative mass excuses an error only as far as it was there `before` the step.

        A sum above the floor vouches for the part of the state that will feed it. One below does
        not: it may rise later, from a tail that it cannot see yet. Then each level of the state
        must be right, down to the floor.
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
        # With no probe the levels themselves are the sums, and on a plateau nothing cancels.
        wrong = gross if len(self.probes) else np.maximum(gross, CANCELLING * abs(net))
        return float(
            max(ratios.max(), (wrong / (CANCELLING * self.allowed(held) + excused * noise)).max())
        )

"""The time steps of path integration, and what they will cost. This module needs no compiler."""

import math
from bisect import insort
from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from fpsphere.arrays import Array
from fpsphere.pathint.sharing import LONGEST_RUN, change_so_far
from fpsphere.physics.model import Model, spread_points

SPACING = 1.2
"""The distance between nodes, in σ. The quadrature of a Gaussian is then right to 1e-6."""
LONGEST_TURN = 2.0
"""The most radians that the precession turns in a step. Towards π, the kicks of the diffusion
resonate with it, and cause an error that extrapolation does not show."""
LONGEST_DECAY = 0.5
"""The most that a step contracts or expands areas, as a logarithm. Beyond that, the kicks that
carry a tail come near the edge of a column."""
WIDEST_KICK = 0.06
"""The largest σ, in radians. A column's formula holds for a kernel that is small on the sphere."""
FEWEST_STEPS = 8
"""The fewest steps in a whole run, so that there are enough to interpolate between."""
HARD_AXIS_REACH = 20.0
"""The precession sets the step only up to this many kT above the barrier along the hard axis. It
is faster beyond, but a cell is hardly ever there."""
HELD_ENERGY = 25.0
"""Mass that matters reaches about this many kT above the barrier. Only the cost depends on it."""
MAKING, UNSTORED, READING = 12.0, 6.0, 4.0
"""These are times as multiples of that to apply a stored column: to make and store one with its
motion, to make and apply one that is not stored, and to read the settled rates from one of
those."""
SETTLING = 7.0
"""At rest, the flux over the barrier of a uniaxial cell is steady after about this many τ."""
_SAMPLES = spread_points(4000)


def parts(level: int) -> int:
    """Return the steps in each interval at a level of refinement: 2, 3, 4, 6, 8, 12, ..."""
    return (2 + level % 2) << (level // 2)


@dataclass(frozen=True, eq=False)
class Schedule:
    """The time from 0 to the end, in pieces between the `cuts`.

    Each piece has a count of equal `intervals`, which every level of refinement divides into equal
    steps. All steps thus shrink in one ratio, as extrapolation needs. A schedule that `is_fixed`
    belongs to frozen numerics, and a solve on it makes no choice of its own. Steps may share a
    matrix as far as that makes `sharing_error` at the coarsest level.
    """

    model: Model
    cuts: Array
    intervals: Array
    is_fixed: bool = field(default=False, kw_only=True)
    sharing_error: float = field(default=0.0, kw_only=True)

    @classmethod
    def of(cls, model: Model, end: float, wanted: Iterable[float] = ()) -> "Schedule":
        """Pieces end at the corners of the drive, except at those too close to the one before.

        The mesh follows from the shortest step, so a sharp edge must not be a step of its own.
        Where there is room, pieces also end at the `wanted` times.
        """
        longest = parts(0) * min(longest_step(model, end), end / FEWEST_STEPS)
        cuts = [0.0]
        for segment in model.segments(end):
            if min(segment.end - cuts[-1], end - segment.end) >= longest / 2:
                cuts.append(segment.end)
        cuts.append(end)
        for tau in wanted:
            if abs(np.array(cuts) - tau).min() >= longest / 2:
                insort(cuts, tau)
        return cls(model, np.array(cuts), np.ceil(np.diff(cuts) / longest - 1e-9))

    @property
    def end(self) -> float:
        return float(self.cuts[-1])

    @property
    def first_step(self) -> float:
        """The longest step of the coarsest level."""
        return float((np.diff(self.cuts) / self.intervals).max()) / parts(0)

    @property
    def settling(self) -> float:
        """About the time in which a well settles at rest. A hard axis hastens that."""
        return SETTLING / (1 + self.model.hard_field / 2)

    def error_of_sharing(self, level: int) -> float:
        return self.sharing_error * (parts(0) / parts(level)) ** 2

    def steps(self, level: int) -> int:
        return round(self.intervals.sum()) * parts(level)

    def times(self, level: int, until: float, beyond: int = 0) -> Array:
        """Return the ends of the steps, from 0 to some steps `beyond` the time `until`."""
        counts = self._steps_to_cuts(level)
        last = min(math.ceil(np.interp(until, self.cuts, counts) - 1e-9) + beyond, counts[-1])
        return np.interp(np.arange(last + 1), counts, self.cuts)

    def spacing(self, level: int) -> float:
        """Return the distance between nodes that resolves the narrowest kernel."""
        shortest = (np.diff(self.cuts) / self.intervals).min() / parts(level)
        return SPACING * math.sqrt(2 * self._least_diffusion * shortest)

    @cached_property
    def _least_diffusion(self) -> float:
        return self.model.least_diffusion(self.end)

    def nodes(self, level: int) -> float:
        """Return about the count of nodes."""
        return 4 * np.pi / self.spacing(level) ** 2

    def columns(self, level: int) -> float:
        """Return about the count of nodes that hold mass. A hard axis keeps it to a band."""
        model = self.model
        height = (1 + HELD_ENERGY / model.delta) / max(model.hard_field, 1e-9)
        return self.nodes(level) * min(math.sqrt(height), 1)

    def work(self, level: int, until: Array | float, everywhere: bool = False) -> Array:
        """Predict the work up to the times `until`, in applications of a stored column."""
        steps = np.interp(until, self.cuts, self._steps_to_cuts(level))
        making = np.interp(until, *self._making) * steps / np.maximum(until, 1e-300)
        columns = self.nodes(level) if everywhere else self.columns(level)
        matrices = np.searchsorted(self.cuts, until) + 1
        return columns * (steps + making + MAKING * matrices)

    def _steps_to_cuts(self, level: int) -> Array:
        return np.append(0, self.intervals.cumsum()) * parts(level)

    @cached_property
    def _making(self) -> tuple[Array, Array]:
        """The knots of the drive, and the integral up to each of what making columns adds to the
        work of a step."""
        knots, changes = change_so_far(self.model, self.end)
        lengths, changes = np.diff(knots), np.diff(changes)
        runs = np.sqrt(8 * self.sharing_error * lengths / (changes + 1e-200)) / self.first_step
        added = (UNSTORED - 1) / np.clip(np.floor(runs), 1, LONGEST_RUN) * (changes > 0)
        return knots, np.append(0, (added * lengths).cumsum())


def longest_step(model: Model, end: float) -> float:
    """Return the longest step that the drift allows under any drive up to `end`."""
    height = model.hard_field * (np.array(model.hard_axis) @ _SAMPLES) ** 2
    m = _SAMPLES[:, model.delta * (height - 1) <= HARD_AXIS_REACH]
    first = np.cross(m.T, model.frame()[:, 2]).T
    first /= np.linalg.norm(first, axis=0)
    axes = np.array([first, np.cross(m.T, first.T).T])
    nudge = 1e-6
    step = np.inf
    for drive in model.drive_corners(end):
        drift = model.drift(m, drive)
        changes = np.array([model.drift(m + nudge * axis, drive) - drift for axis in axes]) / nudge
        (a, b), (c, d) = np.einsum("ixn,jxn->ijn", axes, changes)
        # The turning rate is the speed, or the root of the Jacobian's determinant near a centre.
        turning = max(np.linalg.norm(drift, axis=0).max(), np.sqrt(abs(a * d - b * c).max()))
        kick = WIDEST_KICK**2 / (2 * model.diffusion_at(drive))
        step = min(step, LONGEST_TURN / turning, LONGEST_DECAY / abs(a + d).max(), kick)
    return float(step)


def is_flat(model: Model) -> bool:
    """Return whether the hard axis is stronger than the easy one, as in an in-plane cell."""
    return model.hard_field >= 1


def mesh_frame(model: Model) -> Array:
    """Return the mesh's axes as columns. The rings lie about the axis of the strongest anisotropy.

    The precession then shears along them, which does not spoil the quadrature.
    """
    frame = model.frame()
    if not is_flat(model) or abs(np.dot(model.hard_axis, model.pole)) > 0.5:
        return frame
    return frame[:, [1, 2, 0]]

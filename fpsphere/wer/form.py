"""A problem in the form that needs the fewest cells: turned, drained and weighted."""

from dataclasses import dataclass, replace

import numpy as np

from fpsphere.arrays import Array
from fpsphere.fvm.cut import hemisphere_share
from fpsphere.grid import Grid, middles
from fpsphere.numerics import HIGH_ORDER, Numerics
from fpsphere.physics.barrier import damping_left
from fpsphere.physics.problem import RISING, SETTLED, Problem
from fpsphere.physics.trap import Trap, find_trap
from fpsphere.physics.waveform import half_way
from fpsphere.physics.well import starting_well
from fpsphere.wer.weight import Weight

FLAT_FIELD = 1.0
"""From this hard field on, in H_K, the density is flat rather than round."""
TILTS = (1e-3, 0.6)
"""The angles between which a mesh is tilted. Beyond, the equator would near its pole."""
CALM = 1e-4
"""Ringing has no bearing on a rate in places that a cell comes back from more rarely than this."""
CUT_PARTS = 8
"""The cells that the well's rim cuts are summed in this many parts along each side."""


@dataclass(frozen=True, eq=False)
class Form:
    """A `sideways` mesh has its pole on the hard axis, and the starting hemisphere in 0 < φ < π.

    A `tilted` one has its pole on the starting minimum, so that the precession in that well runs
    along its rows. In a `swept` form the rate is a tail that the drive carries along. The `trap`
    drains from `onset` on. Where a varying drive allows none, the steps need not follow the `calm`
    part of the far well.
    """

    problem: Problem
    trap: Trap | None = None
    sideways: bool = False
    tilted: bool = False
    weight: Weight | None = None
    swept: bool = False
    calm: Trap | None = None
    onset: float = 0.0

    @classmethod
    def eased(cls, problem: Problem, neglected: float = 0.0) -> "Form":
        """The far well is drained, if that moves no probability by more than `neglected`.

        A write that rises from rest may hold the far well only once it is under way.
        """
        model = problem.model
        if not problem.boundary.whole_sphere or problem.axisymmetric:
            return cls(problem)
        drives = model.drives(problem.end)
        if problem.relax:
            drives = np.vstack([drives, np.pad(model.at_rest().drive(), (0, drives.shape[1] - 3))])
        duration = problem.end + (problem.relax or 0)
        trap = find_trap(model, drives, duration, neglected) if neglected else None
        varies = neglected and np.ptp(model.drives(problem.end), axis=0).any()
        damping, onset = cls(problem).damping, 0.0
        if varies and not (trap or damping or problem.relax):
            onset, later = half_way(model.stretches(problem.end))
            trap = find_trap(model, later, duration, neglected)
        calm = find_trap(model, drives, duration, CALM) if varies and not trap else None
        across = abs(np.dot(model.hard_axis, model.pole)) < 0.5
        weight = Weight.of_read(model, damping, bool(trap)) if damping else None
        sideways = bool(model.hard_field >= FLAT_FIELD and across)
        return cls(problem, trap, sideways, weight=weight, calm=calm, onset=onset if trap else 0.0)

    def for_rate(self, rate: str, numerics: Numerics) -> "Form":
        if numerics.scheme != HIGH_ORDER or self.problem.axisymmetric:
            return self
        if self.problem.relax and not (rate in SETTLED or self.damping):  # no rest bears on it
            driven = self.eased(replace(self.problem, relax=None), numerics.neglected)
            return replace(driven.for_rate(rate, numerics), problem=self.problem)
        if self.damping or rate in RISING:
            return self.for_tail(numerics.floor)
        return self._for_return(numerics.floor) if rate in SETTLED else self

    def for_tail(self, floor: float) -> "Form":
        """The cells that are about to leave lie in the starting well, and are best solved about it.

        A far well that is not drained matters as much to a read.
        """
        problem, well = self.problem, starting_well(self.problem.model)
        if not (problem.boundary.whole_sphere and well.stable) or (self.damping and not self.trap):
            return self
        tilt = np.arccos(np.clip(well.minimum @ problem.model.pole, -1, 1))
        tilted = bool(TILTS[0] < tilt < TILTS[1]) and not self.sideways
        if self.damping:
            return replace(self, tilted=tilted)
        weight = Weight.of_write(problem.model, floor, bool(self.trap))
        return replace(self, tilted=tilted, weight=weight, swept=True)

    def _for_return(self, floor: float) -> "Form":
        """Where the far well is not drained, a settled rate ends in the tail of that well."""
        free = self.problem.boundary.whole_sphere and not (self.trap or self.damping)
        return replace(self, weight=Weight.of_return(self.problem.model, floor)) if free else self

    @property
    def damping(self) -> float:
        """What the drive leaves of the starting well's damping; 0 for a write."""
        problem = self.problem
        return damping_left(problem.model, problem.end) if problem.boundary.whole_sphere else 0.0

    def frame(self) -> Array:
        frame = self.problem.frame()
        if self.tilted:
            z = starting_well(self.problem.model).minimum
            y = np.cross(frame[:, 2], z) / np.linalg.norm(np.cross(frame[:, 2], z))
            return np.column_stack([np.cross(y, z), y, z])
        return frame[:, [1, 2, 0]] if self.sideways else frame

    def starting_share(self, grid: Grid) -> Array:
        """The share of each cell that lies in the starting hemisphere."""
        if self.sideways:
            return np.tile(middles(grid.phi) < np.pi, len(grid.rows)).astype(float)
        if self.tilted:
            return hemisphere_share(grid, np.array(self.problem.model.pole))
        return grid.northern_share()

    def heeded(self, grid: Grid) -> Array:
        """Whether the error of a step matters in each unknown."""
        rates = self.calm.rate(grid.points(*grid.centres())) if self.calm else 0 * grid.areas
        return np.append(rates == 0, True)

    def counted(self, rate: str, share: Array) -> Array:
        """How much each unknown counts towards a rate, from each cell's `share` in `wer`."""
        return np.append(1 - share, 1.0) if rate in RISING else np.append(share, 0.0)

    def start_density(self, grid: Grid) -> Array:
        """Cell averages of the Boltzmann weight in the starting well, not yet normalised."""
        model, well = self.problem.model, starting_well(self.problem.model)
        least = model.energy(well.minimum)
        if not (well.stable and self.problem.boundary.whole_sphere):
            theta = np.linspace(grid.theta[0], grid.theta[-1], 181)[:, None]
            m = grid.points(np.linspace(0, 2 * np.pi, 181), theta).reshape(3, -1)
            least = model.energy(m[:, well.margin(m) > -1e-9]).min(initial=np.inf)

        def boltzmann(m: Array) -> Array:
            return np.exp(np.minimum(2 * model.delta * (least - model.energy(m)), 300))

        if well.rim is not None or self.tilted:
            return grid.averages_within(boltzmann, well.margin, CUT_PARTS)
        if self.sideways:
            return grid.averages(boltzmann) * self.starting_share(grid)
        return grid.averages(boltzmann, np.pi / 2)

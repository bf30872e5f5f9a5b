"""A problem in the form that needs the fewest cells: turned, drained and weighted."""

from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from fpsphere.arrays import Array
from fpsphere.fvm.cut import hemisphere_share
from fpsphere.grid import Grid, SphereFunction, middles
from fpsphere.physics.barrier import damping_left
from fpsphere.physics.model import Model
from fpsphere.physics.problem import RISING, Problem
from fpsphere.physics.trap import Trap, find_trap
from fpsphere.physics.well import starting_well

FLAT_FIELD = 1.0
"""From this hard field on, in H_K, the density is flat rather than round."""
STEEPEST_WEIGHT = 2.0
"""The most by which ln w may differ between neighbouring cells. From 2.5 on, the flux's false
solutions fall off more slowly than w, and carry the peak's rounding to the barrier."""
STEEPEST_TAIL = 1.2
"""The same in a write, where the flow runs down the weight. That is unstable from about 1.5 on."""
ABOVE_BARRIER = 5.0
"""The weight levels off this many kT above the barrier, where no rate is made."""
BELOW_BARRIER, ACROSS_RIM = 12.0, 0.16
"""In a drained well it levels off this many kT below. The two wells' rules blend over this angle,
about twice the thermal width of the barrier."""
TILTS = (1e-3, 0.6)
"""The angles between which a mesh is tilted. Beyond, the equator would near its pole."""
CUT_PARTS = 8
"""The cells that the well's rim cuts are summed in this many parts along each side."""


@dataclass(frozen=True, eq=False)
class Form:
    """A `sideways` mesh has its pole on the hard axis, and the starting hemisphere in 0 < φ < π.

    A `tilted` one has its pole on the starting minimum, so that the precession in that well runs
    along its rows. Given a `fall`, ln w drops by that much from the minimum to the barrier.
    """

    problem: Problem
    trap: Trap | None = None
    sideways: bool = False
    tilted: bool = False
    fall: float = 0.0

    @classmethod
    def eased(cls, problem: Problem, neglected: float = 0.0) -> "Form":
        """The far well is drained, if that moves no probability by more than `neglected`."""
        model = problem.model
        if not problem.boundary.whole_sphere or problem.axisymmetric:
            return cls(problem)
        drives = model.drives(problem.end)
        if problem.relax:
            drives = np.vstack([drives, np.pad(model.at_rest().drive(), (0, drives.shape[1] - 3))])
        duration = problem.end + (problem.relax or 0)
        trap = find_trap(model, drives, duration, neglected) if neglected else None
        across = abs(np.dot(model.hard_axis, model.pole)) < 0.5
        return cls(problem, trap, bool(model.hard_field >= FLAT_FIELD and across))

    def for_tail(self, floor: float) -> "Form":
        """The cells that are about to leave lie in the starting well, and are best solved about it.

        A far well that is not drained matters as much to a read. In a write, the density at the
        barrier falls to the `floor` at first, and not at all later; the weight goes halfway.
        """
        problem, well = self.problem, starting_well(self.problem.model)
        if not (problem.boundary.whole_sphere and well.stable) or (self.damping and not self.trap):
            return self
        tilt = np.arccos(np.clip(well.minimum @ problem.model.pole, -1, 1))
        tilted = bool(TILTS[0] < tilt < TILTS[1]) and not self.sideways
        return replace(self, tilted=tilted, fall=0.0 if self.damping else -np.log(floor) / 2)

    @property
    def has_weight(self) -> bool:
        """A line of cells is cheap enough without."""
        held = bool(self.damping or self.fall) and self.barrier > 1
        return held and not self.problem.axisymmetric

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

    @property
    def barrier(self) -> float:
        """From the starting minimum to the lowest point of the well's rim, in kT."""
        model, well = self.problem.model, starting_well(self.problem.model)
        rise = model.energy(well.rim_points()).min() - model.energy(well.minimum)
        return float(2 * model.delta * rise)

    def boltzmann_steps(self, grid: Grid) -> tuple[float, float]:
        """The most by which E/kT differs between neighbouring cells, in φ and in θ."""
        at_cells = self._exponent(grid.points(middles(grid.phi), middles(grid.theta)[:, None]))
        around, down = (abs(np.diff(at_cells, axis=k)).max(initial=0) for k in (1, 0))
        return around, down

    def weight(self, grid: Grid) -> SphereFunction:
        """w = exp(−λE/kT), between the start's density (λ = 1) and that which the drive leads to.

        λ is no more than the `grid` can follow.
        """
        wanted, steepest = (1 + self.damping) / 2, STEEPEST_WEIGHT
        if self.fall:
            wanted, steepest = self.fall / self.barrier, STEEPEST_TAIL
        strength = min(wanted, 1, steepest / max(self.boltzmann_steps(grid)))
        return lambda m: np.exp(strength * self._exponent(m))

    @cached_property
    def _exponent(self) -> SphereFunction:
        """−E/kT, level above the barrier, and also deep in a far well that is drained.

        Near the separatrix it must stay a function of the energy, or the rates converge slowly.
        """
        model, well = self.problem.model, starting_well(self.problem.model)
        rim = (np.array(model.pole) @ well.rim_points()).min() if self.trap else -np.inf
        return partial(_levelled, model, model.energy(well.minimum), self.barrier, rim)


def _levelled(model: Model, least: Array, barrier: float, rim: float, m: Array) -> Array:
    rise = 2 * model.delta * (model.energy(m) - least) / ABOVE_BARRIER
    top = barrier / ABOVE_BARRIER
    beyond = (1 + np.tanh((rim - np.tensordot(model.pole, m, 1)) / ACROSS_RIM)) / 2
    rise = rise + beyond * np.logaddexp(0, top - BELOW_BARRIER / ABOVE_BARRIER - rise)
    return ABOVE_BARRIER * np.logaddexp(-rise, -top - 1)

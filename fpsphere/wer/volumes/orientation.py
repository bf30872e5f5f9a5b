"""Where the pole of a mesh lies, and so where the starting hemisphere lies on that mesh."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from fpsphere.arrays import Array
from fpsphere.fvm.cut import hemisphere_share
from fpsphere.grid import Grid, SphereFunction, middles
from fpsphere.physics.problem import Problem
from fpsphere.physics.well import starting_well

CUT_PARTS = 8
"""The cells that the well's rim cuts are summed in this many parts along each side."""


@dataclass(frozen=True, eq=False)
class Orientation:
    """The pole lies on the easy axis, so the starting hemisphere is θ < π/2."""

    first_shape: ClassVar[tuple[int, int]] = (32, 48)
    """The cells in φ and θ of the first mesh: about the fewest that show where more are needed."""
    phi_edge: ClassVar[float | None] = None
    theta_edge: ClassVar[float | None] = np.pi / 2
    """A mesh has an edge at these angles, where the starting hemisphere ends."""

    problem: Problem

    def frame(self) -> Array:
        """Return the mesh's axes, as columns."""
        return self.problem.frame()

    def starting_share(self, grid: Grid) -> Array:
        """Return the share of each cell that lies in the starting hemisphere."""
        return grid.northern_share()

    def start_density(self, grid: Grid) -> Array:
        """Return the cell averages of the Boltzmann weight in the starting well, not normalised."""
        model = self.problem.model
        well = starting_well(model)
        least = model.energy(well.minimum)
        if not (well.stable and self.problem.boundary.whole_sphere):
            theta = np.linspace(grid.theta[0], grid.theta[-1], 181)[:, None]
            m = grid.points(np.linspace(0, 2 * np.pi, 181), theta).reshape(3, -1)
            least = model.energy(m[:, well.margin(m) > -1e-9]).min(initial=np.inf)

        def boltzmann(m: Array) -> Array:
            return np.exp(np.minimum(2 * model.delta * (least - model.energy(m)), 300))

        if well.rim is not None:
            return grid.averages_within(boltzmann, well.margin, CUT_PARTS)
        return self._in_hemisphere(grid, boltzmann)

    def _in_hemisphere(self, grid: Grid, function: SphereFunction) -> Array:
        return grid.averages(function, np.pi / 2)


class AboutHardAxis(Orientation):
    """The pole lies on the hard axis, and the starting hemisphere is 0 < φ < π.

    The rows then follow the density of an in-plane cell, which is flat rather than round.
    """

    first_shape = (48, 28)
    phi_edge = np.pi
    theta_edge = None

    def frame(self) -> Array:
        return self.problem.frame()[:, [1, 2, 0]]

    def starting_share(self, grid: Grid) -> Array:
        return np.tile(middles(grid.phi) < np.pi, len(grid.rows)).astype(float)

    def _in_hemisphere(self, grid: Grid, function: SphereFunction) -> Array:
        return grid.averages(function) * self.starting_share(grid)


class NearlyAxial(Orientation):
    """The density hardly varies in φ, so the mesh is little more than a line of cells."""

    first_shape = (8, 160)


class AboutMinimum(Orientation):
    """The pole lies on the starting minimum, so the precession in that well runs along the rows."""

    first_shape = (20, 56)
    theta_edge = None

    def frame(self) -> Array:
        z = starting_well(self.problem.model).minimum
        y = np.cross(self.problem.frame()[:, 2], z)
        y /= np.linalg.norm(y)
        return np.column_stack([np.cross(y, z), y, z])

    def starting_share(self, grid: Grid) -> Array:
        return hemisphere_share(grid, np.array(self.problem.model.pole))

    def _in_hemisphere(self, grid: Grid, function: SphereFunction) -> Array:
        return grid.averages_within(function, starting_well(self.problem.model).margin, CUT_PARTS)

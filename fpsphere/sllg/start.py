"""Exact samples of the starting density, by rejection under a piecewise-constant envelope."""

import numpy as np

from fpsphere.arrays import Array
from fpsphere.grid import Grid
from fpsphere.physics.problem import Problem
from fpsphere.physics.well import starting_well


class StartSampler:
    def __init__(self, problem: Problem) -> None:
        self.model = problem.model
        self.frame = problem.frame()
        low, high = problem.boundary.theta_range
        model = problem.model
        curvature = model.stiffness
        self.well = starting_well(model)
        rows = int(np.clip(8 * np.sqrt(2 * model.delta * curvature), 64, 600))
        self.grid = Grid(
            np.linspace(0, 2 * np.pi, 4 * rows + 1),
            np.linspace(low, min(high, np.pi / 2), rows + 1),
            frame=self.frame,
        )
        centres = self.grid.points(*self.grid.centres()).reshape(3, -1)
        # Taylor's theorem bounds the energy from below throughout each cell.
        radius = np.pi / 2 / rows * 0.75
        slope = np.linalg.norm(model.energy_derivatives(centres)[0], axis=0)
        self.least = model.energy(centres) - slope * radius - curvature * radius**2
        # The rim is no straight line, so a cell is kept if the well comes within twice its radius.
        self.least[self.well.margin(centres) < -2 * radius] = np.inf
        weights = self.grid.areas * np.exp(2 * model.delta * (self.least.min() - self.least))
        self.cumulative = np.cumsum(weights) / weights.sum()

    def draw(self, count: int, rng: np.random.Generator) -> Array:
        """Points [xyz, count] in the mesh's frame."""
        grid = self.grid
        kept: Array = np.empty((3, 0))
        while kept.shape[1] < count:
            pick, along, down, chance = rng.random((4, count))
            cells = np.minimum(np.searchsorted(self.cumulative, pick), grid.cells - 1)
            row, column = np.divmod(cells, grid.n_phi)
            top = np.cos(grid.theta[row])
            bottom = np.cos(grid.theta[row + 1])
            m = grid.points((column + along) * grid.phi[1], np.arccos(top + (bottom - top) * down))
            accepted = chance < np.exp(
                2 * self.model.delta * (self.least[cells] - self.model.energy(m))
            )
            kept = np.hstack([kept, m[:, accepted & (self.well.margin(m) >= 0)]])
        return np.ascontiguousarray(self.frame.T @ kept[:, :count])

"""Snapshots by path integration, whose weights are all positive.

The logarithms of two levels are extrapolated cell by cell, as those of the rates are.
"""

import math
from dataclasses import replace

import numpy as np

from fpsphere.arrays import Array
from fpsphere.grid import Grid
from fpsphere.numerics import PATH_INTEGRAL, Numerics
from fpsphere.pathint.extrapolation import gain
from fpsphere.pathint.schedule import MAKING, Schedule, mesh_frame
from fpsphere.physics.problem import Problem
from fpsphere.physics.rates import SETTLED
from fpsphere.wer.path_integral import (
    BYTES_A_COLUMN,
    BYTES_A_NODE,
    SECONDS_A_COLUMN,
)
from fpsphere.wer.path_level import REPORTS
from fpsphere.wer.snapshots.attempt import Attempt, Method
from fpsphere.wer.solver import Cost, Progress

FEWEST_ROWS, MOST_ROWS = 128, 384
"""The mesh has between these counts of rows. The fewest look smooth on a slide."""
CELLS_A_WIDTH = 2.0
"""Within that range, the standard deviation of the thermal peak spans this many cells."""
LARGEST_CORRECTION = 2.0
"""Extrapolation changes a logarithm by at most about this much. Where two levels differ by more,
one of them has dropped masses that the other has kept."""
WORTH_EXTRAPOLATING = 2.0
"""A first level is followed by a second if that takes fewer nominal seconds than these, whatever
its sums are. So few steps are long ones, and can misplace a density that has the right sums."""
BELOW_FLOOR = 1e-6
"""Densities and chances are followed down to this share of the floor."""


class ByPaths(Method):
    def __init__(self, problem: Problem, numerics: Numerics, threads: int) -> None:
        self._problem = problem
        self._numerics = numerics
        self._threads = threads
        self._schedule = Schedule.of(problem.model, float(problem.times[-1]), problem.snapshots)
        self._rest = None
        if problem.relax and problem.failing in SETTLED:
            self._rest = Schedule.of(problem.model.at_rest(), problem.relax)
        self._grid = _even_grid(problem)
        self._level = 0
        self._coarser: tuple[Array, Array] | None = None

    def cost(self) -> Cost:
        problem, schedule, level = self._problem, self._schedule, self._level
        nodes = schedule.nodes(level)
        own_steps = 2 * MAKING * nodes * len(problem.snapshots)
        work = schedule.work(level, schedule.end) + own_steps
        columns = schedule.columns(level)
        if problem.failing:
            work += schedule.work(level, schedule.end, everywhere=True) + own_steps
            columns = nodes
        if self._rest:
            work += self._rest.work(level, self._rest.end, everywhere=True)
            columns = max(columns, self._rest.nodes(level))
        memory = BYTES_A_COLUMN * columns + (BYTES_A_NODE + 8 * len(problem.snapshots)) * nodes
        return Cost(SECONDS_A_COLUMN * float(work), memory)

    def solve(self, progress: Progress) -> Attempt:
        rho, chance = fine = self._at_level(progress)
        if self._coarser:
            rho, chance = (
                _extrapolated(*pair, self._level) for pair in zip(fine, self._coarser, strict=True)
            )
        worth = 0.0 if self._coarser else WORTH_EXTRAPOLATING
        self._coarser = fine
        self._level += 1
        grid = self._grid
        starting = np.tensordot(self._problem.model.pole, grid.points(*grid.centres()), 1) > 0
        rho = rho / (rho @ grid.areas)[:, None]
        chance = np.minimum(chance, 1)
        absorbed = np.zeros(len(rho))
        floor = self._numerics.floor
        return Attempt(
            PATH_INTEGRAL, grid, rho, chance, starting.ravel(), absorbed, floor, worth=worth
        )

    def _at_level(self, progress: Progress) -> tuple[Array, Array]:
        from fpsphere.pathint.kernel import Threads
        from fpsphere.pathint.propagation import Propagation
        from fpsphere.pathint.sampling import CellPoints
        from fpsphere.pathint.snapshots import Snapshots

        problem, schedule, level = self._problem, self._schedule, self._level
        times = schedule.times(level, schedule.end)
        rates = (problem.failing or "wer",)
        least = BELOW_FLOOR * self._numerics.floor
        # The masses that are dropped must stay far below the least density that is shown.
        numerics = replace(self._numerics, floor=least)
        with Threads(self._threads) as threads:
            run = Propagation(schedule, self._rest, level, times, rates, numerics, threads)
            points = CellPoints(self._grid)
            wanted = np.minimum(problem.snapshots, schedule.end)
            found = Snapshots(problem.model, run, threads, wanted, points, problem.failing, least)
            stride = max(len(times) // REPORTS**2, 1)
            for count, done in enumerate(found.advance()):
                if count % stride == 0:
                    progress(done)
        return found.rho, found.chance


def _extrapolated(fine: Array, coarse: Array, level: int) -> Array:
    correction = np.log(np.maximum(fine, 1e-300) / np.maximum(coarse, 1e-300)) / gain(level)
    limited = correction / (1 + (correction / LARGEST_CORRECTION) ** 8) ** (1 / 8)
    return fine * np.exp(limited)  # type: ignore[no-any-return]


def _even_grid(problem: Problem) -> Grid:
    """The grid has the axes of the nodes. The rim of the starting hemisphere runs along its edges,
    as the counts of rows and columns are even."""
    model = problem.model
    counts = []
    for stiffness in (1.0, 1.0 + model.hard_field):
        width = 1 / math.sqrt(2 * model.delta * stiffness)
        count = 16 * math.ceil(CELLS_A_WIDTH * np.pi / width / 16)
        counts.append(min(max(count, FEWEST_ROWS), MOST_ROWS))
    phi = np.linspace(0, 2 * np.pi, 2 * counts[0] + 1)
    return Grid(phi, np.linspace(0, np.pi, counts[1] + 1), problem.boundary, mesh_frame(model))

"""Snapshots by high-order finite volumes, for what path integration cannot reach: walls, long runs
and a user's terms. An axial cell needs only a line of them.

The scheme rings beside a narrow peak. The cells that this has spoilt are found by their negative
neighbours, and are emptied. Finer meshes then push that noise down.
"""

import math
from dataclasses import replace

import numpy as np

from fpsphere.arrays import Array
from fpsphere.errors import Unstable
from fpsphere.fvm.schemes import REACH
from fpsphere.grid import Grid
from fpsphere.numerics import FINITE_VOLUME, HIGH_ORDER, Numerics
from fpsphere.physics.problem import Problem
from fpsphere.runtime.comm import world
from fpsphere.solve.backend import open_backend
from fpsphere.solve.march import ChosenSteps
from fpsphere.wer.snapshots.attempt import Attempt, Method
from fpsphere.wer.snapshots.paths import BELOW_FLOOR
from fpsphere.wer.solver import Cost, Progress
from fpsphere.wer.volumes import diagnostics, formulation, meshes
from fpsphere.wer.volumes.backward import Backward
from fpsphere.wer.volumes.evolution import Discretisation, Evolution, Outputs
from fpsphere.wer.volumes.solver import COST_POWER, WEIGHTED_TRIES, nominal_seconds
from fpsphere.wer.volumes.system import memory_needed

FIRST_GROWTH, GROWTH = 2.0, 1.5
"""Along each coordinate, the first mesh has this many times the cells of a rate's first, and each
later one this many times those of the one before."""
FIRST_SECONDS = 10.0
"""These are the nominal seconds of a first solve over the whole sphere, with the chance that it
will not do."""
WORTH_DEPTH = 20.0
"""While the noise is above the floor, a finer mesh is worth up to this many nominal seconds."""
ABOVE_NOISE = 3.0
"""A cell is kept if it is this many times as large as any negative one within the stencil."""


class ByVolumes(Method):
    def __init__(self, problem: Problem, numerics: Numerics) -> None:
        self._problem = problem
        self._numerics = numerics
        self._form = formulation.for_density(problem)
        first = meshes.first(self._form, numerics.floor)
        self._edges = meshes.enlarged(self._form, first, FIRST_GROWTH)
        self._level = 0
        self._seconds = 0.0 if problem.axisymmetric else FIRST_SECONDS

    def cost(self) -> Cost:
        n_phi, n_theta = meshes.shape(self._edges)
        memory = memory_needed(n_phi * n_theta, HIGH_ORDER, n_phi == 1)
        return Cost(self._seconds, memory / world().size)

    def solve(self, progress: Progress) -> Attempt | None:
        problem, numerics, form = self._problem, self._numerics, self._form
        whole = Grid(*self._edges, problem.boundary, form.orientation.frame())
        grid = replace(whole, rank=world().rank, ranks=world().size)
        weight = form.weight.on(grid) if form.weight and self._level < WEIGHTED_TRIES else None
        steps = ChosenSteps(2 + self._level)
        discretisation = Discretisation(form, grid, HIGH_ORDER, steps, weight)
        rates = tuple(dict.fromkeys(["wer", "p_switch", problem.failing or "wer"]))
        times = np.union1d(problem.snapshots, problem.times[[0, -1]])
        outputs = Outputs(rates, times, numerics.tolerance, numerics.floor, problem.snapshots)
        with open_backend(numerics.backend, numerics.petsc_options) as backend:
            run = Evolution(replace(problem, times=times), discretisation, outputs, backend)
            try:
                found = self._attempt(run, whole, progress)
            except Unstable:
                found = None
            spent = nominal_seconds({"mesh": meshes.shape(self._edges)} | diagnostics.figures(run))
        self._edges = meshes.enlarged(form, self._edges, GROWTH)
        self._seconds = spent * (math.prod(meshes.shape(self._edges)) / grid.cells) ** COST_POWER
        self._level += 1
        return found

    def _attempt(self, run: Evolution, grid: Grid, progress: Progress) -> Attempt:
        passes = 2 if self._problem.failing else 1
        for done in run.advance():
            progress(done / passes)
        backward = Backward(run)
        for done in backward.advance():
            progress((1 + done) / passes)

        def gathered(slabs: list[Array]) -> Array:
            own = np.reshape(slabs, (len(slabs), len(run.system.mass)))
            return np.hstack(run.comm.gather(own[:, :-1]))

        floor = self._numerics.floor
        least = BELOW_FLOOR * floor
        rho = gathered(run.state.snapshots)
        noise = ABOVE_NOISE * max(-rho.min(), 0)
        chance = np.minimum(_without_noise(gathered(backward.chances), grid, least), 1)
        starting = self._form.orientation.starting_share(grid)
        if grid.boundary.absorbing:
            starting = np.ones(grid.cells)
        absorbed = run.comm.sum(np.array(run.state.snapshots)[:, -1])
        worth = WORTH_DEPTH if noise > floor else 0.0
        rho = _without_noise(rho, grid, least)
        return Attempt(FINITE_VOLUME, grid, rho, chance, starting, absorbed, floor, noise, worth)


def _without_noise(values: Array, grid: Grid, least: float) -> Array:
    """Set the `values` [time, cell] to `least` where they are smaller, or are lost in ringing."""
    from scipy.ndimage import maximum_filter

    rows = values.reshape(len(values), grid.n_theta, grid.n_phi)
    around = "wrap" if grid.boundary.phi[0] == "periodic" else "nearest"
    width = 2 * REACH + 1
    negative = maximum_filter(-rows, (1, width, width), mode=("nearest", "nearest", around))
    return np.where(rows > np.maximum(ABOVE_NOISE * negative, least), rows, least).reshape(
        values.shape
    )

"""The full equation of an axisymmetric cell as a birth-death chain, for a drive of any length.

It checks the two-state equation and the slow modes of the finite volumes, and shares neither their
fluxes nor their assumption that each well is settled. The cells are equal in θ, and the fluxes are
exponentially fitted in cos θ. A time step is extrapolated from 1, 2, 3 and 4 implicit Euler steps.
Three meshes give two of Richardson's limits, whose difference is the error.
"""

from collections.abc import Callable, Iterator
from functools import lru_cache
from itertools import pairwise

import numpy as np

from fpsphere.arrays import Array
from fpsphere.numerics import Numerics
from fpsphere.physics.model import Model
from fpsphere.physics.problem import Problem
from fpsphere.physics.rates import HEMISPHERES
from fpsphere.physics.well import starting_well
from fpsphere.runtime.comm import world
from fpsphere.wer.estimate import Estimate

CHAIN = "birth-death chain"
FOURTH_ORDER, THIRD_ORDER = np.array([[-1, 24, -81, 64], [0, 12, -54, 48]]) / 6
"""These are the weights of the four results. The difference of the two sums is a step's error."""
STEP_SHARE = 0.02
"""That error may be this share of the tolerance on the coarsest mesh, and less on the finer ones,
so that the difference of the meshes shows it too. The result is one order better."""
FIRST_STEP = 1e-3
"""After a corner of the drive, the steps grow again from this many τ."""
LEAST_MASS = 1e-3
"""Each cell is held to the tolerance, as a tail may later carry all of a rate. That ends at this
share of the floor."""
SHARES = (0.2, 0.3, 0.5)
"""The three meshes get these shares of the allowance."""
SECONDS_A_STEP, SECONDS_A_CELL = 1e-3, 4e-7
"""These give the nominal time of a step, so that what is checked does not depend on the machine."""


def chain_rates(
    problem: Problem, numerics: Numerics, allowance: float, tick: Callable[[], None]
) -> dict[str, Estimate]:
    """Return `wer` and `p_switch`. Rows beyond the `allowance`, in nominal seconds, are NaN."""
    model = problem.model
    cells = 2 * int(50 + 20 * np.sqrt(model.delta * model.stiffness))
    found = np.full((3, len(problem.times), 2), np.nan)
    for level, shares in enumerate(found):
        tolerance = STEP_SHARE * numerics.tolerance / 2**level
        chain = _Chain(model, cells * 2**level, tolerance, numerics.floor)
        for row in chain.advance(problem.times):
            if row is not None:
                shares[row] = chain.hemispheres(chain.masses)
            if world().size == 1:  # Ranks could differ in rounding, and so in their count of steps.
                tick()
            if chain.seconds > allowance * SHARES[level]:
                break
    found = world().gather(found)[0]
    logs = np.log(np.maximum(found, 1e-300))
    rough, fine = logs[1:] + np.diff(logs, axis=0) / 3
    values = np.exp(fine)
    errors = values * (abs(fine - rough) + 5 * STEP_SHARE * numerics.tolerance * (1 - values))
    errors = abs(errors) + numerics.neglected
    return {
        name: Estimate.of(values[:, column], errors[:, column], CHAIN)
        for column, name in enumerate(HEMISPHERES)
    }


class _Chain:
    """The masses of an even number of `cells`, from the starting pole to the other."""

    def __init__(self, model: Model, cells: int, tolerance: float, floor: float) -> None:
        self._model = model
        self._tolerance = tolerance
        self._floor = floor
        edges = np.linspace(0, np.pi, cells + 1)
        centres = (edges[:-1] + edges[1:]) / 2
        self._faces = edges[1:-1]
        self._areas = -np.diff(np.cos(edges))
        self._gaps = -np.diff(np.cos(centres))
        self._coefficients = lru_cache(maxsize=16)(self._at_drive)
        self.seconds = 0.0

        x, _, z = model.frame().T
        m = np.outer(x, np.sin(centres)) + np.outer(z, np.cos(centres))
        inside = np.clip(starting_well(model).margin(m) / edges[1] + 0.5, 0, 1)
        energies = np.where(inside > 0, 2 * model.delta * model.energy(m), np.inf)
        self.masses = inside * self._areas * np.exp(energies.min() - energies)
        self.masses /= self.masses.sum()

    @staticmethod
    def hemispheres(masses: Array) -> Array:
        return masses.reshape(2, -1).sum(axis=1)

    def advance(self, times: Array) -> Iterator[int | None]:
        """Yield the index of each of the `times` as it is reached, and None after each step.

        The clock starts anew at each knot of the drive, or a late edge would be lost in rounding.
        """
        yield 0
        row = 1
        for segment in self._model.segments(float(times[-1])):
            size = FIRST_STEP
            knots = zip(segment.knots, segment.values, strict=True)
            for (start, first), (end, last) in pairwise(knots):
                now = 0.0
                while now < end - start:
                    due = min(times[row], end) - start
                    while now < due:
                        taken = min(size, due - now)
                        ends = np.array([now, now + taken]) / (end - start)
                        gain = self._step(first + np.outer(ends, last - first), taken)
                        if np.isnan(gain):
                            return
                        if gain >= 1:
                            now = due if taken == due - now else now + taken
                        if gain < 1 or taken == size:
                            size = taken * np.clip(0.8 * gain, 0.2, 4)
                        yield None
                    if times[row] <= end:
                        yield row
                        row += 1

    def _step(self, drives: Array, size: float) -> float:
        """Try a step between two drives. Return how much longer it may be. Below 1, it failed."""
        from fpsphere.wer.check.implicit_step import implicit_step

        results = np.tile(self.masses, (len(FOURTH_ORDER), 1))
        for count, masses in enumerate(results, 1):
            for part in range(1, count + 1):
                drive = drives[0] + part / count * (drives[1] - drives[0])
                mobilities, peclets = self._coefficients(tuple(drive))
                masses[:] = implicit_step(masses, self._areas, size / count * mobilities, peclets)
        self.seconds += SECONDS_A_STEP + SECONDS_A_CELL * len(self.masses)
        after = FOURTH_ORDER @ results
        errors = abs(after - THIRD_ORDER @ results) / (abs(after) + LEAST_MASS * self._floor)
        gain = float((self._tolerance / (errors.max() + 1e-300)) ** 0.25)
        if gain >= 1:
            self.masses = after
        return gain

    def _at_drive(self, levels: tuple[float, ...]) -> tuple[Array, Array]:
        """Return the mobility and the Péclet number of each face, both in cos θ."""
        drive = np.array(levels)
        sines = np.sin(self._faces)
        mobilities = self._model.diffusion_at(drive) * sines**2 / self._gaps
        return mobilities, self._model.meridional_drift(self._faces, drive) * sines / mobilities

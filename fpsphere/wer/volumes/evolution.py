"""One solve by finite volumes: a problem on one mesh, with one rule for its time steps."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from fpsphere.arrays import Array
from fpsphere.errors import InputError, Unstable
from fpsphere.grid import Grid, SphereFunction
from fpsphere.physics.absorbing import AbsorbingRegion
from fpsphere.physics.model import Model
from fpsphere.physics.problem import Problem
from fpsphere.physics.rates import HEMISPHERES, RISING, SETTLED, UNSETTLED
from fpsphere.solve.goal import Goal
from fpsphere.solve.krylov import BLOWN_UP
from fpsphere.solve.linear import Backend
from fpsphere.solve.march import ChosenSteps, FixedSteps
from fpsphere.solve.step import Position, Step
from fpsphere.solve.system import System
from fpsphere.wer.volumes.formulation import Formulation
from fpsphere.wer.volumes.system import build_system

STEP_SHARE = 0.1
"""The error of the time steps may take this share of the tolerance."""
ROOM_FOR_TWO = 30_000
"""Up to this many cells, the relaxation's factorisation is kept for grading the next mesh."""
ROWS_AT_ONCE = 32
"""The densities of this many rows are formed at a time, which limits the memory."""


@dataclass(frozen=True, eq=False)
class Discretisation:
    """How a problem is discretised. `weight` is as much of the formulation's as the grid bears."""

    formulation: Formulation
    grid: Grid
    scheme: str
    steps: FixedSteps | ChosenSteps
    weight: SphereFunction | None = None


@dataclass(frozen=True, eq=False)
class Outputs:
    """What chosen time steps must keep accurate: the `rates` at the `times`.

    The whole density must be accurate at the times `whole`. No wanted rate is below `least`. With
    a `complement_floor`, 1 minus each rate must be accurate too, down to that size.
    """

    rates: tuple[str, ...]
    times: Array
    tolerance: float
    floor: float
    whole: Array = field(default_factory=lambda: np.empty(0))
    least: float = 0.0
    complement_floor: float = 0.0
    needs_decay: bool = False


@dataclass
class State:
    """A solve so far. Arrays over cells hold this rank's slab.

    `chances` holds, for each settled rate, how much each cell counts towards it. While `relaxing`,
    the last is still being solved, and `position` is its own.

    `values` has a row for each output time reached and a column for each rate. `negative` holds the
    negative part of those sums, and `step_errors` what the steps know of their error. `frozen` is
    the shift and the drive of the factorisation in use.
    """

    density: Array
    chances: list[Array] = field(default_factory=list)
    relaxing: bool = False
    values: list[list[float]] = field(default_factory=list)
    negative: list[list[float]] = field(default_factory=list)
    step_errors: list[list[float]] = field(default_factory=list)
    snapshots: list[Array] = field(default_factory=list)
    position: Position = field(default_factory=Position)
    frozen: list[float] = field(default_factory=list)
    steps: int = 0
    longest_step: float = 0.0
    mass_error: float = 0.0
    min_density: float = 1.0
    escape: float | None = None


class Evolution:
    """Iterate over `advance()` to run it; then read `state`, whose columns are `rates`.

    The state keeps the density at the problem's snapshots. After a long constant segment, `decay`
    is its slowest decay rate, and `stationary` the density that it tends to.
    """

    def __init__(
        self, problem: Problem, discretisation: Discretisation, outputs: Outputs, backend: Backend
    ) -> None:
        self.problem = problem
        self.discretisation = discretisation
        self.outputs = outputs
        self.backend = backend
        self.comm = backend.comm
        self.grid = discretisation.grid
        self._settled = [name for name in SETTLED if name in outputs.rates]
        self.rates = [*UNSETTLED, *self._settled]
        self._absorption = discretisation.formulation.absorption
        self.system = self._system(problem.model, self._absorption.region)
        self.decay = np.nan
        self.stationary: Array | None = None
        self.rest = None
        if self._settled:
            self.rest = self._system(problem.model.at_rest(), self._absorption.region)

        orientation = discretisation.formulation.orientation
        self._starting_share = orientation.starting_share(self.grid)
        density = orientation.start_density(self.grid)
        total = self.comm.sum(density @ self.grid.areas)
        if not total > 0:
            raise InputError("numerics.mesh: too coarse to hold the starting density. Add cells.")
        self.state = State(np.append(density / total, 0.0))

    def _system(self, model: Model, region: AbsorbingRegion | None) -> System:
        scheme = self.discretisation.scheme
        weight = self.discretisation.weight
        return build_system(
            model, self.grid, scheme, self.problem.end, self.backend, region, weight
        )

    def hemisphere(self, rate: str) -> Array:
        """Return the share of each unknown that lies in the rate's hemisphere."""
        return _counted(rate, self._starting_share)

    @property
    def counted(self) -> Array:
        """How much each unknown counts towards each rate. With a wall, all that is left fails."""
        grid = self.grid
        failed = np.ones_like(grid.areas) if grid.boundary.absorbing else self._starting_share
        return np.array([*(_counted(name, failed) for name in UNSETTLED), *self.state.chances])

    def restore(self, state: State) -> None:
        """Go on from a saved state, with the factorisation that was in use then."""
        self.state = state
        if state.frozen and not state.relaxing:
            self.system.factorise(np.array(state.frozen[1:]), state.frozen[0])

    def advance(self) -> Iterator[float]:
        """Yield the share of the time that is done, whenever `state` could be saved."""
        problem = self.problem
        state = self.state
        while state.relaxing or len(state.chances) < len(self._settled):
            yield from self._relax()
        probes = self.counted * self.system.mass
        if not state.values:
            self._record(state.density[None], probes, 0 * probes[:, :1].T)
            state.snapshots = [state.density] * int((problem.snapshots == 0).sum())
        for step in self._march(self._goal(probes)):
            if step:
                self._observe(step, probes)
            yield state.position.tau / problem.end

    def _goal(self, probes: Array) -> Goal:
        outputs = self.outputs
        mass = self.system.mass
        watched = probes[[self.rates.index(name) for name in outputs.rates]]
        if outputs.complement_floor:
            watched = np.vstack([watched, (1 + outputs.complement_floor) * mass - watched])
        return Goal(
            watched,
            outputs.times,
            STEP_SHARE * outputs.tolerance,
            outputs.floor,
            outputs.whole,
            needs_decay=outputs.needs_decay,
            wells=None if self.problem.has_mesh_terms else self._wells(),
        )

    def _wells(self) -> Array:
        return np.array([self.hemisphere(name) for name in HEMISPHERES]) * self.system.mass

    def _march(self, goal: Goal) -> Iterator[Step | None]:
        model = self.problem.model
        state = self.state
        onset = self._absorption.onset
        march = self.discretisation.steps.march
        drives = model.segments(self.problem.end)
        if state.position.tau < onset:
            early = [drive.until(onset) for drive in drives if drive.start < onset]
            yield from march(self._system(model, None), early, state.density, goal, state.position)
            state.position = Position(state.position.tau)
        yield from march(self.system, drives, state.density, goal, state.position)

    def _relax(self) -> Iterator[float]:
        """Solve backwards for each cell's chance to count towards the next rate after a rest."""
        state = self.state
        rest = self.rest
        duration = self.problem.relax
        assert rest is not None
        assert duration is not None
        if not state.relaxing:
            state.chances.append(self.hemisphere(self._settled[len(state.chances)]))
        state.relaxing = rest.transposed = True
        tolerance = STEP_SHARE * self.outputs.tolerance
        floor = max(self.outputs.floor, self.outputs.least)
        no_probes = np.empty((0, len(rest.mass)))
        goal = Goal(no_probes, np.empty(0), tolerance, floor, np.array([duration]))
        drives = self.problem.model.at_rest().segments(duration)
        march = self.discretisation.steps.march
        for step in march(rest, drives, state.chances[-1], goal, state.position):
            state.chances[-1] = step.after if step else state.chances[-1]
            yield 0.0
        state.relaxing = False
        state.position = Position()
        if self.grid.cells > ROOM_FOR_TWO:
            rest.factorisation = None

    def _observe(self, step: Step, probes: Array) -> None:
        state = self.state
        problem = self.problem
        state.density = step.after
        state.steps += 1
        state.longest_step = max(state.longest_step, step.size)
        state.mass_error = max(state.mass_error, step.mass_error)
        self.decay = step.decay
        self.stationary = step.stationary
        state.escape = step.escape if step.escape > 0 else None
        if self.system.factorisation:
            state.frozen = [self.system.factorisation.shift, *self.system.factorisation.drive]
        reached = state.position.tau * (1 + 1e-12)
        due = problem.times[len(state.values) : np.searchsorted(problem.times, reached, "right")]
        for first in range(0, len(due), ROWS_AT_ONCE):
            times = due[first : first + ROWS_AT_ONCE]
            self._record(step.at(times), probes, self.comm.sum(step.error_at(times, probes)))
        due = problem.snapshots[
            len(state.snapshots) : np.searchsorted(problem.snapshots, reached, "right")
        ]
        if len(due):
            state.snapshots.extend(step.at(due))

    def _record(self, densities: Array, probes: Array, errors: Array) -> None:
        state = self.state
        values = self.comm.sum(densities @ probes.T)
        negative = self.comm.sum(np.maximum(-densities, 0) @ abs(probes).T)
        if not (np.isfinite(values).all() and negative.max() < BLOWN_UP):
            raise Unstable
        state.values += values.tolist()
        state.negative += negative.tolist()
        state.step_errors += abs(errors).tolist()
        state.mass_error = max(state.mass_error, float(abs(values[:, :2].sum(axis=1) - 1).max()))
        state.min_density = min(state.min_density, -self.comm.max(-densities[:, :-1].min()))


def _counted(rate: str, share: Array) -> Array:
    """Extend each cell's `share` in `wer` to a rate. The absorbed mass has switched."""
    return np.append(1 - share, 1.0) if rate in RISING else np.append(share, 0.0)

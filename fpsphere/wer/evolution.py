"""One solve: a problem on one mesh with one rule for its steps."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from fpsphere.arrays import Array
from fpsphere.errors import InputError, Unstable
from fpsphere.fvm.terms import SphereMesh
from fpsphere.grid import SphereFunction
from fpsphere.numerics import Numerics
from fpsphere.physics.model import Model
from fpsphere.physics.problem import RATES, SETTLED
from fpsphere.physics.trap import Trap
from fpsphere.solve.goal import Goal
from fpsphere.solve.linear import Backend
from fpsphere.solve.march import ChosenSteps, FixedSteps
from fpsphere.solve.step import Position, Step
from fpsphere.solve.system import System
from fpsphere.solve.windows import BLOWN_UP
from fpsphere.wer.form import Form
from fpsphere.wer.system import build_system

STEP_SHARE = 0.1
"""The share of the tolerance that is left to the error in time."""
ROWS_AT_ONCE = 32
"""So many densities are held at a time, to sum their negative parts."""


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

    Chosen steps look after the rates of `numerics`, at the `wanted` rows (by default, all). The
    density is kept at the problem's snapshots, but is only held to the tolerance there if `exact`.
    The settled rates are known to be no smaller than `least`. Given `near_one`, 1 − rate is looked
    after too, down to that size.
    """

    def __init__(
        self,
        form: Form,
        mesh: SphereMesh,
        numerics: Numerics,
        steps: FixedSteps | ChosenSteps,
        backend: Backend,
        weight: SphereFunction | None = None,
        wanted: Array | slice = slice(None),
        exact: bool = True,
        careful: bool = False,
        least: float = 0.0,
        near_one: float = 0.0,
    ) -> None:
        self.form, self.problem, self.mesh, self.grid = form, form.problem, mesh, mesh.grid
        self.numerics, self.steps, self.weight = numerics, steps, weight
        self.backend, self.comm = backend, backend.comm
        self.rates = [name for name in RATES if name not in SETTLED or name in numerics.rates]
        self._wanted, self._whole = (
            self.problem.times[wanted],
            self.problem.snapshots if exact else (),
        )
        self.careful, self._least, self._near_one = careful, least, near_one
        model = self.problem.model
        self.system = self._system(model, form.trap)
        self.rest = self._system(model.at_rest(), form.trap) if len(self.rates) > 2 else None

        density = form.start_density(self.grid)
        total = self.comm.sum(density @ self.grid.areas)
        if not total > 0:
            raise InputError("numerics.mesh: too coarse to hold the starting density. Add cells.")
        self.state = State(np.append(density / total, 0.0))

    def _system(self, model: Model, trap: Trap | None) -> System:
        scheme, end = self.numerics.scheme, self.problem.end
        return build_system(model, self.mesh, scheme, end, self.backend, trap, self.weight)

    @property
    def counted(self) -> Array:
        """How much each unknown counts towards each rate."""
        grid, form = self.grid, self.form
        failed = np.ones_like(grid.areas) if grid.boundary.absorbing else form.starting_share(grid)
        return np.array([*(form.counted(name, failed) for name in RATES[:2]), *self.state.chances])

    def goal(self, probes: Array, times: Array, whole: Sequence[float] | Array = ()) -> Goal:
        tolerance, floor = STEP_SHARE * self.numerics.tolerance, self.numerics.floor
        return Goal(probes, times, tolerance, floor, np.array(whole))

    def restore(self, state: State) -> None:
        """Go on from a saved state, with the factorisation that was in use then."""
        self.state = state
        if state.frozen and not state.relaxing:
            self.system.freeze(np.array(state.frozen[1:]), state.frozen[0])

    def advance(self) -> Iterator[float]:
        """Yield the share of the time that is done, whenever `state` could be saved."""
        problem, state = self.problem, self.state
        while state.relaxing or len(state.chances) < len(self.rates) - 2:
            yield from self._relax()
        probes = self.counted * self.system.mass
        if not state.values:
            self._record(state.density[None], probes, 0 * probes[:, :1].T)
            state.snapshots = [state.density] * int((problem.snapshots == 0).sum())
        watched = probes[[self.rates.index(name) for name in self.numerics.rates]]
        if self._near_one:
            watched = np.vstack([watched, (1 + self._near_one) * self.system.mass - watched])
        share = self.form.starting_share(self.grid)
        sides = np.array([self.form.counted(name, share) for name in RATES[:2]]) * self.system.mass
        goal = self.goal(watched, self._wanted, self._whole)
        goal = replace(goal, careful=self.careful, sides=sides, heeded=self.form.heeded(self.grid))
        for step in self._march(goal):
            if step:
                self._observe(step, probes)
            yield state.position.tau / problem.end

    def _march(self, goal: Goal) -> Iterator[Step | None]:
        model, state, onset = self.problem.model, self.state, self.form.onset
        drives = model.stretches(self.problem.end)
        if state.position.tau < onset:
            early = [drive.until(onset) for drive in drives if drive.start < onset]
            yield from self.steps.march(
                self._system(model, None), early, state.density, goal, state.position
            )
            state.position = Position(state.position.tau)
        yield from self.steps.march(self.system, drives, state.density, goal, state.position)

    def _relax(self) -> Iterator[float]:
        """Solve backwards for each cell's chance to count towards the next rate after a rest."""
        state, rest, duration = self.state, self.rest, self.problem.relax
        assert rest is not None
        assert duration is not None
        if not state.relaxing:
            rate = self.rates[2 + len(state.chances)]
            state.chances.append(self.form.counted(rate, self.form.starting_share(self.grid)))
        state.relaxing = rest.transposed = True
        goal = self.goal(np.empty((0, len(rest.mass))), np.empty(0), [duration])
        goal = replace(goal, floor=max(goal.floor, self._least))
        drives = self.problem.model.at_rest().stretches(duration)
        for step in self.steps.march(rest, drives, state.chances[-1], goal, state.position):
            state.chances[-1] = step.after if step else state.chances[-1]
            yield 0.0
        state.relaxing, state.position = False, Position()
        if self.numerics.pinned:
            rest.frozen = None  # a large mesh has no room for two factorisations

    def _observe(self, step: Step, probes: Array) -> None:
        state, problem = self.state, self.problem
        state.density, state.steps = step.after, state.steps + 1
        state.longest_step = max(state.longest_step, step.size)
        state.escape = step.escape if step.escape > 0 else None
        if self.system.frozen:
            state.frozen = [self.system.frozen.shift, *self.system.frozen.drive]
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

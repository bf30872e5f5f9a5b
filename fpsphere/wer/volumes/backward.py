"""The backward equation, for the chance χ that a magnet at m and τ ends as a rate counts it.

It is the transposed system of a forward solve, under the drive in reverse. So the sum of ρχ over
the cells is that rate, at every τ.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from fpsphere.arrays import Array
from fpsphere.physics.rates import HEMISPHERES
from fpsphere.physics.waveform import Segment
from fpsphere.solve.goal import Goal
from fpsphere.solve.march import ChosenSteps
from fpsphere.solve.slow import LONG, slow_step
from fpsphere.solve.step import Position
from fpsphere.wer.volumes.evolution import STEP_SHARE, Evolution

CLASS_TOLERANCE = 3.0
"""The time steps hold χ to this multiple of the tolerance, summed over each class of sizes. χ
starts as a step, whose ringing is dear to follow; this leaves it right to about 1 %."""
SETTLING_STEPS = 20
"""This many implicit Euler steps span the time `LONG`, and leave nothing but the two slow modes."""


@dataclass
class BackwardState:
    """A backward solve so far. It has passed `segments` of the drive, from the last one on.

    χ was `entering` at the end of the next one, and is `chance` at the `position` within it.
    `found` has χ at the snapshots that are passed, the latest first.
    """

    entering: Array
    chance: Array
    found: list[Array]
    segments: int = 0
    position: Position = field(default_factory=Position)


class Backward:
    """Iterate over `advance()` once the `run` has ended. Then `chances` has χ at each snapshot, for
    the problem's `failing` rate. Without such a rate it stays empty."""

    def __init__(self, run: Evolution) -> None:
        self._run = run
        problem = run.problem
        self._times = problem.snapshots[::-1] if problem.failing else np.empty(0)
        counted = np.empty(0)
        if len(self._times):
            counted = run.counted[run.rates.index(str(problem.failing))]
        at_end = int((self._times >= problem.end * (1 - 1e-12)).sum())
        self.state = BackwardState(counted, counted, [counted] * at_end)

    @property
    def chances(self) -> list[Array]:
        return self.state.found[::-1]

    def advance(self) -> Iterator[float]:
        """Yield the share of the time that is done, whenever `state` could be saved."""
        state, times = self.state, self._times
        problem = self._run.problem
        segments = problem.model.segments(problem.end)[::-1]
        while len(state.found) < len(times):
            segment = segments[state.segments]
            own = segment.between(max(segment.start, times[-1]), segment.end)
            # Each segment has a clock of its own, or an early one would be lost in rounding.
            drive = Segment(own.end - own.knots[::-1], own.values[::-1], own.heated)
            for lag in self._through(drive, own.end - times[times >= own.start]):
                yield 1 - (own.end - lag) / problem.end
            state.entering = state.chance
            state.segments += 1
            state.position = Position()

    def _through(self, drive: Segment, lags: Array) -> Iterator[float]:
        """Yield the lag that is reached. The `lags` are those of all snapshots up to its end."""
        run, state = self._run, self.state
        steps = run.discretisation.steps
        wanted = np.append(lags[len(state.found) :], drive.end)
        settles = drive.constant and not run.problem.has_mesh_terms
        is_slow = (wanted > LONG) & (settles and isinstance(steps, ChosenSteps))
        brief = wanted[~is_slow]
        if len(brief):
            tolerance = CLASS_TOLERANCE * run.outputs.tolerance
            no_probes = np.empty((0, len(state.chance)))
            goal = Goal(no_probes, np.empty(0), tolerance, run.outputs.floor, brief)
            at = state.position
            run.system.transposed = True
            for step in steps.march(run.system, [drive.until(brief[-1])], state.chance, goal, at):
                if step:
                    state.chance = step.after
                    due = lags[len(state.found) : lags.searchsorted(at.tau * (1 + 1e-12), "right")]
                    state.found.extend(step.at(due) if len(due) else [])
                yield at.tau
            run.system.transposed = False
        if is_slow.any():
            *at_snapshots, state.chance = self._settled(drive, state.entering, wanted[is_slow])
            state.found.extend(at_snapshots)

    def _settled(self, drive: Segment, chance: Array, lags: Array) -> Array:
        """Return χ at lags beyond `LONG`. By then a magnet has settled in one of the two wells, so
        χ is the sum over both of the chance to be there, times the chance to count from there."""
        run = self._run
        system = run.system
        wells = np.array([run.hemisphere(name) for name in HEMISPHERES])
        probe = (chance * system.mass)[None]
        sides = wells * system.mass
        goal = Goal(probe, lags, STEP_SHARE * run.outputs.tolerance, run.outputs.floor, wells=sides)
        from_wells = []
        for well in wells:
            filled = np.append(well[:-1], 0.0) if run.comm.sum(well[:-1].sum()) else well
            step = slow_step(system, drive, filled / run.comm.sum(filled @ system.mass), goal, LONG)
            from_wells.append(run.comm.sum(step.at(lags, probe))[:, 0])
        inverse = system.factorise(drive.at(0.0), LONG / SETTLING_STEPS).inverse
        for _ in range(SETTLING_STEPS):
            wells = np.array([inverse(system.mass * well, True) for well in wells])
        return np.transpose(from_wells) @ wells  # type: ignore[no-any-return]

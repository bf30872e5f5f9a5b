"""The backward equation, for the chance χ that a magnet at m and τ ends as a rate counts it.

It is the transposed system of a forward solve, under the drive in reverse. So the sum of ρχ over
the cells is that rate, at every τ.
"""

from collections.abc import Generator, Iterator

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


class Backward:
    """Iterate over `advance()` once the `run` has ended. Then `chances` has χ at each snapshot, for
    the problem's `failing` rate. Without such a rate it stays empty."""

    def __init__(self, run: Evolution) -> None:
        self._run = run
        self.chances: list[Array] = []

    def advance(self) -> Iterator[float]:
        """Yield the share of the time that is done."""
        run = self._run
        problem = run.problem
        if not (problem.failing and len(problem.snapshots)):
            return
        chance = run.counted[run.rates.index(problem.failing)]
        times = problem.snapshots[::-1]
        found = [chance] * int((times >= problem.end * (1 - 1e-12)).sum())
        for segment in reversed(problem.model.segments(problem.end)):
            if len(found) == len(times):
                break
            start = max(segment.start, times[-1])
            # Each segment has a clock of its own, or an early one would be lost in rounding.
            lags = segment.end - times[len(found) :][times[len(found) :] >= start]
            own = segment.between(start, segment.end)
            drive = Segment(own.end - own.knots[::-1], own.values[::-1], own.heated)
            done = 1 - segment.end / problem.end
            states = self._through(drive, chance, np.append(lags, drive.end))
            try:
                while True:
                    yield done + next(states) / problem.end
            except StopIteration as ended:
                *at_snapshots, chance = ended.value
            found += at_snapshots
        self.chances = found[::-1]

    def _through(
        self, drive: Segment, chance: Array, lags: Array
    ) -> Generator[float, None, list[Array]]:
        """Yield the lag that is reached, and return χ at the rising `lags`."""
        run = self._run
        steps = run.discretisation.steps
        is_slow = (lags > LONG) & (drive.constant and isinstance(steps, ChosenSteps))
        brief = lags[~is_slow]
        found: list[Array] = []
        if len(brief):
            run.system.transposed = True
            tolerance = CLASS_TOLERANCE * run.outputs.tolerance
            no_probes = np.empty((0, len(chance)))
            goal = Goal(no_probes, np.empty(0), tolerance, run.outputs.floor, brief)
            at = Position()
            for step in steps.march(run.system, [drive.until(brief[-1])], chance, goal, at):
                due = brief[len(found) : np.searchsorted(brief, at.tau * (1 + 1e-12), "right")]
                if step and len(due):
                    found.extend(step.at(due))
                yield at.tau
            run.system.transposed = False
        if is_slow.any():
            found.extend(self._settled(drive, chance, lags[is_slow]))
        return found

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

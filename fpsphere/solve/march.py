"""The loops that carry a state through the segments of a drive.

Each yields its steps, and None wherever it pauses within one.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

from fpsphere.arrays import Array
from fpsphere.solve import esdirk, imex, laguerre
from fpsphere.solve.control import StepControl, dividing
from fpsphere.solve.goal import Goal
from fpsphere.solve.krylov import is_above_noise, krylov_steps
from fpsphere.solve.slow import LONG, slow_step
from fpsphere.solve.step import Drive, Position, Step, Stepper
from fpsphere.solve.system import System

RAMPS = StepControl(imex.step, order=4, first=1.1, ratio=1.3, share=0.15)
SLOW_RAMPS = replace(RAMPS, stepper=esdirk.Implicit())
TAILS = StepControl(laguerre.step, order=7, first=1.4, ratio=1.12)
SLOW_RAMP = 100.0
"""A ramp of more τ than these is stepped fully implicitly, if the system does not oscillate. Such a
system is a line of cells, which is cheap to factorise."""
FEWEST = 6
"""A segment takes at least this many steps, and the system's fastest time at most this many."""
BRIEF = 0.1
"""A ramp that is shorter than this share of the run may take fewer steps. Otherwise a trace of a
hundred corners would need six hundred. Each level still adds a step, so that their error shows."""


def long_step(system: System, drive: Drive, state: Array, start: float, size: float) -> Step:
    """Take the L-stable step that suits the drive."""
    return (laguerre if drive.constant else imex).step(system, drive, state, start, size)


@dataclass(frozen=True)
class FixedSteps:
    """Steps of `size`, shortened just enough to divide each segment. The goal has no say."""

    stepper: Stepper
    size: float

    def march(
        self, system: System, drives: Sequence[Drive], state: Array, goal: Goal | None, at: Position
    ) -> Iterator[Step | None]:
        for drive in drives:
            size = dividing(drive.end - drive.start, self.size)
            first = drive.start
            done = max(0.0, (at.tau - drive.start) / size)
            if at.tau < drive.end and abs(done - round(done)) > 1e-6:  # saved by other steps
                first = at.tau
                done = 0
                size = dividing(drive.end - at.tau, self.size)
            count = round((drive.end - first) / size)
            for index in range(round(done), count):
                step = self.stepper(system, drive, state, first + index * size, size)
                state = step.after
                at.size = size
                at.tau = drive.end if index == count - 1 else step.start + size
                yield step


@dataclass(frozen=True)
class ChosenSteps:
    """Krylov spaces under a constant drive, and controlled steps under a varying one.

    Steps also carry a small, rising rate until it is above the noise of a space. The two slowest
    modes end a long segment. All steps and shifts shrink with the `level`, so two solves that
    differ in it reveal their error in time.
    """

    level: int = 2

    def march(
        self, system: System, drives: Sequence[Drive], state: Array, goal: Goal, at: Position
    ) -> Iterator[Step | None]:
        for drive in drives:
            if at.tau >= drive.end:
                continue
            brief = drive.end
            if drive.constant and goal.wells is not None and drive.end - drive.start > LONG:
                brief = goal.wanted(drive.start, drive.start + LONG)[:-1].max(initial=drive.start)
            if at.tau < brief:
                for step in self._transient(system, drive.until(brief), state, goal, at):
                    state = step.after if step else state
                    yield step
            if brief < drive.end:
                step = self._slow(system, drive, state, goal, at.tau)
                state = step.after
                at.tau = drive.end
                yield step

    def _slow(self, system: System, drive: Drive, state: Array, goal: Goal, start: float) -> Step:
        return slow_step(system, drive, state, goal, start)

    def _transient(
        self, system: System, drive: Drive, state: Array, goal: Goal, at: Position
    ) -> Iterator[Step | None]:
        while at.tau < drive.end:
            projected = drive.constant and (at.shift or is_above_noise(system, state, goal))
            for step in (
                krylov_steps(system, drive, state, goal, at, TAILS.scale(self.level))
                if projected
                else self._stepped(system, drive, state, goal, at)
            ):
                state = step.after if step else state
                yield step
                if drive.constant and not projected and is_above_noise(system, state, goal):
                    break

    def _stepped(
        self, system: System, drive: Drive, state: Array, goal: Goal, at: Position
    ) -> Iterator[Step]:
        length = drive.end - drive.start
        control = TAILS if drive.constant else RAMPS
        if not drive.constant and length > SLOW_RAMP and not system.oscillates:
            control = SLOW_RAMPS
        scale = control.scale(self.level)
        goal = replace(goal, tolerance=goal.tolerance * control.share * scale**control.order)
        count = FEWEST / scale
        if not drive.constant:
            count *= length / max(length, BRIEF * goal.times.max(initial=0))
        shortest = scale * system.fastest / FEWEST
        longest = length / max(round(count), self.level + 1)
        first = (
            min(scale * laguerre.FOLLOWED / 2 * system.fastest, longest)
            if drive.constant
            else longest
        )
        sizes = (shortest, first, longest)
        return control.march(system, drive, state, goal, at, sizes)

"""Chosen time steps, recorded once and then taken again for a nearby system.

A step is recorded with every choice that made it: its share of the segment, its method, and the
shift and the size of its Krylov space. A replay makes no choice, so its result is a smooth function
of the system. It still estimates each step's error, and gives up where that has grown too much.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from fpsphere.arrays import Array
from fpsphere.solve.goal import Goal
from fpsphere.solve.march import ChosenSteps, long_step
from fpsphere.solve.slow import slow_step
from fpsphere.solve.step import Drive, Position, Step, Stepper
from fpsphere.solve.system import System

WORSENING = 30.0
"""A replayed step may have this many times the misfit that it was allowed, or had. The estimates
are of a lower order than the steps, and a step is allowed a tenth of the tolerance or less."""


class Departed(Exception):
    """The recorded choices do not serve this problem. The message says which has changed."""


@dataclass(frozen=True)
class RecordedStep:
    """`share` is the step's part of its transient. `misfit` is as `Goal.misfit` gives it."""

    retake: Stepper
    share: float
    misfit: float


@dataclass(frozen=True)
class Transient:
    """The steps through one segment, or through its part before a slow step."""

    constant: bool
    steps: tuple[RecordedStep, ...]


@dataclass(frozen=True)
class SlowPart:
    """The rest of a long constant segment, whose two modes took so many `iterations`."""

    iterations: int


Part = Transient | SlowPart


@dataclass(frozen=True)
class RecordingSteps(ChosenSteps):
    """Chosen steps, which are appended to `parts` as they are taken.

    A Krylov space rounds a sum by about 3e-14 of the state that it starts from. Rational steps cost
    more, but round a tail only by a share of itself. Without `spaces_allowed`, all steps are such.
    """

    parts: list[Part] = field(default_factory=list)
    spaces_allowed: bool = True

    def _transient(
        self, system: System, drive: Drive, state: Array, goal: Goal, at: Position
    ) -> Iterator[Step | None]:
        # The segments of a nearby drive stretch unequally, and so could not share a factorisation.
        system.factorisation = None
        length = drive.end - at.tau
        steps = []
        march = super()._transient if self.spaces_allowed else self._stepped
        for step in march(system, drive, state, goal, at):
            if step:
                assert step.retake is not None
                steps.append(
                    RecordedStep(step.retake, step.size / length, _misfit(system, step, goal))
                )
            yield step
        self.parts.append(Transient(drive.constant, tuple(steps)))

    def _slow(self, system: System, drive: Drive, state: Array, goal: Goal, start: float) -> Step:
        step = super()._slow(system, drive, state, goal, start)
        self.parts.append(SlowPart(step.iterations))
        return step


@dataclass(frozen=True)
class ReplayedSteps(ChosenSteps):
    """The steps of the recorded `parts`, each of which is taken from the list as it is used.

    A run that ended on a corner of its drive gets one more segment if it ends a little later. That
    is taken in one step, if it is no longer than `sliver`.
    """

    parts: list[Part] = field(default_factory=list)
    sliver: float = 0.0

    def _transient(
        self, system: System, drive: Drive, state: Array, goal: Goal, at: Position
    ) -> Iterator[Step | None]:
        length = drive.end - at.tau
        if not self.parts and length <= self.sliver:
            step = long_step(system, drive, state, at.tau, length)
            _check(_misfit(system, step, goal), 1.0)
            at.tau = drive.end
            yield step
            return
        part = self.parts.pop(0) if self.parts else None
        if not isinstance(part, Transient) or part.constant != drive.constant:
            raise Departed("the drive has other segments")
        system.factorisation = None
        for count, recorded in enumerate(part.steps, 1):
            step = recorded.retake(system, drive, state, at.tau, recorded.share * length)
            _check(_misfit(system, step, goal), recorded.misfit)
            state = step.after
            at.tau = drive.end if count == len(part.steps) else at.tau + step.size
            yield step

    def _slow(self, system: System, drive: Drive, state: Array, goal: Goal, start: float) -> Step:
        part = self.parts.pop(0) if self.parts else None
        if not isinstance(part, SlowPart):
            raise Departed("the drive has other segments")
        # One more iteration than was needed leaves room for a system that converges more slowly.
        return slow_step(system, drive, state, goal, start, part.iterations + 1)


def _misfit(system: System, step: Step, goal: Goal) -> float:
    assert step.error is not None
    with np.errstate(all="ignore"):
        return goal.misfit(system, step.after, step.error)


def _check(misfit: float, recorded: float) -> None:
    if np.isfinite(recorded) and not misfit <= WORSENING * max(recorded, 1):
        raise Departed("a time step is no longer accurate")

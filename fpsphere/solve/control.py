"""Steps that are each held to their own error estimate."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from fpsphere.arrays import Array
from fpsphere.errors import Unstable
from fpsphere.solve.goal import Goal
from fpsphere.solve.step import Drive, Position, Step, Stepper
from fpsphere.solve.system import System

TICKS = 16
"""A step is at least so many roundings of the clock. Two signals can have corners one apart."""


@dataclass(frozen=True)
class StepControl:
    """Changes the step by powers of two, and seldom, as each new size costs a factorisation.

    The `stepper`'s error estimate falls as size ** `order`.
    """

    stepper: Stepper
    order: int
    first: float
    ratio: float
    """Steps are `first` times their usual size at level 0, and shrink by `ratio` with each level.
    That at least halves their error."""
    share: float = 1.0
    """Each step may use this share of the tolerance. It is small if the estimate has no margin."""
    rejected: float = 4.0
    """A step is taken again only this far over its tolerance; the estimate is of a lower order."""
    patience: int = 3
    """A step is lengthened after this many in a row allow it. An oscillating error can be small in
    a single one."""
    leap: int = 3
    """A step is halved or doubled at most this often at once; the power law holds no farther."""
    heating: float = 5e-4
    """The noise of a trace that a step ignores may widen the state's variance by this much a τ."""

    def scale(self, level: int) -> float:
        return self.first / self.ratio**level

    def march(
        self,
        system: System,
        drive: Drive,
        state: Array,
        goal: Goal,
        at: Position,
        sizes: tuple[float, float, float],
    ) -> Iterator[Step]:
        """`sizes` are the shortest step, the first and the longest."""
        shortest, first, longest = sizes
        if at.tau == drive.start or not at.size:
            at.size = first
            at.easy = 0
        while at.tau < drive.end:
            size = dividing(drive.end - at.tau, max(at.size, TICKS * math.ulp(at.tau)))
            step = self.stepper(system, drive, state, at.tau, size)
            misfit = self._misfit(system, drive, step, goal)
            if not math.isfinite(misfit):
                raise Unstable
            room = math.log2(self.rejected / (misfit + 1e-30)) / self.order
            if room < 0 and size > shortest:
                halvings = min(math.ceil(0.25 - room), self.leap)
                at.size = max(size / 2**halvings, shortest / 2)
                at.easy = 0
                continue
            # A longer step must leave room to spare, or it would soon be halved again.
            doublings = int(min(room - 0.25, self.leap, math.log2(1.2 * longest / size)))
            at.size = size
            at.easy = (at.easy + 1) * (doublings > 0)
            if at.easy >= self.patience:
                at.size = size * 2**doublings
                at.easy = 0
            state = step.after
            at.tau = drive.end if drive.end - at.tau < 1.5 * size else at.tau + size
            yield step

    def _misfit(self, system: System, drive: Drive, step: Step, goal: Goal) -> float:
        """Return the larger of the step's own error, and what
        the part of a measured trace that it left out would do.

        That part shifts the sums within the step, and it can pump the precession.
        """
        assert step.error is not None
        assert system.factorisation is not None
        misfit = goal.misfit(system, step.after, step.error, step.base)
        rough = drive.roughness(step.start, step.start + step.size)
        factorisation = system.factorisation
        if not rough.any():
            return misfit
        left_out = system.deviations(
            factorisation, factorisation.drive + np.diag(rough)[rough != 0]
        )
        moved = np.array([deviation(step.after) for deviation in left_out])
        sums = np.column_stack([moved / system.mass @ goal.probes.T, abs(moved).sum(axis=1)])
        *shifts, displaced = abs(system.backend.comm.sum(sums)).sum(axis=0)
        allowed = (
            self.rejected
            / self.share
            * goal.allowed(system.backend.comm.sum(goal.probes @ step.after))
        )
        worst = np.max(shifts / allowed, initial=displaced**2 / step.size / self.heating)
        # These fall as the root of the size; one halving at a time finds where they are met.
        return max(misfit, min(float(worst), 2) ** self.order)


def dividing(remaining: float, size: float) -> float:
    """Return the longest step up to `size` that divides `remaining`."""
    count = max(1, math.ceil(remaining / size * (1 - 1e-9)))
    return size if math.isclose(count * size, remaining, rel_tol=1e-9) else remaining / count

"""The limits on time and memory, at which refinement stops short of the tolerance."""

import time
from dataclasses import dataclass, replace

from fpsphere.numerics import Numerics
from fpsphere.runtime import resources
from fpsphere.runtime.comm import world
from fpsphere.wer.solver import Cost, History, Solver

TIME, MEMORY, ROUNDING = "numerics.time_budget", "numerics.memory_budget", "rounding"
JOB_MEMORY = "the job's memory limit"
"""This is the limit that a scheduler or a container has set. A solve beyond it would be killed."""
OVERRUN = 1.5
"""A solve that was expected to fit in the time budget is given up at this multiple of it."""
GRACE, BRIEF = 3.0, 0.5
"""One of a solver's `free_solves` is not given up in the job's first so many seconds, nor before it
has computed for the second count. So even the smallest budget leaves an answer for a usual case."""
NEARLY = 0.5
"""A job that has spent this share of its time budget may have been refused a solve for it."""


class Overrun(Exception):
    """A solve has taken the job well past its time budget."""


@dataclass(frozen=True)
class Budget:
    """`began` is the job's start on the clock `time.time`. All ranks get the same answers."""

    began: float

    @property
    def spent(self) -> float:
        return world().max(time.time() - self.began)

    def has_ended(self, numerics: Numerics, share: float = 1.0) -> bool:
        return self.spent > share * numerics.time_budget

    def for_rest(self, numerics: Numerics) -> Numerics:
        """Return the numerics for a part of the job that keeps a clock of its own.

        The budget also bounds the reach of path integration. So it is cut only once that may
        matter, and the choices of a job within its budget do not depend on the machine.
        """
        if not self.has_ended(numerics, NEARLY):
            return numerics
        return replace(numerics, time_budget=max(numerics.time_budget - self.spent, 1e-3))

    def refusal(self, solver: Solver, history: History, cost: Cost) -> str:
        """Return the limit that forbids the next solve, if one does."""
        if len(history.levels) < solver.free_solves:
            return ""
        slowness = 1.0
        if history.levels:  # The solves so far show how this machine compares with the nominal one.
            slowness = min(level["seconds"] / level["cost"] for level in history.levels[-2:])
        if self.spent + slowness * cost.seconds > solver.numerics.time_budget:
            return TIME
        return memory_refusal(cost, solver.numerics)

    def check(self, solver: Solver, history: History, computed: float) -> None:
        """Raise `Overrun` if the solve under way, which has `computed` so long, must be given
        up."""
        is_free = len(history.levels) < solver.free_solves
        is_spared = is_free and (self.spent < GRACE or world().max(computed) < BRIEF)
        if not is_spared and self.has_ended(solver.numerics, OVERRUN):
            raise Overrun


def memory_refusal(cost: Cost, numerics: Numerics) -> str:
    """Return the limit on memory that forbids a solve of this cost, if one does."""
    if cost.memory > numerics.memory_budget:
        return MEMORY
    excess = cost.memory + resources.LIBRARY_MEMORY - resources.memory_limit()
    return JOB_MEMORY if world().max(excess) > 0 else ""

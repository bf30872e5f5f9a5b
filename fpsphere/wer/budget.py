"""When a ladder has to stop short of the tolerance."""

import time
from dataclasses import dataclass

from fpsphere.numerics import HIGH_ORDER, Numerics
from fpsphere.runtime.comm import Comm
from fpsphere.wer.system import memory_needed

TIME, MEMORY, ROUNDING = "numerics.time_budget", "numerics.memory_budget", "rounding"
LONGEST_LINE = 30_000
"""The high-order scheme has no error left on so many cells in θ alone, but that of rounding."""
COST_POWER = 1.4
"""The time of a solve grows as this power of its cells."""
OVERRUN = 1.5
"""A solve that was expected to fit in the time budget is given up at this multiple of it."""


@dataclass(frozen=True)
class Budget:
    """`began` is the job's start on the clock `time.time`. All ranks get the same answers."""

    numerics: Numerics
    began: float
    comm: Comm

    @property
    def _spent(self) -> float:
        return self.comm.max(time.time() - self.began)

    @property
    def is_overrun(self) -> bool:
        return self._spent > OVERRUN * self.numerics.time_budget

    def refusal(self, seconds: float, cells: int, shape: tuple[int, int], solves: int) -> str:
        """What forbids so many more `solves`, from a mesh of this `shape` on, if anything does.

        The last one took `seconds` for its `cells`.
        """
        numerics, count, flat = self.numerics, shape[0] * shape[1], shape[0] == 1
        more = sum(seconds * (count / cells) ** (COST_POWER * (k + 1)) for k in range(solves))
        if self._spent + more > numerics.time_budget:
            return TIME
        if memory_needed(count, numerics.scheme, flat) > numerics.memory_budget * self.comm.size:
            return MEMORY
        return ROUNDING if flat and numerics.scheme == HIGH_ORDER and count > LONGEST_LINE else ""

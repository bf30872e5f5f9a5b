"""What a method must offer, so that it can be chosen, refined and saved like any other."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, ClassVar, NamedTuple

import numpy as np

from fpsphere.arrays import Array
from fpsphere.numerics import Numerics
from fpsphere.physics.problem import Problem
from fpsphere.physics.rates import RATES, RISING, SETTLED
from fpsphere.wer.estimate import Estimate
from fpsphere.wer.requirement import Requirement

Progress = Callable[[float], None]
"""A solve calls this now and then, with the share that is done. It may raise to end the solve."""


@dataclass
class History:
    """A solver's work so far, which is also what a checkpoint holds of it.

    `values` and `errors` are [row, quantity], and `solves` has the results of the last three
    levels of refinement, the finest first. `levels` has a report of each solve. `state` is the
    method's own. `stopped` names a limit that has ended the refinement for good, and `refused` the
    budget that did not allow the next solve when it was last asked.
    """

    values: Array
    errors: Array
    solves: Array
    state: dict[str, Any]
    levels: list[dict[str, Any]] = field(default_factory=list)
    stopped: str = ""
    refused: str = ""
    unsettled: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


class Cost(NamedTuple):
    """`seconds` are nominal: counted from the work, so that no choice depends on the machine.

    They cover all the solves that must come before the next usable error estimate. Those that are
    expected to follow until the tolerance is met take the `further` seconds. Those are negative for
    a solve that spares another task its work.
    """

    seconds: float
    memory: float
    further: float = 0.0

    @property
    def total(self) -> float:
        return self.seconds + self.further


@dataclass(frozen=True, eq=False)
class Solver:
    """One method for some `quantities` of a problem, on ever finer levels of refinement."""

    method: ClassVar[str]
    free_solves: ClassVar[int] = 0
    """The budgets never refuse this many first solves, so that there is always some answer."""

    problem: Problem
    numerics: Numerics
    quantities: tuple[str, ...]

    @property
    def key(self) -> str:
        """The name under which its history is kept."""
        return f"{self.method}: {', '.join(self.quantities)}"

    def start(self) -> History:
        """Return a history in which nothing is known but the start, which is exact."""
        shape = (len(self.problem.times), len(self.quantities))
        history = History(np.zeros(shape), np.ones(shape), np.full((3, *shape), np.nan), {})
        self._set_start(history)
        return history

    def _set_start(self, history: History) -> None:
        for column, name in enumerate(self.quantities):
            if name not in SETTLED:
                history.values[0, column] = name in RATES and name not in RISING
                history.errors[0, column] = 0

    def estimates(self, history: History) -> dict[str, Estimate]:
        return {
            name: Estimate.of(history.values[:, column], history.errors[:, column], self.method)
            for column, name in enumerate(self.quantities)
        }

    def unmet(self, history: History, requirement: Requirement) -> Array:
        """Return whether each [row, quantity] needs another solve."""
        own = self.estimates(history)
        return np.column_stack([requirement.unmet(name, own) for name in self.quantities])

    def missing(self, history: History, requirement: Requirement) -> Array:
        """Return the rows that need another solve, and that this method can reach."""
        return np.flatnonzero(self.unmet(history, requirement).any(axis=1))

    def cost(self, history: History, requirement: Requirement) -> Cost:
        """Predict what it takes to improve the missing rows."""
        raise NotImplementedError

    def refined(self, history: History, requirement: Requirement, progress: Progress) -> History:
        """Solve on the next level, and return a new history with the errors estimated again.

        The level's report needs its `method`, `quantities`, `seconds` and nominal `cost`.
        """
        raise NotImplementedError

    def prepare(self) -> None:
        """Load what a solve needs. Workers that are forked afterwards need not each do so."""

    def label(self, history: History) -> str:
        """Describe the next solve, for the progress bar."""
        raise NotImplementedError

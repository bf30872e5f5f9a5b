"""What every kind of table offers to a fit, and the model that joins several."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from itertools import islice
from typing import Any

import numpy as np

from fpsphere.arrays import Array
from fpsphere.case.case import Case
from fpsphere.errors import InputError
from fpsphere.record import Table
from fpsphere.studies.calibration.likelihood import Joint, Likelihood
from fpsphere.studies.calibration.settings import Group, Settings
from fpsphere.studies.parameters import Parameter
from fpsphere.studies.rates import Rates, Request, Solver

ROUGH = 0.1
"""This tolerance serves far from the optimum, and for the curves that are drawn."""


class Experiment(ABC):
    """A table, and the solves that predict it. `lines` has the file's line for each prediction."""

    kind: str
    quantity: str
    settings: Settings
    groups: list[Group]
    likelihood: Likelihood
    lines: Sequence[int]
    needs_correction = False

    def cases(self, case: Case) -> list[Case]:
        """Return the case of each group. It raises `InputError` where one cannot exist."""
        return [case.replace(group.changes) for group in self.groups]

    @abstractmethod
    def requests(self, case: Case, rough: bool) -> list[Request]:
        """Return one for each group."""

    @abstractmethod
    def predicted(self, case: Case, solved: Sequence[Rates]) -> Array:
        """Return the predictions and their errors, as two rows."""

    @abstractmethod
    def tables(self, case: Case, predicted: Array, solver: Solver) -> tuple[Table, Table]:
        """Return the measurements beside the model, and the model's curves."""

    def guide(self) -> "Experiment":
        """Return the experiment that leads the search while it is far from the optimum."""
        return self

    def correct(self, case: Case, solver: Solver) -> list[Rates]:
        """Make an approximate prediction exact for this case. Return the solves that it took."""
        return []


class FreeKeys:
    """The case as a function of x, which is 0 at the start.

    x is the logarithm of a positive parameter's ratio, and a scaled shift of any other.
    """

    def __init__(self, case: Case, parameters: list[Parameter]) -> None:
        self._case = case
        self.parameters = parameters
        self._positive = np.array([p.kind.low > 0 for p in parameters])
        self._spans = np.array([p.usual_size(case) for p in parameters])
        self.evaluations = 0

    def values(self, x: Array) -> Array:
        starts = np.array([p.value for p in self.parameters])
        scaled = starts * np.exp(np.minimum(x, 50))
        return np.where(self._positive, scaled, starts + self._spans * x)

    def slopes(self, x: Array) -> Array:
        return np.where(self._positive, self.values(x), self._spans)

    def case_at(self, x: Array) -> Case:
        written: dict[str, Any] = {
            str(p.key): p.written(value)
            for p, value in zip(self.parameters, self.values(x), strict=True)
        }
        return self._case.replace(written)


class FitModel:
    """The predictions for all tables, as a function of x."""

    def __init__(self, keys: FreeKeys, experiments: list[Experiment], solver: Solver) -> None:
        self.keys = keys
        self.experiments = experiments
        self.solver = solver
        sizes = [len(experiment.lines) for experiment in experiments]
        self.likelihood = Joint([experiment.likelihood for experiment in experiments], sizes)
        self._requests: dict[tuple[bytes, bool], list[Request]] = {}

    def is_possible(self, x: Array, rough: bool = False) -> bool:
        try:
            self._asked(x, rough)
        except InputError:
            return False
        return True

    def predict(self, points: Sequence[Array], rough: bool = False) -> tuple[Array, list[Rates]]:
        """Return the predictions [point, value or error, row], and the first point's solves."""
        asked = [self._asked(x, rough) for x in points]
        solved = self.solver.rates([request for own in asked for request in own], "fitting")
        answers = iter(solved)
        found = [
            np.hstack(
                [e.predicted(case, list(islice(answers, len(e.groups)))) for e in self.experiments]
            )
            for case in map(self.keys.case_at, points)
        ]
        return np.array(found), solved[: len(asked[0])]

    def _asked(self, x: Array, rough: bool) -> list[Request]:
        """The requests are kept, as a search comes back to a point, and a case is slow to make."""
        if (x.tobytes(), rough) not in self._requests:
            case = self.keys.case_at(x)
            requests = [request for e in self.experiments for request in e.requests(case, rough)]
            self._requests[x.tobytes(), rough] = requests
            self.keys.evaluations += 1
        return self._requests[x.tobytes(), rough]

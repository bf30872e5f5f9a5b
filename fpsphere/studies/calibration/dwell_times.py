"""Mean dwell times under a constant bias or field."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from fpsphere.arrays import Array
from fpsphere.case.case import Case, reduction
from fpsphere.case.keys import Key
from fpsphere.errors import InputError
from fpsphere.io.column import Column
from fpsphere.record import Table
from fpsphere.result import blank
from fpsphere.studies.calibration import headers
from fpsphere.studies.calibration.experiment import ROUGH, Experiment
from fpsphere.studies.calibration.likelihood import OfDwellTimes
from fpsphere.studies.calibration.settings import (
    START,
    Group,
    Settings,
    parallel_state,
    read_settings,
)
from fpsphere.studies.calibration.sheet import Sheet
from fpsphere.studies.parameters import Parameter
from fpsphere.studies.rates import EXCHANGE, Rates, Request, Solver

GUIDE_POINTS = 6
"""So many dwell times lead the first search for a table of long pulses or of sweeps."""


class Escapes(Experiment):
    """Mean times to leave a state: the starting one where `ways` is 0, and else the other."""

    kind = "dwell times"
    quantity = "dwell"

    def __init__(
        self, settings: Settings, groups: list[Group], ways: Array, likelihood: OfDwellTimes
    ) -> None:
        self.settings = settings
        self.groups = groups
        self.likelihood = self._measured = likelihood
        self.lines = [0] * len(ways)
        self._ways = ways
        self.states = np.array(["up", "down"])[ways]

    @classmethod
    def guide_of(
        cls, settings: Settings, groups: Sequence[Group], times: Sequence[float]
    ) -> "Escapes | None":
        """Return a few of the `times`, one for each group, that a table of switching implies.

        A probability is 0 or 1 for all but a narrow range of the keys. The logarithm of a dwell
        time shows the way to that range from any distance.
        """
        if len(times) < 2:
            return None
        chosen = np.unique(np.linspace(0, len(times) - 1, GUIDE_POINTS).round().astype(int))
        own = [replace(groups[k], rows=np.array([row])) for row, k in enumerate(chosen)]
        return cls(settings, own, 0 * chosen, OfDwellTimes(np.log(times)[chosen], None))

    def requests(self, case: Case, rough: bool) -> list[Request]:
        return [Request(own, EXCHANGE, None, ROUGH if rough else None) for own in self.cases(case)]

    def predicted(self, case: Case, solved: Sequence[Rates]) -> Array:
        found = np.empty((2, len(self._ways)))
        for group, rates in zip(self.groups, solved, strict=True):
            ways = self._ways[group.rows]
            found[:, group.rows] = -rates.values[ways], rates.errors[ways]
        return found

    def tables(self, case: Case, predicted: Array, solver: Solver) -> tuple[Table, Table]:
        unit = "s" if reduction(case).scales.tau_d else "tau"
        rows = np.arange(len(self._ways)) % len(self.settings.levels)
        events = self._measured.events
        table = {
            self.settings.column: self.settings.levels[rows],
            "state": self.states,
            "events": blank(len(rows)) if events is None else events,
            f"dwell_{unit}_measured": np.exp(self._measured.times),
            f"dwell_{unit}": np.exp(predicted[0]),
            f"dwell_{unit}_error": np.exp(predicted[0]) * predicted[1],
            "residual": self.likelihood.residuals(predicted[0]),
        }
        return table | self.settings.table(rows), {}


def read_dwell_times(
    sheet: Sheet, roles: dict[str, Column], case: Case, current: Parameter | None
) -> Escapes:
    columns = {role[6:]: column for role, column in roles.items() if role.startswith("dwell")}
    counts = [roles[role] for role in ("events", "trials") if role in roles][:1]
    settings = read_settings(sheet, roles, [*columns.values(), *counts], case, current)
    if START in settings.conditions:
        raise InputError(
            f"{sheet.path}: dwell times have no direction or start. Give each state its own column."
        )
    steady = replace(settings.drive, shape=())
    settings = replace(settings, drive=steady, fixed=settings.fixed | {START: "up"})
    times = []
    for column in columns.values():
        times.append(headers.quantities(column, case, Key("time", "end"), 0.1))
        headers.require(column, times[-1] > 0, "a dwell time must be positive")
    up = ("up", "p" if parallel_state(case) == "up" else "ap")
    count = len(sheet.lines)
    ways = np.repeat([int(state not in up) for state in columns], count)
    events = np.tile(headers.whole_counts(counts[0]), len(columns)) if counts else None
    groups = [
        replace(group, rows=np.add.outer(count * np.arange(len(columns)), group.rows).ravel())
        for group in settings.groups(case, turns=False)
    ]
    found = Escapes(settings, groups, ways, OfDwellTimes(np.log(np.concatenate(times)), events))
    found.lines = sheet.lines * len(columns)
    found.states = np.repeat([s.upper() if s in ("p", "ap") else s for s in columns], count)
    return found

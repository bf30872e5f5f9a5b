"""The protocol of a constant bias, under which a cell flips to and fro.

A row is one state under one bias. Of its many short intervals, a few end with a flip. For a sampled
trace, the interval is the sample's, and a stay may be too short to be seen. Times that were
measured as such are the limit of very short intervals, where the binomial becomes Poisson's law.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from fpsphere.arrays import Array
from fpsphere.case.case import Case, reduction
from fpsphere.record import Table
from fpsphere.result import blank
from fpsphere.studies.calibration.columns.settings import START, Settings, parallel_state
from fpsphere.studies.calibration.protocols import hazard
from fpsphere.studies.calibration.protocols.experiment import ROUGH, Experiment, Predictor
from fpsphere.studies.calibration.protocols.likelihood import Counts
from fpsphere.studies.rates import EXCHANGE, Rates, Request

INTERVALS = 1e6
"""A stay that was timed counts as this many intervals."""


@dataclass(frozen=True, eq=False)
class Stays:
    """In each row, a cell spent a `time` in a state, and left it in so many `flips`.

    The `states` are P, AP, up or down. `sources` has the row of the settings, and `lines` a line of
    the file. Only a trace has the `steps` of its samples.
    """

    sources: Array
    lines: Array
    states: Array
    time: Array
    flips: Array
    steps: Array | None = None


class Dwells(Experiment):
    """With a `roughest` scatter, the counts of the flips are nominal."""

    kind = "dwell times"
    quantity = "dwell"
    residual_sign = -1
    of_many_cells = False

    def __init__(
        self,
        settings: Settings,
        stays: Stays,
        case: Case,
        words: tuple[str, str],
        roughest: float | None = None,
    ) -> None:
        steady = replace(settings.drive, shape=())
        self.settings = replace(settings, drive=steady, fixed=settings.fixed | {START: "up"})
        self.layout, self.understood = words
        self._stays = stays
        self.lines, self.sources = stays.lines, stays.sources
        self.drives = settings.levels[stays.sources]
        self._steps = stays.time / stays.flips / INTERVALS if stays.steps is None else stays.steps
        self.likelihood = Counts(stays.flips, np.round(stays.time / self._steps), roughest)
        up = ("up", "P" if parallel_state(case) == "up" else "AP")
        self._ways = np.where(np.isin(stays.states, up), 0, 1)
        self._groups = self.settings.taken(stays.sources).groups(case, turns=False)

    def requests(self, case: Case) -> list[Request]:
        return [replace(own, tolerance=ROUGH) for own in self.checks(case)]

    def checks(self, case: Case) -> list[Request]:
        cells = (self.settings.case_at(case, group.changes, group.level) for group in self._groups)
        return [Request(cell, EXCHANGE) for cell in cells]

    def _by_row(self, by_group: Sequence[Array]) -> Array:
        """Return [out or back, row], from a pair for the states up and down in each group."""
        found = np.empty((2, len(self._ways)))
        for group, pair in zip(self._groups, by_group, strict=True):
            ways = self._ways[group.rows]
            found[:, group.rows] = pair[ways], pair[1 - ways]
        return found

    def logs(self, solved: Sequence[Rates]) -> Array:
        out, back = self._by_row([rates.values for rates in solved]) + np.log(self._steps)
        return out if self._stays.steps is None else hazard.of_two_states(out, back)

    def checked(self, solved: Sequence[Rates]) -> Array:
        return np.array([self.logs(solved), self._by_row([rates.errors for rates in solved])[0]])

    def tables(self, case: Case, g: Array, errors: Array, predict: Predictor) -> list[Table]:
        """For a trace, both times are the mean stays as its samples show them."""
        unit = "s" if reduction(case).scales.tau_d else "tau"
        stays = self._stays
        predicted = self._steps / hazard.switched(g)
        table = {
            self.settings.column: self.drives,
            "state": stays.states,
            "events": stays.flips if self.likelihood.is_counted else blank(len(g)),
            f"dwell_{unit}_measured": stays.time / np.where(stays.flips, stays.flips, np.nan),
            f"dwell_{unit}": predicted,
            f"dwell_{unit}_error": predicted * errors,
            "residual": self.residual_sign * self.likelihood.residuals(g),
        }
        return [table | self.settings.table(self.sources)]

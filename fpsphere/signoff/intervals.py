"""What [fitted] adds to a verdict: its 95 % interval, and the drives at which the model missed.

The scenarios are built again for each of the spread's neighbours. A rate is solved there at the
worst corner of each state and temperature, as one that is not the worst may be less certain.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fpsphere.case.case import Case
from fpsphere.case.requirements import Requirements
from fpsphere.signoff.scenarios import Corner, Scenario
from fpsphere.signoff.verdicts import MET, MISSED, NOT_JUDGED, UNDECIDED, Entry
from fpsphere.signoff.worst_corner import Finding
from fpsphere.studies import drives
from fpsphere.studies.fitted import validity
from fpsphere.studies.fitted.spread import Interval, Spread
from fpsphere.studies.rates import Solver


class Cell(NamedTuple):
    """A `drives.bare` cell, what is asked of it, and its scenarios by their names."""

    case: Case
    asked: Requirements
    scenarios: dict[str, Scenario]


class Intervals:
    """`scenarios_for` builds the scenarios of any cell."""

    def __init__(
        self,
        spread: Spread,
        own: Cell,
        scenarios_for: Callable[[Case, Requirements], dict[str, Scenario]],
    ) -> None:
        self.spread = spread
        self._own = own
        asked = own.asked
        if "read_disturb" in own.scenarios:  # A read that is written in Ic stays fixed in SI.
            read = drives.sources_of(own.scenarios["read_disturb"].starts[0].case)[0]
            asked = replace(asked, read=read.written(read.value))
        cases = [drives.bare(spread.case.replace(other.changes)) for other in spread.neighbours]
        self._neighbours = [Cell(case, asked, scenarios_for(case, asked)) for case in cases]

    def of_rate(self, found: Finding, solver: Solver) -> Interval:
        """A corner that a neighbour has no case for, as when it overheats, counts as failing."""
        name = found.scenario.name
        corners = list(dict.fromkeys([found.corner, *_worst_of_each(found)]))
        samples = []
        for cell in (self._own, *self._neighbours):
            response = cell.scenarios[name].response(solver, found.floor)
            samples.append(response(corners[:1], True) + response(corners[1:], False))
        logs = np.nan_to_num([[sample.log for sample in own] for own in samples], nan=0.0)
        are_bounds = np.array([[sample.is_bound for sample in own] for own in samples])
        each = [
            self.spread.of_rates(np.exp(logs[:, [k]]), are_bounds[:, [k]])
            for k in range(len(corners))
        ]
        highest = max(each, key=lambda own: own.high[0])
        return highest._replace(low=max(own.low for own in each))

    def of_figure(self, entry: Entry, judged: Callable[[Cell], Entry | None]) -> Interval:
        """Return the interval of a verdict that `judged` gives for any cell, by its logarithm."""
        entries = [entry, *(judged(cell) or entry for cell in self._neighbours)]
        logs = np.log([[max(own["bound"] or own["value"], 1e-300)] for own in entries])
        low, high, pull = self.spread.interval(logs[0], logs[1:])
        is_bounded = any(own["bound"] for own in entries)
        return Interval(np.zeros(1) if is_bounded else np.exp(low), np.exp(high), pull)

    def judged(self, entry: Entry, interval: Interval, cases: list[tuple[Case, bool]]) -> Entry:
        """Return a verdict with its interval. It rests on the `cases`, and some of these must hold.

        A limit within the interval is undecided. So is one that is met at a drive where the model
        missed its data, or by a fit that did not settle, or by a key that it did not determine.
        """
        if entry["verdict"] == NOT_JUDGED:
            return entry
        fitted = self.spread.fitted
        top = 1.0 if "quantity" in entry else np.inf
        wide = interval.widened(entry["value"], entry["error"], top)
        low, high = float(wide.low[0]), float(wide.high[0])
        rows = [(validity.first_missed(fitted, case, holds), case) for case, holds in cases]
        cautions = list(dict.fromkeys(validity.missed_words(r, c) for r, c in rows if r))
        if cases and not fitted.converged:
            cautions.append("The fit of this case did not converge.")
        if cases and self.spread.may_rest_on_undetermined(interval.pull):
            cautions.append("This verdict may rest on a key that the fit did not determine.")
        # An interval that no key widens adds nothing to what the error bar has decided.
        is_widened = interval.high[0] > (1 + 1e-9) * (entry["bound"] or entry["value"])
        is_met = entry["verdict"] == MET and not cautions
        is_met &= high <= entry["limit"] or not is_widened
        is_missed = entry["verdict"] == MISSED and low > entry["limit"]
        floors = [
            n for case, holds in cases if not holds for n in validity.floor_notes(fitted, case)
        ]
        return entry | {
            "verdict": MET if is_met else MISSED if is_missed else UNDECIDED,
            "low": low,
            "high": high,
            "dominant_key": self.spread.dominant(interval.pull),
            "cautions": entry.get("cautions", []) + cautions + floors,
            "warnings": entry["warnings"] + cautions,
        }


def _worst_of_each(found: Finding) -> list[Corner]:
    """Return the highest corner that the search has seen, for each state and temperature."""
    worst: dict[Corner, tuple[float, Corner]] = {}
    for candidate, sample in found.worst.seen.items():
        centre = found.corners.centres[candidate.region]
        if centre not in worst or sample.log > worst[centre][0]:
            worst[centre] = sample.log, found.corners.at(candidate)
    return [corner for _, corner in worst.values()]

"""The solver as a model of the measured rates."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import special

from fpsphere.arrays import Array
from fpsphere.case.case import Case, reduction
from fpsphere.case.keys import spelling
from fpsphere.studies.calibration.measurements import UNREADABLE, Measurements
from fpsphere.studies.parameters import Parameter
from fpsphere.studies.pulse import Pulse
from fpsphere.studies.rates import Rates, Request, Solver, stored_rate


@dataclass(frozen=True, eq=False)
class Group:
    """These `rows` share a drive and all conditions, and so a solve. `changes` sets those."""

    level: float
    changes: dict[str, Any]
    rows: Array


class FitModel:
    """The measured rates as a function of x, which is 0 at the start.

    x is the logarithm of a positive parameter's ratio, and a scaled shift of any other.

    A pulse with a falling edge needs a solve for each width. So the search uses one solve of the
    held pulse for all widths, plus the difference that the edge made at the last `correct`.
    """

    def __init__(
        self,
        case: Case,
        free: list[Parameter],
        current: Parameter,
        data: Measurements,
        solver: Solver,
    ) -> None:
        self.case = case
        self.free = free
        self.solver = solver
        self.positive = np.array([p.kind.low > 0 for p in free])
        self.spans = np.array([p.usual_size(case) for p in free])
        self.rate = stored_rate(case, rising=data.disturb)
        self.evaluations = 0
        self._current = current
        self._both_ends = data.trials is not None and self.rate == "wer"
        self.floor = _floor(data)

        pulse = self._pulse(case)
        reduced = reduction(case)
        own = reduced.end - pulse.rises if pulse.is_held else pulse.width
        self.widths = np.nan_to_num(data.widths, nan=own * (reduced.scales.tau_d or 1))
        self.has_edge = not pulse.is_held
        self.groups = _groups(case, current, data)
        self._offsets = np.zeros(len(data.rates))

    def values(self, x: Array) -> Array:
        starts = np.array([p.value for p in self.free])
        return np.where(self.positive, starts * np.exp(np.minimum(x, 50)), starts + self.spans * x)

    def case_at(self, x: Array) -> Case:
        written = zip(self.free, self.values(x), strict=True)
        return self.case.replace({str(p.key): p.written(value) for p, value in written})

    def cases_at(self, x: Array) -> list[Case]:
        """Return the case of each group. It raises `InputError` where one cannot exist."""
        case = self.case_at(x)
        return [case.replace(group.changes) for group in self.groups]

    def predict(
        self, points: Sequence[Array], tolerance: float
    ) -> tuple[Array, Array, list[Rates]]:
        """Return the rates and their errors [point, row], and the first point's solves."""
        widths = [np.unique(self.widths[group.rows]) for group in self.groups]
        solved = self.curves(points, tolerance, widths)
        found = np.empty((2, len(points), len(self.widths)))
        for k, curves in enumerate(solved):
            for group, own, rates in zip(self.groups, widths, curves, strict=True):
                index = 1 + np.searchsorted(own, self.widths[group.rows])
                found[:, k, group.rows] = rates.values[index], rates.errors[index]
        if self._offsets.any():
            shifted = special.expit(self._log_odds(found[0]) + self._offsets)
            found[1] *= np.minimum(shifted / np.maximum(found[0], self.floor / 100), 10)
            found[0] = shifted
        return found[0], found[1], solved[0]

    def curves(
        self, points: Sequence[Array], tolerance: float, widths: list[Array]
    ) -> list[list[Rates]]:
        """For each x, return each group's curve at its `widths`, with the pulse held."""
        requests = []
        for x in points:
            for case, own in zip(self.cases_at(x), widths, strict=True):
                pulse = self._pulse(case)
                times = np.append(0, pulse.rises + own / (reduction(case).scales.tau_d or 1))
                held = pulse.held(case, str(self._current.key))
                requests.append(self._request(held, times, tolerance))
        self.evaluations += len(points)
        solved = self.solver.rates(requests, "fitting")
        return [solved[k : k + len(widths)] for k in range(0, len(solved), len(widths))]

    def correct(self, x: Array, tolerance: float) -> list[Rates]:
        """Solve each row's own pulse at x, so that `predict` is exact there. Return the solves."""
        requests = {}
        for group, case in zip(self.groups, self.cases_at(x), strict=True):
            pulse = self._pulse(case)
            for row in group.rows:
                own = pulse.stretched(case, self.widths[row] / (reduction(case).scales.tau_d or 1))
                requests[row] = self._request(own, np.array([0, reduction(own).end]), tolerance)
        solved = self.solver.rates([requests[row] for row in sorted(requests)], "fitting")
        self._offsets = np.zeros(len(solved))
        held = self.predict([x], tolerance)[0][0]
        exact = np.array([rates.values[-1] for rates in solved])
        self._offsets = self._log_odds(exact) - self._log_odds(held)
        return solved

    def with_edge(self, group: Group, widths: Array, values: Array) -> Array:
        """Correct a group's curve for the falling edge, between the measured widths too."""
        if not self.has_edge:
            return values
        rows = group.rows[self.widths[group.rows].argsort()]
        offsets = np.interp(widths, self.widths[rows], self._offsets[rows])
        return special.expit(self._log_odds(values) + offsets)  # type: ignore[no-any-return]

    def _log_odds(self, rates: Array) -> Array:
        return special.logit(np.clip(rates, self.floor / 100, 1 - 1e-12))  # type: ignore[no-any-return]

    def _pulse(self, case: Case) -> Pulse:
        model = reduction(case).problem.model
        source = model.sources[0 if self._current.key.table == "stt" else -1]
        return Pulse.of(source.current, str(self._current.key))

    def _request(self, case: Case, times: Array, tolerance: float) -> Request:
        request = Request(case, self.rate, times, tolerance, self.floor)
        return replace(request, both_ends=self._both_ends)


def _floor(data: Measurements) -> float:
    if data.trials is not None:
        return float(0.01 / data.trials.max())
    return UNREADABLE if data.is_linear else float(data.rates[data.rates > 0].min() / 100)


def holding_sign(case: Case, current: Parameter) -> float:
    """Return the sign of the drive that holds the cell in its starting state; 0 if neither does.

    A spin torque pushes m towards σ. With σ across the easy axis, a field h leads it on to the
    end that lies along h × σ.
    """
    model = reduction(case).problem.model
    source = model.sources[0 if current.key.table == "stt" else -1]
    along = float(np.dot(source.direction, model.pole))
    if abs(along) < 0.1:
        along += float(np.cross(model.first_field, source.direction) @ model.pole)
    if current.key.table == "stt" and model.junction and any(model.junction.vcma):
        # Where the bias changes the anisotropy more than its torque does, its sign is the table's.
        along *= abs(model.junction.vcma[0]) * model.junction.resistance < 1
    return float(np.sign(along * source.damping_like))


def _groups(case: Case, current: Parameter, data: Measurements) -> list[Group]:
    """A polarity that holds the starting state was measured from the other state.

    That is so unless the table shows no switching at all under such a current.
    """
    rows: dict[tuple[Any, ...], list[int]] = {}
    for row, setting in enumerate(zip(data.currents, *data.conditions.values(), strict=True)):
        rows.setdefault(setting, []).append(row)
    conditions = {s: dict(zip(data.conditions, s[1:], strict=True)) for s in rows}
    holds = {s: s[0] * holding_sign(case.replace(conditions[s]), current) > 0 for s in rows}
    held = [row for setting in rows if holds[setting] for row in rows[setting]]
    turns = current.unit == "V" or data.disturb or data.rates[held].min(initial=1) < 0.5
    other = "up" if spelling(case.get("device.start")) == "down" else "down"
    groups = []
    for setting in sorted(rows, key=lambda setting: setting[0]):
        changes = {str(current.key): current.written(setting[0]), **conditions[setting]}
        if turns and holds[setting]:
            changes["device.start"] = other
        groups.append(Group(float(setting[0]), changes, np.array(rows[setting])))
    return groups

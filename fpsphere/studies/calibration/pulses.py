"""Error rates after pulses of a current, a voltage or a field."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import special

from fpsphere.arrays import Array
from fpsphere.case.case import Case, reduction
from fpsphere.errors import InputError
from fpsphere.physics.rates import COMPLEMENT
from fpsphere.record import Table
from fpsphere.result import blank
from fpsphere.studies import binomial
from fpsphere.studies.calibration.dwell_times import Escapes
from fpsphere.studies.calibration.experiment import ROUGH, Experiment
from fpsphere.studies.calibration.likelihood import OfRates
from fpsphere.studies.calibration.measurements import UNREADABLE, Measurements, read_measurements
from fpsphere.studies.calibration.settings import Group
from fpsphere.studies.calibration.sheet import Sheet
from fpsphere.studies.parameters import Parameter
from fpsphere.studies.pulse import Pulse
from fpsphere.studies.rates import Rates, Request, Solver, stored_rate

AXIAL_GAIN = 30
"""In one dimension it costs little to be this much more exact, as large counts need."""
LONG = 1e4
"""Pulses of at least this many τ switch the cell at a constant rate, to 0.1 %."""


class Pulses(Experiment):
    """A pulse with a falling edge needs a solve for each width. So the search uses one solve of the
    held pulse for all widths, plus the difference that the edge made at the last `correct`.
    """

    kind = "pulses"

    def __init__(self, sheet: Sheet, case: Case, current: Parameter | None) -> None:
        self._data = data = read_measurements(sheet, case, current)
        self.settings = data.settings
        self.lines = sheet.lines
        self.quantity = stored_rate(case, rising=data.disturb)
        self._floor = _floor(data, sheet)
        self.likelihood = OfRates(data.rates, data.trials, self._floor, data.is_linear)
        self.groups = _groups(data, sheet, case)
        self._offsets = np.zeros(len(data.rates))

        cells = [reduction(own) for own in self.cases(case)]
        pulse = self._pulse(case)
        reduced = reduction(case)
        tau_d = reduced.scales.tau_d or 1
        own = reduced.end - pulse.rises if pulse.is_held else pulse.width
        self._widths = np.nan_to_num(data.widths, nan=own * tau_d)
        self.needs_correction = not pulse.is_held
        self._tolerance = reduced.numerics.tolerance
        if all(cell.problem.axisymmetric for cell in cells):
            self._tolerance /= AXIAL_GAIN
        self._is_long = self._widths.min() >= LONG * tau_d and all(
            cell.problem.model.is_steady
            and cell.problem.boundary.whole_sphere
            and not (cell.problem.relax or cell.numerics.pinned)
            for cell in cells
        )

    def requests(self, case: Case, rough: bool) -> list[Request]:
        widths = [np.unique(self._widths[group.rows]) for group in self.groups]
        return self._held(case, widths, ROUGH if rough else self._tolerance)

    def predicted(self, case: Case, solved: Sequence[Rates]) -> Array:
        found = np.empty((2, len(self._widths)))
        for group, rates in zip(self.groups, solved, strict=True):
            index = 1 + np.unique(self._widths[group.rows], return_inverse=True)[1]
            found[:, group.rows] = rates.values[index], rates.errors[index]
        if self._offsets.any():
            shifted = special.expit(self._log_odds(found[0]) + self._offsets)
            found[1] *= np.minimum(shifted / np.maximum(found[0], self._floor / 100), 10)
            found[0] = shifted
        return found

    def guide(self) -> Experiment:
        if not self._is_long:
            return self
        switched = self._data.rates if self._data.disturb else 1 - self._data.rates
        seen = [(g, row) for g in self.groups for row in g.rows if 0 < switched[row] < 0.99]
        times = [self._widths[row] / -np.log1p(-switched[row]) for _, row in seen]
        return Escapes.guide_of(self.settings, [group for group, _ in seen], times) or self

    def correct(self, case: Case, solver: Solver) -> list[Rates]:
        if not self.needs_correction:
            return []
        requests = {}
        for group, cell in zip(self.groups, self.cases(case), strict=True):
            pulse = self._pulse(cell)
            for row in group.rows:
                own = pulse.stretched(cell, self._widths[row] / (reduction(cell).scales.tau_d or 1))
                times = np.array([0, reduction(own).end])
                requests[row] = self._request(own, times, self._tolerance)
        solved = solver.rates([requests[row] for row in sorted(requests)], "fitting")
        self._offsets = np.zeros(len(solved))
        held = self.predicted(case, solver.rates(self.requests(case, False), "fitting"))[0]
        exact = np.array([rates.values[-1] for rates in solved])
        self._offsets = self._log_odds(exact) - self._log_odds(held)
        return solved

    def tables(self, case: Case, predicted: Array, solver: Solver) -> tuple[Table, Table]:
        drive = self.settings.column
        clock = "time_s" if reduction(case).scales.tau_d else "tau"
        table = {drive: self.settings.levels, clock: self._widths}
        table |= self._comparison(*predicted) | self.settings.table(np.arange(len(self.lines)))

        widths = np.linspace(0, 1.05 * self._widths.max(), 81)[1:]
        widths = np.union1d(widths, self._widths[:200])
        solved = solver.rates(self._held(case, [widths] * len(self.groups), ROUGH), "drawing")
        pairs = zip(self.groups, solved, strict=True)
        lines = np.concatenate([self._with_edge(g, widths, r.values[1:]) for g, r in pairs])
        firsts = np.repeat([group.rows[0] for group in self.groups], len(widths))
        curves = {drive: self.settings.levels[firsts], clock: np.tile(widths, len(solved))}
        curves |= {"wer": 1 - lines, "p_switch": lines} if self._data.disturb else {"wer": lines}
        return table, curves | self.settings.table(firsts)

    def _held(self, case: Case, widths: list[Array], tolerance: float) -> list[Request]:
        """Ask for each group's curve at its `widths`, with the pulse held."""
        requests = []
        for cell, own in zip(self.cases(case), widths, strict=True):
            pulse = self._pulse(cell)
            times = np.append(0, pulse.rises + own / (reduction(cell).scales.tau_d or 1))
            held = pulse.held(cell, str(self.settings.drive.key))
            requests.append(self._request(held, times, tolerance))
        return requests

    def _with_edge(self, group: Group, widths: Array, values: Array) -> Array:
        """Correct a group's curve for the falling edge, between the measured widths too."""
        if not self.needs_correction:
            return values
        rows = group.rows[self._widths[group.rows].argsort()]
        offsets = np.interp(widths, self._widths[rows], self._offsets[rows])
        return special.expit(self._log_odds(values) + offsets)  # type: ignore[no-any-return]

    def _log_odds(self, rates: Array) -> Array:
        return special.logit(np.clip(rates, self._floor / 100, 1 - 1e-12))  # type: ignore[no-any-return]

    def _pulse(self, case: Case) -> Pulse:
        return Pulse.of_drive(case, self.settings.drive.key)

    def _request(self, case: Case, times: Array, tolerance: float) -> Request:
        request = Request(case, self.quantity, times, tolerance, self._floor)
        both_ends = self._data.trials is not None and self.quantity == "wer"
        return replace(request, both_ends=both_ends, two_state=self._is_long)

    def _comparison(self, rates: Array, errors: Array) -> Table:
        """Return the columns that set the fitted `rates` beside the measured ones."""
        data = self._data
        fitted = "p_switch" if data.disturb else "wer"
        own = {"_measured": data.rates, "": rates}
        if data.trials is not None:
            events = np.round(data.rates * data.trials)
            own["_measured_low"], own["_measured_high"] = binomial.interval(events, data.trials)
        opposite = {"_measured_low": "_measured_high", "_measured_high": "_measured_low"}
        known = {fitted + end: column for end, column in own.items()}
        known |= {COMPLEMENT[fitted] + opposite.get(end, end): 1 - c for end, c in own.items()}
        known |= {"wer_error": errors, "residual": self.likelihood.residuals(rates)}
        known["trials"] = blank(len(rates)) if data.trials is None else data.trials
        names = ["trials", "wer_measured", "wer", "wer_error", "residual"]
        names += ["wer_measured_low", "wer_measured_high"]
        names += ["p_switch_measured", "p_switch"] * data.switching
        names += ["p_switch_measured_low", "p_switch_measured_high"] * data.disturb
        return {name: known[name] for name in names if name in known}


def _floor(data: Measurements, sheet: Sheet) -> float:
    if data.trials is not None:
        return float(0.01 / data.trials.max())
    if data.is_linear:
        return UNREADABLE
    if not (data.rates > 0).all():
        raise InputError(
            f"{sheet.path}: a rate of 0 means nothing without its number of trials. Add a trials "
            "column, or remove those rows."
        )
    return float(data.rates.min() / 100)


def _groups(data: Measurements, sheet: Sheet, case: Case) -> list[Group]:
    """A polarity that holds the starting state was measured from the other state.

    That is so unless the table shows no switching at all under such a current.
    """
    settings = data.settings
    alike = settings.alike(np.sign(settings.levels)).values()
    held = [row for rows in alike if settings.holds(case, rows[0]) for row in rows]
    if settings.drive.key.table == "stt" and len(held) == len(data.rates):
        raise InputError(
            f"{sheet.path}: every current holds the cell in its starting state. A negative current "
            "pushes m away from the polarizer: give the table the opposite sign or a column of "
            "directions, or change device.start."
        )
    turns = settings.drive.unit == "V" or data.disturb or data.rates[held].min(initial=1) < 0.5
    return settings.groups(case, bool(turns))

"""The protocol of a pulse: a current, a voltage or a field for some time, or none, as in a bake."""

from collections.abc import Sequence
from copy import copy
from dataclasses import replace

import numpy as np

from fpsphere.arrays import Array
from fpsphere.case.case import Case, reduction
from fpsphere.errors import InputError
from fpsphere.physics.rates import COMPLEMENT, HEMISPHERES, RISING
from fpsphere.record import Table
from fpsphere.result import blank
from fpsphere.studies import binomial
from fpsphere.studies.calibration.columns.settings import Group
from fpsphere.studies.calibration.protocols import hazard, likelihood
from fpsphere.studies.calibration.protocols.experiment import (
    LONG,
    ROUGH,
    Experiment,
    Predictor,
    has_two_states,
    tolerance_for,
)
from fpsphere.studies.calibration.protocols.measurements import (
    HALF_POINTS,
    UNREADABLE,
    Measurements,
)
from fpsphere.studies.pulse import Pulse
from fpsphere.studies.rates import EXCHANGE, Rates, Request, stored_rate

AXIAL_FLOOR = 1e-7
"""An axial cell is solved at least down to this, so that a poor guess still shows the way."""
RARELY = 0.1
"""Where no row of a drive has switched more cells than this, those are solved for, and not the
cells that stay."""
GUIDE_DRIVES = 6
"""So many drives lead the search while it is far from the optimum."""
GOLDEN = 0.618
"""Each set of conditions takes its drives from another place, in steps of this irrational share."""
STRONGER = 1.01
"""The steepness at a half point is taken from a drive that is this many times as strong."""


class Pulses(Experiment):
    """The search takes all widths of a drive from one solve, in which the pulse is held.

    The checks add a falling edge, for which each width needs a solve of its own. Long pulses need
    only the rates between the wells.
    """

    kind = "pulses"
    _cells_return = True

    def __init__(self, data: Measurements, case: Case, groups: list[Group] | None = None) -> None:
        self._data = data
        self.settings = data.settings
        self.layout, self.understood = data.layout, data.understood
        self.lines, self.drives = data.lines, data.settings.levels
        self.time_unit = data.time_unit
        self.sources = np.arange(len(data.lines))
        self.quantity = stored_rate(case, rising=data.disturb)
        self.residual_sign = 1 if data.disturb else -1
        self._floor = _floor(data)
        self.likelihood = _likelihood(data, self._floor)
        self._groups = groups or _groups(data, case)
        switched = hazard.switched(self.likelihood.measured)
        self._rising = [data.disturb or switched[g.rows].max() < RARELY for g in self._groups]

        reduced = reduction(case)
        pulse = self._pulse(case)
        tau_d = reduced.scales.tau_d or 1
        own = reduced.end - pulse.rises if pulse.is_held else pulse.width
        self._widths = np.nan_to_num(data.widths, nan=own * tau_d)
        self._has_edge = not pulse.is_held
        cells = self._cases(case)
        self._is_long = self._widths.min() >= LONG * tau_d and all(map(has_two_states, cells))
        self._rates = [stored_rate(case, rising) for rising in self._rising]
        if all(reduction(cell).problem.axisymmetric for cell in cells):
            self._floor = min(self._floor, AXIAL_FLOOR)

    def _cases(self, case: Case) -> list[Case]:
        return [self.settings.case_at(case, group.changes, group.level) for group in self._groups]

    def _pulse(self, case: Case) -> Pulse:
        return Pulse.of_drive(case, self.settings.drive.key)

    def _held(self, cell: Case, group: Group, rate: str) -> Request:
        pulse = self._pulse(cell)
        widths = np.unique(self._widths[group.rows]) / (reduction(cell).scales.tau_d or 1)
        held = pulse.held(cell, str(self.settings.drive.key))
        return Request(held, rate, np.append(0, pulse.rises + widths), ROUGH, self._floor)

    def requests(self, case: Case) -> list[Request]:
        if self._is_long:
            return [Request(cell, EXCHANGE, None, ROUGH) for cell in self._cases(case)]
        return list(map(self._held, self._cases(case), self._groups, self._rates))

    def logs(self, solved: Sequence[Rates]) -> Array:
        if not self._is_long:
            return self._by_row(solved)[0]
        logs = np.empty((2, len(self._widths)))
        for group, rates in zip(self._groups, solved, strict=True):
            logs[:, group.rows] = rates.values[:, None] + np.log(self._widths[group.rows])
        return logs.ravel()

    def hazards(self, logs: Array) -> Array:
        if not self._is_long:
            return logs
        out, back = np.split(logs, 2, axis=-1)
        return hazard.of_two_states(out, back) if self._cells_return else out

    def _by_row(self, solved: Sequence[Rates]) -> Array:
        found = np.empty((2, len(self._widths)))
        for group, rate, rates in zip(self._groups, self._rates, solved, strict=True):
            own = hazard.of_rate(rates.values, rates.errors, rate in RISING, self._floor / 100)
            places = 1 + np.unique(self._widths[group.rows], return_inverse=True)[1]
            found[:, group.rows] = own[:, places]
        return found

    def checks(self, case: Case) -> list[Request]:
        found = []
        for cell, group, rate in zip(self._cases(case), self._groups, self._rates, strict=True):
            # Counts resolve the few cells that switch early, as well as the few that fail late.
            both_ends = self.likelihood.is_counted and rate == HEMISPHERES[0]
            held = replace(
                self._held(cell, group, rate),
                tolerance=tolerance_for(cell),
                both_ends=both_ends,
                two_state=self._is_long,
            )
            if not self._has_edge:
                found.append(held)
                continue
            for width in np.unique(self._widths[group.rows]):
                own = self._pulse(cell).stretched(cell, width / (reduction(cell).scales.tau_d or 1))
                found.append(replace(held, case=own, times=np.array([0, reduction(own).end])))
        return found

    def checked(self, solved: Sequence[Rates]) -> Array:
        if not self._has_edge:
            return self._by_row(solved)
        ends = np.array([[rates.values[-1], rates.errors[-1]] for rates in solved])
        counts = [len(np.unique(self._widths[group.rows])) for group in self._groups]
        parts = (
            np.pad(part, ((1, 0), (0, 0))).T for part in np.split(ends, np.cumsum(counts))[:-1]
        )
        return self._by_row([Rates(values, errors, True, []) for values, errors in parts])

    def guide(self, case: Case) -> Experiment:
        """Keep a few drives, spread over each polarity and set of conditions.

        Those at which no cell or every cell switched say little, and are left out. In a long
        pulse no cell returns, as the chance would else level off and show no way.
        """
        is_telling = np.isfinite(self.likelihood.measured)
        sets: dict[str, list[Group]] = {}
        for group in self._groups:
            if is_telling[group.rows].any():
                sets.setdefault(repr((np.sign(group.level), group.changes)), []).append(group)
        each = -(-GUIDE_DRIVES // max(len(sets), 1))
        chosen = [
            own[k]
            for number, own in enumerate(sets.values())
            for k in np.unique(
                ((np.arange(each) + (number + 1) * GOLDEN % 1) * len(own) // each).astype(int)
            )
        ]
        if not GUIDE_DRIVES / 2 < len(chosen) <= 0.7 * len(self._groups):
            if not self._is_long:
                return self
            chosen = self._groups
        data = self._data.taken(np.concatenate([group.rows for group in chosen]))
        parts = np.split(np.arange(len(data.lines)), np.cumsum([len(g.rows) for g in chosen]))
        guide = Pulses(
            data, case, [replace(g, rows=k) for g, k in zip(chosen, parts, strict=False)]
        )
        guide._cells_return = False
        return guide

    def reweigh(self, predict: Predictor) -> None:
        if isinstance(self.likelihood, likelihood.HalfPoints):
            stronger = copy(self)
            stronger._groups = [replace(own, level=STRONGER * own.level) for own in self._groups]
            steepness = (predict(stronger) - predict(self)) / np.log(STRONGER)
            self.likelihood.steepness = np.maximum(steepness, 1)

    def measured_ranges(self) -> dict[str, Array]:
        return super().measured_ranges() | {"time.end": self._widths}

    def tables(self, case: Case, g: Array, errors: Array, predict: Predictor) -> list[Table]:
        drive = self.settings.column
        clock = "time_s" if reduction(case).scales.tau_d else "tau"
        table = {drive: self.drives, clock: self._widths} | self._comparison(g, errors)
        if self.layout == HALF_POINTS:
            table[f"{drive}_model"] = self.drives * np.exp(-self.likelihood.residuals(g))
            return [table | self.settings.table(self.sources)]

        widths = np.linspace(0, 1.05 * self._widths.max(), 41)[1:]
        if self._is_long:
            widths = np.geomspace(self._widths.min() / 1.5, self._widths.max() * 1.5, 41)
        widths = np.union1d(widths, np.unique(self._widths)[:200])
        lines = self._curves(g, widths, predict).ravel()
        firsts = np.repeat([group.rows[0] for group in self._groups], len(widths))
        curves = {drive: self.drives[firsts], clock: np.tile(widths, len(self._groups))}
        curves["wer"] = hazard.stayed(lines)
        if self._data.disturb:
            curves["p_switch"] = hazard.switched(lines)
        return [table | self.settings.table(self.sources), curves | self.settings.table(firsts)]

    def _curves(self, g: Array, widths: Array, predict: Predictor) -> Array:
        """Return g [group, width]. What the checks corrected is interpolated between the rows."""
        dense = copy(self)
        dense._widths = np.tile(widths, len(self._groups))
        places = np.arange(len(dense._widths)).reshape(len(self._groups), -1)
        dense._groups = [replace(own, rows=k) for own, k in zip(self._groups, places, strict=True)]
        lines = predict(dense)[places]
        for line, group in zip(lines, self._groups, strict=True):
            rows = group.rows[self._widths[group.rows].argsort()]
            offsets = g[rows] - np.interp(self._widths[rows], widths, line)
            line += np.interp(widths, self._widths[rows], offsets)
        return lines

    def _comparison(self, g: Array, errors: Array) -> Table:
        """Return the columns that set the fitted rates beside the measured ones."""
        data = self._data
        fitted = "p_switch" if data.disturb else "wer"
        own = {"_measured": data.rates}
        if data.trials is not None:
            events = np.round(data.rates * data.trials)
            own["_measured_low"], own["_measured_high"] = binomial.interval(events, data.trials)
        opposite = {"_measured_low": "_measured_high", "_measured_high": "_measured_low"}
        known = {fitted + end: column for end, column in own.items()}
        known |= {COMPLEMENT[fitted] + opposite.get(end, end): 1 - c for end, c in own.items()}
        known |= {"wer": hazard.stayed(g), "p_switch": hazard.switched(g)}
        known["wer_error"] = errors * hazard.cumulative(g) * hazard.stayed(g)
        known["residual"] = self.residual_sign * self.likelihood.residuals(g)
        known["trials"] = blank(len(g)) if data.trials is None else data.trials
        names = ["trials", "wer_measured", "wer", "wer_error", "residual"]
        names += ["wer_measured_low", "wer_measured_high"]
        if data.switching:
            names += ["p_switch_measured", "p_switch"]
        if data.disturb:
            names += ["p_switch_measured_low", "p_switch_measured_high"]
        return {name: known[name] for name in names if name in known}


def _likelihood(data: Measurements, floor: float) -> likelihood.Likelihood:
    switched = data.rates if data.disturb else 1 - data.rates
    if data.layout == HALF_POINTS:
        return likelihood.HalfPoints(len(switched))
    if data.trials is not None:
        # A rate that is given beside its trials has been rounded, and so may its count be.
        events = data.rates * data.trials
        events = np.where(abs(events - events.round()) < 0.05, events.round(), events)
        return likelihood.Counts(events if data.disturb else data.trials - events, data.trials)
    if data.is_linear:
        return likelihood.Probabilities(switched)
    return likelihood.Rates(data.rates, data.disturb, floor)


def _floor(data: Measurements) -> float:
    if data.trials is not None:
        return float(0.01 / data.trials.max())
    if data.is_linear:
        return UNREADABLE
    if not (data.rates > 0).all():
        raise InputError(
            f"{data.path}: a rate of 0 means nothing without its number of trials. Add a trials "
            "column, or remove those rows."
        )
    return float(data.rates.min() / 100)


def _groups(data: Measurements, case: Case) -> list[Group]:
    """A polarity that holds the starting state was measured from the other state.

    That is so unless the table shows no switching at all under such a current.
    """
    settings = data.settings
    alike = settings.alike(np.sign(settings.levels)).values()
    held = [row for rows in alike if settings.holds(case, rows[0]) for row in rows]
    if settings.drive.key.table == "stt" and len(held) == len(data.rates):
        raise InputError(
            f"{data.path}: every current holds the cell in its starting state. A negative current "
            "pushes m away from the polarizer: give the table the opposite sign or a column of "
            "directions, or change device.start."
        )
    turns = settings.drive.unit == "V" or data.disturb or data.rates[held].min(initial=1) <= 0.5
    return settings.groups(case, bool(turns))

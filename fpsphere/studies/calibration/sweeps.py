"""Switching events of a swept field, current or voltage.

The events of one sweep rate are counted in bins. Of the n cells that reach a bin unswitched, a
binomial number switch in it, with the chance 1 − S(end)/S(start). S is the unswitched share.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from fpsphere.arrays import Array
from fpsphere.case import units
from fpsphere.case.case import Case, reduction
from fpsphere.errors import InputError
from fpsphere.io.column import Column
from fpsphere.record import Table
from fpsphere.studies.calibration import headers
from fpsphere.studies.calibration.dwell_times import Escapes
from fpsphere.studies.calibration.experiment import ROUGH, Experiment
from fpsphere.studies.calibration.likelihood import OfRates
from fpsphere.studies.calibration.settings import START, Group, other_start, read_settings
from fpsphere.studies.calibration.sheet import Sheet
from fpsphere.studies.parameters import Parameter, number_of
from fpsphere.studies.rates import Rates, Request, Solver

BIN = 0.5
"""A bin is this share of the events' standard deviation wide. That loses 2 % of the information."""
FEW_EVENTS, USUAL_SPREAD = 5, 0.03
"""With fewer events, the standard deviation is taken as at least this share of their mean."""
MOST_BINS = 60
QUANTILES = {"10": 0.1, "50": 0.5, "90": 0.9}
"""The model's curves are the levels by which these shares of the cells have switched."""


class Sweeps(Experiment):
    """A group's `level` is its signed sweep rate, and its `rows` are its events."""

    kind = "sweeps"
    quantity = "p_switch"

    def __init__(
        self, sheet: Sheet, roles: dict[str, Column], case: Case, current: Parameter | None
    ) -> None:
        if not reduction(case).scales.tau_d:
            raise InputError(f"{sheet.path}: a sweep rate needs a time scale. Give device.tau_d.")
        settings = read_settings(sheet, roles, [roles["sweep rate"]], case, current)
        self.settings = settings = replace(settings, drive=replace(settings.drive, shape=()))
        speeds = _speeds(roles["sweep rate"], case, settings.drive)
        headers.require(roles["sweep rate"], settings.levels != 0, "the cell cannot switch at 0")
        self.groups = []
        self._edges: list[Array] = []
        events, at_risk, self.lines = [], [], list[int]()
        for (speed, *_), rows in settings.alike(speeds * np.sign(settings.levels)).items():
            sizes = abs(settings.levels[rows])
            self._edges.append(edges := _bin_edges(sizes))
            changes = settings.changes(rows[0])
            if settings.holds(case, rows[0]):
                changes[START] = other_start(case)
            end = f"{1.2 * edges[-1] / abs(speed):.13g} s"
            ramp = [["0 s", 0], [end, settings.drive.written(1.2 * edges[-1] * np.sign(speed))]]
            changes |= {str(settings.drive.key): ramp, "time": {"end": end}}
            self.groups.append(Group(float(speed), changes, rows))
            events.append(np.histogram(sizes, edges)[0])
            at_risk.append(events[-1][::-1].cumsum()[::-1])
            # A bin is named by the first event that reaches it.
            order = sizes.argsort()
            firsts = rows[order[np.searchsorted(sizes[order], edges[:-1])]]
            self.lines += [sheet.lines[row] for row in firsts]
        trials = np.concatenate(at_risk).astype(float)
        self._floor = 0.01 / trials.max()
        self.likelihood = self._counts = OfRates(
            np.concatenate(events) / trials, trials, self._floor
        )

    def requests(self, case: Case, rough: bool) -> list[Request]:
        return self._requests(case, self._edges, ROUGH if rough else None)

    def _requests(self, case: Case, sizes: list[Array], tolerance: float | None) -> list[Request]:
        found = []
        for group, own, at in zip(self.groups, self.cases(case), sizes, strict=True):
            times = at / abs(group.level) / (reduction(own).scales.tau_d or 1)
            found.append(Request(own, "p_switch", times, tolerance, self._floor / 10, True))
        return found

    def predicted(self, case: Case, solved: Sequence[Rates]) -> Array:
        def chances(switched: Array) -> Array:
            left = np.maximum(1 - switched, 1e-12 * 0.5 ** np.arange(len(switched)))
            return np.clip(np.diff(switched) / left[:-1], 0, 1)

        values = np.concatenate([chances(rates.values) for rates in solved])
        moved = np.concatenate([chances(r.values + np.nan_to_num(r.errors)) for r in solved])
        return np.array([values, abs(moved - values)])

    def guide(self) -> Experiment:
        shares = iter(self._counts.rates)
        groups, times = [], []
        for group, edges in zip(self.groups, self._edges, strict=True):
            for first, last, share in zip(edges[:-1], edges[1:], shares, strict=False):
                if 0 < share < 1 or (share and len(group.rows) < FEW_EVENTS):
                    level = self.settings.drive.written(np.sign(group.level) * (first + last) / 2)
                    changes: dict[str, Any] = {str(self.settings.drive.key): level}
                    groups.append(replace(group, changes=group.changes | changes))
                    times.append((last - first) / abs(group.level) / -np.log1p(-min(share, 0.9)))
        return Escapes.guide_of(self.settings, groups, times) or self

    def tables(self, case: Case, predicted: Array, solver: Solver) -> tuple[Table, Table]:
        name = self.settings.column
        counts = [len(edges) - 1 for edges in self._edges]
        speeds = np.array([group.level for group in self.groups])
        firsts = np.array([group.rows[0] for group in self.groups])
        signs = np.repeat(np.sign(speeds), counts)
        assert self._counts.trials is not None
        table = {
            "sweep_rate": np.repeat(speeds, counts),
            f"{name}_from": signs * np.concatenate([edges[:-1] for edges in self._edges]),
            name: signs * np.concatenate([edges[1:] for edges in self._edges]),
            "trials": self._counts.trials,
            "p_switch_measured": self._counts.rates,
            "p_switch": predicted[0],
            "p_switch_error": predicted[1],
            "residual": self.likelihood.residuals(predicted[0]),
        }
        sizes = [np.linspace(0, 1.2 * edges[-1], 241) for edges in self._edges]
        solved = solver.rates(self._requests(case, sizes, ROUGH), "drawing")
        curves = {"sweep_rate": speeds}
        for label, share in QUANTILES.items():
            pairs = zip(solved, sizes, strict=True)
            levels = [
                np.interp(share, np.maximum.accumulate(r.values), s, right=np.nan) for r, s in pairs
            ]
            measured = [np.quantile(abs(self.settings.levels[g.rows]), share) for g in self.groups]
            curves[f"{name}_{label}"] = np.sign(speeds) * levels
            curves[f"{name}_{label}_measured"] = np.sign(speeds) * measured
        conditions = self.settings.table
        return table | conditions(np.repeat(firsts, counts)), curves | conditions(firsts)


def _bin_edges(sizes: Array) -> Array:
    """Return 0, and then equal bins that cover the events. They lie on multiples of their width."""
    least = USUAL_SPREAD if len(sizes) < FEW_EVENTS or not np.ptp(sizes) else 0
    width = max(BIN * max(sizes.std(), least * sizes.mean()), np.ptp(sizes) / MOST_BINS)
    # Events that were read in steps lie in the middles of bins that are whole steps wide.
    step = np.diff(np.unique(sizes)).min(initial=width)
    width = step * max(round(width / step), 1)
    origin = sizes.min() % step - step / 2
    first, last = (np.array([sizes.min(), sizes.max()]) - origin) // width
    edges = origin + width * np.arange(first, last + 2)
    return np.append(0, edges[edges > 0])


def _speeds(column: Column, case: Case, drive: Parameter) -> Array:
    """Return the sizes of the sweep rates, in the drive's unit per second."""
    unit, _, per = column.unit.rpartition("/")
    try:
        if not unit:
            raise InputError('it needs a unit such as "Oe/s" or "uA/ms".')
        size = number_of(case, drive.key, f"1 {units.tidy_unit(unit)}")[0]
        seconds = units.to_si(1, per.strip(), "time", units.TIME)
    except InputError as error:
        raise InputError(f"{column.path}, column {column.header!r}: {error}") from None
    speeds = abs(np.array(column.numbers()) * size / seconds)
    headers.require(column, speeds > 0, "a sweep rate cannot be 0")
    return speeds  # type: ignore[no-any-return]

"""Solve the table of an SOT cell's circuit model, and measure how far off it is."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from fpsphere.arrays import Array
from fpsphere.case.case import Case, reduction
from fpsphere.case.requirements import kelvin_of
from fpsphere.circuit.calibration import check_exportable
from fpsphere.circuit.sot_map import Row, SotMap, depth_of, first_crossing
from fpsphere.circuit.temperatures import Temperatures
from fpsphere.errors import InputError
from fpsphere.record import Table
from fpsphere.search.table import Gap, adaptive_table
from fpsphere.studies import drives
from fpsphere.studies.calibration.columns.settings import holding_sign
from fpsphere.studies.drives import threshold_of
from fpsphere.studies.rates import Rates, Request, Solver

RATE = "wer_settled"
TOLERANCE = 0.1
"""Of the solves' rates. They fall by decades with the pulse, so that is under 1 % of its width."""
DETERMINISTIC = 1e-3
"""A cell switches deterministically if, at some current, a long pulse fails less than this."""
STRIDE, STRONGEST = 1.25, 3.0
"""The first currents differ by this factor. They end where the window has closed again, or at this
multiple of the threshold, or at twice the case's own."""
STRETCH, SLACK, HALVINGS = 0.04, 0.06, 5
"""A gap between two currents is halved, up to so many times, while the row in its middle is off by
more than this share of the pulse and this depth. That row then joins the table, which leaves about
a quarter of those errors."""
SHORTEST, FINENESS = 1e-3, 1.015
"""The pulses begin at this share of the longest, and each is this many times the one before."""
LONGER = 2.0
"""Near the threshold, heat does the writing, and the rate falls without end. Such a row is solved
for pulses this many times as long, if that would lower its rate by a further decade."""
CLEAR = 1.3
"""The model is measured where this factor on the quantile moves the pulse by under 5 %."""


@dataclass(frozen=True, eq=False)
class SotCalibration:
    """`maps` has one for each temperature, by the state that is left: 1 for "up", and −1.

    `best` is the least rate of a long pulse, in the worst of them. `table` has the true and the
    model's shortest pulse for each quantile, at currents that are no rows.
    """

    maps: dict[int, list[SotMap]]
    best: float
    table: Table


def track_alone(case: Case) -> Case:
    """Return the case as the model sees it, with a rest after the pulse. Refuse what it cannot."""
    check_exportable(case)
    reduced = reduction(case)
    if reduced.track is None:
        raise InputError(
            'sot.resistance: missing. An export needs the resistance of the track, like "600 ohm".'
        )
    for source in drives.sources_of(case):
        if source.key.table == "stt" and source.value:
            raise InputError(
                f"{source.key}: the model of an SOT cell is written by its track alone, and has no "
                "STT or gate that helps. Set it to 0 for that model; `report` serves both drives."
            )
        if source.key.table == "sot" and not source.value:
            raise InputError(f"{source.key}: is zero. Give the drive that writes the cell.")
    return drives.with_rest(case.replace({"variation": None}))


class _Writes:
    """The square pulses from one state at one temperature. Currents are over `amperes`."""

    def __init__(self, case: Case, width: float, least: float, solver: Solver) -> None:
        source = drives.sources_of(case)[0]
        reduced = reduction(case)
        model = reduced.problem.model
        self._case = case
        self._least = least
        self._solver = solver
        self._tau_d = reduced.scales.tau_d or np.nan
        self.sign = float(np.sign(source.value))
        own = max(map(abs, model.sources[-1].current.values)) * reduced.scales.ic["sot"]
        threshold = threshold_of(case) * reduced.scales.ic["sot"]
        self.amperes = threshold if threshold > 0 else own
        self.own = own / self.amperes
        # This is the time of one radian of precession.
        self.seconds = (
            self._tau_d * model.alpha / (1 + model.alpha**2) / np.sqrt(1 + model.hard_field)
        )
        self.longest = 2 * width
        self.rows: dict[float, Row] = {}
        self.ends: dict[float, float] = {}

    def solve(self, levels: Sequence[float], longer: float = 1.0) -> list[tuple[Row, Rates]]:
        count = int(np.log(longer / SHORTEST) / np.log(FINENESS))
        times = self.longest * np.append(0, np.geomspace(SHORTEST, longer, count))
        requests = [
            Request(
                self._case.replace(
                    {"sot.voltage": None, "sot.current": self.sign * x * self.amperes}
                ),
                RATE,
                times / self._tau_d,
                TOLERANCE,
                self._least / 10,
            )
            for x in levels
        ]
        solved = zip(levels, self._solver.rates(requests, "writes"), strict=True)
        least = self._least / 30
        return [
            (Row(x * times / self.seconds, depth_of(r.values.clip(least))), r) for x, r in solved
        ]

    def add(self, levels: Sequence[float], longer: float = 1.0) -> dict[float, Row]:
        """Solve the rows at these currents, keep them in the table, and return them."""
        for level, (row, rates) in zip(levels, self.solve(levels, longer), strict=True):
            self.rows[level] = row
            self.ends[level] = max(rates.values[-1], self._least / 10)
        return {level: self.rows[level] for level in levels}

    def _would_fall(self, level: float) -> bool:
        """Whether the rate, at its last slope, would lose a decade in pulses that are `LONGER`."""
        row = self.rows[level]
        last, earlier = row.at(row.charges[-1] * np.array([1, 0.9]))
        # A step δ in the depth d changes ln(rate) by about d δ.
        gain = max(last, 1) * (last - earlier) * 10 * (LONGER - 1)
        return bool(gain > np.log(10) and self.ends[level] > self._least)

    def scan(self) -> None:
        """Solve from where no pulse writes, up to where the window has closed again.

        A cell that does not switch deterministically is refused.
        """
        self.add([self.own, self.own * STRIDE])
        while min(self.rows) > 1 or self.rows[min(self.rows)].depths.max() > 0:
            if min(self.rows) < 0.05:
                break
            self.add([min(self.rows) / STRIDE**k for k in (1, 2)])
        while (top := max(self.rows)) < max(STRONGEST, 2 * self.own):
            if self.ends[top] > 0.5 and min(self.ends.values()) < DETERMINISTIC:
                break
            self.add([top * STRIDE**k for k in (1, 2)])
        if min(self.ends.values()) > DETERMINISTIC:  # A narrow window can hide between them.
            adaptive_table(self.add, self.rows, lambda rows, gap: True, halvings=1)
        level = min(self.ends, key=self.ends.__getitem__)
        if self.ends[level] > max(DETERMINISTIC, self._least):
            raise InputError(
                "sot: this cell does not switch deterministically from "
                f"{drives.state_name(self._case)}. Its best {RATE} after a long pulse is "
                f"{self.ends[level]:.2g}, at {1e6 * level * self.amperes:.4g} uA. It needs "
                "something that breaks its symmetry, such as a field along the track; or a longer "
                "time.end."
            )

    def refine(self) -> None:
        adaptive_table(self.add, self.rows, self._is_coarse, HALVINGS)
        best = min(self.ends, key=self.ends.__getitem__)
        self.add([level for level in self.rows if level < best and self._would_fall(level)], LONGER)

    def _is_coarse(self, rows: dict[float, Row], gap: Gap) -> bool:
        """Whether a gap needs a row in its middle.

        It does if a pulse writes at either end, unless it is half of a gap whose ends interpolated
        the row between them well.
        """
        if max(rows[gap.low].depths.max(), rows[gap.high].depths.max()) <= 0:
            return False
        if gap.parent is None:
            return True
        ends = {x: rows[x] for x in (gap.parent.low, gap.parent.high)}
        without = SotMap(self.sign, self.amperes, self.seconds, ends)
        return _is_off(without, gap.parent.middle, rows[gap.parent.middle], self._least)

    def map(self) -> SotMap:
        rows = {x: row.thinned() for x, row in self.rows.items()}
        return SotMap(self.sign, self.amperes, self.seconds, rows)


def _is_off(table: SotMap, level: float, true: Row, least: float) -> bool:
    """Whether the table misses a true row, over the quantiles that the model covers."""
    covered = (0, float(depth_of(least)))
    near = [true.at(true.charges * (1 + k * STRETCH / 2)).clip(*covered) for k in range(-2, 3)]
    found = table.depths(level, true.charges).clip(*covered)
    return bool(
        ((found < np.min(near, axis=0) - SLACK) | (found > np.max(near, axis=0) + SLACK)).any()
    )


def writing(case: Case, solver: Solver) -> Case:
    """Return the case with the sign of the drive that writes it.

    That is the sign that fails less often; or, if both are much alike, the one that the torque and
    the field suggest.
    """
    source = drives.sources_of(case)[0]
    opposite = case.replace({str(source.key): source.written(-source.value)})
    cases = [case, opposite]
    requests = [Request(c, RATE, np.array([0, reduction(c).end]), 0.2, 0.01) for c in cases]
    own, other = (rates.values[-1] for rates in solver.rates(requests, "polarity"))
    if abs(own - other) > 0.1:
        return opposite if other < own else case
    return opposite if source.value * holding_sign(case, source) > 0 else case


def check_deterministic(case: Case, width: float, solver: Solver) -> None:
    """Refuse a cell that no current writes surely, with its best rate."""
    _Writes(case, width, DETERMINISTIC, solver).scan()


def calibrated(
    case: Case, width: float, temperatures: Temperatures, least: float, solver: Solver
) -> SotCalibration:
    """`case` is `track_alone` and `writing`, and its pulse has this `width` in seconds."""
    maps: dict[int, list[SotMap]] = {}
    parts = []
    best = 0.0
    for write in (case, drives.written_back(case)):
        state = -1 if drives.starts_down(write) else 1
        cells = [write.replace({"device.temperature": k}) for k in temperatures.kelvins] or [write]
        maps[state] = []
        for cell in cells:
            writes = _Writes(cell, width, least, solver)
            writes.scan()
            writes.refine()
            best = max(best, min(writes.ends.values()))
            maps[state].append(writes.map())
        if temperatures.between:
            write = write.replace({"device.temperature": temperatures.between})
        parts += _measured(write, width, maps[state], temperatures, least, solver, state)
    names = ("start", "current_A", "quantile", "time_s", "model_s", "temperature_K")
    return SotCalibration(maps, best, dict(zip(names, np.reshape(parts, (-1, 6)).T, strict=True)))


def _measured(
    case: Case,
    width: float,
    maps: list[SotMap],
    temperatures: Temperatures,
    least: float,
    solver: Solver,
    state: int,
) -> list[tuple[float, ...]]:
    """Solve between the rows of the table, and between its temperatures, where the cell writes."""
    writes = _Writes(case, width, least, solver)
    kelvin = kelvin_of(case) or np.nan
    table = maps[-1]
    gaps = [
        (a + b) / 2
        for a, b in pairwise(table.levels)
        if min(table.rows[x].depths[-1] for x in (a, b)) > depth_of(max(DETERMINISTIC, least))
    ] or [writes.own]
    levels = [
        gaps[k] for k in np.unique(np.linspace(0, len(gaps) - 1, 6).round()[1:-1].astype(int))
    ]
    shares: Array = temperatures.at(kelvin, list(np.eye(len(maps)))) if maps[1:] else np.ones(1)
    found = []
    for level, (true, _) in zip(levels, writes.solve(levels), strict=True):
        model = shares @ np.array([own.depths(level, true.charges) for own in maps])
        for quantile in np.geomspace(0.1, least, 12):
            early, charge, late = (first_crossing(*true, quantile * CLEAR**k) for k in (1, 0, -1))
            if late - early < 0.1 * charge:
                times = np.array([charge, first_crossing(true.charges, model, quantile)])
                current = writes.sign * level * writes.amperes
                found.append((state, current, quantile, *times * writes.seconds / level, kelvin))
    return found

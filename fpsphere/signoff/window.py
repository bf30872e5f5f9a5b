"""The operating window: the worst WER and energy over the drive and the width of a square pulse."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fpsphere.arrays import Array, Vector
from fpsphere.case.case import reduction
from fpsphere.case.requirements import Requirements
from fpsphere.record import Table, stacked
from fpsphere.search.table import Gap, adaptive_table
from fpsphere.search.worst import reaching
from fpsphere.signoff.scenarios import Corner, Scenario
from fpsphere.signoff.voltage import highest_voltage, of_unknown_resistance
from fpsphere.studies import drives
from fpsphere.studies.rates import Rates, Request, Solver

DRIVES, FEWER_DRIVES, ROWS = 10, 8, 120
"""The window begins with this many drives, or the fewer where solves are costly. It has this many
pulses, up to twice the case's own."""
SPAN = (0.4, 1.5, 3.0)
"""The drives go from the first to the second of these multiples of the case's own; or as far as the
third, to show the voltage limit."""
TOLERANCE = 0.1
"""This serves where solves are costly. A rate falls by decades along the pulse, so it is under 1 %
of a pulse's width."""
JUMP, HALVINGS = 0.3, 3
"""Where the window's edge moves by more than this share of its width from one drive to the next, a
drive is put between them, up to this many times."""


class Envelope(NamedTuple):
    """The highest of several corners' rates in each row, and the corner that has it."""

    rates: Rates
    corners: list[Corner]


class Level(NamedTuple):
    """The worst rate and energy at one size of the drive, and the highest voltage of a source."""

    wer: Envelope
    energy: Rates
    volts: float


class Window:
    """`times` are in seconds, or in τ where the device has no scale for them.

    The stray field has one direction here, that of the verdict; or it holds the cell along the easy
    axis, where that is worse. `refused` says why the drives that are left out have no case. From
    the drive `trusted` on, a fitted model has missed its measurements, and no pulse meets the
    limit.
    """

    def __init__(
        self, write: Scenario, asked: Requirements, width: float, stray: Vector, solver: Solver
    ) -> None:
        self.asked = asked
        self.solver = solver
        self.drive = drives.sources_of(write.starts[0].case)[0]
        self.own = abs(self.drive.value)
        square = write.changed(lambda case: drives.square(case, self.own))
        self.write = replace(square, cools=False)  # Each row is the end of a pulse of its own.
        self.times = np.linspace(0, 2 * width, ROWS + 1)
        self.trusted = np.inf
        self.levels: dict[float, Level] = {}
        self.refused: dict[float, str] = {}
        self._shown = [corner._replace(stray=stray) for corner in write.corners()]
        on_axis = [c._replace(stray=(0.0, 0.0, write.conditions.field)) for c in write.corners()]
        self.corners = list(dict.fromkeys(self._shown + on_axis))
        self._tolerance = None if write.is_cheap and not any(stray[:2]) else TOLERANCE

    def solve(self) -> None:
        """Fill in the `levels`, with more of them where the window's edge jumps."""
        limit = self.asked.max_voltage if self.drive.unit == "V" else None
        top = float(np.clip(1.1 * (limit or 0), SPAN[1] * self.own, SPAN[2] * self.own))
        count = FEWER_DRIVES if self._tolerance else DRIVES
        sizes = [*np.linspace(SPAN[0] * self.own, top, count), self.own]
        if limit and limit < top:
            sizes.append(limit)
        self.levels = adaptive_table(self.levels_at, self.levels_at(sizes), self._jumps, HALVINGS)

    def _jumps(self, levels: dict[float, Level], gap: Gap) -> bool:
        low, high = self.meets(levels[gap.low]), self.meets(levels[gap.high])
        closes = low[-1] and not high[-1]  # That is a jump, however few pulses passed before.
        return bool(closes or abs(high.mean() - low.mean()) > JUMP)

    def levels_at(self, sizes: Sequence[float]) -> dict[float, Level]:
        for size in sizes:
            if refusal := self.refusal(size):
                self.refused[size] = refusal
        sizes = [size for size in sizes if size not in self.refused]
        wers = self.envelopes(self.corners, sizes, self.times)
        energies = self.energies(sizes, self.times)
        return {
            size: Level(wer, energy, highest_voltage(self.write, size / self.own))
            for size, wer, energy in zip(sizes, wers, energies, strict=True)
        }

    def refusal(self, size: float) -> str:
        """Return why a drive has no case, as when it overheats the cell; or nothing."""
        corners = (corner._replace(drive=size / self.own) for corner in self.write.corners())
        return str(next(filter(None, map(self.write.refusal, corners)), ""))

    def _request(self, corner: Corner, size: float, times: Array) -> Request:
        request = self.write.request(corner._replace(drive=size / self.own), self.write.floor)
        tolerance = self._tolerance and max(self._tolerance, request.accuracy[0])
        return replace(request, times=drives.in_tau(request.case, times), tolerance=tolerance)

    def envelopes(
        self, corners: Sequence[Corner], sizes: Sequence[float], times: Array
    ) -> list[Envelope]:
        """Solve every corner roughly at each drive, and refine those that reach the worst."""
        fine = [[self._request(corner, size, times) for corner in corners] for size in sizes]
        chosen = [[request.roughly() for request in group] for group in fine]
        for group, requests, curves in zip(chosen, fine, self._solved(chosen), strict=True):
            values, errors = _stacked(curves)
            tolerance, floor = requests[0].accuracy
            too_rough = (errors > tolerance * values) & (values + errors > floor)
            refined = (reaching(values + errors, values - errors) & too_rough).any(axis=1)
            for k in np.flatnonzero(refined):
                group[k] = requests[k]
        return [_highest(curves, corners) for curves in self._solved(chosen)]

    def energies(self, sizes: Sequence[float], times: Array) -> list[Rates]:
        """Return for each drive the most energy of any corner: of the nominal cell, in no field."""
        if not self.has_energy:
            return [Rates(np.nan * times, np.nan * times, True, [])] * len(sizes)
        nominal = self.write.changed(lambda case: case.replace({"variation": None}))
        corners = nominal.corners()
        cases = [[nominal.case_at(c._replace(drive=s / self.own)) for c in corners] for s in sizes]
        groups = [[Request(c, "energy_J", drives.in_tau(c, times)) for c in own] for own in cases]
        return [_highest(curves, corners).rates for curves in self._solved(groups)]

    def _solved(self, groups: list[list[Request]]) -> list[list[Rates]]:
        solved = iter(self.solver.rates([r for group in groups for r in group], "window"))
        return [[next(solved) for _ in group] for group in groups]

    @property
    def has_energy(self) -> bool:
        """Whether the drive that writes passes through a known resistance."""
        case = self.write.starts[0].case
        unknown = of_unknown_resistance(case)
        return reduction(case).has_energy and self.drive.key.table not in unknown

    def meets(self, level: Level) -> Array:
        wer = level.wer.rates
        return wer.values + wer.errors <= (self.asked.wer or np.nan)

    def closes_at(self) -> float | None:
        """Return the drive above which the longest pulse fails again, if there is one in view."""
        sizes = sorted(self.levels)
        opened = [k for k, size in enumerate(sizes) if self.meets(self.levels[size])[-1]]
        if not opened or opened[-1] == len(sizes) - 1:
            return None
        pair = sizes[opened[-1] : opened[-1] + 2]
        ends = [max(self.levels[size].wer.rates.values[-1], self.write.floor) for size in pair]
        return float(np.interp(np.log(self.asked.wer or 1), np.log(ends), pair))

    def table(self) -> Table:
        return stacked(
            [
                {
                    drives.column_of(self.drive.unit): np.full(len(self.times), size),
                    **self._columns(level.wer.rates),
                    "energy_J": level.energy.values,
                    "energy_J_error": level.energy.errors,
                    "source_V": np.full(len(self.times), level.volts),
                    "meets": (self.meets(level) & self._allows(size, level)).astype(float),
                    **self._named(level.wer.rates),
                    **self._missed(size),
                }
                for size, level in sorted(self.levels.items())
            ]
        )

    def _allows(self, size: float, level: Level) -> bool:
        return self.asked.allows(level.volts) and size < self.trusted

    def _missed(self, size: float) -> Table:
        marks = np.full(len(self.times), float(size >= self.trusted))
        return {"model_missed": marks} if np.isfinite(self.trusted) else {}

    def writes_table(self) -> Table:
        """Return each corner's rate, at the case's own drive."""
        requests = [self._request(corner, self.own, self.times) for corner in self._shown]
        return stacked(
            [
                {
                    "temperature_K": np.full(len(self.times), corner.kelvin or np.nan),
                    "write": np.full(len(self.times), self.write.starts[corner.start].words),
                    **self._columns(wer),
                    **self._named(wer),
                }
                for corner, wer in zip(self._shown, self._solved([requests])[0], strict=True)
            ]
        )

    def _columns(self, wer: Rates) -> Table:
        unknown = np.nan * self.times
        in_seconds = reduction(self.write.starts[0].case).scales.tau_d
        return {
            "time_s": self.times if in_seconds else unknown,
            "tau": unknown if in_seconds else self.times,
            "wer": wer.values,
            "wer_error": wer.errors,
        }

    def _named(self, wer: Rates) -> Table:
        """Return the rate once more, under the name of what it is, if that is not `wer`."""
        name = self.write.request(self.corners[0], self.write.floor).rate
        return {} if name == "wer" else {name: wer.values, f"{name}_error": wer.errors}


def _stacked(curves: Sequence[Rates]) -> tuple[Array, Array]:
    return np.array([c.values for c in curves]), np.array([c.errors for c in curves])


def _highest(curves: Sequence[Rates], corners: Sequence[Corner]) -> Envelope:
    """The error reaches to the top of every bar."""
    values, errors = _stacked(curves)
    highest = values.max(axis=0)
    spread = (values + errors).max(axis=0) - highest
    rates = Rates(highest, spread, all(curve.converged for curve in curves), [])
    return Envelope(rates, [corners[k] for k in values.argmax(axis=0)])

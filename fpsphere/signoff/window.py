"""The operating window: the worst WER and energy over drive and pulse width."""

from contextlib import suppress
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from fpsphere.arrays import Array
from fpsphere.case.case import Case, reduction
from fpsphere.errors import InputError
from fpsphere.signoff.requirements import (
    Check,
    Requirements,
    is_cheap,
    of_unknown_resistance,
    source_voltage,
)
from fpsphere.studies import drives as corners
from fpsphere.studies.design.root import ROUGH
from fpsphere.studies.drives import Corner
from fpsphere.studies.rates import Rates, Request, Solver

LEVELS, FEWER_LEVELS, ROWS = 10, 8, 120
"""The window has this many drives, or fewer where solves are costly, and this many pulses."""
SPAN = (0.4, 1.5)
"""The drives, over the case's own. Pulses go up to twice its own."""
OBLIQUE_HEADROOM = 10.0
"""A rate in an oblique field is solved down to its limit over this."""
JUMP, HALVINGS = 0.3, 3
"""Where the window's edge moves by more than this share of its width from one drive to the next, a
drive is put between them, up to this many times."""


@dataclass(frozen=True, eq=False)
class Level:
    """The worst rate and energy at one size of the drive, and the highest voltage of a source."""

    wer: Rates
    energy: Rates
    volts: float


class _Order(NamedTuple):
    """What is to be solved at one size of the drive."""

    wers: list[Request]
    energies: list[Request]
    volts: float


def _covering(values: Array, request: Request) -> list[int]:
    """Return a few of the curves [curve, row], of which one is the highest in each row.

    That is within the tolerance of the `request`, so that one curve stands for all like it.
    """
    tolerance = request.accuracy[0]
    enough = values >= values.max(axis=0) * (1 - tolerance / 2)
    found = []
    left = np.ones(values.shape[1], bool)
    while left.any():
        found.append(int(np.lexsort([values[:, -1], (enough & left).sum(axis=1)])[-1]))
        left &= ~enough[found[-1]]
    return found


def _worst(curves: list[Rates], rows: int) -> Rates:
    if not curves:
        return Rates(np.full(rows, np.nan), np.full(rows, np.nan), True, [])
    values, errors = (np.array([getattr(c, name) for c in curves]) for name in ("values", "errors"))
    top = (values + 1e-3 * np.nan_to_num(errors)).argmax(axis=0), np.arange(rows)
    return Rates(values[top], errors[top], all(c.converged for c in curves), [])


def rounded(size: float) -> float:
    """Return a drive to the digits that tell two of the window apart."""
    return float(f"{size:.6g}")


class Window:
    """Pulses are square. `times` are in seconds, or in τ where the device has no scale for them.

    Every corner is solved at the case's own drive. At the others, only the `contenders` are: those
    that are the worst at some pulse width, at the own drive, at a weak one or at a strong one.
    `stray` is the worst direction of the stray field at the own drive and pulse. At another, the
    easy axis may be worse, so a corner is tried in both.
    """

    def __init__(
        self,
        asked: Requirements,
        writes: list[Corner],
        stray: Array | None,
        width: float,
        solver: Solver,
    ) -> None:
        self.asked = asked
        self.check = Check("wer", asked.wer)
        self.writes = [replace(corner, stray=stray) for corner in writes]
        self.solver = solver
        self.times = np.linspace(0, 2 * width, ROWS + 1)
        self.drive = corners.sources_of(writes[0].case)[0]
        self._is_axial = reduction(writes[0].case).problem.axisymmetric
        self.own = rounded(abs(self.drive.value))
        self.levels: dict[float, Level] = {}
        self._refused: dict[float, str] = {}

        limit = asked.max_voltage if self.drive.unit == "V" else None
        top = max(SPAN[1] * self.own, min(1.1 * (limit or 0), 3 * self.own))
        count = LEVELS
        if not is_cheap(self.writes[0].cell):  # Nothing costly is solved beyond the limit.
            count = FEWER_LEVELS
            top = min(top, max(limit or top, 1.1 * self.own))
        sizes = np.linspace(SPAN[0] * self.own, top, count)
        self.candidates = list(self.writes)
        if stray is not None and abs(stray[2]) < np.linalg.norm(stray):
            along = np.array([0, 0, np.linalg.norm(stray)])
            self.candidates += [replace(corner, stray=along) for corner in writes]
        self.contenders = self._contenders([sizes[count // 5], top])
        self.hungriest = self._find_hungriest(top)
        self._first = self._orders([self.own, *sizes, *[limit or 0] * (0 < (limit or 0) < top)])
        groups = [order.wers for order in self._first.values()]
        solver.expect([request for order in self._first.values() for request in order.energies])
        solver.expect([request for group in self._needed(groups) for request in group])

    def solve(self) -> None:
        """Fill in the `levels`, with more of them where the window's edge jumps."""
        self._solve(self._first)
        for _ in range(HALVINGS * bool(self.asked.wer)):
            self._solve(self._orders(self._between_jumps()))

    def add(self, size: float) -> None:
        self._solve(self._orders([size]))

    def square(self, corner: Corner, size: float, in_field: bool = True) -> Case:
        return self.check.cell(corners.square(corner.cell if in_field else corner.case, size))

    def wers(self, places: list[Corner], size: float, times: Array) -> list[Request]:
        cells = [self.square(corner, size) for corner in places]
        return [self.check.request(cell, ROUGH, self._floor(cell), times) for cell in cells]

    def _floor(self, cell: Case) -> float | None:
        """In an oblique stray field, the tail of a strong write is resolved only near the limit."""
        oblique = self._is_axial and not reduction(cell).problem.axisymmetric
        return self.asked.wer / OBLIQUE_HEADROOM if oblique and self.asked.wer else None

    def energies(
        self, size: float, times: Array, places: list[Corner] | None = None
    ) -> list[Request]:
        """Ask for the energy of the nominal cell, without the stray field."""
        cases = [self.square(c, size, False) for c in places or self.hungriest]
        return [Request(case, "energy_J", corners.in_tau(case, times)) for case in cases]

    def _contenders(self, probes: list[float]) -> list[Corner]:
        """The other drives are probed with nominal cells, and only where those are axial.

        A cell that is not axial may fail for too much current when hot, and for too little when
        cold. So its coldest and hottest corners always contend.
        """
        found = self._worst_somewhere(self.candidates, self.own)
        axial = [c for c in self.candidates if reduction(c.cell).problem.axisymmetric]
        nominal = {replace(c, case=c.case.replace({"variation": None})): c for c in axial}
        for size in probes:
            try:
                found += [nominal[c] for c in self._worst_somewhere(list(nominal), rounded(size))]
            except InputError:  # The window will leave this drive out, and say so.
                continue
        if not axial:
            found += corners.extremes(self.writes)
        return list(dict.fromkeys(found)) or self.candidates

    def _worst_somewhere(self, places: list[Corner], size: float) -> list[Corner]:
        if not places:
            return []
        requests = self.wers(places, size, self.times)
        values = np.array([rates.values for rates in self.solver.rates(requests, "window")])
        worst = values.max(axis=0)
        telling = (worst > max(request.accuracy[1] for request in requests)) & (worst < 0.5)
        return [places[k] for k in _covering(values[:, telling], requests[0])]

    def _find_hungriest(self, strong: float) -> list[Corner]:
        """Return the corners that draw most at some pulse width, at the own or a `strong` drive."""
        if not self.has_energy:
            return []
        groups = [self.energies(self.own, self.times, self.writes)]
        with suppress(InputError):  # The window will leave this drive out, and say so.
            groups.append(self.energies(rounded(strong), self.times, self.writes))
        self.solver.rates([request for group in groups for request in group], "window")
        values = np.hstack([[r.values for r in self.solver.rates(g, "window")] for g in groups])
        return [self.writes[k] for k in _covering(values, groups[0][0])]

    def _orders(self, sizes: list[float]) -> dict[float, _Order]:
        orders = {}
        for size in map(rounded, sizes):
            places = self.candidates if size == self.own else self.contenders
            try:
                wers = self.wers(places, size, self.times)
                orders[size] = _Order(wers, self.energies(size, self.times), self.volts(size))
            except InputError as error:  # The cell is too hot, or beyond its I–V table.
                if size == self.own:
                    raise
                self._refused[size] = str(error)
        return orders

    def _solve(self, orders: dict[float, _Order]) -> None:
        energies = [request for order in orders.values() for request in order.energies]
        self.solver.expect(energies)
        wers = self.envelopes([order.wers for order in orders.values()])
        self.solver.rates(energies, "window")
        for (size, order), wer in zip(orders.items(), wers, strict=True):
            energy = _worst(self.solver.rates(order.energies, "window"), ROWS + 1)
            self.levels[size] = Level(wer, energy, order.volts)

    def envelopes(self, groups: list[list[Request]]) -> list[Rates]:
        """Return the worst rate of each group of corners, row by row."""
        return self._worst_of_each(self._needed(groups))

    def _worst_of_each(self, groups: list[list[Request]]) -> list[Rates]:
        self.solver.rates([request for group in groups for request in group], "window")
        return [_worst(self.solver.rates(group, "window"), ROWS + 1) for group in groups]

    def _needed(self, groups: list[list[Request]]) -> list[list[Request]]:
        """Corners in an oblique field are costly. They are left out of a group whose axial corners
        already miss the WER in every row."""
        axial = [[r for r in group if reduction(r.case).problem.axisymmetric] for group in groups]
        if axial == groups:
            return groups
        closed = [wer.values.min() > (self.asked.wer or 1) for wer in self._worst_of_each(axial)]
        return [own if shut else g for own, g, shut in zip(axial, groups, closed, strict=True)]

    def volts(self, size: float) -> float:
        """Return the highest voltage of a source. It depends on the write, and not on the heat."""
        return max(source_voltage(corners.square(corner.case, size)) for corner in self.writes[:2])

    def _between_jumps(self) -> list[float]:
        sizes = np.array(sorted(self.levels))
        meets = np.array([self.meets(self.levels[size]) for size in sizes])
        # Where the window closes is a jump, however few of its pulses passed before.
        jumps = (abs(np.diff(meets.mean(axis=1))) > JUMP) | (meets[:-1, -1] & ~meets[1:, -1])
        return list((sizes[:-1] + sizes[1:])[jumps] / 2)

    def meets(self, level: Level) -> Array:
        return level.wer.values + np.nan_to_num(level.wer.errors) <= (self.asked.wer or np.nan)

    @property
    def has_energy(self) -> bool:
        """Whether the drive that writes passes through a known resistance."""
        case = self.writes[0].case
        return reduction(case).has_energy and self.drive.key.table not in of_unknown_resistance(
            case
        )

    @property
    def warnings(self) -> list[str]:
        if not self._refused:
            return []
        size = min(self._refused)
        return [
            f"The window leaves out {len(self._refused)} drives, from {size:.4g} {self.drive.unit} "
            f"on: {self._refused[size]}"
        ]

    def closes_at(self) -> float | None:
        """Return the drive above which the longest pulse fails again, if there is one in view."""
        sizes = sorted(self.levels)
        opened = [k for k, size in enumerate(sizes) if self.meets(self.levels[size])[-1]]
        if not opened or opened[-1] == len(sizes) - 1:
            return None
        pair = sizes[opened[-1] : opened[-1] + 2]
        logs = [np.log(max(self.levels[size].wer.values[-1], 1e-300)) for size in pair]
        return float(np.interp(np.log(self.asked.wer or 1), logs, pair))

    def fails_again(self, size: float, pulse: float) -> bool:
        """Whether a longer pulse than this one clearly misses the WER, at a solved drive."""
        wer = self.levels[rounded(size)].wer
        missed = wer.values - np.nan_to_num(wer.errors) > (self.asked.wer or 1)
        return bool(missed[self.times > pulse + self.times[1]].any())

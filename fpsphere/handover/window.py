"""The operating window: the worst WER and energy over drive and pulse width."""

from dataclasses import dataclass, replace

import numpy as np

from fpsphere.arrays import Array
from fpsphere.case.case import reduction
from fpsphere.errors import InputError
from fpsphere.handover import corners
from fpsphere.handover.corners import Corner
from fpsphere.handover.least_energy import Point
from fpsphere.handover.requirements import Requirements, failure, floor_for, source_voltage
from fpsphere.record import Table
from fpsphere.studies.design.root import crossing
from fpsphere.studies.rates import Rates, Request, Solver

LEVELS, ROWS = 12, 120
FEWEST_ROWS = 10
"""The rows of the window place a pulse well enough only if it spans this many of them."""
SPAN = (0.4, 1.5)
"""The drives, over the case's own. Pulses go up to twice its own."""


@dataclass(frozen=True, eq=False)
class _Level:
    """The curves of each corner at one size of the drive."""

    wers: list[Rates]
    energies: list[Rates]
    volts: float


def _worst(curves: list[Rates], rows: int) -> Rates:
    if not curves:
        return Rates(np.full(rows, np.nan), np.full(rows, np.nan), True, [])
    values, errors = (np.array([getattr(c, name) for c in curves]) for name in ("values", "errors"))
    top = (values + 1e-3 * np.nan_to_num(errors)).argmax(axis=0), np.arange(rows)
    return Rates(values[top], errors[top], all(c.converged for c in curves), [])


class Window:
    """Pulses are square. `times` are in seconds, or in τ where the device has no scale for them."""

    def __init__(
        self, asked: Requirements, writes: list[Corner], end: float, solver: Solver
    ) -> None:
        self.asked = asked
        self.writes = writes
        self.solver = solver
        self.times = np.linspace(0, 2 * end, ROWS + 1)
        self.drive = corners.sources_of(writes[0].case)[0]
        self.levels: dict[float, _Level] = {}
        self._refused: dict[float, str] = {}
        own = abs(self.drive.value)
        limit = asked.max_voltage if self.drive.unit == "V" else None
        top = max(SPAN[1] * own, min(1.1 * (limit or 0), 3 * own))
        self._solve(
            [
                own,
                *np.linspace(SPAN[0] * own, top, LEVELS),
                *[limit or 0] * (0 < (limit or 0) < top),
            ]
        )

    def _solve(self, sizes: list[float]) -> None:
        asked: dict[float, tuple[list[Request], list[Request], float]] = {}
        for size in (float(f"{size:.6g}") for size in sizes):
            try:
                cases = [corners.square(corner.case, size) for corner in self.writes]
            except InputError as error:  # The cell is too hot, or beyond its I–V table.
                if size == float(f"{abs(self.drive.value):.6g}"):
                    raise
                self._refused[size] = str(error)
                continue
            wers = [
                replace(
                    failure(c, 1, self.asked.wer, False),
                    times=corners.in_tau(c, self.times),
                    floor=floor_for(c, self.asked.wer),
                )
                for c in cases
            ]
            energies = [Request(r.case, "energy_J", r.times) for r in wers if self.has_energy]
            asked[size] = wers, energies, max(map(source_voltage, cases))
        self.solver.rates(
            [r for wers, energies, _ in asked.values() for r in wers + energies], "window"
        )
        for size, (wers, energies, volts) in asked.items():
            self.levels[size] = _Level(
                self.solver.rates(wers, "window"), self.solver.rates(energies, "window"), volts
            )

    @property
    def has_energy(self) -> bool:
        """Whether the drive that writes passes through a junction of known resistance."""
        reduced = reduction(self.writes[0].case)
        known = reduced.problem.model.junction and reduced.scales.tau_d
        return bool(known) and self.drive.key.table == "stt"

    @property
    def warnings(self) -> list[str]:
        if not self._refused:
            return []
        size = min(self._refused)
        return [
            f"The window leaves out {len(self._refused)} drives, from {size:.4g} {self.drive.unit} "
            f"on: {self._refused[size]}"
        ]

    def _allowed(self, level: _Level) -> bool:
        return not level.volts > (self.asked.max_voltage or np.inf) * (1 + 1e-9)

    def points(self) -> dict[float, Point]:
        """Return the write that just meets the WER, at each allowed drive that has one in view."""
        found = {}
        for size, level in self.levels.items():
            pulses = np.array([crossing(self.times, w, self.asked.wer or 1) for w in level.wers])
            pulse, error = pulses[pulses[:, 0].argmax()]
            if self._allowed(level) and pulse > FEWEST_ROWS * self.times[1]:
                energy = _worst(level.energies, len(self.times))
                joules, spread = (
                    float(np.interp(pulse, self.times, x)) for x in (energy.values, energy.errors)
                )
                found[size] = Point(size, pulse, error, joules, spread + joules * error / pulse)
        return found

    @property
    def column(self) -> str:
        return {"V": "voltage_V", "A": "current_A"}.get(self.drive.unit, "current_Ic")

    def _clock(self) -> Table:
        reduced = reduction(self.writes[0].case)
        tau = corners.in_tau(self.writes[0].case, self.times)
        return {
            "time_s": reduced.seconds(tau),
            "tau": tau if not reduced.scales.tau_d else np.nan * tau,
        }

    def table(self) -> Table:
        parts = []
        for size, level in sorted(self.levels.items()):
            wer, energy = (
                _worst(curves, len(self.times)) for curves in (level.wers, level.energies)
            )
            meets: Array = (
                wer.values + np.nan_to_num(wer.errors) <= (self.asked.wer or np.nan)
            ) & self._allowed(level)
            rates = {
                "wer": wer.values,
                "wer_error": wer.errors,
                "energy_J": energy.values,
                "energy_J_error": energy.errors,
            }
            parts.append(
                {
                    self.column: size + 0 * self.times,
                    **self._clock(),
                    **rates,
                    "source_V": level.volts + 0 * self.times,
                    "meets": 1.0 * meets,
                }
            )
        return stacked(parts)

    def curves(self) -> Table:
        """Each corner's, at the case's own drive."""
        level = self.levels[float(f"{abs(self.drive.value):.6g}")]
        return stacked(
            [
                {
                    "temperature_K": corner.kelvin + 0 * self.times,
                    "write": np.full(len(self.times), corner.write),
                    **self._clock(),
                    "wer": wer.values,
                    "wer_error": wer.errors,
                }
                for corner, wer in zip(self.writes, level.wers, strict=True)
            ]
        )


def stacked(parts: list[Table]) -> Table:
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}

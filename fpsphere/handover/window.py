"""The operating window: the worst WER and energy over drive and pulse width."""

from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fpsphere.arrays import Array
from fpsphere.case.case import reduction
from fpsphere.errors import InputError
from fpsphere.handover import corners
from fpsphere.handover.corners import Corner
from fpsphere.handover.requirements import Requirements, failure, floor_for, source_voltage
from fpsphere.record import Table
from fpsphere.studies.design.target_search import crossing
from fpsphere.studies.rates import Rates, Request, Solver

LEVELS, ROWS = 12, 120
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
        self.asked, self.writes, self.solver = asked, writes, solver
        self.times, self.drive = (
            np.linspace(0, 2 * end, ROWS + 1),
            corners.sources_of(writes[0].case)[0],
        )
        self.levels: dict[float, _Level] = {}
        own, limit = abs(self.drive.value), asked.max_voltage if self.drive.unit == "V" else None
        top = max(SPAN[1] * own, min(1.1 * (limit or 0), 3 * own))
        self._solve(
            [
                own,
                *np.linspace(SPAN[0] * own, top, LEVELS),
                *[limit or 0] * (0 < (limit or 0) < top),
            ]
        )
        for _ in range(2):  # close in on the least energy
            if best := self.best():
                sizes = np.array(sorted(self.levels))
                k = int(np.searchsorted(sizes, best["drive"]))
                self._solve(
                    [(sizes[k] + sizes[j]) / 2 for j in (k - 1, k + 1) if 0 <= j < len(sizes)]
                )

    def _solve(self, sizes: list[float]) -> None:
        asked: dict[float, tuple[list[Request], list[Request], float]] = {}
        for size in (float(f"{size:.6g}") for size in sizes):
            with suppress(InputError):  # too hot, or beyond the I–V table
                cases = [corners.square(corner.case, size) for corner in self.writes]
                wers = [
                    replace(
                        failure(c, 1, self.asked.wer, False),
                        times=corners.in_tau(c, self.times),
                        floor=floor_for(c, self.asked.wer),
                    )
                    for c in cases
                ]
                draws = (
                    reduction(cases[0]).problem.model.junction and reduction(cases[0]).scales.tau_d
                )
                energies = [Request(r.case, "energy_J", r.times) for r in wers if draws]
                asked[size] = wers, energies, max(map(source_voltage, cases))
        self.solver.rates(
            [r for wers, energies, _ in asked.values() for r in wers + energies], "window"
        )
        for size, (wers, energies, volts) in asked.items():
            self.levels[size] = _Level(
                self.solver.rates(wers, "window"), self.solver.rates(energies, "window"), volts
            )

    def _allowed(self, level: _Level) -> bool:
        return not level.volts > (self.asked.max_voltage or np.inf) * (1 + 1e-9)

    def best(self) -> dict[str, Any] | None:
        """The point of least energy that meets the WER within the voltage limit."""
        points = []
        for size, level in self.levels.items():
            if self.asked.wer and level.energies and self._allowed(level):
                found = np.array([crossing(self.times, wer, self.asked.wer) for wer in level.wers])
                (pulse, error), energy = (
                    found[found[:, 0].argmax()],
                    _worst(level.energies, len(self.times)),
                )
                joules, spread = (
                    np.interp(pulse, self.times, x) for x in (energy.values, energy.errors)
                )
                point = {"drive": size, "pulse": pulse, "pulse_error": error, "energy_J": joules}
                points += [point | {"energy_J_error": spread + joules * error / pulse}] * bool(
                    np.isfinite(pulse)
                )
        return min(points, key=lambda point: point["energy_J"], default=None)

    @property
    def converged(self) -> bool:
        return all(
            r.converged for level in self.levels.values() for r in level.wers + level.energies
        )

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

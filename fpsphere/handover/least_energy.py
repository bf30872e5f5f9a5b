"""The square write of least energy that meets the write error rate, within the voltage limit."""

from typing import Any, NamedTuple

import numpy as np

from fpsphere.bisection import last_true
from fpsphere.case.case import Case, reduction
from fpsphere.errors import InputError
from fpsphere.handover import corners
from fpsphere.handover.corners import Corner
from fpsphere.handover.requirements import Requirements, source_voltage
from fpsphere.studies.design.columns import column_name
from fpsphere.studies.design.target_search import over_pulse
from fpsphere.studies.rates import Request, Solver

STRIDE = 1.3
"""While the energy still falls at the last drive tried, the next differs by this factor."""
CLOSE = 0.02
"""The search ends when it would move the drive by less than this share. The energy is then within
about 0.1 % of its minimum, where it is flat."""
STRONGEST, ROUNDS = 30.0, 30
"""The search goes to this multiple of the case's drive, and gives up after so many drives."""


class Point(NamedTuple):
    """A write at the worst corner. Its energy is infinite where no pulse reaches the WER."""

    drive: float
    pulse: float = np.nan
    pulse_error: float = np.nan
    energy_J: float = np.inf
    energy_J_error: float = np.nan


def least_energy(
    asked: Requirements, writes: list[Corner], known: dict[float, Point], solver: Solver
) -> dict[str, Any] | None:
    """Search over the drive, from the `known` points on. Each drive gets the pulse that it needs.

    The result's `limit` says what binds: "none" at a true minimum, "max_voltage", or "drive" at the
    strongest one that the case allows. None is returned if no drive reaches the WER.
    """
    own = abs(corners.sources_of(writes[0].case)[0].value)
    top, limit = _strongest(asked, writes, own)
    points = dict(known)
    for _ in range(ROUNDS):
        drive = _next_drive(points, min(own, top), top)
        if drive is None:
            break
        points[drive] = _point(asked, writes, drive, solver)
    best = min(points.values(), key=lambda point: point.energy_J)
    if np.isinf(best.energy_J):
        return None
    binds = limit if best.drive >= top * (1 - 1e-4) else "none"
    return best._asdict() | {"limit": binds if drive is None else "search"}


def _next_drive(points: dict[float, Point], first: float, top: float) -> float | None:
    """Step outwards until the minimum is enclosed; then go to the vertex of a parabola."""
    if not points:
        return first
    drives = np.array(sorted(points))
    energies = np.array([points[drive].energy_J for drive in drives])
    k = int(energies.argmin()) if np.isfinite(energies).any() else len(drives) - 1
    if k == len(drives) - 1 and drives[k] < top * (1 - 1e-4):
        return float(min(STRIDE * drives[k], top))
    if np.isinf(energies[k]):
        return None
    if k == 0:
        return float(drives[0] / STRIDE)
    if k == len(drives) - 1:  # At the limit, the energy must still be falling.
        nearer = drives[k] * (1 - CLOSE)
        return float(nearer) if drives[k - 1] < nearer * (1 - 1e-4) else None
    x = np.log(drives[k - 1 : k + 2])
    y = np.log(energies[k - 1 : k + 2])
    if np.isinf(y).any():
        target = (x[1] + x[y.argmax()]) / 2
    else:
        curvature, slope, _ = np.polyfit(x - x[1], y, 2)
        target = x[1] - slope / (2 * curvature) if curvature > 0 else x[1]
        wider = int(abs(x - x[1]).argmax())
        if abs(target - x[1]) < CLOSE and abs(x[wider] - x[1]) > 0.9 * np.log(STRIDE):
            target = (
                x[1] + x[wider]
            ) / 2  # So wide a parabola may have its vertex there by chance.
    return float(np.exp(target)) if abs(target - x).min() > CLOSE / 2 else None


def _strongest(asked: Requirements, writes: list[Corner], own: float) -> tuple[float, str]:
    """Return the strongest drive that is allowed, and what forbids a stronger one."""

    def fault(drive: float) -> str:
        try:
            volts = max(source_voltage(corners.square(c.case, float(drive))) for c in writes)
        except InputError:
            return "drive"
        return "max_voltage" if volts > (asked.max_voltage or np.inf) * (1 + 1e-9) else ""

    by_voltage = corners.sources_of(writes[0].case)[0].unit == "V"
    if by_voltage and asked.max_voltage and not fault(asked.max_voltage):
        return asked.max_voltage, "max_voltage"
    if not fault(STRONGEST * own):
        return STRONGEST * own, "drive"
    top = float(last_true(lambda drive: not fault(drive), 0.0, STRONGEST * own, 20))
    return top, fault(top + STRONGEST * own / 2**19)


def _point(asked: Requirements, writes: list[Corner], drive: float, solver: Solver) -> Point:
    assert asked.wer is not None
    cases = [corners.square(corner.case, drive) for corner in writes]
    pulses: list[tuple[Any, Any]] = []
    for case in cases:
        root = over_pulse(case, column_name(case, None, False), asked.wer, solver)
        if not root.value > 0:
            return Point(drive)
        tau_d = reduction(case).scales.tau_d or np.nan
        pulses.append((root.value * tau_d, root.error * tau_d))
    pulse, error = max(pulses)
    energies = solver.rates([_energy(case, pulse) for case in cases], "least energy")
    joules, spread = max((energy.values[-1], energy.errors[-1]) for energy in energies)
    return Point(drive, pulse, error, joules, spread + joules * error / pulse)


def _energy(case: Case, pulse: float) -> Request:
    return Request(case, "energy_J", corners.in_tau(case, [0, pulse]))

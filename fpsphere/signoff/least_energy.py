"""The square write of least energy that meets the write error rate, within the voltage limit.

Each drive gets the shortest pulse that it needs, so this is a bounded minimum over the drive. Like
a margin, it is searched for at a few corners, and anew with any other that then fails.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from fpsphere.search.bisection import last_true
from fpsphere.search.minimum import bounded_minimum
from fpsphere.signoff.scenarios import Corner
from fpsphere.signoff.voltage import highest_voltage
from fpsphere.signoff.window import ROWS, TOLERANCE, Window
from fpsphere.signoff.worst_corner import failing_corners
from fpsphere.studies import drives
from fpsphere.studies.design.falling import EXTENSIONS, crossing, still_falls
from fpsphere.studies.rates import Rates

FEWEST_ROWS = 10
"""The rows of a solve place a pulse well enough only if it spans this many of them."""
STRIDE = 1.3
"""While the energy still falls at the last drive tried, the next differs by this factor."""
PRECISION = 0.02
"""The drive is found to this share. The energy is flat there, and within about 0.1 %."""
RANGE = 30.0
"""The drive is searched for within this factor of the case's."""
ROUNDS = 6
"""The search is repeated with further corners at most this many times."""


class Write(NamedTuple):
    """A write at the worst corner. Its energy is infinite where no pulse reaches the WER."""

    drive: float
    pulse: float = np.nan
    pulse_error: float = np.nan
    energy_J: float = np.inf
    energy_J_error: float = np.nan


def least_energy(window: Window) -> dict[str, Any] | None:
    """Return the summary's entry, or None if no drive reaches the WER.

    Its `limit` says what binds: "none" at a true minimum, "max_voltage", "fitted" where
    the model has missed its measurements, "drive" at an end of the drives that can be tried, or
    "search" if a corner still fails.
    """
    top, limit = _strongest(window)
    if not top:  # Another source exceeds the voltage limit by itself, or no drive is trusted.
        return None
    writes, corners = _in_view(window, top)
    for _ in range(ROUNDS):
        best = _least(window, corners, writes, top)
        if np.isinf(best.energy_J):
            return None
        failing = _failing(window, best)
        if set(failing) <= set(corners):
            break
        corners = list(dict.fromkeys(corners + failing))
        writes = [_write(window, corners, best.drive, best.pulse)]
    binds = "none"
    if failing:
        binds = "search"
    elif best.drive == top:
        binds = limit
    elif best.drive < (1 + PRECISION) * min(window.own, top) / RANGE:
        binds = "drive"
    entry = best._asdict() | {"limit": binds}
    if min(window.levels) <= best.drive <= max(window.levels):
        window.levels |= window.levels_at([best.drive])
        wer = window.levels[best.drive].wer.rates
        later = window.times > best.pulse + window.times[1]
        entry["fails_again"] = bool((wer.values - wer.errors > window.write.limit)[later].any())
    return entry


def _strongest(window: Window) -> tuple[float, str]:
    """Return the strongest drive that is allowed, and what forbids a stronger one."""

    def fault(size: float) -> str:
        if window.refusal(float(size)):
            return "drive"
        if size >= window.trusted:
            return "fitted"
        volts = highest_voltage(window.write, float(size) / window.own)
        return "" if window.asked.allows(volts) else "max_voltage"

    limit, strongest = window.asked.max_voltage, RANGE * window.own
    if window.drive.unit == "V" and limit and not fault(limit):
        return limit, "max_voltage"
    if not fault(strongest):
        return strongest, "drive"
    top = float(last_true(lambda size: not fault(size), 0.0, strongest, 20))
    return top, fault(top + strongest / 2**19)


def _in_view(window: Window, top: float) -> tuple[list[Write], list[Corner]]:
    """Return the writes that the window shows, and the corners that set their pulses."""
    writes = []
    corners = []
    times = window.times
    for size, level in window.levels.items():
        pulse, error = crossing(times, level.wer.rates, window.write.limit or 1)
        if size > top:
            continue
        if pulse > FEWEST_ROWS * times[1]:
            joules = float(np.interp(pulse, times, level.energy.values))
            spread = float(np.interp(pulse, times, level.energy.errors))
            writes.append(Write(size, pulse, error, joules, spread + joules * error / pulse))
            corners.append(level.wer.corners[np.searchsorted(times, pulse)])
        elif np.isnan(pulse) and not _may_reach(level.wer.rates):
            writes.append(Write(size))
    return writes, list(dict.fromkeys(corners)) or window.corners


def _may_reach(wer: Rates) -> bool:
    """Whether a longer pulse may do better: the rate still falls, or has yet to begin to."""
    return still_falls(wer) or bool(wer.values[-1] > 0.9)


def _least(window: Window, corners: list[Corner], known: list[Write], top: float) -> Write:
    """Minimise over the logarithm of the drive, from the `known` writes on."""
    writes = {float(np.log(write.drive / top)): write for write in known}

    def energy(x: float) -> float:
        reached = [other for other in writes if np.isfinite(writes[other].energy_J)]
        nearest = min(reached, key=lambda other: abs(other - x), default=None)
        expected = window.times[-1] / 2 if nearest is None else writes[nearest].pulse
        writes[x] = _write(window, corners, top * float(np.exp(x)), expected)
        return writes[x].energy_J

    if not writes:
        energy(min(float(np.log(window.own / top)), 0.0))
    energies = {x: write.energy_J for x, write in writes.items()}
    bounds = (float(np.log(min(window.own, top) / RANGE / top)), 0.0)
    return writes[bounded_minimum(energy, energies, bounds, np.log(STRIDE), PRECISION).x]


def _write(window: Window, corners: list[Corner], size: float, expected: float) -> Write:
    """Find the shortest pulse that meets the WER at all `corners`. It is near the `expected`."""
    span = window.times[-1]  # With the window's own rows, its solves serve again.
    if not 2 * FEWEST_ROWS * window.times[1] < expected < span / STRIDE:
        span = STRIDE**2 * expected
    for _ in range(EXTENSIONS + 1):
        times = np.linspace(0, span, ROWS + 1)
        wer = window.envelopes(corners, [size], times)[0].rates
        pulse, error = crossing(times, wer, window.write.limit or 1)
        if pulse > FEWEST_ROWS * times[1] or (np.isnan(pulse) and not _may_reach(wer)):
            break
        span = 3 * span if np.isnan(pulse) else 2 * max(pulse, times[1])
    if not pulse > 0:
        return Write(size)
    (energy,) = window.energies([size], np.array([0, pulse]))
    joules = float(energy.values[-1])
    return Write(size, pulse, error, joules, energy.errors[-1] + joules * error / pulse)


def _failing(window: Window, best: Write) -> list[Corner]:
    """Return the corners at which a write clearly misses, in any direction of the stray field."""
    write = window.write
    assert write.limit is not None
    timed = write.changed(lambda case: drives.lasting(case, best.pulse))
    timed = replace(timed, limit=write.limit * (1 + 2 * TOLERANCE), cools=True)
    conditions = write.conditions._replace(drive=best.drive / window.own)
    found = failing_corners(timed, conditions, window.solver)
    return [corner._replace(drive=1.0) for corner in found.failing]

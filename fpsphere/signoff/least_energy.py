"""The square write of least energy that meets the write error rate, within the voltage limit."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from fpsphere.arrays import Array
from fpsphere.errors import InputError
from fpsphere.search.bisection import last_true
from fpsphere.signoff import stray
from fpsphere.signoff.verdicts import not_outdone
from fpsphere.signoff.window import OBLIQUE_HEADROOM, ROWS, Window, rounded
from fpsphere.studies import drives as corners
from fpsphere.studies.design.falling import EXTENSIONS, crossing, still_falls
from fpsphere.studies.drives import Corner

FEWEST_ROWS = 10
"""The rows of a solve place a pulse well enough only if it spans this many of them."""
STRIDE = 1.3
"""While the energy still falls at the last drive tried, the next differs by this factor."""
CLOSE = 0.02
"""The search ends when it would move the drive by less than this share. The energy is then within
about 0.1 % of its minimum, where it is flat."""
NOTICEABLE = 0.01
"""A corner that draws less than this share more than the others would not move the minimum."""
STEEP = 0.08
"""The minimum is not flat where a neighbouring drive costs this share more."""
STRONGEST, ROUNDS = 30.0, 30
"""The search goes to this multiple of the case's drive, and gives up after so many drives."""


class Point(NamedTuple):
    """A write at the worst corner. Its energy is infinite where no pulse reaches the WER."""

    drive: float
    pulse: float = np.nan
    pulse_error: float = np.nan
    energy_J: float = np.inf
    energy_J_error: float = np.nan


def least_energy(window: Window) -> dict[str, Any] | None:
    """Search over the drive, from the window's points on. Each drive gets the pulse that it needs.

    The result's `limit` says what binds: "none" at a true minimum, "max_voltage", or "drive" at the
    strongest one that the case allows. None is returned if no drive reaches the WER.
    """
    top, limit = _strongest(window)
    places = list(window.contenders)
    points = _points_in_view(window)
    drive: float | None = None
    for _ in range(ROUNDS):
        drive = _next_drive(points, min(window.own, top), top)
        if drive is not None:
            drive = min(rounded(drive), top)
            points[drive] = _point(window, places, drive, points)
            continue
        best = min(points.values(), key=lambda point: point.energy_J)
        if np.isinf(best.energy_J):
            break
        # The search has solved only some corners. If others are worse here, it begins anew.
        worse, hungrier = _worse_corners(window, places, best), _hungrier_corners(window, best)
        if not (worse or hungrier):
            break
        places += worse
        window.hungriest += hungrier
        drive = best.drive
        points = {drive: _point(window, places, drive, points)}
    best = min(points.values(), key=lambda point: point.energy_J)
    if np.isinf(best.energy_J):
        return None
    best = _with_energy(window, best, window.writes)
    binds = limit if best.drive >= top * (1 - 1e-4) else "none"
    return best._asdict() | {"limit": binds if drive is None else "search"}


def _points_in_view(window: Window) -> dict[float, Point]:
    """Return the write at each allowed drive of the window that shows one, or that has none."""
    found = {}
    times = window.times
    for size, level in window.levels.items():
        pulse, error = crossing(times, level.wer, window.asked.wer or 1)
        if not window.asked.allows(level.volts):
            continue
        if pulse > FEWEST_ROWS * times[1]:
            energy = level.energy
            joules, spread = (
                float(np.interp(pulse, times, x)) for x in (energy.values, energy.errors)
            )
            found[size] = Point(size, pulse, error, joules, spread + joules * error / pulse)
        elif np.isnan(pulse) and not still_falls(level.wer) and level.wer.values[-1] < 0.9:
            found[size] = Point(size)
    return found


def _worse_corners(window: Window, places: list[Corner], point: Point) -> list[Corner]:
    """Return the corners and directions of the field that were not solved, and fail here."""
    asked = window.asked
    assert asked.wer is not None
    others = [corner for corner in window.candidates if corner not in places]
    if asked.field:
        end = {"time.end": f"{point.pulse:.10g} s"}
        writes = [
            replace(c, case=corners.square(c.case, point.drive).replace(end))
            for c in corners.extremes(window.writes)
        ]
        (worst,) = stray.in_worst_directions(
            [(window.check, writes)], asked.field, window.solver, asked.wer / OBLIQUE_HEADROOM
        )
        originals = {(corner.climate, corner.state): corner for corner in window.writes}
        others = [c for c in others if c.kelvin not in {w.kelvin for w in writes}]
        others += [replace(originals[c.climate, c.state], stray=c.stray) for c in worst]
    times = np.array([0, point.pulse])
    kept = not_outdone(window.wers(places + others, point.drive, times), window.solver)
    others = [corner for corner, own in zip(others, kept[len(places) :], strict=True) if own]
    requests = window.wers(others, point.drive, times)
    solved = zip(others, requests, window.solver.rates(requests, "least energy"), strict=True)
    return [
        c for c, own, rates in solved if rates.values[-1] > asked.wer * (1 + 2 * own.accuracy[0])
    ]


def _hungrier_corners(window: Window, point: Point) -> list[Corner]:
    """Return the corner that draws most at the point, if it was not solved and draws more."""
    requests = window.energies(point.drive, np.array([0, point.pulse]), window.writes)
    joules = [energy.values[-1] for energy in window.solver.rates(requests, "least energy")]
    most = window.writes[int(np.argmax(joules))]
    more = max(joules) > point.energy_J * (1 + NOTICEABLE)
    return [most] if more and most not in window.hungriest else []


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
        # A wide parabola may have its vertex there by chance, and so may one through a sharp dip.
        gaps = abs(x - x[1])
        doubtful = gaps * ((gaps > 0.9 * np.log(STRIDE)) | ((gaps > CLOSE) & (y - y[1] > STEEP)))
        if abs(target - x[1]) < CLOSE and doubtful.any():
            target = (x[1] + x[doubtful.argmax()]) / 2
    return float(np.exp(target)) if abs(target - x).min() > CLOSE / 2 else None


def _strongest(window: Window) -> tuple[float, str]:
    """Return the strongest drive that is allowed, and what forbids a stronger one."""
    limit = window.asked.max_voltage

    def fault(drive: float) -> str:
        try:
            for corner in corners.hottest(window.writes):  # These are the first to overheat.
                corners.square(corner.case, float(drive))
            return "" if window.asked.allows(window.volts(float(drive))) else "max_voltage"
        except InputError:
            return "drive"

    if window.drive.unit == "V" and limit and not fault(limit):
        return limit, "max_voltage"
    if not fault(STRONGEST * window.own):
        return STRONGEST * window.own, "drive"
    top = float(last_true(lambda drive: not fault(drive), 0.0, STRONGEST * window.own, 20))
    return top, fault(top + STRONGEST * window.own / 2**19)


def _point(window: Window, places: list[Corner], drive: float, known: dict[float, Point]) -> Point:
    """Find the shortest pulse that meets the WER at all `places`. A `known` one sets the span."""
    reached = [point for point in known.values() if np.isfinite(point.energy_J)]
    nearest = min(reached, key=lambda point: abs(np.log(point.drive / drive)), default=None)
    span = window.times[-1]  # With the window's own rows, its solves serve again.
    if nearest and not 2 * FEWEST_ROWS * window.times[1] < nearest.pulse < span / STRIDE:
        span = STRIDE**2 * nearest.pulse
    for _ in range(EXTENSIONS + 1):
        times: Array = np.linspace(0, span, ROWS + 1)
        (wer,) = window.envelopes([window.wers(places, drive, times)])
        pulse, error = crossing(times, wer, window.asked.wer or 1)
        if pulse > FEWEST_ROWS * times[1]:
            break
        if np.isnan(pulse) and not (still_falls(wer) or wer.values[-1] > 0.9):
            break
        span = 3 * span if np.isnan(pulse) else 2 * max(pulse, times[1])
    if not pulse > 0:
        return Point(drive)
    return _with_energy(window, Point(drive, pulse, error), None)


def _with_energy(window: Window, point: Point, places: list[Corner] | None) -> Point:
    """Return the point with its most energy at the `places`; by default the window's choice."""
    requests = window.energies(point.drive, np.array([0, point.pulse]), places)
    energies = window.solver.rates(requests, "least energy")
    joules, spread = max((energy.values[-1], energy.errors[-1]) for energy in energies)
    error = spread + joules * point.pulse_error / point.pulse
    return point._replace(energy_J=joules, energy_J_error=error)

"""Raw hysteresis loops: the resistance along many sweeps of the drive, to and fro.

A cell switches where its resistance jumps. That serves where a threshold would not, as the
resistance of AP falls with the bias, and both levels drift.
"""

from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from fpsphere.arrays import Array
from fpsphere.errors import InputError
from fpsphere.io.text import note
from fpsphere.studies.calibration.columns.settings import (
    START,
    Context,
    Settings,
    holding_sign,
    parallel_state,
)
from fpsphere.studies.calibration.columns.sheet import Sheet
from fpsphere.studies.calibration.layouts.bins import binned
from fpsphere.studies.calibration.protocols.sweeps import Sweeps

TURN = 0.1
"""A sweep has turned once the drive has gone back by this share of its whole range."""
FEWEST_ROWS = 8
"""A change of the drive over fewer rows is a reset, as in a sawtooth, and no sweep."""
CLEAR = 8.0
"""The usual jump must be this many times the noise between two samples."""
ON_GRID = 0.7
"""The levels lie on one grid if the mean of their phases on it is at least this long."""
SAME_SPEED = 0.1
"""Sweeps whose speeds differ by less than this share are fitted at their mean."""


class _Sweep(NamedTuple):
    """One way of a loop, over these `rows`. It has the `sense` of the drive's change.

    The cell first jumps between the row `jump` and the next, if at all. It `rises` in resistance
    there, or would; `more` counts further jumps.
    """

    rows: Array
    sense: int
    rises: bool
    jump: int | None
    more: int


def read_loops(
    sheet: Sheet,
    context: Context,
    settings: Settings,
    ohms: Array,
    times: Array | None,
    speeds: Array | None,
) -> Sweeps:
    """The record has the `times` of its rows, or else their `speeds`."""
    levels = settings.levels
    sweeps = _sweeps(levels, ohms, sheet)
    jumps = [sweep for sweep in sweeps if sweep.jump is not None]
    rising_sense = int(np.sign(sum(s.sense * (1 if s.rises else -1) for s in jumps)))
    if not rising_sense:
        raise InputError(f"{sheet.path}: the resistance shows no hysteresis in the drive.")
    # A sweep that finds the cell in the state that it favours can switch nothing.
    sweeps = [sweep for sweep in sweeps if sweep.rises == (sweep.sense == rising_sense)]
    stray = len(jumps) - sum(s.jump is not None for s in sweeps) + sum(s.more for s in sweeps)
    if stray:
        settings.warnings.append(
            f"{sheet.path}: {stray} jumps of the resistance go against the drive, or follow the "
            "first of their sweep. They are not used."
        )
    polarity = _polarity(rising_sense, settings, context, sheet)
    events = {
        k: float(levels[sweep.jump : sweep.jump + 2].mean())
        for k, sweep in enumerate(sweeps)
        if sweep.jump is not None
    }
    step = None
    if grid := _grid(levels):  # The noise of a drive that was read back is taken out.
        step, middle = grid
        events = {k: middle + step * round((x - middle) / step) for k, x in events.items()}
    sides = [[x for k, x in events.items() if sweeps[k].sense == sense] for sense in (1, -1)]
    paces = [_speed(s, levels, sides[s.sense < 0], times, speeds, sheet) for s in sweeps]
    middles = np.array([sweep.rows[len(sweep.rows) // 2] for sweep in sweeps])
    signed = _clustered(np.array(paces)) * [sweep.sense for sweep in sweeps]

    ramps = []
    lines = np.array(sheet.lines)
    for (speed, *_), own in settings.taken(middles).alike(signed).items():
        sense = np.sign(speed)
        found = [k for k in own if k in events]
        ends = np.array([sense * levels[sweeps[k].rows[-1]] for k in own if k not in events])
        if not found:
            note(
                f"{sheet.path.name}: {len(own)} sweeps of one set switch nothing, and are not used."
            )
            continue
        sizes = sense * np.array([events[k] for k in found])
        origin = sense * _origin(
            sizes, [sense * levels[sweeps[k].rows[0]] for k in own], sides, sense
        )
        at = lines[[sweeps[k].jump for k in found]]
        ramps.append(
            binned(polarity * speed, middles[own[0]], sizes, at, polarity * origin, ends, step)
        )
    words = f"{len(events)} switching events in {len(sweeps)} sweeps, at " + " and ".join(
        f"{float(f'{speed / settings.unit[1]:.3g}'):g}" for speed in np.unique(abs(signed))
    )
    words += f" {settings.unit[0]}/s; P is the low level"
    found_sweeps = Sweeps(
        replace(settings, levels=polarity * levels), ramps, context.case, ("loops", words)
    )
    found_sweeps.of_many_cells = False
    return found_sweeps


def _sweeps(levels: Array, ohms: Array, sheet: Sheet) -> list[_Sweep]:
    from scipy.ndimage import median_filter
    from scipy.signal import find_peaks

    prominence = TURN * np.ptp(levels)
    turns = [find_peaks(sign * levels, prominence=prominence)[0] for sign in (1, -1)]
    cuts = np.unique(np.concatenate([[0, len(levels) - 1], *turns]))
    # A resistance that is read as V/I has a spike at zero bias, which the median takes out.
    steps = np.diff(median_filter(ohms, 3, mode="mirror"))
    usual = np.quantile([abs(steps[a:b]).max() for a, b in pairwise(cuts)], 0.9)
    if not usual > CLEAR * np.median(abs(np.diff(ohms))) / 0.675:
        raise InputError(f"{sheet.path}: the resistance shows no jumps above its noise.")
    jumps = np.flatnonzero(abs(steps) > 0.4 * usual)
    jumps = jumps[np.append(True, np.diff(np.sign(steps[jumps])) != 0)]  # One may span two rows.
    found = []
    for first, last in pairwise(cuts):
        own = jumps[(jumps >= first) & (jumps < last)]
        before = jumps[jumps < first]
        rises = steps[before[-1]] < 0 if len(before) else steps[jumps[0]] > 0
        rows, sense = np.arange(first, last + 1), int(np.sign(levels[last] - levels[first]))
        jump = int(own[0]) if len(own) else None
        if len(rows) >= FEWEST_ROWS:
            found.append(_Sweep(rows, sense, bool(rises), jump, max(len(own) - 1, 0)))
    return found


def _polarity(rising_sense: int, settings: Settings, context: Context, sheet: Sheet) -> int:
    """Return −1 if the table's drive has the other sign than the case's, by what leaves P."""
    case = context.case.replace({START: parallel_state(context.case)})
    if holding_sign(case, settings.drive) != rising_sense:
        return 1
    note(
        f"{sheet.path.name}: its drive leaves P with the other sign than in the case, and is "
        "turned round. So is any offset that is fitted."
    )
    return -1


def _grid(levels: Array) -> tuple[float, float] | None:
    """Return the step of the drive and the middle of one step, if the sweeps share those."""
    moves = abs(np.diff(levels))
    step = moves[moves > np.median(moves[moves > 0]) / 2].mean()
    phase = np.mean(np.exp(2j * np.pi * levels / step))
    if abs(phase) < ON_GRID:
        return None
    return float(step), float(step * (np.angle(phase) / (2 * np.pi) + 0.5))


def _speed(
    sweep: _Sweep,
    levels: Array,
    events: list[float],
    times: Array | None,
    speeds: Array | None,
    sheet: Sheet,
) -> float:
    """Return the speed where the cells switch, as a sweep may be quicker elsewhere."""
    centre = np.median(events) if events else levels[sweep.rows[-1]]
    distances = abs(levels[sweep.rows] - centre)
    reach = max(np.ptp(events) / 2 if events else 0, 0.03 * np.ptp(levels))
    reach = max(reach, np.sort(distances)[:4].max())
    # A clock that is coarser than the samples needs more of them.
    while (
        times is not None
        and reach < distances.max()
        and len(set(times[sweep.rows[distances <= reach]])) < FEWEST_ROWS
    ):
        reach = 2 * reach or distances.max()
    rows = sweep.rows[distances <= reach]
    if times is None:
        assert speeds is not None
        return float(np.median(speeds[rows]))
    if not (np.ptp(times[rows]) and (np.diff(times[rows]) >= 0).all()):
        line = sheet.lines[rows[0]]
        raise InputError(f"{sheet.path}, line {line}: the time must rise along a sweep.")
    return float(1 / abs(np.polyfit(levels[rows], times[rows] - times[rows[0]], 1)[0]))


def _clustered(speeds: Array) -> Array:
    """Return the speeds with each set of like ones at its geometric mean."""
    logs = np.log(speeds)
    order = logs.argsort()
    sets = np.empty(len(logs), int)
    sets[order] = np.append(0, np.diff(logs[order]) > SAME_SPEED).cumsum()
    return np.exp(np.bincount(sets, logs) / np.bincount(sets))[sets]  # type: ignore[no-any-return]


def _origin(events: Array, starts: list[float], sides: list[list[float]], sense: int) -> float:
    """Return where the model's sweep begins, times its `sense`: at the loop's centre if it can.

    Before that centre the drive holds the cell, and a solve would only be longer.
    """
    if all(sides):
        centre = sense * (np.median(sides[0]) + np.median(sides[1])) / 2
        if centre < events.min() - np.ptp(events):
            return max(float(centre), min(starts))
    return min(starts)

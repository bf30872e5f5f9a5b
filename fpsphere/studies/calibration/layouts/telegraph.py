"""A telegraph trace: the resistance against time, under one bias after another."""

from itertools import pairwise

import numpy as np
from scipy import special

from fpsphere.arrays import Array
from fpsphere.errors import InputError
from fpsphere.studies.calibration.columns.settings import Context, Settings
from fpsphere.studies.calibration.columns.sheet import Sheet
from fpsphere.studies.calibration.protocols.dwell_times import Dwells, Stays

RESOLVED = 6.0
"""The two levels must be this many times the noise apart. At 6, one sample in 700 is misread."""
FALSE_SHARE = 0.003
"""The thresholds are moved apart until noise would feign at most this share of the flips."""
BLURRED = 0.05
"""A warning says so if more than this share of the stays may be missed or feigned."""
LAGGING = 0.05
"""An amplifier is too slow if the second sample of a stay lacks more than this share of the
step."""
GAP = 1.5
"""Two samples follow each other if they are less than this many usual steps apart."""


def read_trace(
    sheet: Sheet, context: Context, settings: Settings, times: Array, ohms: Array
) -> Dwells:
    """The lower level is P. Each pair of successive samples is one interval of its first state."""
    sets = list(settings.alike(settings.levels).values())
    middle = _two_levels(ohms)[0].mean()
    parts = []
    for rows in sets:
        gaps = np.diff(times[rows])
        step = np.median(gaps) if len(gaps) else 0
        follows = (np.diff(rows) == 1) & (gaps >= 0) & (gaps < GAP * step)
        if not (step > 0 and follows.any()):
            line = sheet.lines[rows[0]]
            raise InputError(f"{sheet.path}, line {line}: the time must rise from row to row.")
        high = _states(ohms[rows], middle, sheet, settings, rows[0])
        for state, name in enumerate(("P", "AP")):
            starts = follows & (high[:-1] == state)
            if starts.any():
                flips = (starts & (high[1:] != state)).sum()
                parts.append((rows[0], name, starts.sum(), flips, gaps[follows].mean()))
    sources, states, samples, flips, steps = map(np.array, zip(*parts, strict=True))
    if not flips.any():
        raise InputError(f"{sheet.path}: the resistance shows no flips between two levels.")
    lines = np.array(sheet.lines)[sources]
    stays = Stays(sources, lines, states, samples * steps, flips.astype(float), steps)
    words = (
        f"{flips.sum()} flips in {len(ohms)} samples, under {len(sets)} biases; P is the low level"
    )
    return Dwells(settings, stays, context.case, ("trace", words))


def _two_levels(ohms: Array) -> tuple[Array, Array]:
    """Return the medians of the two classes that Otsu's threshold parts, and their noises."""
    ordered = np.sort(ohms)
    counts = np.arange(1, len(ordered))
    sums = (ordered - ordered.mean()).cumsum()[:-1]
    cut = 1 + int(np.argmax(sums**2 / (counts * counts[::-1])))
    classes = ordered[:cut], ordered[cut:]
    levels = np.array([np.median(own) for own in classes])
    # The sides that face away from each other are not mixed with the other class.
    outer = levels[0] - np.quantile(classes[0], 0.16), np.quantile(classes[1], 0.84) - levels[1]
    return levels, np.maximum(outer, 1e-9 * np.ptp(ohms) + 1e-300)


def _states(ohms: Array, middle: float, sheet: Sheet, settings: Settings, row: int) -> Array:
    """Return 1 where the cell is in AP, by a threshold with as much hysteresis as the noise needs.

    The levels move with the bias, so each bias has its own. Where it shows only one, the `middle`
    of the whole trace says which that is.
    """
    levels, noises = _two_levels(ohms)
    height = levels[1] - levels[0]
    place = f"{sheet.path}, from line {sheet.lines[row]}"
    if height < RESOLVED * noises.mean():
        if min(np.mean(ohms > middle), np.mean(ohms < middle)) > 1e-3:
            raise InputError(
                f"{place}: the resistance shows no two levels above its noise. Take out any "
                "drift, average it over more time, or remove those rows."
            )
        return np.full(len(ohms), int(np.median(ohms) > middle))
    threshold = levels[0] + height * noises[0] / noises.sum()
    feigned = missed = np.inf
    for hysteresis in np.linspace(0, 0.3, 7) * height:
        upper, lower = threshold + hysteresis, threshold - hysteresis
        decided = (ohms > upper) | (ohms <= lower)
        last = np.maximum.accumulate(np.where(decided, np.arange(len(ohms)), 0))
        high = (ohms[last] > threshold).astype(int)
        flips = max(np.count_nonzero(np.diff(high)), 1)
        chance = special.ndtr(-(np.array([upper - levels[0], levels[1] - lower])) / noises)
        feigned = 2 * chance @ np.bincount(high, minlength=2) / flips
        # A stay of one sample is missed if that sample falls between the thresholds.
        singles = sum(b - a == 1 for a, b in pairwise(np.flatnonzero(np.diff(high))))
        missed = special.ndtr((upper - levels[1]) / noises[1]) * 2 * singles / flips
        if feigned <= FALSE_SHARE:
            break
    if feigned + missed > BLURRED:
        settings.warnings.append(
            f"{place}: noise may feign or hide {feigned + missed:.0%} of the flips, which biases "
            "the dwell times."
        )
    if (lag := _lag(ohms, high, levels, noises.mean())) > LAGGING:
        settings.warnings.append(
            f"{place}: a sample after each flip, the resistance still lags by {lag:.0%} of the "
            "step. So slow an amplifier hides short stays, and the dwell times come out too long."
        )
    return high


def _lag(ohms: Array, high: Array, levels: Array, noise: float) -> float:
    """Return the share of its step that the second sample of a stay has yet to make; 0 if noise."""
    flips = np.flatnonzero(np.diff(high[:-2]))
    seconds = flips[(high[flips + 2] == high[flips + 1]) & (high[flips + 3] == high[flips + 1])] + 2
    if not len(seconds):
        return 0.0
    left = np.mean((levels[high[seconds]] - ohms[seconds]) * (2 * high[seconds] - 1))
    return float(left / np.ptp(levels)) if left > 4 * noise / np.sqrt(len(seconds)) else 0.0

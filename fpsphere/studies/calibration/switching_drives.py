"""The layouts of sweeps: single events, the two branches of loops, a histogram, a cumulative
curve."""

import re
from collections.abc import Iterator

import numpy as np

from fpsphere.arrays import Array
from fpsphere.case import units
from fpsphere.case.case import reduction
from fpsphere.errors import InputError
from fpsphere.io.column import Column
from fpsphere.studies.calibration import headers
from fpsphere.studies.calibration.branches import Branches
from fpsphere.studies.calibration.likelihood import USUAL_TRIALS, trials_shown
from fpsphere.studies.calibration.recognition import (
    OUTCOMES,
    Roles,
    may_be_tally,
    refuse_tallies,
    roles_of,
    spare,
)
from fpsphere.studies.calibration.settings import Context, Settings, read_settings
from fpsphere.studies.calibration.sheet import Sheet
from fpsphere.studies.calibration.sweeps import Ramp, Sweeps
from fpsphere.studies.parameters import number_of

BIN = 0.5
"""A bin is this share of the events' standard deviation wide. That loses 2 % of the information."""
FEW_EVENTS, USUAL_SPREAD = 5, 0.03
"""With fewer events, the standard deviation is taken as at least this share of their mean."""
MOST_BINS = 60
MOST_SWEEPS = 5000
"""Shares are tried as the counts of up to this many sweeps."""


def read_sweeps(sheet: Sheet, context: Context, branches: Branches | None) -> Sweeps:
    check_time_scale(sheet, context)
    roles = roles_of(sheet, context)
    tally = _tally(sheet, roles, context)
    total = roles.get("trials") if roles.get("trials") is not tally else None
    used = [column for column in (roles["sweep rate"], tally, total) if column]
    settings = read_settings(sheet, roles, used if tally else used[:1], context)
    drives = [c for c in sheet.columns if c is roles.get(settings.drive.key.name)]
    drives = drives or [c for c in sheet.columns if _is_swept_field(c)][:1]
    refuse_tallies(sheet, [*used, *drives], by_values=True)

    speeds = sweep_speeds(roles["sweep rate"], context, settings)
    senses, origin = np.sign(settings.levels), 0.0
    if branches and branches.senses is not None:
        senses, origin = branches.senses, branches.origin * settings.unit[1]
    if tally:  # A curve may begin at 0, which belongs to the side of its other rows.
        senses = np.where(senses, senses, np.sign(np.roll(settings.levels, -1)))
    headers.require(roles["sweep rate"], senses != 0, "the cell cannot switch at 0")
    signs = np.sign(roles["sweep rate"].numbers())
    if np.ptp(signs) and not branches and "direction" not in roles:
        rule = "a rate must have its drive's sign, or else each branch needs a column of its own"
        headers.require(roles["sweep rate"], signs == senses, rule)
    groups = [(float(own[0]), rows) for own, rows in settings.alike(speeds * senses).items()]
    lines = np.array(sheet.lines)
    if tally:
        return _Tallies(tally, total, settings, groups, lines).sweeps(context)
    ramps = [
        binned(speed, rows[0], settings.levels[rows] * np.sign(speed), lines[rows], origin)
        for speed, rows in groups
    ]
    words = f"{len(lines)} switching events, one in each sweep, in {len(ramps)} sets"
    if branches:
        words += f", from {branches.names}"
    if origin:
        settings.warnings.append(
            f"{sheet.path}: both branches have one sign, and are read as a loop about "
            f"{origin / settings.unit[1]:.4g} {settings.unit[0]}. If they are sizes, give them "
            "signs."
        )
    return Sweeps(settings, ramps, context.case, ("branches" if branches else "events", words))


def check_time_scale(sheet: Sheet, context: Context) -> None:
    if not reduction(context.case).scales.tau_d:
        raise InputError(f"{sheet.path}: a sweep rate needs a time scale. Give device.tau_d.")


def _is_swept_field(column: Column) -> bool:
    key = headers.key_of(column)
    return bool(key and key.table == "field" and key.component is None)


def _tally(sheet: Sheet, roles: Roles, context: Context) -> Column | None:
    """Return the column that says how many cells a row stands for, if there is one.

    One of an unknown name serves if the drives lie on a grid, as those of single events do not.
    """
    for role in ("count", *OUTCOMES, "events"):
        if role in roles:
            return roles[role]
    if "trials" in roles and roles["trials"].name == "n" and headers.varies(roles["trials"]):
        return roles["trials"]
    unknown = [c for c in spare(sheet, context) if headers.varies(c) and may_be_tally(c)]
    drives = [c for c in sheet.columns if headers.drive_kind(c) and headers.varies(c)]
    if len(unknown) != 1 or not drives:
        return None
    steps = np.round(np.diff(drives[0].numbers()) / np.ptp(drives[0].numbers()), 3)
    is_grid = np.unique(steps, return_counts=True)[1].max() > len(steps) / 2 and np.median(
        abs(steps)
    )
    return unknown[0] if is_grid or re.search("count|freq|cdf|cumul", unknown[0].name) else None


def sweep_speeds(column: Column, context: Context, settings: Settings) -> Array:
    """Return the sizes of the sweep rates, in the drive's unit per second."""
    unit, _, per = column.unit.rpartition("/")
    try:
        if not unit:
            raise InputError('it needs a unit such as "Oe/s" or "uA/ms".')
        size = number_of(context.case, settings.drive.key, f"1 {units.tidy_unit(unit)}")[0]
        seconds = units.to_si(1, per.strip(), "time", units.TIME)
    except InputError as error:
        raise InputError(f"{column.path}, column {column.header!r}: {error}") from None
    speeds = abs(np.array(column.numbers()) * size / seconds)
    headers.require(column, speeds > 0, "a sweep rate cannot be 0")
    return speeds  # type: ignore[no-any-return]


def binned(
    speed: float,
    source: int,
    events: Array,
    lines: Array,
    origin: float = 0.0,
    unswitched: Array | None = None,
    step: float | None = None,
) -> Ramp:
    """Count events in bins. They are levels times the speed's sign, as are the `unswitched`.

    Those are the ends of sweeps in which the cell did not switch. `origin` is a level, and
    `step` that in which the drive was read, if it is known.
    """
    start = origin * np.sign(speed)
    edges = start + _bin_edges(events - start, step)
    ends = np.empty(0) if unswitched is None else unswitched[unswitched > edges[1]]
    # A bin ends wherever sweeps turn, so that those which reach a bin also pass it.
    grain = step or (edges[-1] - edges[-2]) / 2
    ends = edges[1] + grain * np.round((ends - edges[1]) / grain)
    is_new = abs(ends[:, None] - edges).min(axis=1, initial=np.inf) > grain / 4
    edges = np.union1d(edges, ends[is_new])
    switched = np.histogram(events, edges)[0]
    passing = (ends[:, None] > edges[1:] - grain / 4).sum(axis=0)
    reached = switched[::-1].cumsum()[::-1] + passing
    count = np.count_nonzero(reached)
    edges, switched, reached = edges[: count + 1], switched[:count], reached[:count]
    # A bin is named by the first event that reaches it.
    order = events.argsort()
    firsts = np.minimum(np.searchsorted(events[order], edges[:-1]), len(events) - 1)
    return Ramp(speed, source, edges, reached, switched, lines[order[firsts]])


def _bin_edges(sizes: Array, step: float | None) -> Array:
    """Return 0, and then equal bins that cover the events. They lie on multiples of their width."""
    sizes = sizes.round(9 - int(np.log10(sizes.max())))
    least = USUAL_SPREAD if len(sizes) < FEW_EVENTS or not np.ptp(sizes) else 0
    width = max(BIN * max(sizes.std(), least * sizes.mean()), np.ptp(sizes) / MOST_BINS)
    # Events that were read in steps lie in the middles of bins that are whole steps wide.
    if step is None:
        gaps = np.diff(np.unique(sizes))
        is_stepped = len(sizes) > 2 * (len(gaps) + 1) > 2  # Most events share their level.
        step = float(gaps.min(initial=np.inf if is_stepped else width))
    width = step * max(round(width / step), 1)
    origin = sizes.min() % step - step / 2
    first, last = (np.array([sizes.min(), sizes.max()]) - origin) // width
    edges = origin + width * np.arange(first, last + 2)
    return np.append(0, edges[edges > 0])


class _Tallies:
    """A column of counts or shares along the drive: a histogram, or else a cumulative curve.

    It is cumulative if it never falls, or if it counts the cells that have not yet switched.
    """

    def __init__(
        self,
        column: Column,
        total: Column | None,
        settings: Settings,
        groups: list[tuple[float, Array]],
        lines: Array,
    ) -> None:
        self._column, self._settings, self._lines = column, settings, lines
        self._totals = headers.whole_counts(total) if total else None
        self._sizes = abs(settings.levels)
        self._groups = [
            (speed, rows[self._sizes[rows].argsort(kind="stable")]) for speed, rows in groups
        ]
        numbers = np.array(column.numbers())
        is_whole = (numbers % 1 == 0).all() and numbers.max() > 1
        self._are_counts = bool(is_whole and not headers.is_share(column))
        self._values = headers.counts(column) if self._are_counts else headers.probabilities(column)
        headers.require(column, self._values >= 0, "a count or a share cannot be negative")
        steps = np.concatenate([np.diff(self._values[rows]) for _, rows in self._groups])
        self._falls = bool((steps <= 0).all() and (steps < 0).any())
        self._is_cumulative = self._falls or bool((steps >= 0).all() and len(steps) > 1)
        ends = np.array(
            [
                self._values[rows[-1]] / self._values[rows].max(initial=1e-300)
                for _, rows in self._groups
            ]
        )
        if not self._is_cumulative and not self._are_counts and ends.min() > 0.8:
            raise InputError(
                f"{column.path}, column {column.header!r}: a cumulative share cannot fall as the "
                "drive rises. If each row had sweeps of its own, give a pulse width for the rate."
            )

    def sweeps(self, context: Context) -> Sweeps:
        totals = [self._count_of(rows) for _, rows in self._groups]
        is_counted = all(totals)
        ramps = list(self._ramps([total or USUAL_TRIALS for total in totals]))
        layout = "cumulative" if self._is_cumulative else "histogram"
        words = f"{self._column.header!r} is what switches in each of {len(self._lines)} bins"
        if self._is_cumulative:
            words = (
                f"{self._column.header!r} is what has {'not ' * self._falls}switched by each drive"
            )
        if is_counted:
            shown = "" if self._are_counts or self._totals is not None else ", as its steps show"
            words += f", of {' and '.join(f'{n:.0f}' for n in dict.fromkeys(totals))} sweeps{shown}"
        else:
            words += ", of an unknown number of sweeps"
        roughest = None if is_counted else 2.0
        return Sweeps(self._settings, ramps, context.case, (layout, words), roughest)

    def _count_of(self, rows: Array) -> float:
        """Return the number of sweeps; 0 if that is not known."""
        values = self._values[rows]
        if self._totals is not None:
            return float(self._totals[rows].max())
        if self._are_counts:
            return float(values.max() if self._is_cumulative else values.sum())
        count = trials_shown(values, MOST_SWEEPS) if len(set(values)) > FEW_EVENTS else None
        # Any shares of two digits are multiples of 1/100, so that count shows nothing by itself.
        is_plain = count in (10, 100, 1000, 5000) and not self._steps_are_random(values * count)
        return float(count) if count and not is_plain else 0.0

    def _steps_are_random(self, counts: Array) -> bool:
        """Return whether the counts are as rough from bin to bin as counting makes them."""
        steps = abs(np.diff(counts)) if self._is_cumulative else counts
        bends = np.diff(steps, 2) ** 2
        expected = steps[:-2] + 4 * steps[1:-1] + steps[2:]
        return bool(len(bends) and 0.3 * expected.sum() < bends.sum() < 3 * expected.sum())

    def _ramps(self, totals: list[float]) -> Iterator[Ramp]:
        for (speed, rows), total in zip(self._groups, totals, strict=True):
            sizes, lines, values = self._sizes[rows], self._lines[rows], self._values[rows]
            counts = values if self._are_counts else values * total
            if self._is_cumulative:
                counts = total - counts if self._falls else counts
                kept = np.append(np.diff(sizes) > 0, True) & (sizes > 0)
                edges, lines = np.append(0, sizes[kept]), lines[kept]
                switched = np.diff(counts[kept], prepend=0)
            else:
                if not self._are_counts and abs(values.sum() - 1) > 0.02 and self._totals is None:
                    counts = total * values / values.sum()  # These are densities.
                edges, switched, lines = _histogram(sizes, counts, lines)
            if abs(switched - switched.round()).max() < 0.2:  # The shares were rounded.
                switched = switched.round()
            if switched.sum() > 1.02 * total:
                raise InputError(
                    f"{self._column.path}, column {self._column.header!r}: more cells switch than "
                    f"the {total:.0f} that were swept. A share in per cent needs (%) in its header."
                )
            reached = max(total, switched.sum()) - np.append(0, switched.cumsum()[:-1])
            count = int((reached > 1e-6 * total).sum())
            parts = (own[:count] for own in (reached, np.minimum(switched, reached), lines))
            yield Ramp(speed, int(rows[0]), edges[: count + 1], *parts)


def _histogram(centres: Array, counts: Array, lines: Array) -> tuple[Array, Array, Array]:
    """Return the edges, counts and lines of the bins from 0 on. Empty ones may have been left
    out."""
    centres, firsts, places = np.unique(centres, return_index=True, return_inverse=True)
    counts = np.bincount(places, counts)
    gaps = np.diff(centres)
    width = gaps.min(initial=np.inf) if len(gaps) else USUAL_SPREAD * centres[0]
    if (abs(gaps / width - np.round(gaps / width)) < 0.1).all():
        lows, highs = centres - width / 2, centres + width / 2
        highs[:-1] = np.where(gaps < 1.5 * width, lows[1:], highs[:-1])
    else:
        middles = centres[:-1] + gaps / 2
        lows = np.append(centres[0] - gaps[0] / 2, middles)
        highs = np.append(middles, centres[-1] + gaps[-1] / 2)
    edges = np.unique(np.concatenate([[0], lows.clip(0), highs]))
    bins = np.searchsorted(edges, highs) - 1
    switched = np.bincount(bins, counts, len(edges) - 1)
    return edges, switched, lines[firsts][np.searchsorted(bins, np.arange(len(edges) - 1))]

"""A histogram or a cumulative curve of switching drives."""

from collections.abc import Iterator

import numpy as np

from fpsphere.arrays import Array
from fpsphere.errors import InputError
from fpsphere.io.column import Column
from fpsphere.studies.calibration.columns import headers
from fpsphere.studies.calibration.columns.settings import Context, Settings
from fpsphere.studies.calibration.layouts.bins import FEW_EVENTS, USUAL_SPREAD, binned
from fpsphere.studies.calibration.protocols.likelihood import USUAL_TRIALS, trials_shown
from fpsphere.studies.calibration.protocols.sweeps import Ramp, Sweeps

HIGH_END = 0.8
"""A tally that ends above this share of its peak is meant as a cumulative curve."""
ROUGHEST = 2.0
"""A curve of unknown sweeps may scatter this many times more than the usual trials would."""
EACH_EVENT = 0.7
"""A cumulative curve has a row for each event, if it rises by one cell in this share of its
rows."""
MOST_SWEEPS = 5000
"""Shares are tried as the counts of up to this many sweeps."""


class Tallies:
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
        # Only a histogram whose sweeps are counted apart can end at its peak.
        may_end_high = self._is_cumulative or (self._are_counts and total)
        if not may_end_high and ends.min() > HIGH_END:
            raise InputError(
                f"{column.path}, column {column.header!r}: a cumulative curve cannot fall as the "
                "drive rises. If each row had sweeps of its own, give a pulse width for the rate."
            )

    def sweeps(self, context: Context) -> Sweeps:
        totals = [self._count_of(rows) for _, rows in self._groups]
        is_counted = all(totals)
        ramps = list(self._ramps([total or USUAL_TRIALS for total in totals]))
        layout = "cumulative" if self._is_cumulative else "histogram"
        words = f"{self._column.header!r} is what switches in each of {len(self._lines)} bins"
        if self._is_cumulative:
            verb = "has not switched" if self._falls else "has switched"
            words = f"{self._column.header!r} is what {verb} by each drive"
        if is_counted:
            shown = "" if self._are_counts or self._totals is not None else ", as its steps show"
            words += f", of {' and '.join(f'{n:.0f}' for n in dict.fromkeys(totals))} sweeps{shown}"
        else:
            words += ", of an unknown number of sweeps"
        roughest = None if is_counted else ROUGHEST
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
            if self._is_cumulative and np.mean(switched == 1) > EACH_EVENT:
                # The rows are the events themselves, and as bins they would hold one by design.
                counts = switched.round().astype(int)
                ends = np.full(max(round(total) - counts.sum(), 0), edges[-1])
                events = np.repeat(edges[1:], counts)
                yield binned(speed, int(rows[0]), events, np.repeat(lines, counts), 0.0, ends)
                continue
            reached = max(total, switched.sum()) - np.append(0, switched.cumsum()[:-1])
            count = int((reached > 1e-6 * total).sum())
            parts = (own[:count] for own in (reached, np.minimum(switched, reached), lines))
            yield Ramp(speed, int(rows[0]), edges[: count + 1], *parts)


def _histogram(centres: Array, counts: Array, lines: Array) -> tuple[Array, Array, Array]:
    """Return the edges, counts and lines of the bins from 0 on, with any that were left out."""
    centres, firsts, places = np.unique(centres, return_index=True, return_inverse=True)
    counts = np.bincount(places, counts)
    gaps = np.diff(centres)
    width = gaps.min(initial=np.inf) if len(gaps) else USUAL_SPREAD * centres[0]
    if (abs(gaps / width - np.round(gaps / width)) < 0.1).all():
        places = np.append(0, np.round(gaps / width).cumsum()).astype(int)
        width = np.ptp(centres) / places[-1] if len(gaps) else width
        edges = centres[0] + width * (np.arange(places[-1] + 2) - 0.5)
    else:
        middles = centres[:-1] + gaps / 2
        edges = np.array([centres[0] - gaps[0] / 2, *middles, centres[-1] + gaps[-1] / 2])
    edges = np.union1d(0, edges.clip(0))
    bins = np.maximum(np.searchsorted(edges, centres) - 1, 0)
    switched = np.bincount(bins, counts, len(edges) - 1)
    return edges, switched, lines[firsts][np.searchsorted(bins, np.arange(len(edges) - 1))]

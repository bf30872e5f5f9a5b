"""Which times count as a write: those that have an edge of the drive just before them.

The time t has one if, within [t − `LONGEST_WRITE`, t], the drive departs from the straight line
between the ends of that interval. That asks nothing of the later drive, or of how a waveform is
tabulated. As an edge gets weaker its write gets shorter, down to nothing, so no rate jumps.

A drive back towards the starting state is no write, as it is the bit's loss that `wer` then shows.
"""

import numpy as np

from fpsphere.arrays import Array
from fpsphere.physics.bias import axial_bias
from fpsphere.physics.model import Model
from fpsphere.physics.waveform import on_both_sides
from fpsphere.search.bisection import last_true
from fpsphere.wer.two_state.spans import sensitivities

LONGEST_WRITE = 200.0
"""A write lasts for this many τ after an edge. Even 1.1 times the threshold has then brought `wer`
below 1e-12, and whatever goes on for longer is thermally activated."""
LEAST_EDGE = 0.01
"""A smaller departure, in H_K or its equal in current, is drift or noise."""
BACKWARDS = 0.2
"""A drive is one back if it pushes that way by this many H_K more than the first field does. The
ringing after a pulse is weaker, and loses no bit within a write's time."""
SAMPLED = 2.0
"""The departure is sampled every so many τ after a knot."""
HALVINGS = 48
"""So many bisections then find each end of a write to rounding."""
DELAY = 10.0
"""A first write that begins within this many τ is taken from τ = 0, which spares a second solve.
The cell is all but at rest until then, and loses next to nothing in so short a time."""


def writes(model: Model, end: float) -> list[tuple[float, float]]:
    """Return the intervals of time up to `end` that count as a write."""
    drive = _Drive(model)
    knots = drive.knots[drive.knots < end]
    gaps = np.flatnonzero(np.diff(knots) > LONGEST_WRITE)
    found: list[tuple[float, float]] = []
    for first, last in zip(knots[[0, *(gaps + 1)]], knots[[*gaps, -1]], strict=True):
        last = min(last + LONGEST_WRITE, end)
        if np.ptp(drive.points(first - LONGEST_WRITE, last)[1], axis=0).sum() < LEAST_EDGE:
            continue
        times = np.append(np.arange(0, last - first, SAMPLED) + first, last)
        times = np.union1d(times, drive.backward_knots(first, last))
        inside = np.array([drive.is_write(tau) for tau in times])
        changes = np.flatnonzero(np.diff(inside))
        ends = [drive.change_between(times[k], times[k + 1]) for k in changes]
        if inside[0]:
            ends.insert(0, first)
        if inside[-1]:
            ends.append(last)
        found += [(a, b) for a, b in zip(ends[::2], ends[1::2], strict=True) if b > a * (1 + 1e-12)]
    if found and found[0][0] < DELAY:
        found[0] = (0.0, found[0][1])
    return found


class _Drive:
    """The signals in their equals of H_K. Before τ = 0 the cell has rested with no current."""

    def __init__(self, model: Model) -> None:
        signals = model.signals
        knots = np.unique(np.concatenate([[0.0], *(signal.times for signal in signals)]))
        self.knots = knots[knots >= 0]
        self._times = np.repeat(self.knots, 2)
        levels = on_both_sides(signals, self.knots)
        levels[0, 3:] = 0
        self._levels = levels * sensitivities(model)[: len(signals)] / (2 * model.delta)
        biases = axial_bias(model, levels)
        self._pushes = biases - biases[0]

    def backward_knots(self, start: float, end: float) -> Array:
        """Return the knots at which the drive pushes back. A short read could escape sampling."""
        return self._times[(self._pushes > BACKWARDS) & (self._times > start) & (self._times < end)]

    def points(self, start: float, end: float) -> tuple[Array, Array]:
        """Return the times and the levels of the knots between two times, and of those two."""
        first, last = np.searchsorted(self._times, [start, end], "right")
        times = np.concatenate([[start], self._times[first:last], [end]])
        levels = [self._at(start, first), self._levels[first:last], self._at(end, last)]
        return times, np.vstack(levels)

    def _at(self, tau: float, following: int) -> Array:
        if following in (0, len(self._times)):
            return self._levels[max(following - 1, 0)]
        (a, b), (low, high) = (
            x[following - 1 : following + 1] for x in (self._times, self._levels)
        )
        return low + (tau - a) / (b - a) * (high - low)

    def is_write(self, tau: float) -> bool:
        if np.interp(tau, self._times, self._pushes) > BACKWARDS:
            return False
        times, levels = self.points(tau - LONGEST_WRITE, tau)
        line = levels[-1] + np.outer((times - tau) / LONGEST_WRITE, levels[-1] - levels[0])
        return bool(abs(levels - line).sum(axis=1).max() > LEAST_EDGE)

    def change_between(self, early: float, late: float) -> float:
        """Return the time at which `is_write` changes. It differs between the two given."""
        before = self.is_write(early)
        return float(last_true(lambda tau: self.is_write(tau) == before, early, late, HALVINGS))

"""Piecewise-linear signals in time, and the bundle of them that drives a cell."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from fpsphere.arrays import Array


@dataclass(frozen=True)
class Waveform:
    """Linear between points. A repeated time is a step; the first and last values are held."""

    times: tuple[float, ...]
    values: tuple[float, ...]

    @classmethod
    def constant(cls, value: float) -> "Waveform":
        return cls((0.0,), (value,))

    @cached_property
    def _points(self) -> tuple[Array, Array]:
        return np.array(self.times, dtype=float), np.array(self.values, dtype=float)

    def __call__(self, tau: Array | float, before: bool = False) -> Array:
        """The value at `tau`: just after a step there, or just `before` it."""
        times, values = self._points
        after = np.searchsorted(times, tau, side="left" if before else "right")
        low = np.maximum(after - 1, 0)
        high = np.minimum(after, len(times) - 1)
        span = np.where(high > low, times[high] - times[low], np.inf)
        return values[low] + (values[high] - values[low]) * (tau - times[low]) / span

    def later(self, tau: float) -> "Waveform":
        """Return this waveform with its clock started at `tau`."""
        return Waveform(tuple(time - tau for time in self.times), self.values)

    def plus(self, factor: float, other: "Waveform") -> "Waveform":
        """This waveform and `factor` times another."""
        if self.times == other.times and len(self.times) == 1:
            return Waveform(self.times, (float(self.values[0] + factor * other.values[0]),))
        return self._with(other, lambda own, theirs: own + factor * theirs)

    def maximum(self, other: "Waveform") -> "Waveform":
        """The larger of this waveform and another at the points of both, and linear between."""
        return self._with(other, np.maximum)

    def _with(self, other: "Waveform", combine: Callable[[Array, Array], Array]) -> "Waveform":
        times = np.unique(self.times + other.times)
        sides = [combine(self(times, before), other(times, before)) for before in (True, False)]
        listed = np.stack([sides[0] != sides[1], np.ones(len(times), bool)], axis=1)
        values = np.stack(sides, axis=1)[listed]
        return Waveform(
            tuple(map(float, np.repeat(times, listed.sum(axis=1)))), tuple(map(float, values))
        )


@dataclass(frozen=True, eq=False)
class Segment:
    """An interval over which several signals are continuous: `values` has a row per knot.

    If it is `heated`, the last signal is a temperature, which is smooth and needs no smoothing.
    """

    knots: Array
    values: Array
    heated: bool = False

    @property
    def start(self) -> float:
        return float(self.knots[0])

    @property
    def end(self) -> float:
        return float(self.knots[-1])

    @cached_property
    def constant(self) -> bool:
        return bool(self._steady.all())

    @cached_property
    def _steady(self) -> Array:
        return np.all(self.values == self.values[0], axis=0)

    @cached_property
    def _varying(self) -> list[tuple[int, Array]]:
        return [(k, self.values[:, k].copy()) for k in np.flatnonzero(~self._steady)]

    def at(self, tau: Array | float) -> Array:
        values = np.empty((*np.shape(tau), len(self._steady)))
        values[...] = self.values[0]
        for k, signal in self._varying:
            values[..., k] = np.interp(tau, self.knots, signal)
        return values

    def until(self, end: float) -> "Segment":
        if end >= self.end:
            return self
        kept = self.knots < end
        return Segment(
            np.append(self.knots[kept], end),
            np.vstack([self.values[kept], self.at(end)]),
            self.heated,
        )

    def between(self, start: float, end: float) -> "Segment":
        """Return the part of this segment from `start` to `end`."""
        own = self.until(end)
        kept = own.knots > start
        values = np.vstack([own.at(start), own.values[kept]])
        return Segment(np.append(start, own.knots[kept]), values, self.heated)

    def smoothed(self, start: float, end: float, fractions: Array) -> Array:
        """The least-squares line through [start, end], at `fractions` of that interval.

        A step that spans many points of a measured trace thus gets their exact integral and
        first moment, which is all that order 4 needs. Sampling would alias the noise.
        """
        edges = self._edges(start, end)
        if len(edges) == 2:
            return self.at(start + (end - start) * fractions)
        nodes = (edges[:-1, None] + np.diff(edges)[:, None] * _GAUSS).ravel()
        weighted = np.repeat(np.diff(edges) / 2, 2)[:, None] * self.at(
            start + (end - start) * nodes
        )
        moments = _legendre(nodes).T @ weighted
        fitted = (_legendre(fractions) * [1, 3]) @ moments
        if self.heated:
            fitted[..., -1] = self.at(start + (end - start) * fractions)[..., -1]
        return np.where(self._steady, self.values[0], fitted)

    def roughness(self, start: float, end: float) -> Array:
        """For each signal, the largest running integral of what `smoothed` leaves out."""
        edges = self._edges(start, end)
        if len(edges) == 2:
            return np.zeros(self.values.shape[1])
        middles = (edges[:-1] + edges[1:]) / 2
        rest = self.at(start + (end - start) * middles) - self.smoothed(start, end, middles)
        rest[abs(rest) < 1e-12 * abs(self.values[[0, -1]]).max(axis=0)] = 0  # a line's rounding
        return (end - start) * abs(np.cumsum(np.diff(edges)[:, None] * rest, axis=0)).max(axis=0)

    def _edges(self, start: float, end: float) -> Array:
        """The knots from `start` to `end`, as fractions of that interval."""
        inner = self.knots[self.knots.searchsorted(start, "right") : self.knots.searchsorted(end)]
        return np.concatenate([[0.0], (inner - start) / (end - start), [1.0]])


_GAUSS = 0.5 + np.array([-0.5, 0.5]) / np.sqrt(3)


def _legendre(x: Array) -> Array:
    return np.stack([np.ones_like(x), 2 * x - 1], axis=-1)


def on_both_sides(signals: Sequence[Waveform], knots: Array) -> Array:
    """Return the levels [2 × knot, signal]: just before each knot, and then just after it."""
    sides = [[signal(knots, before) for signal in signals] for before in (True, False)]
    return np.transpose(sides, (2, 0, 1)).reshape(2 * len(knots), -1)


def with_signal(parts: Sequence[Segment], signal: Waveform, column: int) -> list[Segment]:
    """Return the segments with one more signal, at the place `column` of their values.

    They are cut where that signal steps, and where it starts or ceases to be constant.
    """
    times, values = np.array(signal.times), np.array(signal.values)
    flat = np.concatenate([[True], np.diff(values) == 0, [True]])
    steps = times[1:][np.diff(times) == 0]
    cuts = np.union1d(times[flat[:-1] != flat[1:]], steps)
    found = []
    for part in parts:
        slack = 1e-12 * part.end  # so that rounding cuts no sliver off a segment
        inner = cuts[(cuts > part.start + slack) & (cuts < part.end - slack)]
        for start, end in pairwise([part.start, *inner, part.end]):
            own = part.between(start, end)
            added = np.setdiff1d(times[(times > start + slack) & (times < end - slack)], own.knots)
            knots = np.append(added, own.knots)
            rows = np.vstack([part.at(added), own.values])
            levels = np.append(signal(knots[:-1]), signal(end, before=True))
            order = np.argsort(knots, kind="stable")
            rows = np.insert(rows, column, levels, axis=1)[order]
            found.append(Segment(knots[order], rows, part.heated))
    return found


def half_way(parts: Sequence[Segment]) -> tuple[float, Array]:
    """When a signal has first moved by half of its range, and the values from then on."""
    knots = np.concatenate([part.knots for part in parts])
    values = np.vstack([part.values for part in parts])
    moved = (abs(values - values[0]) / np.maximum(np.ptp(values, axis=0), 1e-300)).max(axis=1)
    k = int(np.argmax(moved >= 0.5))
    back = (moved[k] - 0.5) / (moved[k] - moved[k - 1]) if knots[k] > knots[k - 1] else 0.0
    back = round(back, 6)  # so that rounding cuts no sliver off a segment
    tau, first = ((1 - back) * x[k] + back * x[k - 1] for x in (knots, values))
    return float(tau), np.vstack([first, values[k:]])


def segments(signals: Sequence[Waveform], end: float) -> list[Segment]:
    """Cut [0, end] at every step and corner of the signals.

    The samples of a measured trace are no corners: a run of pieces, each shorter than 1 % of
    `end` and none with a sharp edge, stays one segment, so that a time step can span many of them.
    """
    knots = np.unique(np.concatenate([[0.0, end], *(s.times for s in signals)]))
    knots = np.append(knots[(knots >= 0) & (knots < end * (1 - 1e-12))], end)
    before = np.stack([s(knots, before=True) for s in signals], axis=-1)
    after = np.stack([s(knots) for s in signals], axis=-1)
    jumps = (before != after).any(axis=1)
    flat = (after[:-1] == before[1:]).all(axis=1)
    keep = np.concatenate([[True], ~(flat[:-1] & flat[1:]) | jumps[1:-1], [True]])
    knots = knots[keep]
    before = before[keep]
    after = after[keep]
    jumps = jumps[keep]

    # Each knot is listed twice, with the values before and after it.
    times = np.repeat(knots, 2)
    values = np.stack([before, after], axis=1).reshape(2 * len(knots), -1)
    sharp = (abs(np.diff(values, axis=0)) > 0.3 * abs(values[1:-1]).max(axis=0)).any(axis=1)
    distinct = (np.diff(knots) >= 0.01 * end) | sharp[1::2]
    corners = 1 + np.flatnonzero(sharp[2:-2:2] | distinct[:-1] | distinct[1:])
    pieces: list[tuple[int, int]] = []
    for a, b in pairwise([0, *corners, len(knots) - 1]):
        pieces += [(a, b)] if b - a > 8 else pairwise(range(a, b + 1))
    listed = np.stack([np.ones_like(jumps), jumps], axis=1).ravel()
    found = []
    for a, b in pieces:
        inner = 2 * a + 2 + np.flatnonzero(listed[2 * a + 2 : 2 * b])
        entries = [2 * a + 1, *inner, 2 * b]
        found.append(Segment(times[entries], values[entries]))
    return found

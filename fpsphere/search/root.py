"""Where a function crosses a level: a scan finds a bracket, and the secant method narrows it.

SciPy's `brentq` would not serve. Here a sample may take a minute, so those of the scan must be
used again, rough ones must do while the root is far, and some are only bounds.
"""

from collections.abc import Iterable, Iterator
from itertools import islice, pairwise
from typing import NamedTuple

import numpy as np

from fpsphere.search.sample import Function, Sample

NARROW = 0.5
"""By default a bracket is narrow enough once the logarithm changes by less than this across it."""
AIM = 0.25
"""New samples aim at this share of a narrow bracket's change, on each side of the level."""
NEAR = 3.0
"""Where the logarithm changes by less than this across the bracket, the secant is expected to hit
its aim. So the next samples are fine ones, if the root needs those."""
CURVATURE = 0.5
"""The slope is taken to vary by this share of itself, for each unit of the logarithm."""
WIDE = 0.05
"""Across a bracket that is wider than this share of the root, a shallow function can bend by more
than that. It is narrowed until a third sample shows that the bending does not matter."""
FINEST = 1e-3
"""A bracket that has shrunk to this share of its first width holds a jump."""
GROWTH = 1.7
"""Each step of a scan is this many times the one before."""


class Root(NamedTuple):
    """The `slope` is that of the logarithm. At a jump it is infinite, and the `error` covers the
    bracket that is left."""

    value: float
    error: float
    slope: float

    @property
    def is_jump(self) -> bool:
        return bool(np.isinf(self.slope))


class RootSearch:
    """Collects samples of a function, and closes in on the crossing nearest to the `origin`.

    `samples` has all that were taken, and `refusals` the points where the function has no value.
    The function can evaluate `width` points side by side.
    """

    def __init__(
        self, function: Function[float], level: float, origin: float = 0.0, width: int = 1
    ) -> None:
        self.samples: dict[float, Sample] = {}
        self.refusals: dict[float, str] = {}
        self.fine: set[float] = set()
        self._function = function
        self._log_level = float(np.log(level))
        self._origin = origin
        self._width = width

    def look(self, points: Iterable[float], fine: bool = False) -> None:
        known = self.fine if fine else self.samples
        wanted = [x for x in dict.fromkeys(map(float, points)) if x not in known]
        for x, sample in zip(wanted, self._function(wanted, fine) if wanted else [], strict=True):
            if sample.refusal:
                self.refusals[x] = sample.refusal
                continue
            self.samples[x] = sample
            if fine:
                self.fine.add(x)

    def scan(self, points: Iterable[float]) -> None:
        """Look at the points in turn, until the level is crossed or the function ends."""
        remaining = iter(points)
        while not self.bracket() and (batch := list(islice(remaining, self._width))):
            self.look(batch)
            if self.refusals.keys() & batch:
                return

    def first_root(
        self, points: Iterable[float], precision: float = 0.0, narrow: float = NARROW
    ) -> Root | None:
        """Scan the points and narrow the crossing. Scan on, if fine samples do not confirm it."""
        remaining = iter(points)
        self.scan(remaining)
        while self.bracket() and not self.root(precision, narrow):
            self.scan(remaining)
        return self.root(precision, narrow)

    def excess(self, x: float) -> float:
        """Return ln(value/level) at a sampled point."""
        return self.samples[x].log - self._log_level

    def bracket(self) -> tuple[float, float] | None:
        """Return the neighbours on both sides of the level that are nearest to the origin."""
        pairs = [
            (a, b)
            for a, b in pairwise(sorted(self.samples))
            if (self.excess(a) > 0) != (self.excess(b) > 0)
        ]
        return min(pairs, key=lambda pair: abs(sum(pair) / 2 - self._origin), default=None)

    def root(self, precision: float = 0.0, narrow: float = NARROW) -> Root | None:
        """Narrow the bracket; return None if there is none.

        Fine samples are taken only if the errors of rough ones would move the root by more than the
        `precision`.
        """
        first_width = last_width = np.inf
        while pair := self.bracket():
            low, high = pair
            width = high - low
            first_width = width if np.isinf(first_width) else first_width
            change = abs(self.excess(high) - self.excess(low))
            noise = max(self.samples[x].error for x in pair)
            wants_fine = noise * width / change >= precision
            if change < narrow and not any(self.samples[x].is_bound for x in pair):
                if wants_fine and not self.fine >= set(pair):
                    self._confirm(pair)
                    continue
                root = self._interpolated(low, high, noise)
                bending = root.error - noise / abs(root.slope)
                is_straight = self._third(low, high) is not None and bending <= max(
                    precision, root.error / 2
                )
                if is_straight or width <= max(
                    precision, WIDE * abs(root.value), FINEST * first_width
                ):
                    return root
                inner = float(np.clip(root.value, low + width / 4, high - width / 4))
                self.look([inner], fine=self.fine >= set(pair))
                if inner in self.refusals:
                    return root
                continue
            if width < FINEST * first_width:
                break
            stalled = width > last_width / 2
            points = [] if stalled else self._aimed(low, high, AIM * narrow)
            count = len(self.samples)
            self.look(points or [low + width / 2], fine=wants_fine and change < NEAR)
            if len(self.samples) == count:  # The function has no value inside the bracket.
                break
            last_width = width if points else np.inf
        if not pair:
            return None
        return Root((pair[0] + pair[1]) / 2, (pair[1] - pair[0]) / 2, np.inf)

    def _confirm(self, pair: tuple[float, float]) -> None:
        """Sample a bracket finely, and shift the rough samples by the error that this shows.

        The errors of rough samples are much alike. Unshifted, the next of them would bracket their
        own root, and not the true one.
        """
        before = [self.samples[x].log for x in pair]
        self.look(pair, fine=True)
        shift = float(np.mean([self.samples[x].log for x in pair]) - np.mean(before))
        for x in self.samples.keys() - self.fine:
            own = self.samples[x]
            self.samples[x] = Sample(own.log + shift, own.error, own.is_bound)

    def _aimed(self, low: float, high: float, aim: float) -> list[float]:
        """Return a point for each end that is still far, by the secant nearest to the level."""
        inside = [low, high]
        outside = [x for x in self.samples if x not in inside]
        neighbours = [max((x for x in outside if x < low), default=low)]
        neighbours += [min((x for x in outside if x > high), default=high)]
        usable = [x for x in dict.fromkeys(inside + neighbours) if not self.samples[x].is_bound]
        if len(usable) < 2:
            return []
        a, b = sorted(usable, key=lambda x: abs(self.excess(x)))[:2]
        if self.excess(a) == self.excess(b):
            return []
        slope = (self.excess(b) - self.excess(a)) / (b - a)
        far = [x for x in inside if abs(self.excess(x)) > 2 * aim or self.samples[x].is_bound]
        points = [a + (np.copysign(aim, self.excess(x)) - self.excess(a)) / slope for x in far]
        return [x for x in points if low < x < high]

    def _third(self, low: float, high: float) -> float | None:
        """Return a point near the bracket whose sample is as fine as its ends', if there is one."""
        alike = self.fine if self.fine >= {low, high} else self.samples.keys()
        others = [x for x in alike - {low, high} if not self.samples[x].is_bound]
        nearest = min(others, key=lambda x: abs(x - (low + high) / 2), default=np.inf)
        return nearest if abs(nearest - (low + high) / 2) <= 2.5 * (high - low) else None

    def _interpolated(self, low: float, high: float, noise: float) -> Root:
        """The samples' errors move the root, and so does the curvature of the logarithm."""
        change = self.excess(high) - self.excess(low)
        share = -self.excess(low) / change
        slope = change / (high - low)
        bending = share * (1 - share) * CURVATURE * change**2 / 2
        # Near an extremum the slope varies by more than that, as a third sample can show.
        if (third := self._third(low, high)) is not None:
            off_line = self.excess(third) - self.excess(low) - slope * (third - low)
            curvature = 2 * abs(off_line / ((third - low) * (third - high)))
            bending = max(bending, share * (1 - share) * curvature * (high - low) ** 2)
        return Root(low + share * (high - low), (noise + bending) / abs(slope), slope)


def outwards(start: float, end: float, step: float) -> Iterator[float]:
    """Yield points from beside the `start` to the `end`, with growing steps."""
    distance = 0.0
    while (distance := distance + step) < abs(end - start):
        yield start + float(np.copysign(distance, end - start))
        step *= GROWTH
    yield end

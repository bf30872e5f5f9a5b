"""The highest value of a function over several regions.

One rule prunes: every candidate is evaluated roughly, and those whose bars reach the worst are
refined. It is applied at each of three stages.

1. Each region is covered with points. A bound that is known beforehand counts as a point's bar.
2. Each top of the cover is climbed by compass search. Its bar includes what it may still rise.
3. The tops are evaluated finely.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fpsphere.arrays import Array
from fpsphere.search.regions import Position, Region
from fpsphere.search.sample import Function, Sample

RISE = 0.5
"""Between its neighbours, a top may rise by this share of its drop to the lowest of them. That is
so for a cusp; a parabola rises by an eighth at most."""
HALVINGS = 5
"""A climb ends once its step is the region's gap halved this many times."""


class Candidate(NamedTuple):
    """A point of the region with this index."""

    region: int
    position: Position


@dataclass
class Top:
    """A local maximum. `rise` is how much higher its logarithm may be within the `step`."""

    candidate: Candidate
    sample: Sample
    rise: float
    step: float

    @property
    def upper(self) -> float:
        return self.sample.upper + self.rise


@dataclass(frozen=True)
class Worst:
    """`tops` are those that could be the worst, the highest first; there is always one.

    No value in any region is expected above exp(`upper`). `seen` has every point that was evaluated
    or bounded.
    """

    tops: list[Top]
    upper: float
    seen: dict[Candidate, Sample]


def reaching(uppers: Array, lowers: Array, least: float = -np.inf) -> Array:
    """Return whether each bar reaches the worst, which is no lower than `least`.

    The candidates lie along the first axis.
    """
    return uppers >= np.maximum(np.max(lowers, axis=0), least)  # type: ignore[no-any-return]


def worst_case(
    function: Function[Candidate],
    regions: Sequence[Region],
    precision: float,
    *,
    fine: bool = True,
    least: float = -np.inf,
    enough: float = np.inf,
    bounds: Mapping[Candidate, float] | None = None,
    width: int = 1,
) -> Worst:
    """Find the highest logarithm of a function, to within the `precision`.

    Args:
        function: It must have a value at every point of the regions.
        regions: Where to search.
        precision: A climb ends once its top may rise by less than this.
        fine: Whether the tops are evaluated finely at the end.
        least: Logarithms below this are of no interest.
        enough: The search ends at the first logarithm above this.
        bounds: Upper bounds on the logarithm at points of the covers, which cost no evaluation.
        width: The count of points that the function can evaluate side by side.
    """
    search = _Search(function, regions, least, width)
    if first := search.cover(bounds or {}, enough):
        return Worst([Top(first, search.seen[first], np.inf, 0.0)], np.inf, search.seen)
    tops = list(search.tops())
    while climbing := [top for top in search.contending(tops) if search.may_rise(top, precision)]:
        search.climb(climbing[:width])
        if high := [top for top in tops if top.sample.lower > enough]:
            return Worst(high[:1], np.inf, search.seen)
        tops = [top for top in tops if not any(search.has_joined(top, other) for other in tops)]
    if fine:
        search.refine(tops)
    tops = search.contending(tops) or [max(tops, key=lambda top: top.upper)]
    bounded = [sample.upper for sample in search.seen.values() if sample.is_bound]
    return Worst(tops, max([*bounded, *(top.upper for top in tops)]), search.seen)


class _Search:
    def __init__(
        self, function: Function[Candidate], regions: Sequence[Region], least: float, width: int
    ) -> None:
        self.seen: dict[Candidate, Sample] = {}
        self._function = function
        self._regions = regions
        self._least = least
        self._width = width
        self._evaluated: set[Candidate] = set()

    def _look(self, candidates: Sequence[Candidate]) -> None:
        wanted = [c for c in dict.fromkeys(candidates) if c not in self._evaluated]
        self.seen.update(zip(wanted, self._function(wanted, False) if wanted else [], strict=True))
        self._evaluated.update(wanted)

    def cover(self, known: Mapping[Candidate, float], enough: float) -> Candidate | None:
        """Evaluate the points, the highest bound first. Return any that is high `enough`."""
        covers = [region.cover for region in self._regions]
        points = [Candidate(k, position) for k, cover in enumerate(covers) for position in cover]
        # Among equal bounds the regions take turns, each in the order of its own cover.
        places = [k / len(cover) for cover in covers for k in range(len(cover))]
        bounds = {point: known.get(point, np.inf) for point in points}
        order = sorted(zip(points, places, strict=True), key=lambda p: (-bounds[p[0]], p[1]))
        waiting = [point for point, _ in order]
        reach = self._least
        while waiting and bounds[waiting[0]] >= reach:
            # With no bound to gain from, larger batches keep the workers busier.
            count = self._width if np.isfinite(bounds[waiting[0]]) else 4 * self._width
            batch = [point for point in waiting[:count] if bounds[point] >= reach]
            waiting = waiting[len(batch) :]
            self._look(batch)
            highest = max(batch, key=lambda point: self.seen[point].lower)
            if self.seen[highest].lower > enough:
                return highest
            reach = max(reach, self.seen[highest].lower)
            if any(self.seen[point].lower > bounds[point] for point in batch):
                bounds = dict.fromkeys(bounds, np.inf)  # One false bound discredits them all.
        self.seen.update({point: Sample(bounds[point], is_bound=True) for point in waiting})
        return None

    def tops(self) -> Iterator[Top]:
        """Yield the points of the covers that no neighbour exceeds, and else the highest bound."""
        found = False
        for k, region in enumerate(self._regions):
            candidates = [Candidate(k, position) for position in region.cover]
            for index, candidate in enumerate(candidates):
                own = self.seen[candidate]
                near = [candidates[other] for other in region.neighbours[index]]
                # Of two equal neighbours, only the first is a top.
                if own.is_bound or any(self._rank(c) > self._rank(candidate) for c in near):
                    continue
                found = True
                yield Top(candidate, own, self._rise(own, near) if near else np.inf, region.gap / 2)
        if not found:
            highest = max(self.seen, key=lambda candidate: self.seen[candidate].log)
            yield Top(highest, self.seen[highest], 0.0, 0.0)

    def _rank(self, candidate: Candidate) -> tuple[float, Position]:
        sample = self.seen[candidate]
        return -np.inf if sample.is_bound else sample.log, candidate.position

    def _rise(self, top: Sample, neighbours: Sequence[Candidate]) -> float:
        drops = [top.log - self.seen[other].log for other in neighbours]
        return RISE * max([0.0, *drops])

    def contending(self, tops: Sequence[Top]) -> list[Top]:
        """Return the tops whose bars reach the worst, the highest first."""
        uppers = np.array([top.upper for top in tops])
        kept = reaching(uppers, np.array([top.sample.lower for top in tops]), self._least)
        found = {top.candidate: top for top, keep in zip(tops, kept, strict=True) if keep}
        return sorted(found.values(), key=lambda top: -top.sample.log)

    def has_joined(self, top: Top, other: Top) -> bool:
        """Whether a top has come within a gap of a higher one, so that both climb one peak."""
        (index, position), (other_index, other_position) = top.candidate, other.candidate
        if index != other_index or self._rank(other.candidate) <= self._rank(top.candidate):
            return False
        region = self._regions[index]
        return region.distance(position, other_position) < region.gap

    def may_rise(self, top: Top, precision: float) -> bool:
        shortest = self._regions[top.candidate.region].gap / 2**HALVINGS
        return top.rise > precision and top.step >= shortest

    def climb(self, tops: Sequence[Top]) -> None:
        """Move each top to its highest neighbour one step away; or halve its step."""
        axes = [self._axes(top) for top in tops]
        self._look([side for own in axes for axis in own for side in axis])
        for top, own in zip(tops, axes, strict=True):
            sides = [side for axis in own for side in axis]
            best = max([top.candidate, *sides], key=lambda c: self._rank(c)[0])
            if best != top.candidate:
                top.candidate, top.sample = best, self.seen[best]
                continue
            # An axis with one side ends on the region's edge, so its drop shows no curvature.
            inner = [side for axis in own if len(axis) == 2 for side in axis]
            top.rise = self._rise(top.sample, inner)
            top.step /= 2

    def _axes(self, top: Top) -> list[list[Candidate]]:
        index, position = top.candidate
        axes = self._regions[index].sides(position, top.step)
        return [[Candidate(index, side) for side in axis] for axis in axes]

    def refine(self, tops: Sequence[Top]) -> None:
        refined: set[Candidate] = set()
        while rough := [top for top in self.contending(tops) if top.candidate not in refined]:
            batch = [top.candidate for top in rough[: self._width]]
            refined.update(batch)
            self.seen.update(zip(batch, self._function(batch, True), strict=True))
            for top in [top for top in tops if top.candidate in batch]:
                rough_log, top.sample = top.sample.log, self.seen[top.candidate]
                if top.candidate.position and not top.sample.is_bound:
                    # The error of the rough samples may vary, and so have led the climb astray.
                    top.rise += RISE * abs(top.sample.log - rough_log)

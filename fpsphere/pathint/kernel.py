"""The operations of one time step, on many points at once and shared among threads."""

from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise
from typing import Any, NamedTuple, TypeVar

import numpy as np

from fpsphere.arrays import Array
from fpsphere.jit.motion import single
from fpsphere.pathint import columns, compiled
from fpsphere.pathint.nodes import GROUP, Nodes

T = TypeVar("T")
LEAST_SHARE = 2000
"""A thread is started for no fewer points than these, which take about as long as waking it."""
BLOCK = 512
"""Columns that are not stored are made in blocks of this many, which stay in the cache."""


class Threads:
    """Use it in a `with`, so that no thread is left when the process forks."""

    def __init__(self, count: int) -> None:
        self.count = count
        self._pool = ThreadPoolExecutor(max(count - 1, 1))

    def __enter__(self) -> "Threads":
        return self

    def __exit__(self, *_: Any) -> None:
        self._pool.shutdown()

    def map(self, work: Callable[[slice], T], size: int) -> list[T]:
        """Call `work` on equal parts of range(size)."""
        parts = max(min(self.count, size // LEAST_SHARE), 1)
        first, *others = (slice(size * k // parts, size * (k + 1) // parts) for k in range(parts))
        waiting = [self._pool.submit(work, part) for part in others]
        return [work(first), *(future.result() for future in waiting)]


class Motion(NamedTuple):
    """The noiseless motion over one step, in the arguments of `compiled.flow`."""

    cell: Any
    drives: Array
    sizes: Array
    residuals: Array | None

    def in_single_precision(self) -> "Motion":
        """Return a motion that is twice as fast, and rounds where a point lands by about 3e-7.

        That suits a step that is taken a few times. Under a constant drive, the same rounding would
        add up over thousands.
        """
        return Motion(*single(tuple(self)))

    def of(self, points: Array, threads: Threads) -> Array:
        """Return where the points [point, xyz] land."""
        landed = np.array(points, order="C")
        threads.map(lambda part: compiled.flow(landed[part], *self), len(landed))
        return landed


class Diffusion:
    """The heat kernel of one `variance`, from any points onto the `nodes`. It stores nothing."""

    def __init__(self, nodes: Nodes, variance: float, threads: Threads) -> None:
        self.nodes = nodes
        self.variance = variance
        self.threads = threads
        self.room = columns.room(len(nodes.theta), variance)

    def spread(self, points: Array, masses: Array) -> Array:
        """Return the masses at the nodes."""

        def work(part: slice) -> Array:
            target = np.zeros(self.nodes.size)
            for block, matrix in self._blocks(points, part):
                compiled.scatter(masses[block], *matrix, target)
            return target

        return _total(self.threads.map(work, len(points)))

    def means(self, points: Array, values: Array) -> Array:
        """Return, for each point, the mean of the `values` at the nodes that it spreads to."""
        values = np.ascontiguousarray(values)  # The compiled sum reads neighbours as one vector.
        found = np.empty(len(points))

        def work(part: slice) -> None:
            for block, matrix in self._blocks(points, part):
                compiled.gather(values, *matrix, found[block])

        self.threads.map(work, len(points))
        return found

    def fill(self, points: Array, spans: Array, storage: tuple[Array, Array]) -> None:
        points = np.ascontiguousarray(points)
        columns.fill_columns(self.nodes.tables, points, self.variance, spans, *storage)

    def storage(self, count: int) -> tuple[Array, Array]:
        """Return space for the groups and the weights. Only what is written takes memory."""
        places = count * self.room
        return np.empty(places, np.int32), np.empty(GROUP * places, np.float32)

    def _blocks(self, points: Array, part: slice) -> Iterator[tuple[slice, tuple[Array, ...]]]:
        storage = self.storage(BLOCK)
        for low, high in pairwise([*range(part.start, part.stop, BLOCK), part.stop]):
            spans = np.zeros(high - low + 1, int)
            self.fill(points[low:high], spans, storage)
            yield slice(low, high), (spans[:-1], spans[1:], *storage)


class Transition:
    """A step from the nodes onto the nodes, as a sparse matrix: the motion, then the diffusion.

    A node's column is made when that node first holds mass, as most nodes never do. Then
    `readout` is asked, too, how much the point where it lands counts towards each rate. It takes
    over the memory of a `spent` matrix, as fresh pages cost a third as much as filling them.
    """

    def __init__(
        self,
        motion: Motion,
        diffusion: Diffusion,
        readout: Callable[[Array], Array] | None = None,
        spent: "Transition | None" = None,
    ) -> None:
        self._motion = motion
        self._diffusion = diffusion
        self._readout = readout
        self._starts, self._stops = np.zeros((2, diffusion.nodes.size), int)
        self._storage: tuple[Array, Array] = diffusion.storage(diffusion.nodes.size)
        if spent and len(spent._storage[0]) >= len(self._storage[0]):
            self._storage = spent._storage
        self._counts = np.empty((0, 0))
        self.made = 0

    def forward(self, sources: Array, masses: Array) -> tuple[Array, Array]:
        """Move the `masses` at the nodes `sources`. Return the next masses, and the rates."""
        if compiled.any_unmade(sources, self._stops):
            self._make(sources[self._stops[sources] == 0])
        matrix = self._starts, self._stops, *self._storage

        def work(part: slice) -> tuple[Array, Array]:
            return compiled.step(sources[part], masses, matrix, self._counts)  # type: ignore[no-any-return]

        targets, rates = zip(*self._diffusion.threads.map(work, len(sources)), strict=True)
        return _total(list(targets)), _total(list(rates))

    def backward(self, values: Array) -> Array:
        """Apply the transposed matrix to values at all nodes."""
        if self.made < len(values):
            self._make(np.flatnonzero(self._stops == 0))
        found = np.empty_like(values)

        def work(part: slice) -> None:
            matrix = self._starts[part], self._stops[part], *self._storage
            compiled.gather(values, *matrix, found[part])

        self._diffusion.threads.map(work, len(values))
        return found

    def _make(self, new: Array) -> None:
        if not len(new):
            return
        diffusion = self._diffusion
        landed = self._motion.of(diffusion.nodes.points.T.take(new, axis=0), diffusion.threads)

        def work(part: slice) -> None:
            spans = np.full(part.stop - part.start + 1, (self.made + part.start) * diffusion.room)
            diffusion.fill(landed[part], spans, self._storage)
            self._starts[new[part]] = spans[:-1]
            self._stops[new[part]] = spans[1:]

        diffusion.threads.map(work, len(new))
        if self._readout:
            counts = self._readout(landed)
            if not self.made:
                self._counts = np.empty((len(self._starts), counts.shape[1]))
            self._counts[new] = counts
        self.made += len(new)


def _total(parts: list[Array]) -> Array:
    for part in parts[1:]:
        parts[0] += part
    return parts[0]

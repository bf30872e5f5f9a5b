"""The two rates along a straight path of the drive, interpolated between a few solves."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from fpsphere.arrays import Array
from fpsphere.wer.two_state.exchange import Exchange

FIRST_NODES = 7
"""A path is first solved at this many points. The logarithm of a rate is nearly a parabola."""
NEIGHBOURS = 0.25
"""An interval's error is at least this share of the next one's, which may be twice as long."""
STRAIGHT = 1e-9
"""Levels lie on one path if they are off it by less than this share of its length."""


@dataclass(eq=False)
class Path:
    """The levels `origin + s × direction`, for s from 0 to 1, and the solves at some s."""

    origin: Array
    direction: Array
    solves: dict[float, Exchange] = field(default_factory=dict)

    def first_nodes(self) -> Array:
        return np.linspace(0, 1, FIRST_NODES if self.direction.any() else 1)

    def place(self, levels: Array) -> Array:
        """Return the s of each of the `levels` [point, signal]."""
        return (levels - self.origin) @ self.direction / (self.direction @ self.direction or 1)

    def holds(self, levels: Array) -> bool:
        s = self.place(levels)
        off = abs(levels - self.origin - np.outer(s, self.direction)).max()
        return bool(
            off <= STRAIGHT * abs(self.direction).max() and abs(s - 0.5).max() <= 0.5 + STRAIGHT
        )

    def interpolant(self) -> Callable[[Array], tuple[Array, Array, Array]]:
        """Return a function of s that gives ln k [point, way], the solves' errors and its own.

        It is a spline of degree 5. Its own error is its difference from one of degree 3, which is
        largest halfway between two solves. That difference can vanish by chance, so an interval
        has at least a share of its neighbours'.
        """
        from scipy.interpolate import make_interp_spline

        nodes = np.array(sorted(self.solves))
        logs = np.array([self.solves[s].logs for s in nodes])
        errors = np.array([self.solves[s].errors for s in nodes])
        if len(nodes) == 1:
            return lambda s: (logs + 0 * s[:, None], errors + 0 * s[:, None], np.zeros((len(s), 2)))
        fine, rough = (make_interp_spline(nodes, logs, degree) for degree in (5, 3))
        middles = (nodes[:-1] + nodes[1:]) / 2
        gaps = abs(fine(middles) - rough(middles))
        beside = np.pad(gaps, ((1, 1), (0, 0)))
        gaps = np.maximum(gaps, NEIGHBOURS * np.maximum(beside[:-2], beside[2:]))

        def at(s: Array) -> tuple[Array, Array, Array]:
            interval = np.clip(np.searchsorted(nodes, s) - 1, 0, len(middles) - 1)
            solved = np.column_stack([np.interp(s, nodes, way) for way in errors.T])
            return fine(s), solved, gaps[interval]

        return at

    def middles(self, s: Array) -> Array:
        """Return the middle of each interval between two solves that holds one of the `s`."""
        nodes = np.array(sorted(self.solves))
        intervals = np.unique(np.clip(np.searchsorted(nodes, s) - 1, 0, len(nodes) - 2))
        return (nodes[intervals] + nodes[intervals + 1]) / 2 if len(nodes) > 1 else np.empty(0)


def path_through(levels: Array) -> Path | None:
    """Return the shortest path that holds all the `levels`, if they lie on one line."""
    first = levels[np.linalg.norm(levels - levels[0], axis=1).argmax()]
    last = levels[np.linalg.norm(levels - first, axis=1).argmax()]
    path = Path(last, first - last)
    return path if path.holds(levels) else None

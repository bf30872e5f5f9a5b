"""The regions in which a worst case is searched for: a point, a grid and the unit ball."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import Protocol

import numpy as np

from fpsphere.arrays import Array

Position = tuple[float, ...]
GAP = float(np.radians(15))
"""No direction is farther than this from a point on the ball's surface."""
SURFACE_POINTS = 98
"""This many points on a Fibonacci spiral, and the poles, leave no larger gap on a whole sphere."""
RADII = (0.0, 1 / 3, 2 / 3, 1.0)
"""The ball is covered by shells of these radii. They are as far apart as the points on each."""
NEIGHBOURHOOD = 1.7
"""Points of the ball's cover are neighbours within this many gaps, which reaches the next shell."""
INSIDE_EDGE = 1 / 8
"""From a grid's edge, this share of a step is tried too. A parabola's top that is still missed is
higher than the edge by about a thousandth of its drop over one spacing."""
DIGITS = 9
"""Positions are rounded to this many decimals, so that a point is known when it is met again."""


class Region(Protocol):
    @property
    def gap(self) -> float:
        """The distance between the points of the cover, as a step of `sides`."""

    @property
    def cover(self) -> list[Position]:
        """Points that leave no part of the region unseen."""

    @property
    def neighbours(self) -> list[list[int]]:
        """For each point of the cover, the indices of those next to it."""

    def distance(self, one: Position, other: Position) -> float:
        """Return the distance between two points, as a step of `sides`."""

    def sides(self, position: Position, step: float) -> list[list[Position]]:
        """Return for each axis the points one step to both sides, as far as the region has them."""


def _position(vector: Array) -> Position:
    return tuple((np.round(vector, DIGITS) + 0.0).tolist())


@dataclass(frozen=True)
class Grid:
    """The box that the rising `axes` span, with their product as its cover.

    An axis whose entry in `periods` is not 0 closes on itself. With no axes, it is a single point.
    A step of 1 is the widest spacing of each axis.
    """

    axes: Sequence[Sequence[float]] = ()
    periods: Sequence[float] = ()
    gap = 1.0

    @cached_property
    def cover(self) -> list[Position]:
        return [_position(np.array(point)) for point in product(*self.axes)]

    @cached_property
    def neighbours(self) -> list[list[int]]:
        shape = [len(axis) for axis in self.axes]
        indices = {place: k for k, place in enumerate(product(*map(range, shape)))}
        found = []
        for place in indices:
            near = [
                {(k + side) % count if period else k + side for side in (-1, 0, 1)}
                for k, count, period in zip(place, shape, self.periods, strict=True)
            ]
            found.append([indices[p] for p in product(*near) if p != place and p in indices])
        return found

    def spacing(self, k: int) -> float:
        return float(np.diff(self.axes[k]).max())

    def distance(self, one: Position, other: Position) -> float:
        spacings = [self.spacing(k) for k in range(len(self.axes))]
        return float(np.linalg.norm(np.subtract(one, other) / spacings))

    def sides(self, position: Position, step: float) -> list[list[Position]]:
        found = []
        for k, (axis, period) in enumerate(zip(self.axes, self.periods, strict=True)):
            places = position[k] + step * self.spacing(k) * np.array([-1, 1])
            places = places % period if period else places.clip(axis[0], axis[-1])
            moved = [_position(np.array([*position[:k], x, *position[k + 1 :]])) for x in places]
            found.append([point for point in moved if point != position])
            if len(found[-1]) == 1:
                # A whole step from an edge can pass over a top, so a nearer point is tried too. It
                # is listed as a further axis, because two points of one axis must be opposite.
                near = np.array(position) + INSIDE_EDGE * (np.array(found[-1][0]) - position)
                found.append([_position(near)])
        return found


@dataclass(frozen=True)
class Ball:
    """The unit ball, for a function that `turns` rotations about z leave as it is.

    `turns` is 1 without symmetry, 2 for half turns, and 0 for every rotation. Only one point of
    each set of equivalent ones is used. The cover begins at the centre and ends on the surface, and
    also holds the `extra` points. With no `radii` it has those alone, for a local search.
    """

    turns: int
    extra: tuple[Position, ...] = ()
    radii: tuple[float, ...] = RADII
    gap = GAP

    @cached_property
    def cover(self) -> list[Position]:
        points = [radius * u for radius in self.radii for u in self._directions(radius)]
        return list(dict.fromkeys(map(self._reduced, [*points, *map(np.array, self.extra)])))

    def _directions(self, radius: float) -> Array:
        """Return unit vectors that have the surface's spacing on a shell of this radius."""
        if self.turns == 0:
            theta = np.linspace(0, np.pi, round(radius * np.pi / GAP) + 1)
            return np.column_stack([np.sin(theta), 0 * theta, np.cos(theta)])
        count = round(SURFACE_POINTS * radius**2 / self.turns)
        z = 1 - (2 * np.arange(count) + 1) / count
        phi = 2 * np.pi / self.turns * (np.arange(count) * (np.sqrt(5) - 1) / 2 % 1)
        across = np.sqrt(1 - z**2)
        spiral = np.column_stack([across * np.cos(phi), across * np.sin(phi), z])
        return np.vstack([[0, 0, 1], spiral, [0, 0, -1]])

    def _reduced(self, vector: Array) -> Position:
        """Return the one of a point's equivalents that is used."""
        x, y, z = _position(vector)
        if self.turns == 0:
            return _position(np.array([np.hypot(x, y), 0, z]))
        if self.turns == 2 and (y, x) < (0, 0):
            return _position(np.array([-x, -y, z]))
        return x, y, z

    def images(self, position: Position) -> Array:
        """Return the points that are equivalent to one; under every rotation, one in each gap."""
        count = self.turns or round(2 * np.pi / GAP)
        turned = complex(*position[:2]) * np.exp(2j * np.pi * np.arange(count) / count)
        return np.column_stack([turned.real, turned.imag, np.full(count, position[2])])

    def distance(self, one: Position, other: Position) -> float:
        return float(np.linalg.norm(self.images(one) - other, axis=1).min())

    @cached_property
    def neighbours(self) -> list[list[int]]:
        points = np.array(self.cover)
        found = []
        for index, position in enumerate(self.cover):
            distances = np.linalg.norm(points[:, None] - self.images(position), axis=2).min(axis=1)
            near = np.flatnonzero(distances < NEIGHBOURHOOD * GAP)
            found.append([int(other) for other in near if other != index])
        return found

    def sides(self, position: Position, step: float) -> list[list[Position]]:
        """The axes are those of θ, of φ and of the radius."""
        point = np.array(position)
        radius = float(np.linalg.norm(point))
        outward = point / radius if radius else np.array([0.0, 0, 1])
        east = (
            np.array([-outward[1], outward[0], 0]) if outward[:2].any() else np.array([0.0, 1, 0])
        )
        east /= np.linalg.norm(east)
        tangents = [np.cross(east, outward), east] if self.turns else [np.cross(east, outward)]
        axes = []
        for tangent in tangents:
            moved = [point + sign * step * tangent for sign in (-1, 1)]
            axes.append([p * (radius or step) / np.linalg.norm(p) for p in moved])
        if radius > 1 - 10.0 ** (1 - DIGITS):  # A whole step inwards could pass over a top.
            axes.append([(1 - 2 * INSIDE_EDGE * step) * outward])
        else:
            axes.append([min(radius + sign * step, 1) * outward for sign in (-1, 1)])
        return [[self._reduced(side) for side in axis] for axis in axes]

"""The quadrature nodes: equally spaced on rings, which lie at Gauss-Legendre points in cos θ."""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import roots_legendre

from fpsphere.arrays import Array
from fpsphere.physics.model import Model
from fpsphere.physics.well import starting_well

GROUP = 4
"""The count of neighbouring nodes whose masses are handled in one instruction."""
RINGS_AT_ONCE = 8
"""The count of rings that are looked at in one instruction."""
SAMPLED = 8
"""One point in so many is looked at to find the band of the start, which is over 20 points wide."""


class Tables(NamedTuple):
    """The nodes in single precision, laid out for `columns.fill_columns`.

    `groups` has the x, the y, the z and the areas of each group's nodes in turn, and then a group
    of zeros. The others are by ring: its first node, its θ, 1/sin θ, and its count of groups. The
    last three go on for `RINGS_AT_ONCE` places beyond the last ring.
    """

    groups: Array
    first: Array
    theta: Array
    cosecants: Array
    counts: Array


class Nodes(NamedTuple):
    """Ring r lies at the angle `theta[r]`, and has the nodes from `first[r]` up to `first[r + 1]`.

    `points` is [xyz, node]. A node's area is its weight in the quadrature, and is given by ring.
    """

    points: Array
    theta: Array
    first: Array
    areas: Array
    tables: Tables

    @property
    def size(self) -> int:
        return int(self.first[-1])


def sphere_nodes(spacing: float) -> Nodes:
    """Cover the sphere with nodes that are at most `spacing` radians apart both ways."""
    heights, weights = roots_legendre(math.ceil(np.pi / spacing))
    theta = np.arccos(-heights)
    counts, phi = _rings(theta, spacing)
    first = np.append(0, counts.cumsum())
    areas = 2 * np.pi * weights / counts
    sin, cos, node_areas = np.repeat([np.sin(theta), np.cos(theta), areas], counts, axis=1)
    points = np.column_stack([sin * np.cos(phi), sin * np.sin(phi), cos]).T

    groups = np.zeros((len(phi) // GROUP + 1, 4, GROUP), np.float32)
    for part, values in enumerate([*points, node_areas]):
        groups[:-1, part] = values.reshape(-1, GROUP)
    rings = np.array([theta, 1 / np.sin(theta), counts / GROUP], np.float32)
    tables = Tables(groups.ravel(), first, *np.pad(rings, [(0, 0), (0, RINGS_AT_ONCE)]))
    return Nodes(points, theta, first, areas, tables)


def starting_masses(
    model: Model, spacing: float, smallest: float = 0.0, facing: Array | None = None
) -> tuple[Array, Array]:
    """Return points [xyz, point] in the device's axes, and the starting probability of each.

    The density jumps to zero at the rim of the starting well. So the rings are stretched along
    each meridian to end at that rim, and the quadrature keeps its order. Points that hold less than
    the `smallest` mass all together may be left out. Each ring begins on the side that it is
    `facing`, so that two nearby cells can get nearby points.
    """
    well = starting_well(model)
    heights, weights = roots_legendre(math.ceil(np.pi / (np.sqrt(2) * spacing)))
    plain = np.arccos((1 - heights) / 2)
    counts, phi = _rings(plain, spacing)
    rings = np.repeat(np.arange(len(plain)), counts)
    if facing is not None:
        phi = phi + np.arctan2(facing @ well.frame[:, 1], facing @ well.frame[:, 0])

    def at(places: Array | slice) -> tuple[Array, Array, Array]:
        """Return the points, their areas and their E/kT."""
        ring, turn = rings[places], phi[places]
        stretch = well.edge(turn) / (np.pi / 2)
        theta = plain[ring] * stretch
        sin = np.sin(theta)
        points = well.frame @ [sin * np.cos(turn), sin * np.sin(turn), np.cos(theta)]
        areas = (weights / (counts * np.sin(plain)))[ring] * sin * stretch
        return points, areas, 2 * model.delta * model.energy(points)

    # A hard axis keeps the start to a band, which a sample of the points finds.
    places: Array | slice = slice(None)
    depth = np.log(len(phi)) - np.log(smallest + 1e-300)
    if model.delta * model.hard_field > depth:
        sample = at(slice(None, None, SAMPLED))[2]
        near = np.convolve(sample < sample.min() + depth, np.ones(5), "same") > 0
        places = np.repeat(near, SAMPLED)[: len(phi)]
    points, areas, energy = at(places)
    masses = areas * np.exp(energy.min() - energy)
    return points, masses / masses.sum()


def _rings(theta: Array, spacing: float) -> tuple[Array, Array]:
    """Return the count of nodes on each ring, and the φ of every node.

    A ring holds whole groups of nodes. It has one group to spare, without which the smallest rings
    would not resolve a kernel that covers the pole.
    """
    counts = GROUP * (np.ceil(2 * np.pi * np.sin(theta) / (GROUP * spacing)).astype(int) + 1)
    places = np.arange(counts.sum()) - np.repeat(counts.cumsum() - counts, counts)
    return counts, places * np.repeat(2 * np.pi / counts, counts)

"""The quadrature nodes: equally spaced on rings, which lie at Gauss-Legendre points in cos θ."""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import roots_legendre

from fpsphere.arrays import Array
from fpsphere.jit.vectors import GROUP
from fpsphere.physics.model import Model
from fpsphere.physics.well import starting_well


class Nodes(NamedTuple):
    """Ring r lies at the angle `theta[r]`, and has the nodes from `first[r]` up to `first[r + 1]`.

    `points` is [xyz, node]. A node's area is its weight in the quadrature, and is given by ring.
    """

    points: Array
    theta: Array
    first: Array
    areas: Array

    @property
    def size(self) -> int:
        return int(self.first[-1])


def sphere_nodes(spacing: float) -> Nodes:
    """Cover the sphere with nodes that are at most `spacing` radians apart both ways."""
    heights, weights = roots_legendre(math.ceil(np.pi / spacing))
    theta = np.arccos(-heights)
    counts, phi = _rings(theta, spacing)
    sin, cos = np.repeat([np.sin(theta), np.cos(theta)], counts, axis=1)
    points = np.array([sin * np.cos(phi), sin * np.sin(phi), cos])
    return Nodes(points, theta, np.append(0, counts.cumsum()), 2 * np.pi * weights / counts)


def starting_masses(model: Model, spacing: float) -> tuple[Array, Array]:
    """Return points [xyz, point] in the device's axes, and the starting probability of each.

    The density jumps to zero at the rim of the starting well. So the rings are stretched along
    each meridian to end at that rim, and the quadrature keeps its order.
    """
    well = starting_well(model)
    heights, weights = roots_legendre(math.ceil(np.pi / (np.sqrt(2) * spacing)))
    plain = np.arccos((1 - heights) / 2)
    counts, phi = _rings(plain, spacing)
    stretch = well.edge(phi) / (np.pi / 2)
    theta = np.repeat(plain, counts) * stretch
    sin = np.sin(theta)
    points = well.frame @ [sin * np.cos(phi), sin * np.sin(phi), np.cos(theta)]
    areas = np.repeat(weights / (counts * np.sin(plain)), counts) * sin * stretch
    energy = 2 * model.delta * model.energy(points)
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

"""The compiled loops of path integration. All release the interpreter's lock, for threads.

A *column* holds the weights with which one point spreads its mass over the nodes around it:

    w_j ∝ A_j exp(−d_j²/2σ² + d_j²/12),

where A_j is the node's area and d_j its great-circle distance. That is the heat kernel of the
sphere, to second order in σ². The weights of a column add up to 1. They are stored in groups of
neighbouring nodes, in single precision; masses are double, so that they can be as small as 1e-300.
"""

import math
from typing import Any

import numpy as np

from fpsphere.arrays import Array
from fpsphere.jit.cache import cached
from fpsphere.jit.motion import ARITHMETIC, LANES, inlined, lane, move
from fpsphere.jit.vectors import GROUP, add_group, use_widest_vectors
from fpsphere.pathint.nodes import Nodes

REACH = 6.5
"""The radius of a column, in σ. The Gaussian has 7e-10 of its mass beyond."""
_compiled = cached(nogil=True, **ARITHMETIC)
_summing = cached(nogil=True, fastmath=True, error_model="numpy")


@_compiled
def flow(points: Array, cell: Any, drives: Array, sizes: Array) -> None:
    """Move the points [point, xyz] along the drift, in place, by a substep of each size."""
    use_widest_vectors()
    m = np.empty((3, LANES))
    u = np.empty((3, LANES))
    total = np.empty((3, LANES))
    for low in range(0, len(points), LANES):
        for k in range(LANES):
            i = min(low + k, len(points) - 1)
            m[0, k], m[1, k], m[2, k] = points[i, 0], points[i, 1], points[i, 2]
        for substep in range(len(sizes)):
            move(m, u, total, cell, drives[substep], sizes[substep])
        for i in range(low, min(low + LANES, len(points))):
            points[i, 0], points[i, 1], points[i, 2] = lane(m, i - low)


@inlined
def _exp_minus(x: float) -> float:
    """Return exp(−x) for x up to 40, to 1e-7. Unlike the library's, this can be vectorised."""
    y = x * (-1 / 128)
    e = 1 + y * (1 + y * (1 / 2 + y * (1 / 6 + y * (1 / 24 + y * (1 / 120 + y * (1 / 720))))))
    for _ in range(7):
        e *= e
    return e


@_summing
def fill_columns(
    nodes: Nodes, points: Array, variance: float, spans: Array, groups: Array, weights: Array
) -> None:
    """Write the column of each of the points, one after another.

    Column i takes the places from `spans[i]` up to `spans[i + 1]`; `spans[0]` is given. Place k has
    the first node of a group in `groups[k]`, and its weights in `weights[GROUP * k:]`.
    """
    reach = REACH * math.sqrt(variance)
    rings = len(nodes.theta)
    sines = np.sin(nodes.theta)
    most = GROUP * room(np.pi / rings, variance)
    chords = np.empty(most)
    areas = np.empty(most)
    xs, ys, zs = nodes.points[0], nodes.points[1], nodes.points[2]
    place = spans[0]
    for i in range(len(points)):
        x, y, z = points[i, 0], points[i, 1], points[i, 2]
        sine = math.sqrt(x * x + y * y)
        theta = math.atan2(sine, z)
        turns = math.atan2(y, x) / (2 * np.pi)
        count = 0
        low = int((theta - reach) * (rings + 0.5) / np.pi - 0.75)
        for ring in range(max(low, 0), rings):
            down = nodes.theta[ring] - theta
            if down > reach:
                break
            if down < -reach:
                continue
            # By the law of haversines, the column covers 2 asin(s) on each side in φ. The
            # polynomial is an upper bound on that arcsine.
            square = (reach * reach - down * down) / (4 * sine * sines[ring] + 1e-30)
            half = math.sqrt(square) * (1 + 0.571 * square) / np.pi if square < 1 else 0.5
            size = nodes.first[ring + 1] - nodes.first[ring]
            left = int((turns - half + 1) * size + 1) // GROUP * GROUP
            right = min(int((turns + half + 1) * size), left + size - 1)
            for along in range(left, right + 1, GROUP):
                node = nodes.first[ring] + along - (size if along >= size else 0)
                node -= size if along >= 2 * size else 0
                groups[place] = node
                place += 1
                for k in range(GROUP):
                    j = np.uintp(node + k)
                    entry = np.uintp(count + k)
                    chords[entry] = (xs[j] - x) ** 2 + (ys[j] - y) ** 2 + (zs[j] - z) ** 2
                    areas[entry] = nodes.areas[ring]
                count += GROUP
        total = 0.0
        for k in range(count):
            distance = chords[k] * (1 + chords[k] * (1 / 12 + chords[k] * (1 / 90)))
            areas[k] *= _exp_minus(min(distance * (0.5 / variance - 1 / 12), 40.0))
            total += areas[k]
        column = weights[GROUP * spans[i] :]
        for k in range(count):
            column[k] = areas[k] / total
        spans[i + 1] = place


@_compiled
def room(spacing: float, variance: float) -> int:
    """Return a bound on the groups in one column: those of a whole cap about the pole."""
    rings = REACH * math.sqrt(variance) / spacing + 1
    return int(1.3 * np.pi * rings * rings / GROUP + 6 * rings)


@_compiled
def select(masses: Array, smallest: float) -> tuple[Array, float]:
    """Return the places of the masses from the `smallest` up, and the sum of the others."""
    places = np.empty(len(masses), np.int64)
    count = 0
    dropped = 0.0
    for i in range(len(masses)):
        if masses[i] >= smallest:
            places[count] = i
            count += 1
        else:
            dropped += masses[i]
    return places[:count], dropped


@_compiled
def any_unmade(sources: Array, stops: Array) -> bool:
    for i in sources:  # noqa: SIM110 - numba does not compile a generator here.
        if not stops[i]:
            return True
    return False


@_compiled
def step(
    sources: Array, masses: Array, matrix: tuple[Array, ...], counts: Array
) -> tuple[Array, Array]:
    """Return the masses that the `sources` spread to, and the rates by `counts` [node, rate]."""
    starts, stops, groups, weights = matrix
    target = np.zeros(len(masses))
    rates = np.zeros(counts.shape[1])
    for source in sources:
        i = np.uintp(source)
        mass = masses[i]
        for rate in range(len(rates)):
            rates[rate] += mass * counts[i, rate]
        for place in range(np.uintp(starts[i]), np.uintp(stops[i])):
            add_group(target, groups[place], mass, weights, GROUP * place)
    return target, rates


@_compiled
def scatter(
    masses: Array, starts: Array, stops: Array, groups: Array, weights: Array, target: Array
) -> None:
    """Add each mass, spread by its column, to the `target` masses at the nodes."""
    for i in range(len(masses)):
        for place in range(np.uintp(starts[i]), np.uintp(stops[i])):
            add_group(target, groups[place], masses[i], weights, GROUP * place)


@_summing
def gather(
    values: Array, starts: Array, stops: Array, groups: Array, weights: Array, means: Array
) -> None:
    """Write the mean of the `values` at the nodes over each column. This transposes `scatter`."""
    for i in range(len(means)):
        total = 0.0
        for place in range(np.uintp(starts[i]), np.uintp(stops[i])):
            j = np.uintp(groups[place])
            k = np.uintp(GROUP * place)
            for offset in range(np.uintp(GROUP)):
                total += values[j + offset] * weights[k + offset]
        means[i] = total

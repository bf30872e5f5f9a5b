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
from fpsphere.jit.motion import ARITHMETIC, LANES, ONE, inlined, lane, move, part
from fpsphere.jit.vectors import GROUP, add_group, squared_distances, sum_groups, use_widest_vectors
from fpsphere.pathint.nodes import Nodes

REACH = 6.5
"""The radius of a column, in σ. The Gaussian has 7e-10 of its mass beyond."""
PADDED = 16
"""Weights are computed in multiples of this count, as a remainder would not be vectorised."""
Single = np.float32
_compiled = cached(nogil=True, **ARITHMETIC)
_summing = cached(nogil=True, fastmath=True, error_model="numpy")


@_compiled
def flow(points: Array, cell: Any, drives: Array, sizes: Array, residuals: Any) -> None:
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
            move(m, u, total, cell, drives[substep], sizes[substep], part(residuals, substep))
        for i in range(low, min(low + LANES, len(points))):
            points[i, 0], points[i, 1], points[i, 2] = lane(m, i - low)


@inlined
def _gaussian(chord: Any, steepness: Any) -> Any:
    """Return exp(−steepness d²) in single precision, from the squared `chord` of the arc d.

    Unlike the library's exponential, this can be vectorised. It is right to 1e-5 within a column.
    """
    arc = chord * (ONE + chord * (Single(1 / 12) + chord * Single(1 / 90)))
    y = min(arc * steepness, Single(40)) * Single(-1 / 64)
    tail = Single(1 / 24) + y * (Single(1 / 120) + y * Single(1 / 720))
    e = ONE + y * (ONE + y * (Single(1 / 2) + y * (Single(1 / 6) + y * tail)))
    for _ in range(6):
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
    steepness = Single(0.5 / variance - 1 / 12)
    # Each use of a tuple's field would count a reference, so the fields are taken out once.
    xs, ys, zs = nodes.points[0], nodes.points[1], nodes.points[2]
    thetas = nodes.theta
    firsts = nodes.first
    ring_areas = nodes.areas.astype(Single)
    rings = len(thetas)
    inverse_sines = 1 / np.sin(thetas)
    most = GROUP * room(np.pi / rings, variance) + PADDED
    chords = np.zeros(most, Single)
    areas = np.zeros(most, Single)
    terms = np.zeros(most, Single)
    place = spans[0]
    for i in range(len(points)):
        x, y, z = points[i, 0], points[i, 1], points[i, 2]
        sine = math.sqrt(x * x + y * y)
        theta = math.atan2(sine, z)
        turns = math.atan2(y, x) / (2 * np.pi) + 1
        quarter_cosecant = 0.25 / (sine + 1e-30)
        count = 0
        low = int((theta - reach) * (rings + 0.5) / np.pi - 0.75)
        for ring in range(np.uintp(max(low, 0)), np.uintp(rings)):
            down = thetas[ring] - theta
            if down > reach:
                break
            if down < -reach:
                continue
            # By the law of haversines, the column covers 2 asin(s) on each side in φ. The
            # polynomial is an upper bound on that arcsine.
            square = (reach * reach - down * down) * quarter_cosecant * inverse_sines[ring]
            half = math.sqrt(square) * (1 + 0.571 * square) / np.pi if square < 1 else 0.5
            first = firsts[ring]
            size = firsts[ring + np.uintp(1)] - first
            left = int((turns - half) * size + 1) & -GROUP
            right = min(int((turns + half) * size), left + size - 1)
            area = ring_areas[ring]
            along = left - (size if left >= size else 0)
            for _ in range((right - left) // GROUP + 1):
                along -= size if along >= size else 0
                groups[np.uintp(place)] = first + along
                squared_distances(chords, count, first + along, xs, ys, zs, (x, y, z))
                for k in range(GROUP):
                    areas[np.uintp(count + k)] = area
                along += GROUP
                place += 1
                count += GROUP
        for k in range(count + -count % PADDED):
            terms[k] = areas[k] * _gaussian(chords[k], steepness) if k < count else Single(0)
        total = Single(0)
        for k in range(count + -count % PADDED):
            total += terms[k]
        scale = ONE / total
        start = np.uintp(GROUP * spans[i])
        for k in range(np.uintp(count)):
            weights[start + k] = terms[k] * scale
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


@_compiled
def gather(
    values: Array, starts: Array, stops: Array, groups: Array, weights: Array, means: Array
) -> None:
    """Write the mean of the `values` at the nodes over each column. This transposes `scatter`."""
    for i in range(len(means)):
        means[i] = sum_groups(values, groups, weights, starts[i], stops[i])

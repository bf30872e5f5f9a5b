"""The compiled loops that move points and apply columns. All release the interpreter's lock.

`columns.py` has the layout of a column. Masses are double, so that they can be as small as 1e-300.
"""

import math
from typing import Any

import numpy as np

from fpsphere.arrays import Array
from fpsphere.jit.cache import cached
from fpsphere.jit.motion import ARITHMETIC, LANES, lane, move, part, uncounted
from fpsphere.jit.vectors import doubles, joined, load, store, total, use_widest_vectors
from fpsphere.pathint.columns import PAIR
from fpsphere.pathint.nodes import GROUP

_compiled = cached(nogil=True, **ARITHMETIC)
_NOTHING = np.zeros(PAIR)


@_compiled
def flow(points: Array, cell: Any, drives: Array, sizes: Array, residuals: Any) -> None:
    """Move the points [point, xyz] along the drift, in place, by a substep of each size.

    It computes in the precision of the `sizes`, which the other numbers must share.
    """
    use_widest_vectors()
    m = np.empty((3, LANES), sizes.dtype)
    u = np.empty((3, LANES), sizes.dtype)
    total = np.empty((3, LANES), sizes.dtype)
    for low in range(0, len(points), LANES):
        for k in range(LANES):
            i = min(low + k, len(points) - 1)
            m[0, k], m[1, k], m[2, k] = points[i, 0], points[i, 1], points[i, 2]
        for substep in range(len(sizes)):
            move(m, u, total, cell, drives[substep], sizes[substep], part(residuals, substep))
        for i in range(low, min(low + LANES, len(points))):
            points[i, 0], points[i, 1], points[i, 2] = lane(m, i - low)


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


@uncounted
def _add_column(
    target: Array, mass: float, start: int, stop: int, groups: Array, weights: Array
) -> None:
    while start < stop:
        for place in (start, start + 1):
            node = groups[np.uintp(place)]
            own = doubles(load(weights, GROUP * place, GROUP))
            store(target, node, load(target, node, GROUP) + mass * own)
        start += 2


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
        _add_column(target, mass, starts[i], stops[i], groups, weights)
    return target, rates


@_compiled
def scatter(
    masses: Array, starts: Array, stops: Array, groups: Array, weights: Array, target: Array
) -> None:
    """Add each mass, spread by its column, to the `target` masses at the nodes."""
    for i in range(len(masses)):
        _add_column(target, masses[i], starts[i], stops[i], groups, weights)


@_compiled
def gather(
    values: Array, starts: Array, stops: Array, groups: Array, weights: Array, means: Array
) -> None:
    """Write the mean of the `values` at the nodes over each column. This transposes `scatter`."""
    for i in range(len(means)):
        sums = load(_NOTHING, 0, PAIR)
        place = starts[i]
        while place < stops[i]:
            one, other = groups[np.uintp(place)], groups[np.uintp(place + 1)]
            own = joined(load(values, one, GROUP), load(values, other, GROUP))
            sums = sums + own * doubles(load(weights, GROUP * place, PAIR))
            place += 2
        means[i] = total(sums)


@_compiled
def gather_slopes(
    values: Array, nodes: Array, points: Array, means: Array, matrix: tuple[Array, ...]
) -> Array:
    """Return the derivatives [point, 4] of the `means` that `gather` gives, times σ² and σ⁴.

    The first three are by the place of each of the `points`, and the last is by σ². Each is the
    covariance, over a column, of the `values` with the derivative of the kernel's exponent.
    """
    starts, stops, groups, weights = matrix
    found = np.empty((len(points), 4))
    for i in range(len(points)):
        by_x = by_y = by_z = by_variance = 0.0
        for place in range(starts[i], stops[i]):
            for k in range(GROUP):
                j = np.uintp(groups[place] + k)
                x, y = nodes[j, 0] - points[i, 0], nodes[j, 1] - points[i, 1]
                z = nodes[j, 2] - points[i, 2]
                chord = x * x + y * y + z * z
                part = weights[GROUP * place + k] * (values[j] - means[i])
                # The squared arc is chord + chord²/12, where `chord` is the squared chord.
                pull = part * (1 + chord * (1 / 6))
                by_x += pull * x
                by_y += pull * y
                by_z += pull * z
                by_variance += part * chord * (0.5 + chord * (1 / 24))
        found[i, 0], found[i, 1], found[i, 2], found[i, 3] = by_x, by_y, by_z, by_variance
    return found


@_compiled
def hemisphere_shares(points: Array, pole: Array, variance: float, least: float) -> Array:
    """Return how much of each point [point, xyz] lies in the pole's hemisphere and in the other,
    after a diffusion of `variance`. That is Φ(±latitude/σ), or 0 if it is surely below `least`."""
    width = math.sqrt(2 * variance + 1e-300)
    farthest = width * math.sqrt(-math.log(least))
    shares = np.empty((len(points), 2))
    for i in range(len(points)):
        height = points[i, 0] * pole[0] + points[i, 1] * pole[1] + points[i, 2] * pole[2]
        crossed = 0.0
        if abs(height) < farthest:
            crossed = math.erfc(math.asin(min(abs(height), 1.0)) / width) / 2
        shares[i, 0] = 1 - crossed if height > 0 else crossed
        shares[i, 1] = crossed if height > 0 else 1 - crossed
    return shares

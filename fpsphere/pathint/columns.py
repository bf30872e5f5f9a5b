"""The compiled loop that makes the columns of the heat kernel.

A *column* holds the weights with which one point spreads its mass over the nodes around it:

    w_j ∝ A_j exp(−d_j²/2σ² + d_j²/12),

where A_j is the node's area and d_j its great-circle distance. That is the heat kernel of the
sphere, to second order in σ². The weights of a column add up to 1. They are stored in groups of
neighbouring nodes, in single precision, and every column has an even count of groups.

Under a varying drive every column is made anew in every step, so this loop is written in vectors.
It has almost no branch, as one that the processor guesses wrongly costs as much as 16 weights.
"""

import math
from typing import Any

import numpy as np
from numba.extending import register_jitable

from fpsphere.arrays import Array
from fpsphere.jit import vectors
from fpsphere.jit.cache import cached
from fpsphere.jit.motion import ARITHMETIC, inlined
from fpsphere.jit.vectors import floor, integers, joined, load, store, where
from fpsphere.pathint.nodes import GROUP, RINGS_AT_ONCE, Tables

REACH = 6.5
"""The radius of a column, in σ. The Gaussian has 7e-10 of its mass beyond."""
GROUPS_AT_ONCE = 4
"""A column covers at most this many groups of a usual ring, so their numbers are written as one."""
BATCH = 32
"""Each stage of the work is done for this many points before the next begins. A vector that is read
just after its parts were written would stall the processor."""
WEIGHTS_AT_ONCE = 32
"""The exponential is a long chain of operations. This many overlap enough to hide its latency."""
PAIR = 2 * GROUP
Single = np.float32
_OFFSETS = GROUP * np.arange(GROUPS_AT_ONCE, dtype=np.int32)


@register_jitable
def room(rings: int, variance: float) -> int:
    """Return a bound on the groups that one column writes: those of a whole cap about the pole, and
    as many more as a vector may run over."""
    across = REACH * math.sqrt(variance) * rings / np.pi + 1
    return int(1.3 * np.pi * across * across / GROUP + 6 * across) + WEIGHTS_AT_ONCE // GROUP


@inlined
def _turns(y: Any, x: Any) -> Any:
    """Return atan2(y, x)/2π to 2e-6, by a minimax polynomial that can be vectorised."""
    t = min(abs(x), abs(y)) / (max(abs(x), abs(y)) + 1e-300)
    s = t * t
    angle = t * (0.999866 + s * (-0.3302995 + s * (0.180141 + s * (-0.085133 + s * 0.0208351))))
    angle = np.pi / 2 - angle if abs(y) > abs(x) else angle
    angle = np.pi - angle if x < 0 else angle
    return (-angle if y < 0 else angle) / (2 * np.pi)


@inlined
def _gaussian(chord: Any, steepness: Any) -> Any:
    """Return 2^(−steepness d²) to 2e-7, from the squared `chord` of the arc d."""
    power = chord * (steepness + chord * (steepness * (1 / 12) + chord * (steepness * (1 / 90))))
    power = where(power >= 60, 60, power)
    whole = floor(0.5 - power)
    x = (power + whole) * -math.log(2)
    series = 1 + x * (1 + x * (0.499989 + x * (0.166665 + x * (0.0419175 + x * 0.0083692))))
    return vectors.scaled(series, integers(whole))


@inlined
def _paired(table: Array, one: int, other: int, part: int) -> Any:
    """Return one part of the entries of two groups in `Tables.groups`, as one vector."""
    return joined(
        load(table, 4 * one + GROUP * part, GROUP), load(table, 4 * other + GROUP * part, GROUP)
    )


@cached(nogil=True, **ARITHMETIC)
def fill_columns(
    tables: Tables, points: Array, variance: float, spans: Array, groups: Array, weights: Array
) -> None:
    """Write the column of each of the points [point, xyz], one after another.

    Column i takes the places from `spans[i]` up to `spans[i + 1]`; `spans[0]` is given. Place k has
    the first node of a group in `groups[k]`, and its weights in `weights[GROUP * k:]`.
    """
    # Each use of a tuple's field would count a reference, so the fields are taken out once.
    table, firsts, thetas, cosecants, ring_groups = tables
    rings = len(firsts) - 1
    no_node = firsts[rings]
    reach = REACH * math.sqrt(variance)
    per_radian = (rings + 0.5) / np.pi  # Ring r lies near the angle (r + 3/4)/per_radian.
    steepness = (0.5 / variance - 1 / 12) / math.log(2)
    offsets = load(_OFFSETS, 0, GROUPS_AT_ONCE)
    stride = int(2 * reach * per_radian) + 2 + RINGS_AT_ONCE
    lefts = np.empty(BATCH * stride, np.int32)
    counts = np.empty(BATCH * stride, np.int32)
    polar, around, quarter_cosecants = np.empty(BATCH), np.empty(BATCH), np.empty(BATCH)
    lows, highs = np.empty(BATCH, np.int32), np.empty(BATCH, np.int32)
    chords = np.empty(BATCH * GROUP * room(rings, variance), Single)
    coordinates = points.reshape(-1)
    for start in range(0, len(points), BATCH):
        batch = range(np.uintp(min(BATCH, len(points) - start)))
        own = coordinates[3 * start :]
        ends = spans[start:]

        # Find the angles of each point, and the rings within its reach.
        for i in batch:
            x, y, z = own[3 * i], own[3 * i + 1], own[3 * i + 2]
            sine = math.sqrt(x * x + y * y)
            polar[i] = 2 * np.pi * _turns(sine, z)
            around[i] = _turns(y, x) + 1
            quarter_cosecants[i] = 0.25 / (sine + 1e-12)
            lows[i] = np.int32(max((polar[i] - reach) * per_radian + 0.24, 0))
            highs[i] = np.int32(min((polar[i] + reach) * per_radian + 0.26, rings))

        # By the law of haversines, a column covers 2 asin(s) on each side in φ. The polynomial is
        # an upper bound on that arcsine. `half` is in turns, and `left` and `size` are in groups.
        for i in batch:
            for ring in range(lows[i], highs[i], RINGS_AT_ONCE):
                down = load(thetas, ring, RINGS_AT_ONCE) - polar[i]
                square = (reach * reach - down * down) * load(cosecants, ring, RINGS_AT_ONCE)
                square = where(square >= 0, square, 0) * quarter_cosecants[i]
                half = vectors.sqrt(square) * (1 / np.pi + 0.571 / np.pi * square)
                half = where(half >= 0.5, 0.5, half)
                size = load(ring_groups, ring, RINGS_AT_ONCE)
                left = floor((around[i] - half) * size + 1 / GROUP)
                count = floor((around[i] + half) * size) - left + 1
                slot = i * stride + ring - lows[i]
                store(lefts, slot, integers(where(left >= size, left - size, left) * GROUP))
                store(counts, slot, integers(where(count >= size, size, count)))

        # List the groups. Numbers that are written beyond a ring's count are overwritten next.
        place = ends[0]
        for i in batch:
            slot = np.uintp(i * stride)
            for ring in range(np.uintp(lows[i]), np.uintp(highs[i])):
                first, beyond = firsts[ring], firsts[ring + np.uintp(1)]
                nodes = offsets + (first + lefts[slot])
                end = place + counts[slot]
                while True:
                    store(groups, place, where(nodes >= beyond, nodes - (beyond - first), nodes))
                    place += GROUPS_AT_ONCE
                    if place >= end:
                        break
                    nodes = nodes + GROUP * GROUPS_AT_ONCE
                place = end
                slot += np.uintp(1)
            # An odd count is made even by the table's last group, which has no area.
            groups[np.uintp(place)] = no_node
            place += (place - ends[i]) & 1
            ends[i + np.uintp(1)] = place

        # Find the squared chords to the nodes. Each coordinate is split into a single and its rest.
        # The areas wait in the place of the weights.
        origin = ends[0]
        for i in batch:
            x, y, z = own[3 * i], own[3 * i + 1], own[3 * i + 2]
            x_rest, y_rest, z_rest = x - Single(x), y - Single(y), z - Single(z)
            place, end = ends[i], ends[i + np.uintp(1)]
            while place < end:
                one, other = groups[np.uintp(place)], groups[np.uintp(place + 1)]
                dx = _paired(table, one, other, 0) - x - x_rest
                dy = _paired(table, one, other, 1) - y - y_rest
                dz = _paired(table, one, other, 2) - z - z_rest
                store(chords, GROUP * (place - origin), dx * dx + dy * dy + dz * dz)
                store(weights, GROUP * place, _paired(table, one, other, 3))
                place += 2
            groups[np.uintp(end - 1)] = 0 if other == no_node else other

        for k in range(0, GROUP * (ends[len(batch)] - origin), WEIGHTS_AT_ONCE):
            terms = _gaussian(load(chords, k, WEIGHTS_AT_ONCE), steepness)
            store(chords, k, terms * load(weights, GROUP * origin + k, WEIGHTS_AT_ONCE))

        for i in batch:
            places = range(GROUP * ends[i], GROUP * ends[i + np.uintp(1)], PAIR)
            sums = load(table, len(table) - PAIR, PAIR)
            for k in places:
                sums = sums + load(chords, k - GROUP * origin, PAIR)
            scale = 1 / vectors.total(sums)
            for k in places:
                store(weights, k, load(chords, k - GROUP * origin, PAIR) * scale)

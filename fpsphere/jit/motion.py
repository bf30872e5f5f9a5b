"""The noiseless motion of many points at once, compiled from the formulas of `physics/llg.py`.

A step is Munthe-Kaas' fourth-order Runge-Kutta method with Cayley rotations. Rotations keep
|m| = 1, and precession about a fixed axis keeps its cone exactly. The constants are single, so
the same lines compute in the precision of their arguments.
"""

from typing import Any

import numba
import numpy as np
from numba.extending import register_jitable

from fpsphere.arrays import Array
from fpsphere.physics import llg
from fpsphere.physics.llg import Triple, add, cross, dot

LANES = 256
"""The count of points that move together. They fit in the processor's first cache."""
ZERO, SIXTH, QUARTER, HALF, ONE = map(np.float32, (0, 1 / 6, 0.25, 0.5, 1))
NULL = (ZERO, ZERO, ZERO)
_LATER_STAGES = tuple(
    (node, np.float32(ahead), np.float32(1 / share))
    for node, ahead, share in ((1, 0.5, 3), (1, 1, 3), (2, 0, 6))
)
"""The classical method: where in the step, how far ahead the next stage looks, and the weight."""
ARITHMETIC: dict[str, Any] = {"fastmath": {"contract", "nsz", "arcp"}, "error_model": "numpy"}
for _function in (
    dot,
    cross,
    add,
    llg.spin_field,
    llg.static_field,
    llg.rotation,
    llg.further_field,
    llg.polynomial,
    llg.biased,
    llg.named_drive,
    llg.ten,
):
    register_jitable(**ARITHMETIC, forceinline=True)(_function)
inlined = numba.njit(**ARITHMETIC, forceinline=True)
uncounted = numba.njit(**ARITHMETIC, forceinline=True, _nrt=False)
"""Such a function counts no references to its arrays, which can cost more than its work."""


def single(values: Any) -> Any:
    """Return a number, an array or nested tuples of them in single precision. None stays."""
    if values is None:
        return None
    return tuple(map(single, values)) if isinstance(values, tuple) else np.float32(values)


@inlined
def turned(u: Triple, m: Triple) -> Triple:
    """Return m after the Cayley rotation by u."""
    across = cross(u, m)
    return add(m, ONE / (ONE + QUARTER * dot(u, u)), add(across, HALF, cross(u, across)))


@inlined
def lane(vectors: Array, i: int) -> Triple:
    return vectors[0, i], vectors[1, i], vectors[2, i]


@inlined
def _biased(m: Triple, anisotropy: Any, sigma: Triple, further: Any, drive: llg.Drive) -> Any:
    if further is None:  # This is known when compiling.
        return NULL, drive.current[-1]
    return llg.biased(m, anisotropy, sigma, further, drive)


@inlined
def _looked_up(table: Array, c: Any) -> Any:
    """Interpolate in a table over equally spaced c from −1 to 1."""
    place = min(max((c + ONE) * HALF, ZERO), ONE) * (len(table) - 1)
    below = min(int(place), len(table) - 2)
    return table[below] + (place - below) * (table[below + 1] - table[below])


@inlined
def _with_residuals(m: Triple, cell: Any, more: Triple, current: Any, residuals: Any) -> Any:
    """Add what the polynomials miss of the junction's current and voltage."""
    if residuals is None:  # This is known when compiling.
        return more, current
    _, anisotropy, sources, (_, easy_per_volt, hard_per_volt) = cell
    c = dot(m, sources[0][0])
    volts = _looked_up(residuals[1], c)
    field = llg.further_field(m, anisotropy, -easy_per_volt * volts, -hard_per_volt * volts, ZERO)
    return add(more, ONE, field), current + _looked_up(residuals[0], c)


@inlined
def part(tables: Any, index: int) -> Any:
    """Return `tables[index]`, or None if there are no tables."""
    if tables is None:
        return None
    return tables[index]


@inlined
def _rotation(m: Triple, cell: Any, drive: llg.Drive, residuals: Any) -> Triple:
    inverse_alpha, anisotropy, sources, further = cell
    more, current = _biased(m, anisotropy, sources[0][0], further, drive)
    more, current = _with_residuals(m, cell, more, current, residuals)
    field = add(llg.static_field(m, drive.field, anisotropy), ONE, more)
    field = add(field, ONE, llg.spin_field(m, sources[0], current))
    if len(sources) > 1:  # This is known when compiling.
        field = add(field, ONE, llg.spin_field(m, sources[-1], drive.second_current))
    return llg.rotation(m, field, inverse_alpha)


@inlined
def _slope(u: Triple, start: Triple, cell: Any, drive: llg.Drive, residuals: Any) -> Triple:
    """Return du/dτ, where m is `start` turned by u."""
    w = _rotation(turned(u, start), cell, drive, residuals)
    return add(add(w, -HALF, cross(u, w)), QUARTER * dot(u, w), u)


@inlined
def move(
    m: Array, u: Array, total: Array, cell: Any, drives: Array, size: Any, residuals: Any
) -> None:
    """Take one step of `size` with the points m [xyz, LANES], in place.

    `drives` has a row for the step's start, middle and end, and so have any `residuals`.
    `u` and `total` are scratch space like m. A short loop for each stage lets the processor overlap
    the lanes' chains of arithmetic.
    """
    drive = llg.named_drive(drives[0])
    tables = part(residuals, 0)
    for i in range(LANES):
        slope = _rotation(lane(m, i), cell, drive, tables)
        u[0, i], u[1, i], u[2, i] = add(NULL, size * HALF, slope)
        total[0, i], total[1, i], total[2, i] = add(NULL, size * SIXTH, slope)
    for node, ahead, weight in _LATER_STAGES:
        drive = llg.named_drive(drives[node])
        tables = part(residuals, node)
        for i in range(LANES):
            slope = _slope(lane(u, i), lane(m, i), cell, drive, tables)
            u[0, i], u[1, i], u[2, i] = add(NULL, size * ahead, slope)
            total[0, i], total[1, i], total[2, i] = add(lane(total, i), size * weight, slope)
    for i in range(LANES):
        moved = turned(lane(total, i), lane(m, i))
        m[0, i], m[1, i], m[2, i] = add(moved, HALF - HALF * dot(moved, moved), moved)

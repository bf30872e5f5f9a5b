"""The compiled engine: a numba kernel, vectorised across trajectories and threaded.

A step is a Strang splitting: a random rotation, which is the diffusion on the sphere, and the
noiseless motion by Munthe-Kaas' fourth-order Runge-Kutta method with Cayley rotations. Rotations
keep |m| = 1, and precession about a fixed axis keeps its cone exactly.

The kernel computes in single precision, which doubles the lanes of a vector. Its rounding turns m
by 1e-7 a step at random, beside a thermal kick of about 1e-2.

The random numbers are a hash of the seed, the trajectory and the step, so they do not depend on
how the trajectories are shared out.
"""

from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numba
import numpy as np
from numba.extending import intrinsic, register_jitable

from fpsphere.arrays import Array
from fpsphere.physics import llg
from fpsphere.physics.llg import Triple, add, cross, dot
from fpsphere.sllg.cache import cached
from fpsphere.sllg.dynamics import Dynamics, Steps, Walls
from fpsphere.sllg.walls import apply_walls

LANES = 256
Real = np.float32
ZERO, SIXTH, QUARTER, HALF, ONE = map(Real, (0, 1 / 6, 0.25, 0.5, 1))
NULL = (ZERO, ZERO, ZERO)
LINEAR, QUINTIC = Real(1.079438120543), Real(1.402924922762)
_CENTRE, _SCALE = Real(2**20 - 0.5), Real(2**-20)
_LATER_STAGES = tuple(
    (node, Real(ahead), Real(1 / share))
    for node, ahead, share in ((1, 0.5, 3), (1, 1, 3), (2, 0, 6))
)
"""The classical method: where in the step, how far ahead the next stage looks, and the weight."""
_OPTIONS: dict[str, Any] = {
    "fastmath": {"contract", "nsz", "arcp"},
    "error_model": "numpy",
    "forceinline": True,
}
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
):
    register_jitable(**_OPTIONS)(_function)
_inlined = numba.njit(**_OPTIONS)


class CompiledEngine:
    name = "compiled"
    batch = 32_768

    def __init__(self, threads: int) -> None:
        self.threads, self._pool = threads, ThreadPoolExecutor(threads)

    def step_size(self, fastest: float, diffusion: float) -> float:
        """0.4 radians of the fastest precession; docs/validation.md has the bias."""
        return min(0.4 / fastest, 0.01, 5e-4 / diffusion)

    def advance(
        self, dynamics: Dynamics, steps: Steps, m: Array, alive: Array, keys: Array
    ) -> None:
        """Move m [xyz, trajectory] in place. `keys` holds each trajectory's random key."""
        variance = 2 * dynamics.model.diffusion * float(steps.size)
        kicks = np.full(len(steps.drives), variance / 2 if dynamics.walls.present else variance)
        closing = kicks.copy() if dynamics.walls.present else np.zeros_like(kicks)
        kicks[0] = variance / 2 if steps.opens else kicks[0]
        closing[-1] = variance / 2 if steps.closes else closing[-1]
        # The second term makes a Cayley rotation decorrelate m as diffusion does, to second order.
        variances = np.stack([kicks, closing], axis=1) * steps.drives[:, ::2, 6]
        spreads = np.sqrt(variances * (1 + 0.75 * variances)).astype(Real)
        cell = _single((1 / dynamics.model.alpha, dynamics.anisotropy, dynamics.sources))
        cell += (dynamics.further and _single(dynamics.further),)
        plan = (Real(steps.size), steps.drives.astype(Real), spreads, steps.first)
        shares = min(self.threads, -(-len(alive) // LANES))
        edges = np.linspace(0, len(alive), shares + 1).astype(int)

        def work(low: int, high: int) -> None:
            own, own_alive = m[:, low:high].astype(Real, "C"), alive[low:high].copy()
            _blocks(own, own_alive, keys[low:high], cell, plan, dynamics.walls, variance**0.5)
            moved = own.astype(float)
            m[:, low:high], alive[low:high] = moved / np.sqrt((moved**2).sum(axis=0)), own_alive

        if len(edges) == 2:
            work(*edges)
        else:
            list(self._pool.map(work, edges[:-1], edges[1:]))


def _single(values: Any) -> Any:
    return tuple(map(_single, values)) if isinstance(values, tuple) else Real(values)


@intrinsic
def _use_widest_vectors(_: Any) -> Any:
    """LLVM keeps to 256 bits on Intel's AVX-512 processors unless the calling function says so."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        attributes = builder.function.attributes
        if isinstance(attributes, set):  # its own `add` takes only the names that it knows
            set.add(attributes, '"prefer-vector-width"="512"')
        return context.get_dummy_value()

    return numba.void(), generate


@_inlined
def _turned(u: Triple, m: Triple) -> Triple:
    """m after the Cayley rotation by u."""
    across = cross(u, m)
    return add(m, ONE / (ONE + QUARTER * dot(u, u)), add(across, HALF, cross(u, across)))


@_inlined
def _biased(m: Triple, anisotropy: Any, sigma: Triple, further: Any, drive: Any) -> Any:
    if further is None:  # known when compiling
        return NULL, drive[16]
    return llg.biased(m, anisotropy, sigma, further, drive)


@_inlined
def _rotation(m: Triple, cell: Any, drive: Any) -> Triple:
    inverse_alpha, anisotropy, sources, further = cell
    more, current = _biased(m, anisotropy, sources[0][0], further, drive)
    field = add(llg.static_field(m, drive[:3], anisotropy), ONE, more)
    field = add(field, ONE, llg.spin_field(m, sources[0], current))
    if len(sources) > 1:  # known when compiling
        field = add(field, ONE, llg.spin_field(m, sources[-1], drive[3]))
    return llg.rotation(m, field, inverse_alpha)


@_inlined
def _slope(u: Triple, start: Triple, cell: Any, drive: Any) -> Triple:
    """du/dτ, where m is `start` turned by u."""
    w = _rotation(_turned(u, start), cell, drive)
    return add(add(w, -HALF, cross(u, w)), QUARTER * dot(u, w), u)


@_inlined
def _variate(bits: Any) -> Any:
    """From 21 random bits, a variate with a Gaussian's first five moments."""
    u = (Real(bits) - _CENTRE) * _SCALE
    square = u * u
    return u * (LINEAR + QUINTIC * square * square)


@_inlined
def _lane(vectors: Array, i: int) -> Triple:
    return vectors[0, i], vectors[1, i], vectors[2, i]


@_inlined
def _kick(m: Array, keys: Array, counter: Any, spread: float, bits: Array) -> None:
    """SplitMix64 (Steele, Lea and Flood 2014) gives the three angles. `bits` is scratch space."""
    mask = np.uint64(0x1FFFFF)
    for i in range(LANES):
        z = keys[i] + counter * np.uint64(0x9E3779B97F4A7C15)
        z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
        z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
        z = z ^ (z >> np.uint64(31))
        bits[0, i], bits[1, i] = z & mask, (z >> np.uint64(21)) & mask
        bits[2, i] = (z >> np.uint64(42)) & mask
    for i in range(LANES):
        angles = (_variate(bits[0, i]), _variate(bits[1, i]), _variate(bits[2, i]))
        m[0, i], m[1, i], m[2, i] = _turned(add(NULL, spread, angles), _lane(m, i))


@_inlined
def _nine(row: Array) -> Any:
    return row[0], row[1], row[2], row[3], row[4], row[5], row[6], row[7], row[8]


@_inlined
def _drive(drives: Array, step: int, node: int) -> Any:
    """Read out one by one. With numba's `to_fixed_tuple` the kernel is a third slower."""
    row = drives[step, node]
    return _nine(row) + _nine(row[9:]) + _nine(row[18:])


@numba.njit(fastmath=_OPTIONS["fastmath"], error_model="numpy")
def _block(
    m: Array, alive: Array, keys: Array, cell: Any, plan: Any, walls: Walls, spread: float
) -> None:
    """A short loop for each stage lets the processor overlap the lanes' chains of arithmetic."""
    _use_widest_vectors()
    size, drives, spreads, first = plan
    previous_y, u, total = m[1].copy(), np.empty_like(m), np.empty_like(m)
    bits = np.empty((3, LANES), np.int32)
    for step in range(len(drives)):
        counter = np.uint64(2 * (first + step))
        _kick(m, keys, counter, spreads[step, 0], bits)
        drive = _drive(drives, step, 0)
        for i in range(LANES):
            slope = _rotation(_lane(m, i), cell, drive)
            u[0, i], u[1, i], u[2, i] = add(NULL, size * HALF, slope)
            total[0, i], total[1, i], total[2, i] = add(NULL, size * SIXTH, slope)
        for node, ahead, weight in _LATER_STAGES:
            drive = _drive(drives, step, node)
            for i in range(LANES):
                slope = _slope(_lane(u, i), _lane(m, i), cell, drive)
                u[0, i], u[1, i], u[2, i] = add(NULL, size * ahead, slope)
                total[0, i], total[1, i], total[2, i] = add(_lane(total, i), size * weight, slope)
        for i in range(LANES):
            moved = _turned(_lane(total, i), _lane(m, i))
            m[0, i], m[1, i], m[2, i] = add(moved, HALF - HALF * dot(moved, moved), moved)
        if spreads[step, 1]:
            _kick(m, keys, counter + np.uint64(1), spreads[step, 1], bits)
        if max(walls.theta_low, walls.theta_high, walls.phi_low) >= 0:
            apply_walls(m, previous_y, alive, walls, spread)
            for i in range(LANES):
                previous_y[i] = m[1, i]


@cached(nogil=True)
def _blocks(
    m: Array, alive: Array, keys: Array, cell: Any, plan: Any, walls: Walls, spread: float
) -> None:
    """A short block is padded, so that every trajectory takes the very same instructions."""
    own, own_alive = np.empty((3, LANES), Real), np.empty(LANES, np.bool_)
    own_keys = np.empty(LANES, np.uint64)
    for low in range(0, len(keys), LANES):
        for lane in range(LANES):
            i = min(low + lane, len(keys) - 1)
            own[0, lane], own[1, lane], own[2, lane] = _lane(m, i)
            own_alive[lane], own_keys[lane] = alive[i], keys[i]
        _block(own, own_alive, own_keys, cell, plan, walls, spread)
        for i in range(low, min(low + LANES, len(keys))):
            m[0, i], m[1, i], m[2, i] = _lane(own, i - low)
            alive[i] = own_alive[i - low]

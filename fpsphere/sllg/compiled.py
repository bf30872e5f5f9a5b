"""The compiled engine: a numba kernel, vectorised across trajectories and threaded.

A step is a Strang splitting: a random rotation, which is the diffusion on the sphere, and the
noiseless motion of `jit/motion.py`.

The kernel computes in single precision, which doubles the lanes of a vector. Its rounding turns m
by 1e-7 a step at random, beside a thermal kick of about 1e-2.

The random numbers are a hash of the seed, the trajectory and the step, so they do not depend on
how the trajectories are shared out.
"""

import os
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numba
import numpy as np

from fpsphere.arrays import Array
from fpsphere.jit.cache import cached
from fpsphere.jit.motion import ARITHMETIC, LANES, NULL, inlined, lane, move, single, turned
from fpsphere.jit.vectors import use_widest_vectors
from fpsphere.physics.llg import WARMING, add
from fpsphere.runtime import resources
from fpsphere.sllg.dynamics import Dynamics, Steps, Walls
from fpsphere.sllg.walls import apply_walls

Real = np.float32
LINEAR, QUINTIC = Real(1.079438120543), Real(1.402924922762)
_CENTRE, _SCALE = Real(2**20 - 0.5), Real(2**-20)


class CompiledEngine:
    name = "compiled"
    batch = 32_768

    def __init__(self, threads: int) -> None:
        if "NUMBA_NUM_THREADS" not in os.environ:  # numba's default heeds no quota.
            threads = min(threads, resources.cores())
        self.threads = threads
        self._pool = ThreadPoolExecutor(threads)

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
        variances = np.stack([kicks, closing], axis=1) * steps.drives[:, ::2, WARMING]
        spreads = np.sqrt(variances * (1 + 0.75 * variances)).astype(Real)
        cell = single(dynamics.cell)
        plan = (Real(steps.size), steps.drives.astype(Real), spreads, steps.first)
        shares = min(self.threads, -(-len(alive) // LANES))
        edges = np.linspace(0, len(alive), shares + 1).astype(int)

        def work(low: int, high: int) -> None:
            own = m[:, low:high].astype(Real, "C")
            own_alive = alive[low:high].copy()
            _blocks(own, own_alive, keys[low:high], cell, plan, dynamics.walls, variance**0.5)
            moved = own.astype(float)
            m[:, low:high], alive[low:high] = moved / np.sqrt((moved**2).sum(axis=0)), own_alive

        if len(edges) == 2:
            work(*edges)
        else:
            list(self._pool.map(work, edges[:-1], edges[1:]))


@inlined
def _variate(bits: Any) -> Any:
    """From 21 random bits, a variate with a Gaussian's first five moments."""
    u = (Real(bits) - _CENTRE) * _SCALE
    square = u * u
    return u * (LINEAR + QUINTIC * square * square)


@inlined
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
        m[0, i], m[1, i], m[2, i] = turned(add(NULL, spread, angles), lane(m, i))


@numba.njit(**ARITHMETIC)
def _block(
    m: Array, alive: Array, keys: Array, cell: Any, plan: Any, walls: Walls, spread: float
) -> None:
    use_widest_vectors()
    size, drives, spreads, first = plan
    previous_y = m[1].copy()
    u = np.empty_like(m)
    total = np.empty_like(m)
    bits = np.empty((3, LANES), np.int32)
    for step in range(len(drives)):
        counter = np.uint64(2 * (first + step))
        _kick(m, keys, counter, spreads[step, 0], bits)
        move(m, u, total, cell, drives[step], size, None)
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
    own = np.empty((3, LANES), Real)
    own_alive = np.empty(LANES, np.bool_)
    own_keys = np.empty(LANES, np.uint64)
    for low in range(0, len(keys), LANES):
        for k in range(LANES):
            i = min(low + k, len(keys) - 1)
            own[0, k], own[1, k], own[2, k] = lane(m, i)
            own_alive[k], own_keys[k] = alive[i], keys[i]
        _block(own, own_alive, own_keys, cell, plan, walls, spread)
        for i in range(low, min(low + LANES, len(keys))):
            m[0, i], m[1, i], m[2, i] = lane(own, i - low)
            alive[i] = own_alive[i - low]

"""A constant segment of any length, once all is over but the exchange between two wells.

That exchange can take 1e25 times longer than anything else, so its eigenvalue is lost in rounding.
Two vectors are found instead, by subspace iteration with S = (M + γK)⁻¹M. They are scaled so that
each has all its mass on one side. The mass that S then moves to the other side is small, but it is
summed on its own, and gives the rates k out and back to all their digits. With κ their sum,

    masses(τ) = masses(0) exp(−κτ) + (k_back, k_out)/κ (1 − exp(−κτ)).

That holds for two wells only. So a random vector is iterated too, and must end in the span of those
two.
"""

from dataclasses import dataclass, replace

import numpy as np

from fpsphere.arrays import Array
from fpsphere.errors import ThirdWell, Unstable
from fpsphere.solve.goal import Goal
from fpsphere.solve.step import Drive, Step
from fpsphere.solve.system import System

LONG = 2000.0
"""After this many τ, all other modes are gone. The slowest of them decay at 0.02 or more."""
SLOW = 0.02
"""An exchange that is faster than this is one of those modes, and has no rates of its own."""
ITERATIONS = 60
SPANNED = 1e-7
"""The random vector counts as spanned when this share of it is left. A third well would keep about
1/√cells of it."""
LARGEST_SHIFT = 1e4
"""Each iteration gains a factor of about γ. A larger γ would bring the matrix's rounding in."""


@dataclass(frozen=True, eq=False)
class _Exchange:
    """`masses` are those at the lag `ahead`, and `vectors` the two that hold them."""

    vectors: Array
    rates: Array
    masses: Array
    ahead: float

    def at(self, lags: Array) -> Array:
        total = self.rates.sum()
        exponent = np.minimum(total * (self.ahead - lags), 0)[:, None]
        final = self.rates[::-1] / total * self.masses.sum()
        return self.masses * np.exp(exponent) - final * np.expm1(exponent)


def slow_step(
    system: System, drive: Drive, state: Array, goal: Goal, start: float, fewest: int = 0
) -> Step:
    """Step from `start` to the end of the drive. The result holds from `LONG` after its start.

    It takes no fewer than the `fewest` iterations, even if it has converged before.
    """
    assert goal.wells is not None
    sides = goal.wells
    total = system.backend.comm.sum
    wanted = goal.wanted(drive.start + LONG, drive.end)
    shift = min((wanted[0] - drive.start) / (2 * ITERATIONS), LARGEST_SHIFT)
    factorisation = system.factorise(drive.at(start), shift)
    masses = total(sides @ state)
    vectors = sides / system.mass * np.where(masses[:, None] > 0.5, abs(state), 1)
    if masses[1] <= 0.5 and total(vectors[1, :-1].sum()):
        vectors[1, -1] = 0  # absorbed mass would stay where it is, as a third slow mode
    vectors = np.linalg.inv(total(vectors @ sides.T)) @ vectors
    # Until the other modes are gone, S must first share their mass out between the wells.
    sharing = start - drive.start < LONG / 2
    whole = masses.sum()
    earlier = None
    agreed = 0
    stray = np.append(np.random.default_rng(0).normal(size=len(state) - 1), 0)
    stray /= total(abs(stray) @ system.mass)
    left = 1.0
    lost = 0.0
    for count in range(1, max(ITERATIONS, fewest) + 1):
        vectors = np.array(
            [factorisation.inverse(system.mass * vector, False) for vector in vectors]
        )
        moved = total(vectors @ sides.T)
        if not (np.isfinite(moved).all() and np.linalg.det(moved)):
            raise Unstable
        vectors = np.linalg.inv(moved) @ vectors
        if left > SPANNED:
            stray = factorisation.inverse(system.mass * stray, False)
            stray -= total(sides @ stray) @ vectors
            left = total(abs(stray[:-1]) @ system.mass[:-1]) + abs(total(stray[-1]))
        lost = float(abs(moved.sum(axis=1) - 1).max())
        crossed = abs(np.array([moved[0, 1], moved[1, 0]])) + 1e-300
        rates = crossed / (shift * max(1 - crossed.sum(), 1e-9))
        ahead = 0.0
        if sharing:
            state = factorisation.inverse(system.mass * state, False)
            masses = total(sides @ state)
            ahead = count * np.log1p(shift * rates.sum()) / rates.sum()
        exchange = _Exchange(vectors, rates, masses * whole / masses.sum(), ahead)
        sums = exchange.at(wanted - start) @ total(vectors @ goal.probes.T)
        if earlier is not None:
            # A rate that moves no mass of any account would take long to converge, for nothing.
            idle = rates[0] * (drive.end - start) < goal.tolerance * goal.floor
            unneeded = (idle or rates.sum() > SLOW) and not goal.needs_decay
            steady = unneeded or abs(rates[0] / earlier[1][0] - 1) < goal.tolerance
            # The rate back starts far too high, and would empty the far well in every iteration
            # alike. So it must have settled too, unless that well holds no mass of any account.
            is_empty = idle and abs(masses[1]) < goal.tolerance * goal.floor
            back_allowed = goal.tolerance * (rates.sum() + 1 / (drive.end - start))
            is_back_steady = abs(rates[1] - earlier[1][1]) < back_allowed
            steady = steady and (is_back_steady or is_empty or rates.sum() > SLOW)
            agreed = (agreed + 1) * (
                steady and (abs(sums - earlier[0]) <= goal.allowed(sums)).all()
            )
        if agreed > 1 and left <= SPANNED and count >= fewest:
            stationary = rates[::-1] / rates.sum() @ vectors
            step = _step(exchange, drive, start)
            return replace(
                step,
                mass_error=lost,
                decay=float(rates.sum()),
                stationary=stationary,
                iterations=count,
            )
        earlier = sums, rates
    raise ThirdWell if left > SPANNED else Unstable


def _step(exchange: _Exchange, drive: Drive, start: float) -> Step:
    size = drive.end - start
    vectors = exchange.vectors

    def weights(fractions: Array) -> Array:
        return exchange.at(fractions * size)

    def error_weights(fractions: Array) -> Array:
        return 1.0 * (start + fractions[:, None] * size < drive.start + LONG) + np.zeros(2)

    after = weights(np.ones(1))[0] @ vectors
    escape = float(exchange.rates[0]) if exchange.rates.sum() < SLOW else np.nan
    return Step(
        start, size, 0 * after, after, vectors, weights, error_weights=error_weights, escape=escape
    )

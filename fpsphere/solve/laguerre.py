"""Long L-stable steps under a constant drive: eight solves with one real factorisation.

With A = −M⁻¹K and U = I − (I − δA)⁻¹, the exponential is a series in Laguerre polynomials,

    exp(rδA) = (I − U)ᵐ Σ L_k^(m−1)(r) Uᵏ.

Cut at degree 8 it is a restricted Padé approximant that falls as 1/zᵐ for stiff modes, and has
order 9 − m where r is a root of the first polynomial left out. With m = 1 and a smaller r, the
same solves give the state within the step.
"""

from dataclasses import dataclass

import numpy as np
from numpy.polynomial import Laguerre, Polynomial
from numpy.polynomial.laguerre import lagvander

from fpsphere.arrays import Array
from fpsphere.solve.step import Drive, Step
from fpsphere.solve.system import System

SOLVES = 8
FOLLOWED = 7.0
"""A step of order 7 can follow the precession through this many radians."""


@dataclass(frozen=True, eq=False)
class Approximant:
    """`ratio` is r. `weights` are the coefficients of U, U², ..."""

    ratio: float
    weights: Array
    order: int

    @classmethod
    def of(cls, m: int, near: float) -> "Approximant":
        def laguerre(k: int) -> Laguerre:
            return (-1) ** (m - 1) * Laguerre.basis(k + m - 1).deriv(m - 1)

        roots: Array = laguerre(SOLVES - m + 1).roots()
        ratio = float(roots[abs(roots - near).argmin()])
        weights = (
            Polynomial([1, -1]) ** m
            * Polynomial([laguerre(k)(ratio) for k in range(SOLVES - m + 1)])
        ).coef[1:]
        return cls(ratio, weights, SOLVES + 1 - m)

    def __call__(
        self, system: System, drive: Drive, state: Array, start: float, size: float
    ) -> Step:
        """Take a step with this approximant, whatever its size."""
        return _step_by(self, system, drive, state, start, size)


ACCURATE = Approximant.of(2, near=5.7)
"""This approximant has order 7, and serves steps that follow the precession."""
DAMPING = Approximant.of(4, near=6.4)
"""This one has order 5, and serves longer steps. It damps the precession that they cannot follow,
which would otherwise decay more slowly than the rate."""


def step(system: System, drive: Drive, state: Array, start: float, size: float) -> Step:
    method = DAMPING if system.oscillates and size > FOLLOWED * system.fastest else ACCURATE
    return _step_by(method, system, drive, state, start, size)


def _step_by(
    method: Approximant, system: System, drive: Drive, state: Array, start: float, size: float
) -> Step:
    factorisation = system.factorise(drive.at(start), size / method.ratio)
    mass = system.mass
    transposed = system.transposed
    # The first solve is for the change of the state, so the solver's error shrinks with that
    # change. This keeps the mass, and a tail of 1e-12 beside a peak of 1.
    powers = np.empty((SOLVES, len(state)))
    powers[0] = factorisation.inverse(
        factorisation.shift * factorisation.product(state, transposed), transposed
    )
    for k in range(1, SOLVES):
        powers[k] = powers[k - 1] - factorisation.inverse(mass * powers[k - 1], transposed)

    def within(fractions: Array) -> Array:
        return np.diff(lagvander(fractions * method.ratio, SOLVES - 1), append=0.0)

    after = state + method.weights @ powers
    # The last power, less its stiff part, which the step damps as it should.
    error = method.weights[-1] * (powers[-2] - powers[-1])
    return Step(start, size, state, after, powers, within, error, retake=method)

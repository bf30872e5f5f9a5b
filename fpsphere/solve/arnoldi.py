"""The exponential of a constant system from one factorisation: shift-and-invert Arnoldi.

With S = (M + γK)⁻¹M, Arnoldi's process gives S V ≈ V H for a few dozen orthonormal vectors V. Then

    exp(−τ M⁻¹K) x ≈ V exp(τ (I − H⁻¹)/γ) Vᵀx

at every τ at once, and the count of vectors does not grow with the mesh (van den Eshof and
Hochbruck 2006). The absorbed mass does not decay, so it is kept out of the process, as a first
vector of its own. What is left decays as a whole, and a tail keeps its digits.
"""

from functools import cache

import numpy as np
from scipy.linalg import expm

from fpsphere.arrays import Array
from fpsphere.solve.system import Factorisation, System

LEAST_NEW = 1e-3
"""A new vector is kept if it is this share of what the second pass took out, or more. It is then
still orthogonal to the others, to 1e-13."""


class KrylovSpace:
    """The Krylov space of `state`, with room for `most` vectors.

    `leak` is the mass that S loses or gains of that state, in each τ. It is measured here, because
    a projection is scaled to keep the mass.
    """

    def __init__(
        self, system: System, factorisation: Factorisation, state: Array, most: int
    ) -> None:
        self.system = system
        self.factorisation = factorisation
        self.comm = system.backend.comm
        self._vectors = np.zeros((most + 2, len(state)))
        self._hessenberg = np.eye(most + 2)
        self._vectors[0, -1] = self.comm.rank == 0
        self._initial = np.zeros(most + 2)
        self._initial[:2] = self._add(state.copy(), 1)
        self.size = 1
        self.complete = False
        self.leak = 0.0

    @property
    def vectors(self) -> Array:
        return self._vectors[: self.size]

    def grow(self, count: int) -> None:
        """Go on to `count` vectors. The space is `complete` once S leads out of it no more."""
        while self.size <= count and not self.complete:
            k = self.size
            image = self.factorisation.inverse(
                self.system.mass * self._vectors[k], self.system.transposed
            )
            if k == 1 and not self.system.transposed:
                gained = self.comm.sum((image - self._vectors[1]) @ self.system.mass)
                self.leak = abs(gained * self._initial[1]) / self.factorisation.shift
            column = self._hessenberg[: k + 2, k] = self._add(image, k + 1)
            self.size = k + 1
            self.complete = not column[-1]

    def _add(self, vector: Array, place: int) -> Array:
        """Put what is new in `vector` at `place`. Returns its coordinates."""
        mass = self.system.mass
        earlier = self._vectors[1:place]
        found = np.zeros(place + 1)
        if not self.system.transposed:
            found[0] = self.comm.sum(vector[-1])
            vector[-1] = 0
        for _ in range(2):  # the second pass takes out the rounding of the first
            parts = self.comm.sum(earlier @ (mass * vector))
            vector -= parts @ earlier
            found[1:-1] += parts
        length = np.sqrt(self.comm.sum(vector @ (mass * vector)))
        # What is left may be far below the rounding of a peak, and still be all of a tail's change.
        if length > max(LEAST_NEW * abs(parts).max(initial=0), 1e-140):
            found[-1] = length
            self._vectors[place] = vector / length
        return found

    def decay_rates(self) -> Array:
        """Return the Ritz values of M⁻¹K on the cells. Those nearest to zero converge first."""
        small = self._hessenberg[1 : self.size, 1 : self.size]
        return (1 / np.linalg.eigvals(small) - 1) / self.factorisation.shift

    def projection(self) -> "Projection":
        size = self.size
        small = self._hessenberg[:size, :size]
        if not self._initial[1]:
            small = np.eye(size)
        masses = None if self.system.transposed else self.comm.sum(self.vectors @ self.system.mass)
        rate = (np.eye(size) - np.linalg.inv(small)) / self.factorisation.shift
        return Projection(rate, self._initial[:size], masses)


class Projection:
    """dy/dτ = `rate` y: the system in the coordinates of a space.

    A projection keeps the mass only as well as all else. Given the vectors' `masses`, it is scaled
    to keep it exactly.
    """

    def __init__(self, rate: Array, initial: Array, masses: Array | None) -> None:
        self.initial = initial
        self._masses = masses
        self._carry = cache(lambda lag: expm(lag * rate))

    def at(self, lags: Array, size: int) -> Array:
        """The coordinates [lag, `size`] at rising lags. A false growing mode can overflow them."""
        found = np.zeros((len(lags), size))
        y = self.initial
        # Equal gaps differ by rounding, and should share one exponential.
        mantissas, exponents = np.frexp(np.diff(lags, prepend=0))
        with np.errstate(all="ignore"):
            for k, gap in enumerate(np.ldexp(mantissas.round(10), exponents).tolist()):
                found[k, : len(y)] = y = self._carry(gap) @ y
            if self._masses is not None:
                found *= (self.initial @ self._masses / (found[:, : len(y)] @ self._masses))[
                    :, None
                ]
        return found

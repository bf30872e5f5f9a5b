"""The linear system that the steppers advance: M dx/dτ = −K(drive) x.

M is diagonal, and each column of K adds up to zero, so that the sum of M x is kept.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
from scipy import sparse

from fpsphere.arrays import Array
from fpsphere.solve.line import Line
from fpsphere.solve.linear import Backend, Layout, LinearMap, Pencil


@dataclass(frozen=True, eq=False)
class Factorisation:
    """K at one drive, and the inverse of M + shift K."""

    drive: Array
    shift: float
    product: LinearMap
    inverse: LinearMap


class Slopes(NamedTuple):
    """K(drive) is a constant plus the sum of `weights(drive)` times `matrices()`.

    Where those are a `line`, that has the constant and the matrices in the form of a band.
    """

    matrices: Callable[[], list[sparse.csr_matrix]]
    weights: Callable[[Array], Array]
    line: Callable[[], Line] | None = None


@dataclass(eq=False)
class System:
    """One rank's rows of the system, and the factorisation in use.

    `disturbance` gives the rate, in 1/τ, at which a change of drive outruns the damping in K;
    it is quadratic in the change. Given `slopes`, a change of K is taken from them and not
    assembled. A `transposed` system has Kᵀ in place of K. `fastest` is the shortest
    time on which a state changes, and `oscillates` says whether that is an oscillation's.
    """

    mass: Array
    assemble: Callable[[Array], sparse.csr_matrix]
    disturbance: Callable[[Array], float]
    backend: Backend
    layout: Layout = field(default_factory=Layout)
    slopes: Slopes | None = None
    fastest: float = 0.0
    oscillates: bool = False
    transposed: bool = False
    factorisation: Factorisation | None = field(default=None, init=False)

    def __post_init__(self) -> None:
        self._latest: tuple[Array, LinearMap, Pencil] | None = None

    @cached_property
    def _slopes(self) -> list[LinearMap]:
        return [self.backend.product(s) for s in self.slopes.matrices()] if self.slopes else []

    def _at(self, drive: Array) -> tuple[LinearMap, Pencil]:
        if self._latest is None or (self._latest[0] != drive).any():
            rows = self.assemble(drive)
            pencil = self.backend.pencil(self.mass, rows, self.layout)
            self._latest = (drive, self._conserving(self.backend.product(rows)), pencil)
        return self._latest[1:]

    def _conserving(self, product: LinearMap) -> LinearMap:
        """K x adds up to zero. Its rounding does not, and would drain 1e-13 of the mass each τ."""

        def multiply(vector: Array, transposed: bool = False) -> Array:
            result = product(vector, transposed)
            if transposed:
                return result
            shares = self.mass * abs(vector)
            excess, total = self.backend.comm.sum(np.array([result.sum(), shares.sum()]))
            # No more than rounding is mended, so that a true leak would still show.
            return result - max(-1e-10, min(excess / (total or 1), 1e-10)) * shares

        return multiply

    def factorise(self, drive: Array, shift: float) -> Factorisation:
        """Factorise M + shift K(drive), unless that is the factorisation in use."""
        if (
            self.factorisation
            and self.has_shift(shift)
            and (self.factorisation.drive == drive).all()
        ):
            return self.factorisation
        self.factorisation = None  # so that two factorisations never share the memory
        product, pencil = self._at(drive)
        inverse = pencil(shift) if shift else self._divide
        self.factorisation = Factorisation(drive, shift, product, inverse)
        return self.factorisation

    def factorise_briefly(self, drive: Array, shift: float) -> Factorisation:
        """As `factorise`, for a factorisation that serves only a solve or two."""
        if not (self.slopes and self.slopes.line):
            return self.factorise(drive, shift)
        product, inverse = self.slopes.line().maps(self.slopes.weights(drive), shift)
        self.factorisation = Factorisation(drive, shift, self._conserving(product), inverse)
        return self.factorisation

    def _divide(self, vector: Array, transposed: bool = False) -> Array:
        return vector / self.mass

    def has_shift(self, shift: float) -> bool:
        return self.factorisation is not None and math.isclose(
            self.factorisation.shift, shift, rel_tol=1e-9
        )

    def serves(self, drives: Array, shift: float, limit: float) -> bool:
        """Whether the factorisation in use is near enough to all `drives` to be kept."""
        return (
            self.factorisation is not None
            and self.has_shift(shift)
            and all(
                shift * self.disturbance(drive - self.factorisation.drive) <= limit
                for drive in drives
            )
        )

    def deviations(
        self, factorisation: Factorisation, drives: Array
    ) -> list[Callable[[Array], Array]]:
        """For each of the `drives`, the product with K(drive) − K(factorisation.drive)."""
        if self.slopes is None:
            return [partial(self._assembled_deviation, factorisation, drive) for drive in drives]
        weights = self.slopes.weights(np.vstack([factorisation.drive, drives]))
        return [partial(self._spanned_deviation, own - weights[0]) for own in weights[1:]]

    def _assembled_deviation(
        self, factorisation: Factorisation, drive: Array, vector: Array
    ) -> Array:
        if (drive == factorisation.drive).all():
            return np.zeros_like(vector)
        return self._at(drive)[0](vector, self.transposed) - factorisation.product(
            vector, self.transposed
        )

    def _spanned_deviation(self, changes: Array, vector: Array) -> Array:
        total = np.zeros_like(vector)
        for k in np.flatnonzero(changes):
            total += changes[k] * self._slopes[k](vector, self.transposed)
        return total

"""A value with its error. Both methods, the escape rate and the energy give theirs in this form."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np

from fpsphere.arrays import Array
from fpsphere.physics.rates import COMPLEMENT


@dataclass(frozen=True, eq=False)
class Estimate:
    """For each row: a value, an estimate of its absolute error, and the method that gave it."""

    values: Array
    errors: Array
    methods: Array

    @classmethod
    def of(cls, values: Array, errors: Array, method: str) -> "Estimate":
        return cls(values, errors, np.full(len(values), method))

    def meets(self, tolerance: float, floor: float) -> Array:
        return meets(self.values, self.errors, tolerance, floor)

    def complement(self) -> "Estimate":
        return Estimate(1 - self.values, self.errors, self.methods)

    def where(self, taken: Array, other: "Estimate") -> "Estimate":
        """Return this estimate, with the rows that are `taken` from the `other`."""
        return Estimate(
            np.where(taken, other.values, self.values),
            np.where(taken, other.errors, self.errors),
            np.where(taken, other.methods, self.methods),
        )

    def presentable(self) -> "Estimate":
        """Turn each probability that is lost in its error into 0, with an upper bound as error."""
        lost = self.values <= self.errors
        values = np.where(lost, 0, np.minimum(self.values, 1))
        return Estimate(values, np.minimum(self.errors + lost * abs(self.values), 1), self.methods)


def meets(values: Array, errors: Array, tolerance: float, floor: float) -> Array:
    """Return whether each value is within the tolerance, or safely below the floor."""
    return (errors <= tolerance * values) | (abs(values) + 2 * errors <= floor)


def best(name: str, sources: Iterable[Mapping[str, Estimate]]) -> Estimate:
    """Take each row of a quantity from the source with the smallest error.

    An estimate of its complement serves too, as 1 minus that.
    """
    sources = list(sources)
    other = COMPLEMENT.get(name, "")
    found, *rest = [
        *(source[name] for source in sources if name in source),
        *(source[other].complement() for source in sources if other in source),
    ]
    for estimate in rest:
        found = found.where(estimate.errors < found.errors, estimate)
    return found

"""Which rows of which rates still need a better solve."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from fpsphere.arrays import Array
from fpsphere.physics.rates import COMPLEMENT, RISING
from fpsphere.wer.estimate import Estimate, best, meets

BULK = 0.02
"""Above this probability, `p_switch` is taken as 1 − `wer`. Below, it needs a solve of its own.

A smaller value would make the meshes of `wer` finer; a larger one, the solves of `p_switch` longer.
"""


@dataclass(frozen=True, eq=False)
class Requirement:
    """Each value must be within `tolerance` of itself, or safely below the `floor`.

    `asked` names all the rates of the job. `known` holds what other solvers have found. Where
    `rows` has a mask for a rate, only those rows count. With `tail_only`, a rising rate counts only
    below `BULK`, as its complement is being solved for the rest at the same time.
    """

    tolerance: float
    floor: float
    asked: tuple[str, ...] = ()
    known: tuple[Mapping[str, Estimate], ...] = ()
    rows: Mapping[str, Array] = field(default_factory=dict)
    tail_only: bool = False

    def serves_complement(self, name: str) -> bool:
        """Return whether 1 minus this rate must meet the tolerance too, down to `BULK`."""
        return name not in RISING and COMPLEMENT.get(name) in self.asked

    def scale(self, name: str, values: Array) -> Array:
        """Return the size of which the tolerance is a share."""
        if not self.serves_complement(name):
            return values
        smaller = np.minimum(values, np.maximum(1 - values, BULK))
        return np.where(values > 1 - BULK / 2, values, smaller)

    def unmet(self, name: str, own: Mapping[str, Estimate]) -> Array:
        """Return whether each row still misses, given a solver's `own` estimates too."""
        sources = [own, *self.known]
        found = best(name, sources)
        met = meets(self.scale(name, found.values), found.errors, self.tolerance, self.floor)
        if self.tail_only and name in RISING and COMPLEMENT[name] in self.asked:
            met |= np.any([s[name].values > BULK for s in sources if name in s], axis=0)
        return ~met & self.rows.get(name, True)

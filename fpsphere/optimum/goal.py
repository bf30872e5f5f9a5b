"""What [optimize] minimises: a rate, the energy, or the length of the run."""

from dataclasses import dataclass

import numpy as np

from fpsphere.case.case import Case, reduction
from fpsphere.case.keys import spelling
from fpsphere.case.reduction import rate_of
from fpsphere.errors import InputError
from fpsphere.io.text import did_you_mean
from fpsphere.optimum.space import END
from fpsphere.physics.rates import HEMISPHERES, RATES, RISING
from fpsphere.signoff.scenarios import DEEPEST
from fpsphere.studies.drives import varies
from fpsphere.studies.rates import Rates, Request, Solver, stored_rate
from fpsphere.studies.response import at_end
from fpsphere.wer.volumes.energy import ENERGY

KEY = "optimize.minimize"
UNDER_FLOOR = 1e-6
"""A rate is resolved down to this share of the least that is sought, as a step can overshoot."""


@dataclass(frozen=True)
class Goal:
    """`name` is what `run` calls it, for one cell. A rate is sought down to `enough`.

    That is the case's floor; or the least limit of a requirement, where a solve is a line of cells.
    """

    name: str
    of_array: bool = False
    enough: float = 0.0

    @classmethod
    def of(cls, case: Case) -> "Goal":
        raw = case.to_dict().get("optimize", {}).get("minimize")
        if raw is None:
            raise InputError(
                f'{KEY}: missing. Add a table [optimize], with minimize = "wer", "{ENERGY}" or '
                f'"{END}", and the keys to free.'
            )
        name = spelling(raw)
        reduced = reduction(case)
        if name == END:
            return cls(END)
        if name == ENERGY.lower():
            if not reduced.has_energy:
                raise InputError(
                    f"{KEY}: {ENERGY} needs the resistance of the [junction] or of the [sot] track "
                    "that is driven, and a device with a time scale."
                )
            return cls(ENERGY)
        if varies(case) and name in [f"{family}_mean" for family in HEMISPHERES]:
            name = stored_rate(case, name.startswith("p_switch"))
        if name not in RATES:
            hint = did_you_mean(name, [*RATES, ENERGY, END])
            raise InputError(f"{KEY}: {raw!r} is no rate, and not {ENERGY} or {END}. {hint}")
        is_cheap = reduced.problem.axisymmetric and not varies(case)
        enough = min(reduced.numerics.floor, DEEPEST if is_cheap else 1)
        return cls(rate_of(name, KEY, reduced.problem), varies(case), enough)

    @property
    def is_rate(self) -> bool:
        return self.name in RATES

    @property
    def column(self) -> str:
        """The name of its column in wer.csv or variation.csv."""
        return f"{HEMISPHERES[self.name in RISING]}_mean" if self.of_array else self.name

    def request(self, case: Case) -> Request:
        """Ask for a rate or the energy, as `run` would give it in its last row."""
        unused = ["optimize", "requirements", "chip", "fitted", "numerics.rates"]
        changes: dict[str, object] = dict.fromkeys(unused)
        if not self.is_rate:
            return at_end(case.replace(changes | {"variation": None}), self.name, 1e-100)
        cell = case.replace(changes | {"numerics.rates": [self.name]})
        return at_end(cell, self.column, max(UNDER_FLOOR * self.enough, 1e-100))

    def solved(self, case: Case, solver: Solver, label: str) -> Rates:
        if self.name == END:
            return Rates(np.array([length_of(case)]), np.zeros(1), True, [])
        return solver.rates([self.request(case)], label)[0]


def length_of(case: Case) -> float:
    """Return `time.end` in seconds, or in τ where the device has no time scale."""
    reduced = reduction(case)
    return reduced.end * (reduced.scales.tau_d or 1)

"""How a circuit model follows the simulator's temperature: by polynomials through calibrations."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import polynomial

from fpsphere.arrays import Array
from fpsphere.plots.style import temperatures_text

WIDEST_GAP = 70.0
"""There is a calibration at least every so many kelvin, and the polynomial has that degree."""
SLACK = 0.5
"""A simulator may be this many kelvin outside the range, so that 27 °C passes for 300 K."""


@dataclass(frozen=True)
class Temperatures:
    """The `kelvins` of the calibrations. With none, the model ignores the simulator's temperature.

    A netlist has the temperature as `warm`, which runs from −1 to 1 over the range.
    """

    kelvins: tuple[float, ...] = ()

    @classmethod
    def over(cls, listed: Sequence[float]) -> "Temperatures":
        if not listed:
            return cls()
        gaps = int(np.ceil(np.ptp(listed) / WIDEST_GAP))
        return cls(tuple(np.linspace(min(listed), max(listed), gaps + 1).tolist()))

    @property
    def middle(self) -> float:
        return (self.kelvins[0] + self.kelvins[-1]) / 2

    @property
    def half_range(self) -> float:
        return max(self.middle - self.kelvins[0], SLACK)

    @property
    def between(self) -> float | None:
        """A temperature halfway between two calibrations, at which to measure the model."""
        return sum(self.kelvins[-2:]) / 2 if len(self.kelvins) > 1 else None

    def _warm(self, kelvin: Array | float) -> Array:
        return (np.asarray(kelvin) - self.middle) / self.half_range

    def terms(self, values: Sequence[Array] | Sequence[float]) -> Array:
        """Return the coefficients [power, ...] in `warm`, for the values at each calibration."""
        given = np.array(values, float)
        if len(given) == 1 or (given == given[0]).all():
            return given[:1]
        basis = polynomial.polyvander(self._warm(np.array(self.kelvins)), len(given) - 1)
        return np.linalg.solve(basis, given.reshape(len(given), -1)).reshape(given.shape)

    def at(self, kelvin: float, values: Sequence[Array] | Sequence[float]) -> Array:
        return polynomial.polyval(self._warm(kelvin), self.terms(values))  # type: ignore[no-any-return]

    def text(self, values: Sequence[float], warm: str) -> str:
        """Return the polynomial through the values, as an expression in the signal `warm`."""
        return f"({horner([f'({term:.10g})' for term in self.terms(values)], warm)})"

    def for_template(self) -> dict[str, float] | None:
        if not self.kelvins:
            return None
        ends = {"coldest": self.kelvins[0] - SLACK, "hottest": self.kelvins[-1] + SLACK}
        return ends | {"middle": self.middle, "half": self.half_range}

    def sentence(self, own: float) -> str:
        """Say in a header which temperatures the model has. `own` is the case's, or NaN."""
        if self.kelvins:
            return (
                "The model follows the simulator's temperature over the range of "
                f"{temperatures_text(self.kelvins)}, and stops the simulator outside it."
            )
        fixed = f"of {temperatures_text([own])}" if np.isfinite(own) else "of the case"
        return (
            f"The model has the fixed temperature {fixed}. The simulator's temperature has no "
            "effect, as the case lists no requirements.temperatures."
        )


def horner(terms: list[str], x: str) -> str:
    return terms[0] if len(terms) == 1 else f"{terms[0]} + {x}*({horner(terms[1:], x)})"

"""The units of a datasheet: those of its case, and else the usual ones."""

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from fpsphere.plots.design import handy

OERSTED = 250 / np.pi
"""This is one oersted in A/m."""
_PRINTED = {"uA": "µA", "uV": "µV", "uT": "µT", "us": "µs", "^2": "²"}


def printed(unit: str) -> str:
    for plain, symbol in _PRINTED.items():
        unit = unit.replace(plain, symbol)
    return unit


class Unit(NamedTuple):
    """A value in SI is `zero` + `size` times that in this unit."""

    name: str
    size: float = 1.0
    zero: float = 0.0

    def of(self, value: Any) -> Any:
        return (value - self.zero) / self.size

    def text(self, value: float) -> str:
        return f"{float(f'{round(self.of(value), 9) + 0:.4g}'):g} {self.name}"


class Units:
    """`shown` is a summary's `shown_units`. A device without `hk` has its fields in H_K."""

    def __init__(self, shown: Mapping[str, Any], has_hk: bool = True) -> None:
        self._shown = shown
        self.of_field = self._given("field") or (Unit("Oe", OERSTED) if has_hk else Unit("Hk"))
        name, zero = shown.get("temperature", ("°C", 273.15))
        self.of_temperature = Unit(name, zero=zero)

    @classmethod
    def of(cls, summary: Mapping[str, Any]) -> "Units":
        return cls(summary.get("shown_units", {}), bool(summary["derived"]["hk"]))

    def _given(self, quantity: str) -> Unit | None:
        if quantity not in self._shown:
            return None
        name, size = self._shown[quantity]
        return Unit(printed(name), size)

    def of_drive(self, quantity: str, si_unit: str) -> Unit:
        """Return the unit of the "drive" or the "read", which is in volts, amperes or Ic."""
        return self._given(quantity) or Unit(*handy(si_unit))

    def field(self, size: float) -> str:
        return self.of_field.text(size)

    def temperatures(self, kelvins: Iterable[float | None]) -> str:
        """Return one temperature, or the range of several. A reduced device has none."""
        known = sorted(kelvin for kelvin in kelvins if kelvin is not None and not np.isnan(kelvin))
        return " to ".join(dict.fromkeys(map(self.of_temperature.text, known[:1] + known[-1:])))

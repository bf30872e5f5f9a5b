"""The tables [requirements] and [chip], as numbers."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from fpsphere.case import schema, units
from fpsphere.case.case import Case, reduction
from fpsphere.case.keys import whole_number
from fpsphere.case.layer import is_reduced
from fpsphere.case.reduction import duration
from fpsphere.case.scales import value_of
from fpsphere.errors import InputError

LIMITS = ("wer", "read_disturb", "retention", "reflow", "half_select", "words_lost", "max_voltage")
"""These keys each get a verdict, in this order."""
MOST_TEMPERATURES = 20


@dataclass(frozen=True)
class Requirements:
    """Times are in seconds and the field is in A/m; or in τ and H_K, where those have no scale.

    `read` and `temperatures` are as they were written. A key that is not given is None.
    """

    wer: float | None
    read_disturb: float | None
    retention: float | None
    reflow: float | None
    half_select: float | None
    words_lost: float | None
    max_voltage: float | None
    read_pulse: float | None
    retention_time: float | None
    reflow_time: float | None
    reflow_temperature: float | None
    field: float | None
    read: Any
    temperatures: Any

    @classmethod
    def of(cls, case: Case) -> "Requirements":
        table = reduction(case).tables.get("requirements") or schema.Requirements()
        scales = reduction(case).scales
        numbers = {n: None if getattr(table, n) is None else value_of(table, n) for n in LIMITS}
        for name in ("read_pulse", "retention_time"):
            raw = getattr(table, name)
            numbers[name] = None if raw is None else _time(case, raw, f"requirements.{name}")
        numbers["reflow_temperature"] = numbers["reflow_time"] = None
        if numbers["reflow"] and kelvin_of(case):
            numbers["reflow_temperature"] = value_of(table, "reflow_temperature")
            numbers["reflow_time"] = _time(case, table.reflow_time, "requirements.reflow_time")
        field = scales.reduced(table.field or 0, "requirements.field", units.FIELD)
        if not 0 <= field < 1:
            raise InputError(
                f"requirements.field: is {field:.3g} Hk. It is the size of a field, and must be "
                'from 0 to below H_K, like "200 Oe".'
            )
        numbers["field"] = field * (scales.hk or 1) or None
        return cls(**numbers, read=table.read, temperatures=table.temperatures)

    def allows(self, volts: float) -> bool:
        """Whether a source's voltage keeps to `max_voltage`. One that is not known does."""
        return not volts > (self.max_voltage or np.inf) * (1 + 1e-9)


@dataclass(frozen=True)
class Chip:
    """`scrub` is in the unit of the requirements' times, and None if no word is ever repaired."""

    words: float
    writes: float
    attempts: int
    scrub: float | None
    reads: float

    @classmethod
    def of(cls, case: Case, asked: Requirements) -> "Chip | None":
        table = reduction(case).tables.get("chip")
        if table is None:
            return None
        scrub = None if table.scrub is None else _time(case, table.scrub, "chip.scrub")
        if scrub and scrub > (asked.retention_time or np.inf) * (1 + 1e-9):
            raise InputError(
                "chip.scrub: is longer than requirements.retention_time. Leave it out for a chip "
                "whose words are never repaired."
            )
        return cls(
            words=value_of(table, "words"),
            writes=value_of(table, "writes"),
            attempts=whole_number(table.attempts, "chip.attempts", 1),
            scrub=scrub,
            reads=value_of(table, "reads"),
        )


def _time(case: Case, raw: Any, key: str) -> float:
    scales = reduction(case).scales
    return duration(raw, key, scales) * (scales.tau_d or 1)


def kelvin_of(case: Case) -> float | None:
    """Return the case's temperature. A reduced device has none."""
    device = reduction(case).tables["device"]
    return None if is_reduced(device) else value_of(device, "temperature")


def kelvins_of(case: Case, temperatures: Any) -> list[float]:
    """Return the temperatures that [requirements] lists; none if it lists none."""
    key = "requirements.temperatures"
    if temperatures is None:
        return []
    if kelvin_of(case) is None:
        raise InputError(f"{key}: a reduced device has no temperature. Give its material and size.")
    listed = temperatures if isinstance(temperatures, list) else [temperatures]
    if not 0 < len(listed) <= MOST_TEMPERATURES:
        raise InputError(
            f'{key}: expected up to {MOST_TEMPERATURES}, such as ["-40 degC", "85 degC"].'
        )
    return list(dict.fromkeys(units.quantity(raw, key, units.TEMPERATURE) for raw in listed))

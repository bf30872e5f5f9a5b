"""A case at other temperatures and drives, and written the other way."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from fpsphere.arrays import Array
from fpsphere.case import units
from fpsphere.case.case import Case, reduction
from fpsphere.case.keys import spelling
from fpsphere.case.layer import is_reduced
from fpsphere.case.scales import value_of
from fpsphere.errors import InputError
from fpsphere.studies.parameters import Parameter, driving_current, in_si

_NOT_THE_CELL = ("sweep", "output", "requirements", "time.every")
_PINS = ("rates", "scheme", "mesh", "stepper", "theta", "dt")
"""A verdict or a model needs error bars, so these keys of [numerics] are passed over."""


def sources_of(case: Case) -> list[Parameter]:
    """Return the drive of each source. The first is the one that writes: it is not zero."""
    sources = [driving_current(case, table) for table in ("stt", "sot") if table in case.to_dict()]
    return sorted(sources, key=lambda source: not source.value)


def bare(case: Case) -> Case:
    """In SI, without what is not the cell's or its drive's, and with the sign that writes it."""
    dropped = [*_NOT_THE_CELL, *(f"numerics.{key}" for key in _PINS)]
    case = in_si(case).replace(dict.fromkeys(dropped))
    reduced = reduction(case)
    if isinstance(case.get("device.temperature"), list) or not reduced.scales.has_easy_axis:
        raise InputError(
            "device: a datasheet or a model is of a cell with an easy axis, at steady "
            "temperatures. Give one temperature, and list others in requirements.temperatures."
        )
    if reduced.scales.volume and case.get("device.delta") is not None:
        # Δ is that of the case's own temperature, and must follow any other.
        spreads = case.to_dict().get("variation", {})
        if "device.delta" in spreads:
            raise InputError("variation.device.delta: give the device hk or keff, and vary that.")
        case = case.replace({"device.delta": None, "device.hk": reduced.scales.hk})
    sources = sources_of(case)
    model = reduction(case).problem.model
    if [s.key.table for s in sources] == ["stt"] and sources[0].value * model.start_alignment > 0:
        return case.replace({str(sources[0].key): sources[0].written(-sources[0].value)})
    return case


def turned(case: Case) -> Case:
    """The other state as the start."""
    return case.replace(
        {"device.start": "up" if spelling(case.get("device.start")) == "down" else "down"}
    )


def written_back(case: Case) -> Case:
    return turned(case).replace({str(s.key): s.written(-s.value) for s in sources_of(case)})


def square(case: Case, size: float) -> Case:
    """With a constant first drive of this magnitude, and of the sign that it had."""
    source = sources_of(case)[0]
    return case.replace({str(source.key): f"{np.copysign(size, source.value):.10g} {source.unit}"})


def at_rest(case: Case) -> Case:
    gone = ("stt", "sot", "junction", "thermal.resistance", "thermal.time_constant", "time.relax")
    spreads = {
        key: spread
        for key, spread in case.to_dict().get("variation", {}).items()
        if not key.startswith((*gone, "time.end"))
    }
    return case.replace({**dict.fromkeys(gone), "variation": spreads or None})


def in_tau(case: Case, times: Array | list[float]) -> Array:
    """From seconds; or from τ, where the device has no time scale."""
    return np.array(times, float) / (reduction(case).scales.tau_d or 1)


def state_name(case: Case) -> str:
    """Of the start."""
    model = reduction(case).problem.model
    if "stt" in case.to_dict() and abs(model.start_alignment) > 0.5:
        return "P" if model.start_alignment > 0 else "AP"
    return spelling(case.get("device.start"))


@dataclass(frozen=True, eq=False)
class Corner:
    """`case` starts in `state`, and its drive writes the other one. `kelvin` is NaN if reduced."""

    case: Case
    kelvin: float
    state: str

    @property
    def climate(self) -> str:
        return "" if np.isnan(self.kelvin) else f"{self.kelvin - 273.15:.4g} °C"

    @property
    def write(self) -> str:
        return f"{self.state} → {state_name(turned(self.case))}"


def kelvin_of(case: Case) -> float:
    device = reduction(case).tables["device"]
    return np.nan if is_reduced(device) else value_of(device, "temperature")


def corners(case: Case, temperatures: Any) -> list[Corner]:
    key = "requirements.temperatures"
    if temperatures is not None and np.isnan(kelvin_of(case)):
        raise InputError(f"{key}: a reduced device has no temperature. Give its material and size.")
    listed = temperatures if isinstance(temperatures, list) else [temperatures]
    if not 0 < len(listed) <= 20:
        raise InputError(f'{key}: expected up to 20, such as ["-40 degC", "85 degC"].')
    found = []
    for raw in listed:
        own = (
            case
            if raw is None
            else case.replace({"device.temperature": units.quantity(raw, key, units.TEMPERATURE)})
        )
        found += [Corner(c, kelvin_of(c), state_name(c)) for c in (own, written_back(own))]
    return found

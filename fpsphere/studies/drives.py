"""A case at other temperatures and drives, and written the other way."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from fpsphere.arrays import Array
from fpsphere.case import units
from fpsphere.case.case import Case, reduction
from fpsphere.case.keys import spelling
from fpsphere.case.layer import is_reduced
from fpsphere.case.scales import value_of
from fpsphere.errors import InputError
from fpsphere.plots.style import celsius
from fpsphere.studies.parameters import Parameter, drive_keys, driving_current, in_si
from fpsphere.studies.pulse import Pulse

_NOT_THE_CELL = ("sweep", "output", "requirements", "time.every")
_PINS = ("rates", "scheme", "mesh", "stepper", "theta", "dt")
"""A verdict or a model needs error bars, so these keys of [numerics] are passed over."""


def is_gate(case: Case, source: Parameter) -> bool:
    """Whether a source acts by VCMA. It then has the same sign for both writes."""
    junction = reduction(case).problem.model.junction
    return source.key.table == "stt" and junction is not None and junction.is_gate


def sources_of(case: Case) -> list[Parameter]:
    """Return the drive of each source. The first is the one that writes: not zero, and no gate."""
    sources = [driving_current(case, table) for table in drive_keys(case)]
    return sorted(sources, key=lambda source: (not source.value, is_gate(case, source)))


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
    by_stt = [s.key.table for s in sources] == ["stt"] and not is_gate(case, sources[0])
    if by_stt and sources[0].value * model.start_alignment > 0:
        return case.replace({str(sources[0].key): sources[0].written(-sources[0].value)})
    return case


def starts_down(case: Case) -> bool:
    return spelling(case.get("device.start")) == "down"


def turned(case: Case) -> Case:
    """The other state as the start."""
    return case.replace({"device.start": "up" if starts_down(case) else "down"})


def written_back(case: Case) -> Case:
    """Return the write from the other state, in which every source but a gate has turned."""
    signed = [source for source in sources_of(case) if not is_gate(case, source)]
    return turned(case).replace({str(s.key): s.written(-s.value) for s in signed})


def square(case: Case, size: float) -> Case:
    """With a constant first drive of this magnitude, and of the sign that it had."""
    source = sources_of(case)[0]
    return case.replace({str(source.key): f"{np.copysign(size, source.value):.10g} {source.unit}"})


def at_rest(case: Case) -> Case:
    gone = ("stt", "sot", "junction", "thermal.resistance", "thermal.time_constant", "time.relax")
    return case.replace(dict.fromkeys(gone) | spreads_without(case, (*gone, "time.end")))


def spreads_without(case: Case, prefixes: tuple[str, ...]) -> dict[str, Any]:
    """Return the change of a case that takes the keys with these beginnings out of [variation]."""
    spreads = case.to_dict().get("variation", {})
    return {"variation": {k: v for k, v in spreads.items() if not k.startswith(prefixes)} or None}


def in_field(case: Case, added: Array) -> Case:
    """Return the case in a further constant field: in A/m, or in H_K if that is not known."""
    scales = reduction(case).scales

    def shifted(raw: Any, part: float) -> Any:
        if isinstance(raw, list):
            return [[time, shifted(value, part)] for time, value in raw]
        total = scales.reduced(raw, "field.h", units.FIELD) * (scales.hk or 1) + part
        return f"{total:.12g} {'A/m' if scales.hk else 'Hk'}"

    return case.replace({"field.h": list(map(shifted, case.get("field.h"), added))})


def in_tau(case: Case, times: Array | list[float]) -> Array:
    """From seconds; or from τ, where the device has no time scale."""
    return np.array(times, float) / (reduction(case).scales.tau_d or 1)


def state_name(case: Case) -> str:
    """Of the start."""
    model = reduction(case).problem.model
    if readout := reduction(case).problem.readout:
        return "P" if np.dot(readout.direction, model.pole) > 0 else "AP"
    if "stt" in case.to_dict() and abs(model.start_alignment) > 0.5:
        return "P" if model.start_alignment > 0 else "AP"
    return spelling(case.get("device.start"))


@dataclass(frozen=True, eq=False)
class Corner:
    """`case` starts in `state`, and its drive writes the other one. `kelvin` is NaN if reduced.

    A `stray` field is in A/m, or in H_K if that is not known. It is given in the cell's own frame,
    whose z is the starting pole, so that it means the same to both states.
    """

    case: Case
    kelvin: float
    state: str
    stray: Array | None = None

    @cached_property
    def cell(self) -> Case:
        """The case in its stray field."""
        return self.case if self.stray is None else in_field(self.case, self.turned(self.stray))

    def turned(self, vector: Array) -> Array:
        """Return a vector of the cell's own frame in the axes of the device."""
        return reduction(self.case).problem.model.frame() @ vector  # type: ignore[no-any-return]

    def at(self, kelvin: float) -> "Corner":
        return replace(self, case=self.case.replace({"device.temperature": kelvin}), kelvin=kelvin)

    @property
    def climate(self) -> str:
        return celsius(self.kelvin)

    @property
    def write(self) -> str:
        return f"{self.state} → {state_name(turned(self.case))}"


def kelvin_of(case: Case) -> float:
    device = reduction(case).tables["device"]
    return np.nan if is_reduced(device) else value_of(device, "temperature")


def kelvins_of(case: Case, temperatures: Any) -> list[float]:
    """Return the temperatures that [requirements] lists; none if it lists none."""
    key = "requirements.temperatures"
    if temperatures is None:
        return []
    if np.isnan(kelvin_of(case)):
        raise InputError(f"{key}: a reduced device has no temperature. Give its material and size.")
    listed = temperatures if isinstance(temperatures, list) else [temperatures]
    if not 0 < len(listed) <= 20:
        raise InputError(f'{key}: expected up to 20, such as ["-40 degC", "85 degC"].')
    return list(dict.fromkeys(units.quantity(raw, key, units.TEMPERATURE) for raw in listed))


def corners(case: Case, temperatures: Any) -> list[Corner]:
    """Return the write from each state, at each temperature in turn."""
    kelvins = kelvins_of(case, temperatures)
    cases = [case.replace({"device.temperature": kelvin}) for kelvin in kelvins] or [case]
    return [
        Corner(c, kelvin_of(c), state_name(c)) for own in cases for c in (own, written_back(own))
    ]


def extremes(writes: list[Corner]) -> list[Corner]:
    """Return the corners at the lowest and at the highest temperature."""
    kelvins = [corner.kelvin for corner in writes]
    return [corner for corner in writes if not min(kelvins) < corner.kelvin < max(kelvins)]


def hottest(writes: list[Corner]) -> list[Corner]:
    top = max(corner.kelvin for corner in writes)
    return [corner for corner in writes if not corner.kelvin < top]


def drive_of(case: Case) -> dict[str, Any] | None:
    """Describe the drive that writes. The `pulse` of a waveform is its width at half height."""
    sources = sources_of(case)
    if not (sources and sources[0].value):
        return None
    reduced = reduction(case)
    shape = "shaped" if sources[0].shape else "square"
    try:
        pulse = Pulse.of_drive(case, sources[0].key)
        width = min(pulse.falls, reduced.end) - pulse.rises
    except InputError:  # The waveform has several pulses, and so no one width.
        width = 0.0
    if width <= 0:
        shape, width = "waveform", reduced.end
    return {
        "key": str(sources[0].key),
        "size": abs(sources[0].value),
        "unit": sources[0].unit,
        "pulse": width * (reduced.scales.tau_d or 1),
        "shape": shape,
        "others": [str(source.key) for source in sources[1:] if source.value],
    }

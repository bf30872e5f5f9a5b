"""A case under other drives: written back, read, at rest, or in a further field."""

from dataclasses import replace
from typing import Any

import numpy as np

from fpsphere.arrays import Array
from fpsphere.case import units
from fpsphere.case.case import Case, reduction
from fpsphere.case.keys import spelling
from fpsphere.errors import InputError
from fpsphere.physics.threshold import threshold
from fpsphere.physics.waveform import Waveform
from fpsphere.studies.parameters import Parameter, drive_keys, driving_current, in_si
from fpsphere.studies.pulse import Pulse

_NOT_THE_CELL = ("sweep", "optimize", "output", "requirements", "chip", "fitted", "time.every")
_PINS = ("scheme", "mesh", "stepper", "theta", "dt")
REST = "5 tau"
"""A cell rests this long after a pulse, where its case has no `relax`."""
COOLING = 3.0
"""A cell is followed for this many thermal time constants after a write. Its barrier has then
recovered by 95 %, and far fewer cells cross it than at first."""


def is_gate(case: Case, source: Parameter) -> bool:
    """Whether a source acts by VCMA. It then has the same sign for both writes."""
    junction = reduction(case).problem.model.junction
    return source.key.table == "stt" and junction is not None and junction.is_gate


def sources_of(case: Case) -> list[Parameter]:
    """Return the drive of each source. The first is the one that writes: not zero, and no gate."""
    sources = [driving_current(case, table) for table in drive_keys(case)]
    return sorted(sources, key=lambda source: (not source.value, is_gate(case, source)))


def threshold_of(case: Case) -> float:
    """Return the threshold current of the source that writes, in its Ic. A gate has none."""
    sources = sources_of(case)
    if not (sources and sources[0].value) or is_gate(case, sources[0]):
        return np.nan
    model = reduction(case).problem.model
    index = 0 if sources[0].key.table == "stt" else len(model.sources) - 1
    return threshold(model, index, np.sign(sources[0].value))


def unpinned(case: Case) -> Case:
    """Return the case with chosen numerics, for a verdict, a model or a slope needs error bars."""
    return case.replace(dict.fromkeys(f"numerics.{key}" for key in _PINS))


def bare(case: Case) -> Case:
    """Return the cell and its drive alone, in SI, and with the sign of the drive that writes it."""
    case = unpinned(in_si(case).replace(dict.fromkeys((*_NOT_THE_CELL, "numerics.rates"))))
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
    case = case.replace(absolute_field_spreads(case))
    sources = sources_of(case)
    model = reduction(case).problem.model
    by_stt = [s.key.table for s in sources] == ["stt"] and not is_gate(case, sources[0])
    if by_stt and sources[0].value * model.start_alignment > 0:
        return case.replace({str(sources[0].key): sources[0].written(-sources[0].value)})
    return case


def absolute_field_spreads(case: Case) -> dict[str, Any]:
    """Return the change that gives each spread of `field.h` in a unit of field, and not in %.

    A stray field that is added then leaves the spread as it is.
    """
    changes = {}
    for key, spread in case.to_dict().get("variation", {}).items():
        if key.startswith("field.h.") and isinstance(spread, dict) and len(spread) == 1:
            ((name, raw),) = spread.items()
            number, unit = units.split(raw, f"variation.{key}", units.FIELD)
            if unit == "%" and (field := Parameter.of(case, key)).value:
                sigma = abs(field.value) * number / 100
                changes[f"variation.{key}"] = {name: f"{sigma:.12g} {field.unit}"}
    return changes


def starts_down(case: Case) -> bool:
    return spelling(case.get("device.start")) == "down"


def turned(case: Case) -> Case:
    """Return the case with the other state as its start."""
    return case.replace({"device.start": "up" if starts_down(case) else "down"})


def written_back(case: Case) -> Case:
    """Return the write from the other state, in which every source but a gate has turned."""
    signed = [source for source in sources_of(case) if not is_gate(case, source)]
    return turned(case).replace({str(s.key): s.written(-s.value) for s in signed})


def square(case: Case, size: float) -> Case:
    """Return the case with a constant first drive of this size, and of the sign that it had."""
    source = sources_of(case)[0]
    return case.replace({str(source.key): f"{np.copysign(size, source.value):.10g} {source.unit}"})


def lasting(case: Case, time: float) -> Case:
    """Return the case with this end: in seconds, or in τ where the device has no time scale."""
    unit = "s" if reduction(case).scales.tau_d else "tau"
    return case.replace({"time.end": f"{time:.12g} {unit}"})


def with_rest(case: Case) -> Case:
    """Return the case with a rest after its pulse, which is as long at any other temperature."""
    return in_si(case.replace({"time.relax": case.get("time.relax") or REST}))


def with_cooling(case: Case) -> Case:
    """Return the case with its drives off from its end on, and a later end by which it has cooled.

    The rest of `relax` is at the ambient temperature. But a cell that its write has heated has a
    lower barrier for some time, over which it can lose the new bit. A case whose end is varied
    cannot be given so, and stays as it is.
    """
    reduced = reduction(case)
    heat = reduced.problem.model.heat
    lag = case.get("thermal.time_constant")
    if not (heat and heat.resistance and lag) or "time.end" in case.to_dict().get("variation", {}):
        return case

    def in_tau(time: Any) -> float:
        return reduced.scales.reduced(time, "time.end", units.TIME)

    changes: dict[str, Any] = {}
    for source in sources_of(case):
        times = [in_tau(time) for time, _ in source.shape] or [0.0]
        shares = [share for _, share in source.shape] or [1.0]
        points = [
            (tau, share) for tau, share in zip(times, shares, strict=True) if tau < reduced.end
        ]
        last = Waveform(tuple(times), tuple(shares))(reduced.end, before=True)
        points += [(reduced.end, float(last)), (reduced.end, 0.0)]
        shape = tuple((f"{tau:.13g} tau", share) for tau, share in points)
        changes[str(source.key)] = replace(source, shape=shape).written(source.value)
    changes["time.end"] = f"{reduced.end + COOLING * in_tau(lag):.13g} tau"
    return in_si(case.replace(changes))


def can_fall_back(case: Case) -> bool:
    """Whether a cell that the drive has taken across the equator may return once the drive ends.

    It cannot if the drive takes it on to the far pole, as STT along the easy axis does. An SOT, a
    gate, a tilted polarizer or a transverse field hold it short of that.
    """
    reduced = reduction(case)
    model = reduced.problem.model
    far_pole = -np.array(model.pole)
    moves = any(
        abs(model.drift(far_pole, drive)).max() > 1e-9 for drive in model.drives(reduced.end)
    )
    return moves or any(is_gate(case, source) and source.value for source in sources_of(case))


def varies(case: Case) -> bool:
    return bool(case.to_dict().get("variation"))


def at_rest(case: Case) -> Case:
    gone = ("stt", "sot", "junction", "thermal.resistance", "thermal.time_constant", "time.relax")
    changes = dict.fromkeys(gone) | spreads_without(case, (*gone, "time.end"))
    return case.replace(changes | _field_after_write(case))


def _field_after_write(case: Case) -> dict[str, Any]:
    """Return the change that holds a field pulse at its last value, if it goes with a write."""
    keys = ["field.magnitude", *(f"field.h.{axis}" for axis in "xyz")] if drive_keys(case) else []
    return {key: case.get(key)[-1][1] for key in keys if isinstance(case.get(key), list)}


def spreads_without(case: Case, prefixes: tuple[str, ...]) -> dict[str, Any]:
    """Return the change of a case that takes the keys with these beginnings out of [variation]."""
    spreads = case.to_dict().get("variation", {})
    return {"variation": {k: v for k, v in spreads.items() if not k.startswith(prefixes)} or None}


def added_field(case: Case, added: Array) -> dict[str, Any]:
    """Return the change that adds a constant field: in A/m, or in H_K if that is not known."""
    scales = reduction(case).scales

    def shifted(raw: Any, part: float) -> Any:
        if isinstance(raw, list):
            return [[time, shifted(value, part)] for time, value in raw]
        total = scales.reduced(raw, "field.h", units.FIELD) * (scales.hk or 1) + part
        return f"{total:.12g} {'A/m' if scales.hk else 'Hk'}"

    return {"field.h": list(map(shifted, case.get("field.h"), added))}


def in_tau(case: Case, times: Array | list[float]) -> Array:
    """Return times in τ. They are given in seconds; or in τ, where the device has no time scale."""
    return np.array(times, float) / (reduction(case).scales.tau_d or 1)


def state_name(case: Case) -> str:
    """Return the name of the state that the cell starts in: P or AP, or else up or down."""
    model = reduction(case).problem.model
    if readout := reduction(case).problem.readout:
        return "P" if np.dot(readout.direction, model.pole) > 0 else "AP"
    if "stt" in case.to_dict() and abs(model.start_alignment) > 0.5:
        return "P" if model.start_alignment > 0 else "AP"
    return spelling(case.get("device.start"))


def reading(case: Case, read: Any) -> Case:
    """Return the cell driven by the read alone, with a rest after it.

    A bare number is of the kind of [stt]. Without that table it is a voltage, and the junction has
    the default torque, with its polarizer along the state "up".
    """
    number, unit = units.split(
        read, "requirements.read", units.Kind("a current or a voltage", "", '"50 mV"')
    )
    stt = case.to_dict().get("stt")
    readout = reduction(case).problem.readout
    if stt is None and readout is None:
        raise InputError(
            "requirements.read: a read passes through the junction. Add a [junction] with its "
            "resistance, or an [stt] table."
        )
    by_voltage = units.unit_ratio(unit, "V") if unit else stt is None or "voltage" in stt
    name, other = ("voltage", "current") if by_voltage else ("current", "voltage")
    changes = spreads_without(case, ("sot", f"stt.{other}", "time.end")) | {
        f"stt.{other}": None,
        f"stt.{name}": f"{number:.10g} {unit}".strip(),
        "sot": None,
    }
    if readout:
        changes["stt.direction"] = list(readout.direction)
    try:
        return with_rest(case.replace(changes | _field_after_write(case)))
    except InputError as error:
        raise InputError(f"requirements.read: {error}") from None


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
        "end": reduced.end * (reduced.scales.tau_d or 1),
        "shape": shape,
        "others": [str(source.key) for source in sources[1:] if source.value],
    }


def column_of(unit: str) -> str:
    """Return the name of a table's column that holds a drive in this unit."""
    return {"V": "voltage_V", "A": "current_A"}.get(unit, "current_Ic")

"""The units in which a case gives its quantities, so that the datasheet can use them too."""

from typing import Any

from fpsphere.case import units
from fpsphere.case.case import Case, reduction
from fpsphere.case.requirements import Requirements, kelvin_of
from fpsphere.studies import drives
from fpsphere.studies.parameters import Parameter, number_of

_FIELDS = ("requirements.field", "field.magnitude", "field.h", "device.hk")


def shown_units(case: Case, asked: Requirements) -> dict[str, list[Any]]:
    """Return the name and the size of the unit of each quantity that the case writes with one.

    For the temperature, the second entry is the unit's zero.
    """
    scales = reduction(case).scales
    found: dict[str, list[Any]] = {}
    if unit := _unit([case.get(key) for key in _FIELDS], units.FIELD):
        found["field"] = [
            unit,
            scales.reduced(f"1 {unit}", "field", units.FIELD) * (scales.hk or 1),
        ]
    written = [asked.temperatures]
    if asked.reflow_temperature:
        written.append(case.get("requirements.reflow_temperature"))
    written.append(case.to_dict()["device"].get("temperature"))
    if kelvin_of(case) and _unit(written, units.TEMPERATURE) == "K":
        found["temperature"] = ["K", 0.0]
    if sources := drives.sources_of(case):
        found |= _of_drive("drive", case, sources[0], case.get(str(sources[0].key)))
    if asked.read is not None and asked.read_pulse:
        read = drives.reading(case, asked.read)
        found |= _of_drive("read", read, drives.sources_of(read)[0], asked.read)
    return found


def _of_drive(name: str, case: Case, source: Parameter, raw: Any) -> dict[str, list[Any]]:
    unit = _unit(raw, source.kind)
    return {name: [unit, number_of(case, source.key, f"1 {unit}")[0]]} if unit else {}


def _unit(raw: Any, kind: units.Kind) -> str:
    """Return the first unit of this kind in a quantity, or in lists of them such as a waveform."""
    if isinstance(raw, list):
        return next(filter(None, (_unit(item, kind) for item in raw)), "")
    unit = "" if raw is None else units.split(raw, "", kind)[1]
    return unit if units.fits(unit, kind) else ""

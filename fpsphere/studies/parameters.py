"""The keys of a case as numbers, for the studies that vary them."""

from dataclasses import dataclass
from typing import Any

from fpsphere.case import schema, units
from fpsphere.case.case import Case, reduction
from fpsphere.case.keys import Key, choice, parse_key, spelling
from fpsphere.case.scales import value_of
from fpsphere.errors import InputError
from fpsphere.physics.device import BOLTZMANN, CHARGE

OF_THE_CELL = ("device", "stt", "sot", "junction", "thermal", "field", "time")
"""These tables describe the cell and its drive. The others say what is asked, and how."""


def in_si(case: Case) -> Case:
    """The case with Hk, tau and Ic turned into SI where it has those scales.

    The drive then stays what it is in the laboratory when the device is varied.
    """
    return case.replace(_si_values(case))


def _si_values(case: Case) -> dict[str, Any]:
    """By dotted key, for each key that may be written in a unit of the device."""
    scales = reduction(case).scales
    changes = {}

    def converted(raw: Any, key: str, kind: units.Kind) -> Any:
        if isinstance(raw, list):
            if raw and all(
                isinstance(p, list) and len(p) == 2 and not isinstance(p[0], list) for p in raw
            ):
                return [[converted(t, key, units.TIME), converted(v, key, kind)] for t, v in raw]
            return [converted(item, key, kind) for item in raw]
        (number, unit) = units.split(raw, key, kind)
        scale = scales.unit(key, kind)
        return (
            f"{number * scale!r} {kind.unit}"
            if unit and unit == kind.device_unit and scale
            else raw
        )

    for table, content in case.to_dict().items():
        for name, raw in (
            content.items() if table in ("stt", "sot", "field", "time", "thermal") else ()
        ):
            kind = schema.TABLES[table].kind(name)
            # A voltage has no unit of the device, but the times of its waveform may.
            if kind and (kind.device_unit or kind in units.SIGNALS):
                changes[f"{table}.{name}"] = converted(raw, f"{table}.{name}", kind)
    if isinstance(profile := case.get("device.temperature"), list):
        times = (converted(time, "device.temperature", units.TIME) for time, _ in profile)
        changes["device.temperature"] = [[t, p[1]] for t, p in zip(times, profile, strict=True)]
    return changes


_NATURAL = {"J/m^2": 1e-3, "J/m^3": 1e5, "J/V/m": 1e-13, "ohm": 1e3, "K/W": 1e6, "K": 100}
"""These are usual sizes, for the units in which 1 is not."""


@dataclass(frozen=True)
class Parameter:
    """A key that holds one number. `unit` is the SI unit, or the device's where it has no scale.

    The number of a waveform is its peak, and the whole waveform scales with it.
    """

    key: Key
    kind: units.Kind
    value: float
    unit: str
    shape: tuple[tuple[Any, float], ...] = ()

    @classmethod
    def of(cls, case: Case, dotted: str) -> "Parameter":
        key = parse_key(dotted)
        kind = key.kind
        raw = case.get(str(key))
        if kind is None or key.table not in OF_THE_CELL or str(key) == "time.every":
            raise InputError(f"{key}: is not a numeric key of the cell or its drive.")
        driven = drive_keys(case).get(key.table)
        if raw is None and driven and key.name in ("current", "voltage"):
            raise InputError(f"{key}: the case is driven by {driven}. Name that key.")
        if raw is None:
            raise InputError(
                f"{key}: the case gives it no value to start from. Add one, like {kind.example}."
            )
        if str(key) == "device.temperature" and has_delta_in_kt(case):
            raise InputError(
                f"{key}: device.delta would stay the same at every temperature. Give hk or keff in "
                "its place, or delta in eV."
            )
        if key.kind is units.TEMPERATURE and isinstance(raw, list):
            raise InputError(f"{key}: is a waveform, and so not one number.")
        if not isinstance(raw, list):
            return cls(key, kind, *number_of(case, key, raw))
        if kind not in units.SIGNALS or (key.name == "h" and key.component is None):
            raise InputError(f"{key}: has several components. Name one, such as {key}.x.")
        levels, unit = zip(*(number_of(case, key, value) for _, value in raw), strict=True)
        peak = max(levels, key=abs)
        return cls(
            key,
            kind,
            peak,
            unit[0],
            tuple(
                (point[0], level / (peak or 1)) for point, level in zip(raw, levels, strict=True)
            ),
        )

    def usual_size(self, case: Case) -> float:
        """Return the size of its value; or, if that is zero, a tenth of its natural unit."""
        return abs(self.value) or self._least_size(case)

    def large_change(self, case: Case) -> float:
        """Return the size of its value; for a key that can be zero, at least its size there."""
        is_positive = self.kind.low > 0 or self.kind is units.TIME
        return abs(self.value) if is_positive else max(abs(self.value), self._least_size(case))

    def _least_size(self, case: Case) -> float:
        if self.kind.device_unit:
            return 0.1 * (reduction(case).scales.unit(str(self.key), self.kind) or 1)
        return 0.1 * _NATURAL.get(self.unit, 1)

    def written(self, value: float) -> Any:
        """What to put in a case for this value."""

        def quantity(number: float) -> Any:
            return f"{number:.12g} {self.unit}" if self.unit else float(f"{number:.12g}")

        return [[time, quantity(value * share)] for time, share in self.shape] or quantity(value)


def has_delta_in_kt(case: Case) -> bool:
    raw = case.get("device.delta")
    return raw is not None and not units.is_energy(raw, "device.delta")


def spread_of(case: Case, parameter: Parameter) -> float:
    """Return the σ that [variation] gives a key, in the key's unit."""
    name = f"variation.{parameter.key}"
    spec = case.to_dict()["variation"][str(parameter.key)]
    if not isinstance(spec, dict) or [spelling(k) for k in spec] != ["sigma"]:
        raise InputError(f'{name}: expected {{sigma = "5 %"}}, or a sigma with the key\'s unit.')
    (raw,) = spec.values()
    number, unit = units.split(raw, name, parameter.kind)
    if unit == "%":
        sigma = abs(parameter.value) * number / 100
    else:
        sigma = number_of(case, parameter.key, raw, difference=True)[0]
    if sigma < 0 or (parameter.kind.low > 0 and sigma > 0.4 * parameter.value):
        raise InputError(
            f"{name}: sigma must be from 0 to 40 % of the value. A bare number is in SI units; a "
            'relative spread is written "5 %".'
        )
    return sigma


def drive_keys(case: Case) -> dict[str, Key]:
    """Return the key of the current or voltage, for each of [stt] and [sot] that the case has."""
    tables = case.to_dict()
    return {
        table: Key(table, "voltage" if "voltage" in tables[table] else "current")
        for table in ("stt", "sot")
        if table in tables
    }


def driving_current(case: Case, source: str | None) -> Parameter:
    """The case's one current or voltage, or that of the named `source`."""
    keys = drive_keys(case)
    present = list(keys)
    if not present:
        raise InputError(
            "stt.current: missing. This job needs a current; add an [stt] or [sot] table."
        )
    if source is None and len(present) > 1:
        raise InputError("--source: the case has two currents. Say which is meant, stt or sot.")
    table = choice(source or present[0], "--source", present)
    return Parameter.of(case, str(keys[table]))


def held_fixed(case: Case, varied: list[str], in_si: bool = True) -> dict[str, Any]:
    """A summary's entries on what the drive keeps while the `varied` keys change the device."""
    sizes = {
        "stt": ("device.diameter", "device.length", "device.width"),
        "sot": ("sot.track_width", "sot.track_thickness"),
    }
    kept = {}
    for table, content in case.to_dict().items():
        if table in sizes and set(sizes[table]) & set(varied):
            raw = content.get("current", 0)
            unit = units.split(raw[-1][1] if isinstance(raw, list) else raw, table, units.CURRENT)[
                1
            ]
            if "voltage" in content:
                kept[f"{table}.voltage"] = "the source's voltage"
            elif units.unit_ratio(unit, "A/m^2"):
                kept[f"{table}.current"] = "the current density, so the current follows the area"
            else:
                kept[f"{table}.current"] = "I/Ic" if unit == "Ic" and not in_si else "the current"
    notes = [f"As the area varies, {key} keeps {what}." for key, what in kept.items()]
    if any(key.startswith("device.") for key in varied):
        form = (
            "{} keeps its value in SI as the device varies, though written in Hk, Ic or tau."
            if in_si
            else "{} is written in Hk, Ic or tau, and a sweep keeps it so: its value in SI follows "
            "each point's device. `target` and [variation] would keep it fixed in SI."
        )
        notes += [form.format(key) for key, raw in _si_values(case).items() if raw != case.get(key)]
    return {"held_fixed": kept, "notes": notes}


def number_of(case: Case, key: Key, raw: Any, difference: bool = False) -> tuple[float, str]:
    """A quantity for `key` as a number and its unit. A `difference` of 5 degC is 5 K."""
    kind = key.kind
    scales = reduction(case).scales
    name = str(key)
    assert kind is not None
    if kind.device_unit:
        scale = scales.unit(name, kind)
        return scales.reduced(raw, name, kind) * (
            scale or 1
        ), kind.unit if scale else kind.device_unit
    if kind is units.STABILITY:
        kelvin = value_of(reduction(case).tables["device"], "temperature")
        delta = units.stability(raw, name, kelvin)
        own = case.get(name)
        if own is not None and units.is_energy(own, name):
            return delta * BOLTZMANN * kelvin / CHARGE, "eV"
        return delta, ""
    number, unit = units.split(raw, name, kind)
    return units.to_si(number, unit, name, kind) - difference * units.to_si(
        0, unit, name, kind
    ), kind.unit

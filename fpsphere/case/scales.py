"""The device's own units, H_K, τ_d and Ic, and values in them."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from fpsphere.arrays import Vector
from fpsphere.case import schema, units
from fpsphere.case.keys import sequence
from fpsphere.errors import InputError


@dataclass
class Scales:
    """In SI; None where a reduced device leaves it open. `ic` and `areas` are by table.

    `areas` are the cross-sections of the currents, and `area` is that of the free layer.

    `shape_axis` and `shape_field` are the hard axis that an oblong layer has of itself.
    `interface` is the part of H_K and of that field that comes from k_i, and `per_ki` the same for
    each J/m². `other_delta` is Δ with exact demagnetising factors, where the case has not chosen.
    `easy_axis` is set where it follows from `ku_axis` or from a negative anisotropy. Then
    `axes_turn` says whether a change of k_i or Ms would turn it.

    A layer without an easy axis has, as its `hk`, the field that would make Δ = 1. `outline` is a
    physical layer's length, width and whether it is rectangular, and `anisotropy_energy` its K_eff.
    """

    delta: float
    hk: float | None
    tau_d: float | None
    ic: dict[str, float] = field(default_factory=dict)
    areas: dict[str, float] = field(default_factory=dict)
    area: float | None = None
    volume: float | None = None
    demag: Vector | None = None
    shape_axis: Vector | None = None
    shape_field: float = 0.0
    interface: tuple[float, float] = (0.0, 0.0)
    per_ki: tuple[float, float] = (0.0, 0.0)
    other_delta: float | None = None
    easy_axis: Vector | None = None
    axes_turn: bool = False
    has_easy_axis: bool = True
    outline: tuple[float, float, bool] | None = None
    anisotropy_energy: float | None = None

    def unit(self, key: str, kind: units.Kind) -> float | None:
        """The SI value of the device's unit for this key."""
        return {"": 1.0, "Hk": self.hk, "tau": self.tau_d, "Ic": self.ic.get(key.split(".")[0])}[
            kind.device_unit
        ]

    def reduced(self, raw: Any, key: str, kind: units.Kind) -> float:
        """A field, time or current in the device's unit. A voltage stays in volts."""
        if not kind.device_unit:
            return units.quantity(raw, key, kind)
        number, unit = units.split(raw, key, kind)
        if unit == kind.device_unit:
            return number
        table = key.split(".")[0]
        area = self.areas.get(table) if kind is units.CURRENT else None
        if kind is units.CURRENT and not area and units.unit_ratio(unit, "A/m^2"):
            raise InputError(
                f"{key}: a current density needs a physical device. Give a current, like "
                f"{kind.example}."
            )
        value = units.to_si(number, unit, key, kind, {"A/m^2": area} if area else None)
        scale = self.unit(key, kind)
        if scale is None and value:
            link = {"Hk": "device.hk", "tau": "device.tau_d", "Ic": f"{table}.critical_current"}[
                kind.device_unit
            ]
            raise InputError(
                f"{key}: {raw!r} is in SI units, which this reduced device has no scale for. "
                f'Write "{number:g} {kind.device_unit}" if you meant that unit, or give {link}.'
            )
        return value / scale if scale else 0.0


def value_of(table: schema.Table, name: str) -> float:
    """The SI value of a key that must be there."""
    key = f"{type(table).__name__.lower()}.{name}"
    kind = table.kind(name)
    raw = getattr(table, name)
    assert kind is not None
    if raw is None:
        reduced = (
            " (A reduced device needs only alpha and delta.)"
            if isinstance(table, schema.Device)
            else ""
        )
        raise InputError(
            f"{key}: missing. A physical device needs it, like {kind.example}.{reduced}"
        )
    if key == "device.temperature" and isinstance(raw, list):
        return _first_temperature(raw, key)
    return units.quantity(raw, key, kind)


def _first_temperature(points: list[Any], key: str) -> float:
    """The scales are those of t = 0, so they must not depend on the times of a profile."""
    if not points or not all(isinstance(point, list) and len(point) == 2 for point in points):
        raise InputError(
            f'{key}: a waveform is a list of [time, value] pairs, such as [[0, "25 degC"], '
            '["60 s", "260 degC"]].'
        )
    if units.split(points[0][0], key, units.TIME)[0] < 0:
        raise InputError(f"{key}: its waveform cannot begin before t = 0, which sets the scales.")
    return units.quantity(points[0][1], key, units.TEMPERATURE)


def direction(raw: Any, key: str) -> Vector:
    parts = np.array(
        [units.quantity(c, key, schema.COMPONENT) for c in sequence(raw, key, 3, "[0, 0, 1]")]
    )
    if not parts.any():
        raise InputError(f"{key}: a direction cannot be zero. Give one such as [0, 0, 1].")
    parts /= abs(parts).max()
    x, y, z = map(float, parts / np.linalg.norm(parts))
    return x, y, z

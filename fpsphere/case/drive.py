"""From the tables of the cell and its drive to the reduced model."""

import math
from typing import Any

import numpy as np

from fpsphere import limits
from fpsphere.arrays import Vector
from fpsphere.case import schema, units
from fpsphere.case.junction import build_heat, build_junction, tmr_of
from fpsphere.case.keys import choice, sequence, spelling
from fpsphere.case.layer import spin_hall_angle
from fpsphere.case.scales import Scales, direction, value_of
from fpsphere.case.track import build_track
from fpsphere.errors import Impossible, InputError
from fpsphere.physics.body import Body
from fpsphere.physics.model import Model, SpinSource
from fpsphere.physics.waveform import Waveform
from fpsphere.wall import body_of

STRONGEST = 1000.0
"""The largest field or current, in H_K or Ic. More is taken for a slip of units."""
FINEST_GAP = 1e-12
"""Two points of a waveform must differ by this share of their time."""


def build_model(tables: dict[str, Any], scales: Scales) -> Model:
    device = tables["device"]
    alpha = value_of(device, "alpha")
    sign = 1 if choice(device.start, "device.start", ("up", "down")) == "up" else -1
    x, y, z = scales.easy_axis or direction(device.easy_axis, "device.easy_axis")
    sources = []
    if stt := tables.get("stt"):
        field_like = alpha * value_of(stt, "field_like") / (value_of(stt, "polarization") / 2)
        signal = _given_signal(stt, "stt", "a [junction]", scales)
        sigma = direction(stt.direction, "stt.direction")
        sources.append(SpinSource(signal, sigma, alpha, _asymmetry(tables, scales), field_like))
    if sot := tables.get("sot"):
        sense = math.copysign(1, spin_hall_angle(sot))
        ratio = value_of(sot, "field_like_ratio")
        signal = _sot_signal(sot, scales)
        sigma = direction(sot.direction, "sot.direction")
        sources.append(SpinSource(signal, sigma, sense, value_of(sot, "asymmetry"), 0.0, ratio))
    junction = build_junction(tables, scales)
    second_order = _bounded(device.hk2, "device.hk2", units.FIELD, scales)
    if second_order <= -1:
        raise Impossible("device.hk2: outweighs H_K, which leaves an easy cone and no easy axis.")
    pole = (sign * x, sign * y, sign * z)
    return Model(
        alpha,
        scales.delta,
        pole,
        *_hard_axis(device, pole, scales),
        _field(tables["field"], scales),
        tuple(sources),
        second_order,
        junction,
        build_heat(tables, scales, junction, _profile(device, scales)),
        float(scales.has_easy_axis),
        None if device.exchange is None else body_for(scales, value_of(device, "exchange")),
    )


def body_for(scales: Scales, stiffness: float) -> Body:
    """Return a physical layer's outline, in the wall widths of this exchange `stiffness`."""
    assert scales.outline is not None
    assert scales.anisotropy_energy is not None
    length, width, rectangular = scales.outline
    wall = math.sqrt(stiffness / scales.anisotropy_energy)
    return body_of(length / wall, width / wall, rectangular)


def _profile(device: schema.Device, scales: Scales) -> Waveform | None:
    """Return the rise of the temperature over that of t = 0, where it is a waveform."""
    if not isinstance(device.temperature, list):
        return None
    kelvin = waveform(device.temperature, "device.temperature", units.TEMPERATURE, scales)
    rises = tuple(value - kelvin.values[0] for value in kelvin.values)
    return Waveform(kelvin.times, rises) if any(rises) else None


def _given_signal(
    table: schema.Stt | schema.Sot, name: str, circuit: str, scales: Scales
) -> Waveform:
    """Return a table's current in Ic, or its voltage. `circuit` names what a voltage needs."""
    if table.current is None and table.voltage is None:
        raise InputError(
            f"{name}.current: missing. Add it under [{name}], like {units.CURRENT.example}, or "
            f"give {name}.voltage with {circuit}."
        )
    if table.voltage is None:
        return waveform(table.current, f"{name}.current", units.CURRENT, scales)
    if table.current is not None:
        raise InputError(f"{name}.voltage: give either it or {name}.current, not both.")
    return waveform(table.voltage, f"{name}.voltage", units.VOLTAGE, scales)


def _sot_signal(sot: schema.Sot, scales: Scales) -> Waveform:
    """Return the track's current, in Ic, whether the case gives that or the source's voltage."""
    given = _given_signal(sot, "sot", "the track's resistance", scales)
    if sot.voltage is None:
        return given
    track = build_track(sot, scales)
    assert track is not None
    currents = tuple(value / track.volts for value in given.values)
    if (peak := max(map(abs, currents))) > STRONGEST:
        raise InputError(
            f"sot.voltage: it drives {peak:.3g} Ic, over the limit of {STRONGEST:g}. Check its "
            "unit, and that of the track's resistance."
        )
    return Waveform(given.times, currents)


def _asymmetry(tables: dict[str, Any], scales: Scales) -> float:
    if spelling(tables["stt"].asymmetry) != "tmr":
        return value_of(tables["stt"], "asymmetry")
    if (
        "junction" not in tables
        or not {"tmr", "resistance_ap"} & tables["junction"].model_fields_set
    ):
        raise InputError('junction.tmr: missing. stt.asymmetry = "tmr" needs it, like "150 %".')
    return math.sqrt(1 + tmr_of(tables["junction"], scales))


def _hard_axis(device: schema.Device, pole: Vector, scales: Scales) -> tuple[Vector, float]:
    axis = None if device.hard_axis is None else direction(device.hard_axis, "device.hard_axis")
    if "hard_field" not in device.model_fields_set:
        if axis and not scales.shape_field:
            return axis, 0.0
        return axis or scales.shape_axis or (1.0, 0.0, 0.0), scales.shape_field / (scales.hk or 1)
    strength = _bounded(device.hard_field, "device.hard_field", units.FIELD, scales)
    if strength < 0:
        raise Impossible(
            "device.hard_field: cannot be negative, which would make that axis an easy one."
        )
    if strength and axis is None:
        raise InputError(
            "device.hard_axis: missing. hard_field needs its direction, such as [0, 0, 1]."
        )
    if axis and strength * np.dot(axis, pole) ** 2 >= 1:
        raise InputError(
            "device.hard_axis: lies so near easy_axis that this is easy no more. An in-plane cell "
            "has easy_axis = [1, 0, 0] and hard_axis = [0, 0, 1]."
        )
    return axis or (1.0, 0.0, 0.0), strength


def _field(table: schema.Field, scales: Scales) -> tuple[Waveform, ...]:
    """h, plus the field that is given by its magnitude and angles."""
    parts = sequence(table.h, "field.h", 3, '["0.1 Hk", 0, 0]')
    magnitude = waveform(table.magnitude, "field.magnitude", units.FIELD, scales)
    theta = value_of(table, "theta")
    phi = value_of(table, "phi")
    shares = (math.sin(theta) * math.cos(phi), math.sin(theta) * math.sin(phi), math.cos(theta))
    return tuple(
        waveform(part, f"field.h.{axis}", units.FIELD, scales).plus(
            share if abs(share) > 1e-12 else 0, magnitude
        )
        for part, axis, share in zip(parts, "xyz", shares, strict=True)
    )


def _bounded(raw: Any, key: str, kind: units.Kind, scales: Scales) -> float:
    value = scales.reduced(raw, key, kind)
    if kind is not units.TEMPERATURE and abs(value) > STRONGEST * (
        1 if scales.has_easy_axis else 100
    ):
        raise InputError(
            f"{key}: {raw!r} is {value:.3g} {kind.device_unit}, over the limit of {STRONGEST:g}. "
            "Check its unit: a bare number is in SI, and letter case counts (mA is not MA). Write "
            f"it like {kind.example}."
        )
    return value


def waveform(raw: Any, key: str, kind: units.Kind, scales: Scales) -> Waveform:
    if not isinstance(raw, list):
        return Waveform.constant(_bounded(raw, key, kind, scales))
    if not raw or not all(isinstance(point, list) and len(point) == 2 for point in raw):
        raise InputError(
            f'{key}: a waveform is a list of [time, value] pairs, such as [[0, 0], ["1 tau", "-2 '
            f'{kind.device_unit or kind.unit}"]].'
        )
    limits.check(key, len(raw), limits.TABLE_ROWS, "points", "Thin the waveform out.")
    times = [scales.reduced(time, key, units.TIME) for time, _ in raw]
    for index in np.flatnonzero(np.diff(times) < 0)[:1]:
        raise InputError(
            f"{key}: the time of point {index + 2} ({raw[index + 1][0]}) is before that of the "
            "point above. Sort them."
        )
    values = [_bounded(value, key, kind, scales) for _, value in raw]
    latest = np.max(np.abs(times[1:]), where=np.diff(values) != 0, initial=0)
    limits.check(key, latest, limits.DURATION, "tau", "A time without a unit is in seconds.")
    gaps = np.diff(times)
    for index in np.flatnonzero((gaps > 0) & (gaps < FINEST_GAP * np.abs(times[1:])))[:1]:
        if times[index] > limits.STEPPED:
            raise InputError(
                f"{key}: points {index + 1} and {index + 2} are too close, for so late a time, to "
                "be told apart in double precision. Make a step of them, or begin later."
            )
    return Waveform(tuple(times), tuple(values))

"""The free layer's scales, from its material and shape or from a reduced device's own keys."""

import math
from typing import Any

import numpy as np

from fpsphere.arrays import Vector
from fpsphere.case import schema, units
from fpsphere.case.keys import choice, sequence
from fpsphere.case.scales import Scales, direction, value_of
from fpsphere.errors import InputError
from fpsphere.physics import device as formulas

_PHYSICAL = (
    "ms",
    "thickness",
    "diameter",
    "length",
    "width",
    "ki",
    "ku",
    "demag",
    "shape",
    "temperature",
)
_NUDGE = 1e-10
"""A change of k_i, in J/m², over which the anisotropies are linear."""


def device_scales(tables: dict[str, Any]) -> Scales:
    device, alpha = tables["device"], value_of(tables["device"], "alpha")
    sources: dict[str, Any] = {name: tables[name] for name in ("stt", "sot") if name in tables}
    thermal = tables.get("thermal") or schema.Thermal()
    if thermal.curie_temperature is not None and device.ki is None and device.ku is None:
        raise InputError(
            "thermal.curie_temperature: Ms(T) and k_i(T) need a physical device with ki or ku, not "
            "delta or hk."
        )
    if device.delta is None:
        return _physical(device, alpha, sources, thermal)
    stray = [f"device.{name}" for name in _PHYSICAL if name in device.model_fields_set]
    stray += [
        f"sot.{name}"
        for name in ("track_width", "track_thickness")
        if getattr(sources.get("sot"), name, None)
    ]
    if stray:
        raise InputError(
            f"{stray[0]}: has no effect beside device.delta, which makes this a reduced device. "
            "Give either delta, or ms, thickness, a size and ki or hk."
        )
    hk = None if device.hk is None else value_of(device, "hk")
    tau_d = formulas.damping_time(alpha, hk) if hk else None
    ic = {
        n: value_of(s, "critical_current")
        for n, s in sources.items()
        if s.critical_current is not None
    }
    return Scales(
        value_of(device, "delta"),
        hk,
        tau_d if device.tau_d is None else value_of(device, "tau_d"),
        ic,
    )


def _physical(
    device: schema.Device, alpha: float, sources: dict[str, Any], thermal: schema.Thermal
) -> Scales:
    derived = ["device.tau_d"] * (device.tau_d is not None)
    derived += [
        f"{name}.critical_current" for name, s in sources.items() if s.critical_current is not None
    ]
    ms, thickness = value_of(device, "ms"), value_of(device, "thickness")
    if derived:
        raise InputError(
            f"{derived[0]}: follows from a physical device. Remove it, or give device.delta."
        )
    length, width, area = _outline(device)
    scales = Scales(0.0, None, None, volume=area * thickness)
    by_material = device.ki is not None or device.ku is not None
    if by_material == (device.hk is not None):
        raise InputError(
            "device.ki: give either ki (the interface anisotropy; or ku, the volume's) or hk (the "
            "net field), one of the two."
        )
    share = _magnetisation_left(device, thermal)
    ms *= share
    scales.per_ki = (formulas.interface_field(1, ms, thickness), 0.0)
    other = None
    if not by_material:
        if device.demag is not None and not _is_method(device.demag):
            raise InputError(
                "device.demag: has no effect beside hk, which is the net field. Remove it, or "
                "give ki."
            )
        hk = value_of(device, "hk")
    else:
        ki, ku = (0.0 if getattr(device, n) is None else value_of(device, n) for n in ("ki", "ku"))
        ki = (ki + ku * thickness) * share ** value_of(thermal, "ki_exponent")
        scales.demag = _demag(
            device,
            "sato-ishii" if device.demag is None else device.demag,
            (length, width, thickness),
            area,
        )
        hk, scales.shape_axis, scales.shape_field = _anisotropy(device, ms, ki, scales.demag)
        moved = _anisotropy(device, ms, ki + _NUDGE, scales.demag)
        scales.per_ki = ((moved[0] - hk) / _NUDGE, (moved[2] - scales.shape_field) / _NUDGE)
        scales.interface = (ki * scales.per_ki[0], ki * scales.per_ki[1])
        if device.demag is None:
            exact = _demag(device, "exact", (length, width, thickness), area)
            try:
                other = _anisotropy(device, ms, ki, exact)[0]
            except InputError:
                other = 0.0

    scales.hk, scales.tau_d = hk, formulas.damping_time(alpha, hk)
    scales.delta = formulas.thermal_stability(
        ms, hk, area * thickness, value_of(device, "temperature")
    )
    scales.other_delta = None if other is None else scales.delta * other / hk
    if not 0.01 <= scales.delta <= 1e4:
        raise InputError(
            f"device: its size and material give delta = {scales.delta:.3g}, outside 0.01 to "
            "10000. Check their units."
        )
    if "stt" in sources:
        scales.areas["stt"] = area
        scales.ic["stt"] = alpha * formulas.unit_torque_current(
            ms, hk, area * thickness, value_of(sources["stt"], "polarization")
        )
    if "sot" in sources:
        sot = sources["sot"]
        scales.areas["sot"] = track = value_of(sot, "track_width") * value_of(
            sot, "track_thickness"
        )
        scales.ic["sot"] = formulas.unit_torque_current(
            ms, hk, track * thickness, abs(spin_hall_angle(sot))
        )
    return scales


def spin_hall_angle(sot: schema.Sot) -> float:
    angle = value_of(sot, "spin_hall_angle")
    if abs(angle) < 1e-6:
        raise InputError("sot.spin_hall_angle: cannot be zero. Remove [sot] for a cell without it.")
    return angle


def _outline(device: schema.Device) -> tuple[float, float, float]:
    shape = choice(device.shape, "device.shape", ("ellipse", "rectangle"))
    if device.length is None and device.width is None:
        length = width = value_of(device, "diameter")
    elif device.diameter is not None:
        raise InputError("device.diameter: give either it, or length and width.")
    else:
        length, width = value_of(device, "length"), value_of(device, "width")
    return length, width, length * width * (math.pi / 4 if shape == "ellipse" else 1)


def _magnetisation_left(device: schema.Device, thermal: schema.Thermal) -> float:
    """Ms at the ambient temperature, over `device.ms`."""
    if thermal.curie_temperature is None:
        return 1.0
    curie, ambient = value_of(thermal, "curie_temperature"), value_of(device, "temperature")
    reference = value_of(thermal, "reference_temperature")
    for key, value in (
        ("device.temperature", ambient),
        ("thermal.reference_temperature", reference),
    ):
        if value >= curie:
            raise InputError(
                f"{key}: {value:.4g} K is at or above the Curie temperature of {curie:.4g} K "
                "(thermal.curie_temperature), where the layer is no magnet."
            )
    return float(formulas.magnetisation_share(ambient, reference, curie))


def _is_method(demag: Any) -> bool:
    return isinstance(demag, str) and demag.strip()[:1].isalpha()


def _demag(device: schema.Device, raw: Any, sides: Vector, area: float) -> Vector:
    kind = device.kind("demag")
    assert kind is not None
    if _is_method(raw):
        if choice(raw, "device.demag", ("exact", "sato-ishii")) == "sato-ishii":
            return formulas.demagnetising_factors(*sides, area)
        square = area > 0.9 * sides[0] * sides[1]
        return (formulas.prism_factors if square else formulas.elliptic_factors)(*sides)
    if not isinstance(raw, list):
        z = value_of(device, "demag")
        return (1 - z) / 2, (1 - z) / 2, z
    x, y, z = (
        units.quantity(n, "device.demag", kind)
        for n in sequence(device.demag, "device.demag", 3, "[0.05, 0.05, 0.9]")
    )
    if abs(x + y + z - 1) > 0.02:
        raise InputError(
            f"device.demag: the factors add up to {x + y + z:.3g}, and must add up to 1."
        )
    return x, y, z


def _anisotropy(
    device: schema.Device, ms: float, ki: float, demag: Vector
) -> tuple[float, Vector, float]:
    """H_K, and the hard axis and field that the shape adds."""
    (nx, ny, nz), thickness = demag, value_of(device, "thickness")
    easy = np.array(direction(device.easy_axis, "device.easy_axis"))
    interface = formulas.interface_field(ki, ms, thickness)
    perpendicular = interface - ms * (nz - min(nx, ny))
    if perpendicular > 0:
        short = np.cross(easy, [1, 0, 0] if nx <= ny else [0, 1, 0])
        return (
            perpendicular,
            direction(list(short) if short.any() else [0, 0, 1], "device"),
            ms * abs(ny - nx),
        )
    if (
        nx != ny and abs(easy[0 if nx < ny else 1]) > 1 - 1e-9
    ):  # an in-plane cell, easy along its length
        across = ms * abs(ny - nx)
        return (
            min(across, -perpendicular),
            (0, 0, 1) if across < -perpendicular else (float(nx > ny), float(nx < ny), 0),
            abs(across + perpendicular),
        )
    if ki <= 0:
        raise InputError(
            "device.ki: without an interface anisotropy the layer lies in its plane, and a "
            "disc has no easy axis there. For an in-plane cell, give length and width with "
            "easy_axis = [1, 0, 0], and turn stt.direction to [1, 0, 0] too."
        )
    thickest = thickness * interface / (interface - perpendicular)
    raise InputError(
        "device.thickness: the layer is too thick to be perpendicular: H_K is "
        f"{perpendicular / 1e3:.3g} kA/m. Make it thinner than about {max(thickest, 0) * 1e9:.3g} "
        "nm, or raise ki. For an in-plane cell, give length and width with easy_axis = [1, 0, 0], "
        "or hk with hard_axis and hard_field."
    )

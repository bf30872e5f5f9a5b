"""The free layer's scales, from its material and shape or from a reduced device's own keys."""

import math
from typing import Any

from fpsphere.case import schema, units
from fpsphere.case.anisotropy import Film, anisotropy_scales
from fpsphere.case.keys import choice
from fpsphere.case.scales import Scales, value_of
from fpsphere.errors import Impossible, InputError
from fpsphere.physics import device as formulas

_DELTA = "device.delta"
_PHYSICAL = (
    "ms",
    "thickness",
    "diameter",
    "length",
    "width",
    "ki",
    "ku",
    "ku_axis",
    "keff",
    "exchange",
    "demag",
    "shape",
    "temperature",
)


def is_reduced(device: schema.Device) -> bool:
    """With `ms`, a `delta` is that of a physical device."""
    return device.delta is not None and device.ms is None


def gyromagnetic_ratio(device: schema.Device) -> float:
    if device.gamma is not None and device.g_factor is not None:
        raise InputError("device.g_factor: give either it or device.gamma, not both.")
    if device.g_factor is not None:
        return value_of(device, "g_factor") * formulas.BOHR_MAGNETON / formulas.HBAR
    return formulas.GYROMAGNETIC if device.gamma is None else value_of(device, "gamma")


def device_scales(tables: dict[str, Any]) -> Scales:
    device, alpha = tables["device"], value_of(tables["device"], "alpha")
    sources: dict[str, Any] = {name: tables[name] for name in ("stt", "sot") if name in tables}
    thermal = tables.get("thermal") or schema.Thermal()
    if thermal.curie_temperature is not None and device.ki is None and device.ku is None:
        raise InputError(
            "thermal.curie_temperature: Ms(T) and k_i(T) need a physical device with ki or ku, not "
            "delta, keff or hk."
        )
    if not is_reduced(device):
        return _physical(device, alpha, sources, thermal)
    # A barrier that is given as an energy needs the temperature.
    given = device.model_fields_set - (
        {"temperature"} if units.is_energy(device.delta, _DELTA) else set()
    )
    stray = [f"device.{name}" for name in _PHYSICAL if name in given]
    if device.hk is None or device.tau_d is not None:  # γ only links H_K to τ_d.
        stray += [f"device.{name}" for name in ("gamma", "g_factor") if name in given]
    stray += [
        f"sot.{name}"
        for name in ("track_width", "track_thickness")
        if getattr(sources.get("sot"), name, None)
    ]
    if stray:
        raise InputError(
            f"{stray[0]}: has no effect beside device.delta, which makes this a reduced device. "
            "A physical one has ms, thickness and a size too."
        )
    hk = None if device.hk is None else value_of(device, "hk")
    tau_d = formulas.damping_time(alpha, hk, gyromagnetic_ratio(device)) if hk else None
    ic = {
        n: value_of(s, "critical_current")
        for n, s in sources.items()
        if s.critical_current is not None
    }
    delta = units.stability(device.delta, _DELTA, value_of(device, "temperature"))
    return Scales(
        units.in_range(delta, device.delta, _DELTA, units.STABILITY),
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
    ms = value_of(device, "ms")
    thickness = value_of(device, "thickness")
    if derived:
        raise InputError(
            f"{derived[0]}: follows from a physical device. Remove it, or give device.delta."
        )
    length, width, area = _outline(device)
    share = _magnetisation_left(device, thermal)
    film = Film(
        length, width, thickness, area, ms * share, share ** value_of(thermal, "ki_exponent")
    )
    scales = anisotropy_scales(device, film)
    hk = scales.hk
    assert hk is not None
    scales.area = area
    scales.volume = area * thickness
    scales.tau_d = formulas.damping_time(alpha, hk, gyromagnetic_ratio(device))
    scales.outline = (length, width, area > 0.9 * length * width)
    scales.anisotropy_energy = formulas.MU0 * film.ms * hk / 2
    if not 0.01 <= scales.delta <= 1e4:
        raise Impossible(
            f"device: its size and material give delta = {scales.delta:.3g}, outside 0.01 to "
            "10000. Check their units."
        )
    if "stt" in sources:
        scales.areas["stt"] = area
        scales.ic["stt"] = alpha * formulas.unit_torque_current(
            film.ms, hk, area * thickness, value_of(sources["stt"], "polarization")
        )
    if "sot" in sources:
        sot = sources["sot"]
        scales.areas["sot"] = value_of(sot, "track_width") * value_of(sot, "track_thickness")
        scales.ic["sot"] = formulas.unit_torque_current(
            film.ms, hk, scales.areas["sot"] * thickness, abs(spin_hall_angle(sot))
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
        length = value_of(device, "length")
        width = value_of(device, "width")
    return length, width, length * width * (math.pi / 4 if shape == "ellipse" else 1)


def _magnetisation_left(device: schema.Device, thermal: schema.Thermal) -> float:
    """Ms at the ambient temperature, over `device.ms`."""
    if thermal.curie_temperature is None:
        return 1.0
    curie = value_of(thermal, "curie_temperature")
    ambient = value_of(device, "temperature")
    reference = value_of(thermal, "reference_temperature")
    for key, value in (
        ("device.temperature", ambient),
        ("thermal.reference_temperature", reference),
    ):
        if value >= curie:
            raise Impossible(
                f"{key}: {value:.4g} K is at or above the Curie temperature of {curie:.4g} K "
                "(thermal.curie_temperature), where the layer is no magnet."
            )
    return float(formulas.magnetisation_share(ambient, reference, curie))

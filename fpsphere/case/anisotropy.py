"""The axes and the anisotropy fields of a physical free layer: a film in the x–y plane."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from fpsphere.arrays import Array, Vector
from fpsphere.case import schema, units
from fpsphere.case.keys import choice, sequence
from fpsphere.case.scales import Scales, direction, value_of
from fpsphere.errors import Impossible, InputError
from fpsphere.physics import device as formulas

_NUDGE = 1e-10
"""The anisotropy fields are linear in k_i over this change of it, in J/m²."""
_ALIGNED = 1e-9
"""A component of a unit vector below this counts as zero."""


@dataclass(frozen=True)
class Film:
    """In SI, at the ambient temperature. `softening` is what that leaves of k_i and Ku."""

    length: float
    width: float
    thickness: float
    area: float
    ms: float
    softening: float


def lies_in_plane(device: schema.Device) -> bool:
    return abs(direction(device.easy_axis, "device.easy_axis")[2]) < _ALIGNED


def anisotropy_scales(device: schema.Device, film: Film) -> Scales:
    """Return the scales with H_K, Δ and the axes filled in."""
    by_material = device.ki is not None or device.ku is not None
    net = [name for name in ("hk", "keff", "delta") if getattr(device, name) is not None]
    if by_material + len(net) != 1:
        raise InputError(
            f"device.{net[-1] if net else 'ki'}: give either ki (the interface anisotropy; or ku, "
            "the volume's), or the net anisotropy as hk, keff or delta; one of them."
        )
    if device.ku_axis is not None and device.ku is None:
        raise InputError('device.ku: missing. ku_axis is its direction; add it, like "60 kJ/m^3".')
    scales = _from_material(device, film) if by_material else _from_net_field(device, film)
    assert scales.hk is not None
    scales.delta = _stability(device, film, scales.hk)
    return scales


def _stability(device: schema.Device, film: Film, hk: float) -> float:
    kelvin = value_of(device, "temperature")
    return formulas.thermal_stability(film.ms, hk, film.area * film.thickness, kelvin)


def _net_field(device: schema.Device, film: Film) -> float:
    if device.keff is not None:
        return 2 * value_of(device, "keff") / (formulas.MU0 * film.ms)
    if device.delta is not None:
        delta = units.stability(device.delta, "device.delta", value_of(device, "temperature"))
        delta = units.in_range(delta, device.delta, "device.delta", units.STABILITY)
        return delta / _stability(device, film, 1.0)
    is_zero = not units.split(device.hk, "device.hk", units.ANISOTROPY_FIELD)[0]
    return 0.0 if is_zero else value_of(device, "hk")


def _without_easy_axis(scales: Scales, device: schema.Device, film: Film) -> None:
    """With no H_K to serve as the unit of a field, the field that would make Δ = 1 serves."""
    for name in sorted(device.model_fields_set & {"hk2", "exchange"}):
        raise InputError(f"device.{name}: has no meaning in a layer without an easy axis.")
    scales.hk = 1 / _stability(device, film, 1.0)
    scales.has_easy_axis = False


def _from_net_field(device: schema.Device, film: Film) -> Scales:
    """Beside `hk`, `demag` gives an in-plane cell the hard axis of its film."""
    per_ki = formulas.interface_field(1, film.ms, film.thickness)
    hk = _net_field(device, film)
    scales = Scales(0.0, hk, None, per_ki=(per_ki, 0.0))
    if not hk:
        _without_easy_axis(scales, device, film)
    if device.demag is None:
        return scales
    if not lies_in_plane(device):
        if not _is_method(device.demag):
            raise InputError(
                "device.demag: has no effect beside hk, which is the net field, unless easy_axis "
                "lies in the film's plane. Remove it, or give ki."
            )
        return scales
    scales.demag = _demag(device, device.demag, film)
    across = np.cross([0, 0, 1], direction(device.easy_axis, "device.easy_axis"))
    scales.shape_axis = (0.0, 0.0, 1.0)
    scales.shape_field = film.ms * float(scales.demag[2] - across**2 @ scales.demag)
    scales.per_ki = (0.0, -per_ki)
    if scales.shape_field < 0:
        raise Impossible(
            "device.demag: the factor along the normal is below that across the easy axis, so this "
            "layer is no film. Give hard_axis and hard_field."
        )
    return scales


def _from_material(device: schema.Device, film: Film) -> Scales:
    ki, ku = (
        0.0 if getattr(device, name) is None else value_of(device, name) * film.softening
        for name in ("ki", "ku")
    )
    demag = _demag(device, "sato-ishii" if device.demag is None else device.demag, film)

    def fields(ki: float, ku: float, demag: Vector) -> Array:
        """Return H_K and the hard field."""
        if device.ku_axis is None:
            return np.array(_along_normal(device, film.ms, ki + ku * film.thickness, demag)[::2])
        return -np.diff(_principal_axes(device, film, ki, ku, demag)[0])

    scales = Scales(0.0, None, None, demag=demag)
    present = fields(ki, ku, demag)
    scales.hk, scales.shape_field = present.tolist()
    if device.ku_axis is None:
        scales.shape_axis = _along_normal(device, film.ms, ki + ku * film.thickness, demag)[1]
    else:
        _set_axes(scales, device, *_principal_axes(device, film, ki, ku, demag))

    # VCMA changes k_i alone, and heat changes k_i and Ku in one ratio.
    per_ki = (fields(ki + _NUDGE, ku, demag) - present) / _NUDGE
    per_ku = (fields(ki, ku + _NUDGE / film.thickness, demag) - present) / _NUDGE * film.thickness
    scales.per_ki = tuple(per_ki.tolist())
    scales.interface = tuple((ki * per_ki + ku * per_ku).tolist())
    if device.demag is None:
        try:
            other = fields(ki, ku, _demag(device, "exact", film))[0]
        except InputError:
            other = 0.0
        scales.other_delta = _stability(device, film, other) if scales.hk else None
    if not scales.hk:
        _without_easy_axis(scales, device, film)
    return scales


def _principal_axes(
    device: schema.Device, film: Film, ki: float, ku: float, demag: Vector
) -> tuple[Array, Array]:
    interface = formulas.interface_field(ki, film.ms, film.thickness)
    volume = formulas.interface_field(ku, film.ms, 1.0)
    axis = direction(device.ku_axis, "device.ku_axis")
    return formulas.principal_axes(interface, volume, axis, film.ms, demag)


def _set_axes(scales: Scales, device: schema.Device, fields: Array, axes: Array) -> None:
    """`easy_axis` picks the end of the derived axis. By default its largest part is positive."""
    for name in sorted(device.model_fields_set & {"hard_axis", "hard_field"}):
        raise InputError(f"device.{name}: follows from ku_axis and the shape. Remove one of them.")
    if fields[0] - fields[1] < _ALIGNED * abs(fields).max():
        raise Impossible(
            "device.ku_axis: with this ku the layer has an easy plane, and no easy axis. Raise ku, "
            "or give the layer a length and a width."
        )
    easy, _, hard = np.where(abs(axes) < _ALIGNED, 0, axes)
    end = easy[abs(easy).argmax()]
    if "easy_axis" in device.model_fields_set:
        end = easy @ direction(device.easy_axis, "device.easy_axis")
    if abs(end) < 0.1:
        shown = ", ".join(f"{x + 0:.3g}" for x in easy * np.sign(easy[abs(easy).argmax()]))
        raise Impossible(
            f"device.easy_axis: lies across the easy axis that ku_axis and the shape give, which "
            f"is [{shown}]. Check ku, or give an easy_axis near one end of that."
        )
    scales.easy_axis = direction((np.sign(end) * easy).tolist(), "device.ku_axis")
    scales.shape_axis = direction(hard.tolist(), "device.ku_axis")
    scales.axes_turn = np.count_nonzero(easy) > 1 or np.count_nonzero(hard) > 1
    if scales.shape_field < _ALIGNED * abs(fields).max():
        scales.shape_field = 0.0


def _is_method(demag: Any) -> bool:
    return isinstance(demag, str) and demag.strip()[:1].isalpha()


def _demag(device: schema.Device, raw: Any, film: Film) -> Vector:
    sides = (film.length, film.width, film.thickness)
    area = film.area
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


def _along_normal(
    device: schema.Device, ms: float, ki: float, demag: Vector
) -> tuple[float, Vector, float]:
    """Return H_K, the hard axis and its field, where all anisotropy acts along the normal."""
    (nx, ny, nz) = demag
    thickness = value_of(device, "thickness")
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
    if nx == ny and lies_in_plane(device):  # An easy-plane disc has only its hard axis.
        return 0.0, (0, 0, 1), -perpendicular
    if ki <= 0:
        raise Impossible(
            "device.ki: without an interface anisotropy the layer lies in its plane, and a "
            "disc has no easy axis there. For an in-plane cell, give length and width with "
            "easy_axis = [1, 0, 0]; for an easy-plane disc, that easy_axis alone. "
            "Turn stt.direction to [1, 0, 0] too."
        )
    thickest = thickness * interface / (interface - perpendicular)
    raise Impossible(
        "device.thickness: the layer is too thick to be perpendicular: H_K is "
        f"{perpendicular / 1e3:.3g} kA/m. Make it thinner than about {max(thickest, 0) * 1e9:.3g} "
        "nm, or raise ki. For an in-plane cell, give length and width with easy_axis = [1, 0, 0], "
        "or hk with hard_axis and hard_field."
    )

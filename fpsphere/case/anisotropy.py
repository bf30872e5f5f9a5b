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
_ACROSS = 0.1
"""An `easy_axis` with less than this along the derived axis or plane picks no end of it."""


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


def net_keys(device: schema.Device) -> list[str]:
    """Return those of the device's keys that give its net anisotropy."""
    return [name for name in ("hk", "keff", "delta") if getattr(device, name) is not None]


def anisotropy_scales(device: schema.Device, film: Film) -> Scales:
    """Return the scales with H_K, Δ and the axes filled in."""
    by_material = device.ki is not None or device.ku is not None
    net = net_keys(device)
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
    for name in ("keff", "hk"):
        _refuse_negative(device, name, film)
    if device.keff is not None:
        return 2 * value_of(device, "keff") / (formulas.MU0 * film.ms)
    if device.delta is not None:
        delta = units.stability(device.delta, "device.delta", value_of(device, "temperature"))
        delta = units.in_range(delta, device.delta, "device.delta", units.STABILITY)
        return delta / _stability(device, film, 1.0)
    is_zero = not units.split(device.hk, "device.hk", units.ANISOTROPY_FIELD)[0]
    return 0.0 if is_zero else value_of(device, "hk")


def _refuse_negative(device: schema.Device, name: str, film: Film) -> None:
    """A net anisotropy is that along `easy_axis`, so an easy plane is given by its hard axis."""
    raw, kind, key = getattr(device, name), device.kind(name), f"device.{name}"
    assert kind is not None
    if raw is None or (value := units.to_si(*units.split(raw, key, kind), key, kind)) >= 0:
        return
    field = -value if name == "hk" else -2 * value / (formulas.MU0 * film.ms)
    raise Impossible(
        f"{key}: is the net anisotropy along the easy axis, and cannot be negative. For a film "
        "with this easy plane, give in its place hk = 0, easy_axis = [1, 0, 0], hard_axis = "
        f'[0, 0, 1] and hard_field = "{field / 1e3:.6g} kA/m".'
    )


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
                f"device.demag: has no effect beside {net_keys(device)[0]}, which is the net "
                "anisotropy, unless easy_axis lies in the film's plane. Remove it, or give ki."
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
    # A negative anisotropy cannot be meant to hold m along the normal, which is the default axis.
    is_negative = ki + ku * film.thickness < 0
    easy = direction(device.easy_axis, "device.easy_axis")
    is_derived = is_negative and "easy_axis" not in device.model_fields_set
    if is_derived:
        easy = (1.0, 0.0, 0.0) if demag[0] <= demag[1] else (0.0, 1.0, 0.0)

    def fields(ki: float, ku: float, demag: Vector) -> Array:
        """Return H_K and the hard field."""
        if device.ku_axis is None:
            return np.array(_along_normal(device, film, easy, ki, ku, demag)[::2])
        return -np.diff(_principal_axes(device, film, ki, ku, demag)[0])

    scales = Scales(0.0, None, None, demag=demag)
    present = fields(ki, ku, demag)
    scales.hk, scales.shape_field = present.tolist()
    if device.ku_axis is None:
        scales.shape_axis = _along_normal(device, film, easy, ki, ku, demag)[1]
        scales.easy_axis = easy if is_derived else None
    else:
        _set_axes(scales, device, is_negative, *_principal_axes(device, film, ki, ku, demag))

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


def _set_axes(
    scales: Scales, device: schema.Device, is_negative: bool, fields: Array, axes: Array
) -> None:
    """`easy_axis` picks the end of the derived axis. By default its largest part is positive."""
    for name in sorted(device.model_fields_set & {"hard_axis", "hard_field"}):
        raise InputError(f"device.{name}: follows from ku_axis and the shape. Remove one of them.")
    easy, _, hard = np.where(abs(axes) < _ALIGNED, 0, axes)
    if fields[0] - fields[1] < _ALIGNED * abs(fields).max():
        scales.hk = 0.0
        easy = _start_in_plane(device, is_negative, hard)
    end = easy[abs(easy).argmax()]
    if "easy_axis" in device.model_fields_set:
        end = easy @ direction(device.easy_axis, "device.easy_axis")
    if abs(end) < _ACROSS:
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


def _start_in_plane(device: schema.Device, is_negative: bool, hard: Array) -> Array:
    """Return the direction in an easy plane that is nearest to `easy_axis`.

    A positive Ku without that key was meant to give an easy axis, so it is refused.
    """
    if "easy_axis" in device.model_fields_set:
        wanted = np.array(direction(device.easy_axis, "device.easy_axis"))
    elif is_negative:
        wanted = np.eye(3)[abs(hard).argmin()]
    else:
        wanted = hard
    within = wanted - (wanted @ hard) * hard
    if np.linalg.norm(within) < _ACROSS:
        normal = ", ".join(f"{abs(x) if abs(x) == 1 else x + 0:.3g}" for x in hard)
        raise Impossible(
            f"device.ku: with it the layer has an easy plane, across [{normal}], and no easy axis. "
            "Raise ku, or give an easy_axis in that plane to start from."
        )
    return np.array(direction(within.tolist(), "device.easy_axis"))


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
    device: schema.Device, film: Film, easy: Vector, ki: float, ku: float, demag: Vector
) -> tuple[float, Vector, float]:
    """Return H_K, the hard axis and its field, where all anisotropy acts along the normal."""
    (nx, ny, nz) = demag
    ms = film.ms
    interface = formulas.interface_field(ki + ku * film.thickness, ms, film.thickness)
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
    if nx == ny and abs(easy[2]) < _ALIGNED:  # An easy-plane disc has only its hard axis.
        return 0.0, (0, 0, 1), -perpendicular
    raise _not_perpendicular(device, film, ki, perpendicular, nx <= ny)


def _not_perpendicular(
    device: schema.Device, film: Film, ki: float, hk: float, along_x: bool
) -> Impossible:
    """Return the refusal of a layer whose H_K along the normal is negative, in the case's keys."""
    given = [name for name in ("ki", "ku") if getattr(device, name) is not None]
    axis = "[1, 0, 0]" if along_x else "[0, 1, 0]"
    remedy = f"For an in-plane cell, give easy_axis = {axis}, with the spin polarization along it."
    if lies_in_plane(device):
        return Impossible(
            f"device.easy_axis: the layer lies in its plane along its longer side, which is {axis}."
            " Give that, or a ku with its ku_axis."
        )
    if ki <= 0:
        return Impossible(
            f"device.{given[-1]}: does not hold the layer along its normal: H_K is {hk / 1e3:.3g} "
            f"kA/m there. Raise {' or '.join(given)}. {remedy}"
        )
    # Only the interface's field grows as the layer gets thinner.
    interface = formulas.interface_field(ki, film.ms, film.thickness)
    thickest = film.thickness * interface / (interface - hk)
    return Impossible(
        f"device.thickness: the layer is too thick to be perpendicular: H_K is {hk / 1e3:.3g} "
        f"kA/m. Make it thinner than about {thickest * 1e9:.3g} nm, or raise "
        f"{' or '.join(given)}. {remedy}"
    )

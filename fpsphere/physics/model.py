"""The reduced model of a cell. Fields are in units of H_K, and time is τ = t/τ_d."""

from dataclasses import dataclass, replace
from dataclasses import field as attribute
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np

from fpsphere.arrays import Array, Vector
from fpsphere.errors import Impossible
from fpsphere.physics import llg
from fpsphere.physics.added_terms import AddedTerms
from fpsphere.physics.body import Body
from fpsphere.physics.heat import Heat
from fpsphere.physics.junction import NODES, Junction
from fpsphere.physics.waveform import Segment, Waveform, segments, with_signal

ZERO = Waveform.constant(0.0)
LEAST_ANISOTROPY = 0.01
"""Heat must leave at least this share of H_K, for that to serve as the unit of a field."""


@dataclass(frozen=True)
class SpinSource:
    """One spin current. At I = Ic the torque is −s g m×(m×σ) + (f + η s g) m×σ."""

    current: Waveform
    direction: Vector
    damping_like: float
    asymmetry: float = 1.0
    field_like: float = 0.0
    field_like_ratio: float = 0.0

    @property
    def coefficients(self) -> tuple[Any, ...]:
        """The `source` argument of `llg.spin_field`, for g = 2Λ²/(Λ² + 1 + (Λ² − 1) m·σ)."""
        square = self.asymmetry**2
        efficiency = (2 * square, square + 1, square - 1)
        torques = (self.damping_like, self.field_like, self.field_like_ratio)
        return (self.direction, *efficiency, *torques)


@dataclass(frozen=True)
class Model:
    """A macrospin that starts in the hemisphere about `pole`, one end of its easy axis.

    A *drive* is the array (h_x, h_y, h_z, level of each source) at one time. The `added_noise`
    follows if there is any, and then the rise in temperature if there is `heat`. A `junction`
    belongs to the first source. Points on the sphere are arrays whose first axis holds x, y and z.

    `easy_field` is 1; or 0 for a layer with no easy axis, whose `pole` then only names the two
    hemispheres. A `body` lets the layer reverse by a domain wall. The macrospin that stands for
    such a layer has a volume that changes with the drive: its D is 1 + `added_noise` times the
    usual one, and 1 + `added_noise_at_rest` times in the relaxation.

    A user's `terms` join the drift and D. Nothing is known of their symmetry or their wells, so
    only plain finite volumes solve such a model. No stored key names them.
    """

    alpha: float
    delta: float
    pole: Vector = (0.0, 0.0, 1.0)
    hard_axis: Vector = (1.0, 0.0, 0.0)
    hard_field: float = 0.0
    field: tuple[Waveform, ...] = (ZERO, ZERO, ZERO)
    sources: tuple[SpinSource, ...] = ()
    second_order: float = 0.0
    junction: Junction | None = None
    heat: Heat | None = None
    easy_field: float = 1.0
    body: Body | None = None
    added_noise: Waveform | None = None
    added_noise_at_rest: float = 0.0
    terms: AddedTerms | None = attribute(default=None, repr=False)

    @property
    def is_plain(self) -> bool:
        """Whether the drift is that of ideal currents and a first-order anisotropy."""
        return not (self.second_order or self.junction or self.heat)

    @property
    def diffusion(self) -> float:
        """D at the ambient temperature."""
        return 1 / (2 * self.delta)

    def diffusion_at(self, drive: Array) -> float:
        added = self.terms.diffusion if self.terms else 0.0
        return self.diffusion * float(self._warming(drive)[3]) + added

    def least_diffusion(self, end: float) -> float:
        """Return the smallest D up to `end`, the start's included."""
        return self.diffusion * min(float(np.min(self._warming(self.drives(end))[3])), 1)

    def torque_gain(self, drives: Array) -> Any:
        """Return the factor by which heating strengthens a torque, as it lowers Ms."""
        return self._warming(drives)[2]

    def _warming(self, drive: Array) -> tuple[Any, Any, Any, Any]:
        """Return the changes of H_K and the hard field, and the factors on a torque and on D."""
        easier, harder, gain, warming = self._heating(drive[..., -1])
        if self.added_noise:
            warming = warming * (1 + drive[..., 3 + len(self.sources)])
        return easier, harder, gain, warming

    def _heating(self, rise: Array) -> tuple[Any, Any, Any, Any]:
        return self.heat.effects(rise) if self.heat else (0.0, 0.0, 1.0, 1.0)

    @property
    def start_alignment(self) -> float:
        """m·σ of the first source, at the starting pole."""
        return float(np.dot(self.pole, self.sources[0].direction))

    def _power(self, drives: Array) -> Array:
        """The rare cells that fail linger at the starting pole, and feel the heat made there."""
        assert self.junction is not None
        current, voltage = self.junction.bias(self.start_alignment, drives[:, 3])
        return current * voltage

    @property
    def noise(self) -> float:
        """The thermal field's strength: ⟨h_i(τ) h_j(τ′)⟩ = noise² δ_ij δ(τ − τ′)."""
        return float(self.alpha / np.sqrt(self.delta * (1 + self.alpha**2)))

    @property
    def anisotropy(self) -> tuple[Vector, Vector, float]:
        easy = self.pole if self.easy_field else (0.0, 0.0, 0.0)
        return easy, self.hard_axis, self.hard_field

    @property
    def signals(self) -> tuple[Waveform, ...]:
        return (*self.field, *(source.current for source in self.sources))

    def drive(self, tau: float = 0.0) -> Array:
        rise = [self.segments(tau)[-1].values[-1, -1] if tau else 0.0] if self.heat else []
        noise = [self.added_noise(tau)] if self.added_noise else []
        return np.array([*(signal(tau) for signal in self.signals), *noise, *rise])

    def segments(self, end: float) -> list[Segment]:
        if end not in self._segments:
            found = self._with_self_heating(segments(self.programme, end))
            if self.added_noise:
                found = with_signal(found, self.added_noise, len(self.signals))
            self._segments[end] = found
        return self._segments[end]

    @property
    def programme(self) -> tuple[Waveform, ...]:
        """All that is given in time: the signals, and then any profile of the temperature."""
        profile = self.heat and self.heat.profile
        return (*self.signals, profile) if profile else self.signals

    @property
    def first_levels(self) -> Array:
        """The levels of the programme just after τ = 0."""
        return np.array([signal(0.0) for signal in self.programme])

    def _with_self_heating(self, given: list[Segment]) -> list[Segment]:
        if not (self.heat and self.heat.resistance):
            return given
        heated = self.heat.added_to(given, self._power)
        if not self.heat.profile:
            return heated
        sums = (np.column_stack([s.values[:, :-2], s.values[:, -2:].sum(axis=1)]) for s in heated)
        return [replace(s, values=values) for s, values in zip(heated, sums, strict=True)]

    def frozen(self, levels: Array, rise: float | None = None) -> tuple["Model", float]:
        """Return the cell under constant `levels` of its programme, and the speed of its clock.

        The `rise` in temperature, by default the steady one, is taken into the cell's own H_K, Δ
        and τ. So a rate of that cell, times the speed, is one in the τ of this.
        """
        if rise is None:
            rise = levels[-1] if self.heat and self.heat.profile else 0.0
            if self.heat and self.heat.resistance:
                rise += self.heat.resistance * self._power(levels[None])[0]
        with np.errstate(invalid="ignore"):  # Above the Curie temperature, these are NaN.
            easier, harder, gain, warming = map(float, self._heating(np.array(rise)))
        speed = 1 + easier * self.easy_field
        if not (speed >= LEAST_ANISOTROPY and self.hard_field + harder >= 0):
            raise Impossible(
                f"device.temperature: {rise:.4g} K above its start, the layer's easy or hard axis "
                "is one no more. Keep it cooler."
            )
        torque = gain / speed
        sources = tuple(
            replace(
                source,
                current=Waveform.constant(float(level)),
                damping_like=torque * source.damping_like,
                field_like=torque * source.field_like,
            )
            for source, level in zip(self.sources, levels[3:], strict=False)
        )
        junction, body = self.junction, self.body
        if junction:
            junction = replace(
                junction, vcma=(torque * junction.vcma[0], torque * junction.vcma[1])
            )
        if body:  # The wall's width goes as 1/√(Ms H_K).
            wider = float(np.sqrt(speed / gain))
            body = replace(body, length=wider * body.length, width=wider * body.width)
        cell = replace(
            self,
            delta=self.delta * speed / warming,
            hard_field=(self.hard_field + harder) / speed,
            field=tuple(Waveform.constant(float(h / speed)) for h in levels[:3]),
            sources=sources,
            second_order=self.second_order / speed,
            junction=junction,
            heat=None,
            body=body,
        )
        return cell, speed

    def mirrored(self) -> "Model":
        """Return the same cell, starting from the other end of its easy axis."""
        x, y, z = self.pole
        return replace(self, pole=(-x, -y, -z))

    def later(self, tau: float) -> "Model":
        """Return the cell with its clock started at `tau`."""
        heat = self.heat
        if heat and heat.profile:
            heat = replace(heat, profile=heat.profile.later(tau))
        sources = tuple(replace(s, current=s.current.later(tau)) for s in self.sources)
        return replace(
            self, field=tuple(h.later(tau) for h in self.field), sources=sources, heat=heat
        )

    @property
    def is_steady(self) -> bool:
        """Whether nothing that is given changes in time."""
        return all(len(set(signal.values)) == 1 for signal in self.programme)

    @cached_property
    def _segments(self) -> dict[float, list[Segment]]:
        return {}

    def drives(self, end: float) -> Array:
        """The drive at every corner of its waveforms up to `end`."""
        return np.vstack([segment.values for segment in self.segments(end)])

    def drive_range(self, end: float) -> tuple[Array, Array]:
        """The least and the greatest value of each signal up to `end`."""
        drives = self.drives(end)
        return drives.min(axis=0), drives.max(axis=0)

    def drive_corners(self, end: float) -> list[Array]:
        """Every combination of the signals' extremes; the drift is largest at one of them."""
        return corners(*self.drive_range(end))

    def at_rest(self) -> "Model":
        """The cell after a write: no current, and the field at its last value."""
        field = tuple(Waveform.constant(h.values[-1]) for h in self.field)
        return replace(
            self,
            delta=self.delta / (1 + self.added_noise_at_rest),
            field=field,
            sources=(),
            junction=None,
            heat=None,
            added_noise=None,
            added_noise_at_rest=0.0,
        )

    def effective_field(self, m: llg.Triple, drive: Array) -> llg.Triple:
        """The field B whose torque −m×B is the whole deterministic torque."""
        field = llg.static_field(m, (drive[0], drive[1], drive[2]), self.anisotropy)
        easier, harder, gain, _ = self._warming(drive)
        currents = list(drive[3:])
        if self.junction:
            c = llg.dot(m, self.sources[0].direction)
            currents[0], voltage = self.junction.on_sphere(c, currents[0])
            easier = easier - gain * voltage * self.junction.vcma[0]
            harder = harder - gain * voltage * self.junction.vcma[1]
        if not self.is_plain:
            further = llg.further_field(m, self.anisotropy, easier, harder, self.second_order)
            field = llg.add(field, 1.0, further)
        for source, current in zip(self.sources, currents, strict=False):
            field = llg.add(field, gain, llg.spin_field(m, source.coefficients, current))
        return field

    def features(self, drives: Array) -> Array:
        """For drives [..., signal], the numbers in which the drift and D are affine.

        They are laid out as an `llg.Drive`, but the first source's current and voltage are values
        at the junction's `NODES`, and not yet polynomials.
        """
        found = np.zeros((*drives.shape[:-1], llg.DRIVE_LENGTH))
        easier, harder, gain, warming = self._warming(drives)
        found[..., llg.FIELD] = drives[..., :3]
        found[..., llg.EASIER] = easier
        found[..., llg.HARDER] = harder
        found[..., llg.WARMING] = warming
        if len(self.sources) > 1:
            found[..., llg.SECOND_CURRENT] = gain * drives[..., 4]
        if self.junction:
            current, voltage = self.junction.bias(NODES, drives[..., 3, None])
            found[..., llg.CURRENT] = np.expand_dims(gain, -1) * current
            found[..., llg.VOLTAGE] = np.expand_dims(gain, -1) * voltage
        elif self.sources:
            found[..., llg.CURRENT] = drives[..., 3, None]
        return found

    def drift(self, m: Array, drive: Array | None = None) -> Array:
        """dm/dτ without noise, under `drive` (by default that of τ = 0)."""
        point = (m[0], m[1], m[2])
        field = self.effective_field(point, self.drive() if drive is None else drive)
        own = np.array(llg.cross(llg.rotation(point, field, 1 / self.alpha), point))
        return own + self.terms.drift(m) if self.terms else own

    def meridional_drift(self, theta: Array, drive: Array) -> Array:
        """dθ/dτ without noise, on one meridian. With axial symmetry it is the same on all."""
        x, _, z = self.frame().T
        m = np.outer(x, np.sin(theta)) + np.outer(z, np.cos(theta))
        along = np.outer(x, np.cos(theta)) - np.outer(z, np.sin(theta))
        return (self.drift(m, drive) * along).sum(axis=0)

    @cached_property
    def first_field(self) -> Vector:
        """The field that the cell has rested in: that of τ = 0, before any step there."""
        hx, hy, hz = (float(h(0.0, before=True)) for h in self.field)
        return hx, hy, hz

    def energy(self, m: Array) -> Array:
        """e in the first field; E/kT = 2Δe."""
        point = (m[0], m[1], m[2])
        anisotropic = llg.static_field(point, (0, 0, 0), self.anisotropy)
        quartic = self.second_order * llg.dot(point, self.pole) ** 4 / 4 if self.second_order else 0
        return -llg.dot(point, llg.add(self.first_field, 0.5, anisotropic)) - quartic

    @property
    def stiffness(self) -> float:
        """A bound on the curvature of e."""
        return float(
            1 + self.hard_field + 3 * abs(self.second_order) + np.linalg.norm(self.first_field)
        )

    def barrier(self) -> float:
        """The least energy on the rim of the starting hemisphere."""
        turn = np.linspace(0, 2 * np.pi, 2000)
        return float(self.energy(self.frame() @ [np.cos(turn), np.sin(turn), 0 * turn]).min())

    def energy_derivatives(self, m: Array) -> tuple[Array, Array]:
        """∇e and ∇²e on the sphere."""
        point = (m[0], m[1], m[2])
        field = llg.static_field(point, self.first_field, self.anisotropy)
        radial = llg.dot(point, field)
        zeeman = llg.dot(point, self.first_field)
        laplacian = 3 * radial - zeeman - self.easy_field + self.hard_field
        if self.second_order:
            z = llg.dot(point, self.pole)
            field = llg.add(field, self.second_order * z**3, self.pole)
            radial = llg.dot(point, field)
            laplacian = laplacian + self.second_order * z**2 * (5 * z**2 - 3)
        return radial * m - np.array(field), laplacian

    def symmetry_breakers(self) -> list[Array]:
        """The parts across the easy axis of the hard axis, fields and polarizers in use."""
        times = np.unique(np.concatenate([h.times for h in self.field]))
        fields = [np.stack([h(times, side) for h in self.field], axis=-1) for side in (True, False)]
        vectors = np.vstack(
            [
                np.multiply(self.hard_axis, self.hard_field),
                *fields,
                np.multiply(self.hard_axis, self.junction.vcma[1] if self.junction else 0),
                *(s.direction for s in self.sources if any(s.current.values)),
            ]
        )
        across = vectors - np.outer(vectors @ self.pole, self.pole)
        return list(across[np.linalg.norm(across, axis=1) > 1e-12])

    @cached_property
    def axisymmetric(self) -> bool:
        return not (self.terms or self.symmetry_breakers())

    def frame(self, turning: bool = True) -> Array:
        """Axes as columns, with z the starting pole.

        A `turning` x axis points to what breaks the symmetry, so that turning the whole device
        changes nothing. Otherwise it is the device's x (y, if the easy axis is x).
        """
        z = np.array(self.pole)
        turning = turning and not self.axisymmetric
        fixed = [axis for axis in np.eye(3) if abs(axis @ z) < 1 - 1e-12]
        x = [*(self.symmetry_breakers() if turning else []), *fixed][0]
        y = np.cross(z, x) / np.linalg.norm(np.cross(z, x))
        return np.column_stack([np.cross(y, z), y, z])


def corners(low: Array, high: Array) -> list[Array]:
    ranges = zip(low, high, strict=True)
    return [np.array(corner) for corner in product(*(sorted(set(pair)) for pair in ranges))]


def spread_points(count: int) -> Array:
    """Points that cover the sphere evenly, on a Fibonacci spiral."""
    z = 1 - (2 * np.arange(count) + 1) / count
    phi = np.pi * (3 - np.sqrt(5)) * np.arange(count)
    return np.array([np.sqrt(1 - z**2) * np.cos(phi), np.sqrt(1 - z**2) * np.sin(phi), z])


SAMPLE_POINTS = spread_points(1000)

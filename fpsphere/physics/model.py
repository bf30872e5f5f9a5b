"""The reduced model of a cell. Fields are in units of H_K, and time is τ = t/τ_d."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np

from fpsphere.arrays import Array, Vector
from fpsphere.physics import llg
from fpsphere.physics.heat import Heat
from fpsphere.physics.junction import NODES, Junction
from fpsphere.physics.waveform import Segment, Waveform, segments

ZERO = Waveform.constant(0.0)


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

    A *drive* is the array (h_x, h_y, h_z, level of each source) at one time, followed by the rise
    in temperature if there is `heat`. A `junction` belongs to the first source. Points on the
    sphere are arrays whose first axis holds x, y and z.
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

    @property
    def is_plain(self) -> bool:
        """Whether the drift is that of ideal currents and a first-order anisotropy."""
        return not (self.second_order or self.junction)

    @property
    def diffusion(self) -> float:
        """D at the ambient temperature."""
        return 1 / (2 * self.delta)

    def diffusion_at(self, drive: Array) -> float:
        return self.diffusion * float(self._warming(drive)[3])

    def torque_gain(self, drives: Array) -> Any:
        """Return the factor by which heating strengthens a torque, as it lowers Ms."""
        return self._warming(drives)[2]

    def _warming(self, drive: Array) -> tuple[Any, Any, Any, Any]:
        return self.heat.effects(drive[..., -1]) if self.heat else (0.0, 0.0, 1.0, 1.0)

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
        return self.pole, self.hard_axis, self.hard_field

    @property
    def signals(self) -> tuple[Waveform, ...]:
        return (*self.field, *(source.current for source in self.sources))

    def drive(self, tau: float = 0.0) -> Array:
        rise = [self.segments(tau)[-1].values[-1, -1] if tau else 0.0] if self.heat else []
        return np.array([*(signal(tau) for signal in self.signals), *rise])

    def segments(self, end: float) -> list[Segment]:
        if end not in self._segments:
            found = segments(self.signals, end)
            self._segments[end] = self.heat.added_to(found, self._power) if self.heat else found
        return self._segments[end]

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
        return replace(self, sources=(), field=field, junction=None, heat=None)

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
        return np.array(llg.cross(llg.rotation(point, field, 1 / self.alpha), point))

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
        laplacian = 3 * radial - zeeman - 1 + self.hard_field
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
        return not self.symmetry_breakers()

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

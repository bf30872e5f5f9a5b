"""The reduced model of a cell. Fields are in units of H_K, and time is τ = t/τ_d."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from fpsphere.arrays import Array, Vector
from fpsphere.physics import llg
from fpsphere.physics.waveform import Stretch, Waveform, stretches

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

    A *drive* is the array (h_x, h_y, h_z, current of each source) at one time. Points on the
    sphere are arrays whose first axis holds x, y and z.
    """

    alpha: float
    delta: float
    pole: Vector = (0.0, 0.0, 1.0)
    hard_axis: Vector = (1.0, 0.0, 0.0)
    hard_field: float = 0.0
    field: tuple[Waveform, ...] = (ZERO, ZERO, ZERO)
    sources: tuple[SpinSource, ...] = ()

    @property
    def diffusion(self) -> float:
        return 1 / (2 * self.delta)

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
        return np.array([signal(tau) for signal in self.signals])

    def stretches(self, end: float) -> list[Stretch]:
        if end not in self._stretches:
            self._stretches[end] = stretches(self.signals, end)
        return self._stretches[end]

    @cached_property
    def _stretches(self) -> dict[float, list[Stretch]]:
        return {}

    def at_rest(self) -> "Model":
        """The cell after a write: no current, and the field at its last value."""
        return replace(
            self, sources=(), field=tuple(Waveform.constant(h.values[-1]) for h in self.field)
        )

    def effective_field(self, m: llg.Triple, drive: Any) -> llg.Triple:
        """The field B whose torque −m×B is the whole deterministic torque."""
        field = llg.static_field(m, (drive[0], drive[1], drive[2]), self.anisotropy)
        for source, current in zip(self.sources, drive[3:], strict=True):
            field = llg.add(field, 1.0, llg.spin_field(m, source.coefficients, current))
        return field

    def drift(self, m: Array, drive: Array | None = None) -> Array:
        """dm/dτ without noise, under `drive` (by default that of τ = 0). Affine in the drive."""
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
        return -llg.dot(point, llg.add(self.first_field, 0.5, anisotropic))

    @property
    def stiffness(self) -> float:
        """A bound on the curvature of e."""
        return float(1 + self.hard_field + np.linalg.norm(self.first_field))

    def barrier(self) -> float:
        """The least energy on the rim of the starting hemisphere."""
        turn = np.linspace(0, 2 * np.pi, 2000)
        return float(self.energy(self.frame() @ [np.cos(turn), np.sin(turn), 0 * turn]).min())

    def energy_derivatives(self, m: Array) -> tuple[Array, Array]:
        """∇e and ∇²e on the sphere."""
        point = (m[0], m[1], m[2])
        field = llg.static_field(point, self.first_field, self.anisotropy)
        radial, zeeman = llg.dot(point, field), llg.dot(point, self.first_field)
        return radial * m - np.array(field), 3 * radial - zeeman - 1 + self.hard_field

    def symmetry_breakers(self) -> list[Array]:
        """The parts across the easy axis of the hard axis, fields and polarizers in use."""
        times = np.unique(np.concatenate([h.times for h in self.field]))
        fields = [np.stack([h(times, side) for h in self.field], axis=-1) for side in (True, False)]
        vectors = np.vstack(
            [
                np.multiply(self.hard_axis, self.hard_field),
                *fields,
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
        fixed = [axis for axis in np.eye(3) if abs(axis @ z) < 1 - 1e-12]
        x = [*(self.symmetry_breakers() if turning else []), *fixed][0]
        y = np.cross(z, x) / np.linalg.norm(np.cross(z, x))
        return np.column_stack([np.cross(y, z), y, z])


def spread_points(count: int) -> Array:
    """Points that cover the sphere evenly, on a Fibonacci spiral."""
    z = 1 - (2 * np.arange(count) + 1) / count
    phi = np.pi * (3 - np.sqrt(5)) * np.arange(count)
    return np.array([np.sqrt(1 - z**2) * np.cos(phi), np.sqrt(1 - z**2) * np.sin(phi), z])


SAMPLE_POINTS = spread_points(1000)

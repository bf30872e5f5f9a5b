"""From a free layer's material and shape, in SI, to the scales of the reduced model."""

import math
from functools import lru_cache
from typing import Any

import numpy as np

from fpsphere.arrays import Array, Vector

MU0 = 1.25663706212e-6
BOLTZMANN = 1.380649e-23
CHARGE = 1.602176634e-19
HBAR = 1.054571817e-34
BOHR_MAGNETON = 9.2740100783e-24
GYROMAGNETIC = 1.76e11


def demagnetising_factors(length: float, width: float, thickness: float, area: float) -> Vector:
    """N along the length, the width and the normal (Sato and Ishii 1989).

    Each is inversely proportional to that side of the block with the same area and aspect. For
    a disc of radius r this is N_z = 1/(1 + 2t/(r√π)).
    """
    scale = math.sqrt(area / (length * width))
    x, y, z = 1 / (scale * length), 1 / (scale * width), 1 / thickness
    return x / (x + y + z), y / (x + y + z), z / (x + y + z)


@lru_cache(maxsize=256)
def elliptic_factors(length: float, width: float, thickness: float) -> Vector:
    """The exact magnetometric factors of an elliptic cylinder (Beleggia and De Graef 2005).

    In Fourier space each direction sees a disc, whose N_z has a closed form.
    """
    from scipy.special import hyp2f1

    turn = (np.arange(512) + 0.5) * np.pi / 1024
    x = (np.cos(turn) / length) ** 2
    y = (np.sin(turn) / width) ** 2
    aspect = thickness * np.sqrt(x + y)
    stretched = 1 + aspect**2
    in_plane = (np.sqrt(stretched) * hyp2f1(-0.5, 1.5, 2, 1 / stretched) - 4 / (3 * np.pi)) / aspect
    along, across = (float(np.mean(in_plane * part / (x + y))) for part in (x, y))
    along, across = (along, along) if length == width else (along, across)
    return along, across, 1 - along - across


def prism_factors(length: float, width: float, thickness: float) -> Vector:
    """The exact magnetometric factors of a rectangular prism (Aharoni 1998)."""

    def along_c(a: float, b: float, c: float) -> float:
        abc = math.hypot(a, b, c)
        ab = math.hypot(a, b)
        ac = math.hypot(a, c)
        bc = math.hypot(b, c)
        total = (
            (c * c - b * b) / (b * c) * math.asinh(a / bc)
            + (c * c - a * a) / (a * c) * math.asinh(b / ac)
            + b / c * math.asinh(a / b)
            + a / c * math.asinh(b / a)
            - c / a * math.asinh(b / c)
            - c / b * math.asinh(a / c)
            + 2 * math.atan(a * b / (c * abc))
            + (a**3 + b**3 - 2 * c**3 + (a * a + b * b - 2 * c * c) * abc) / (3 * a * b * c)
            + c / (a * b) * (ac + bc)
            - (ab**3 + bc**3 + ac**3) / (3 * a * b * c)
        )
        return total / math.pi

    along = along_c(width, thickness, length)
    across = along_c(length, thickness, width)
    return along, across, 1 - along - across


def magnetisation_share(temperature: Any, reference: float, curie: float) -> Any:
    """Ms(T)/Ms(T_ref), by Bloch's law with the exponent 3/2."""
    return (1 - (temperature / curie) ** 1.5) / (1 - (reference / curie) ** 1.5)


def interface_field(ki: float, ms: float, thickness: float) -> float:
    """2 k_i/(μ0 Ms t)"""
    return 2 * ki / (MU0 * ms * thickness)


def principal_axes(
    interface: float, volume: float, axis: Vector, ms: float, demag: Vector
) -> tuple[Array, Array]:
    """Return the eigenvalues K₁ ≥ K₂ ≥ K₃ of a film's anisotropy field, and its axes as rows.

    The field is K m, with K = interface ẑẑᵀ + volume aaᵀ − Ms diag(N) and a the `axis` of Ku. The
    easy axis is the first, with H_K = K₁ − K₂. The hard axis is the last, with the field K₂ − K₃.
    """
    tensor = np.diag([0, 0, interface] - ms * np.array(demag)) + volume * np.outer(axis, axis)
    values, vectors = np.linalg.eigh(tensor)
    return values[::-1], vectors.T[::-1]


def thermal_stability(ms: float, hk: float, volume: float, temperature: float) -> float:
    """Δ = μ0 Ms H_K V/(2kT)"""
    return MU0 * ms * hk * volume / (2 * BOLTZMANN * temperature)


def damping_time(alpha: float, hk: float, gamma: float = GYROMAGNETIC) -> float:
    """τ_d = (1 + α²)/(α γ μ0 H_K)"""
    return (1 + alpha**2) / (alpha * gamma * MU0 * hk)


def unit_torque_current(ms: float, hk: float, volume: float, efficiency: float) -> float:
    """The current whose damping-like field is H_K: 2e μ0 Ms V H_K/(ħp).

    SOT's Ic is this with V = t A_track; STT's is α times this with the free layer's volume.
    """
    return 2 * CHARGE * MU0 * ms * volume * hk / (HBAR * efficiency)

"""The face-flux schemes.

Each two-point flux is F = v (ρ_L + ρ_R)/2 − A(Pe) D (ρ_R − ρ_L)/Δs with Pe = |v| Δs/D, so a
scheme is one function A: the factor by which it raises the diffusion.
"""

from collections.abc import Callable

import numpy as np

from fpsphere.arrays import Array
from fpsphere.numerics import HIGH_ORDER


def central(peclet: Array) -> Array:
    """A = 1. Second order, and oscillates where Pe > 2."""
    return np.ones_like(peclet)


def upwind(peclet: Array) -> Array:
    """A = 1 + Pe/2. First order and monotone."""
    return 1 + peclet / 2


def scharfetter_gummel(peclet: Array) -> Array:
    """A = (Pe/2) coth(Pe/2). Monotone, and exact for steady flow in one dimension."""
    half = np.maximum(peclet / 2, 1e-20)
    return half / np.tanh(half)


def hybrid_monotone(peclet: Array) -> Array:
    """Central below Pe = 1, SG above 2, and between them SG's share is 3x² − 2x³, x = Pe − 1."""
    x = np.clip(peclet - 1, 0, 1)
    return 1 + x * x * (3 - 2 * x) * (scharfetter_gummel(peclet) - 1)


def hybrid(peclet: Array) -> Array:
    """The paper's blend as printed: `hybrid_monotone`, but central again above Pe = 2."""
    return np.where(peclet > 2, 1.0, hybrid_monotone(peclet))


TWO_POINT: dict[str, Callable[[Array], Array]] = {
    "central": central,
    "sg": scharfetter_gummel,
    "upwind": upwind,
    "hybrid": hybrid,
    "hybrid-monotone": hybrid_monotone,
}
MONOTONE = ("sg", "upwind", "hybrid-monotone")

REACH = 4
"""The cells that the high-order flux takes on each side of a face."""

ORDERS = {HIGH_ORDER: 2 * REACH - 1, "central": 2, "hybrid": 2} | dict.fromkeys(MONOTONE, 1)
"""The order of each scheme at the large Péclet numbers that precession brings."""


def reach(scheme: str) -> int:
    return REACH if scheme == HIGH_ORDER else 1

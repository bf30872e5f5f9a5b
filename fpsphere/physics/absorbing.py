"""The part of the far well from which the magnet provably does not come back.

Mass that has switched gathers in a narrow peak. A mesh too coarse for that peak scatters noise
of 1e-9 or so over the sphere, though the peak itself has no bearing on the error rate. Absorbing
it removes the noise, and changes no probability by more than the chance of a return.

That chance is bounded with W = exp(λe), where e is the energy. To reach the equator the magnet
must climb to the least energy there, e_b. By Dynkin's formula, within a time T it does so with

    P ≤ (W(start) + T max 𝓛W) / W(e_b),     𝓛W = λW (v·∇e + D∇²e + λD|∇e|²),

the maximum being over the well and over all drives. Any λ > 0 gives a true bound.

In a transverse field the torque raises e on one half of an orbit and lowers it on the other. The
mean over the orbit then serves, with W = exp(λ(e + c)). The correction c is at most what e swings
by in one turn, and is paid at the start, at the end and for each change of the drive. Noise
on a trace would pay it thousands of times, so c may stand still within a band of the drive. What
the drive departs by within that band is then not averaged.
"""

from dataclasses import dataclass
from itertools import accumulate

import numpy as np

from fpsphere.arrays import Array
from fpsphere.physics import llg
from fpsphere.physics.model import Model, corners, spread_points

POINTS, SHELLS = 40_000, 60
"""The samples of the sphere, and the shells of energy whose means stand for those over orbits."""
STEEPNESSES = 1.15 ** np.arange(-4, 20)
"""The values of λ that are tried, over 2Δ."""
SKEWED = 1.3
"""The factor by which the gradient of c may add to that of e, squared."""
BANDS = (0.0, 0.03, 0.1)
"""The half-widths that are tried for that band, as shares of each signal's range."""
SPIRALS = 8.0
"""Absorption is this many times the fastest inward spiral, so the peak fades before any rate."""


@dataclass(frozen=True)
class AbsorbingRegion:
    """The far hemisphere below the energy `rim`. Its rate rises to `strength` at the `bottom`."""

    model: Model
    bottom: float
    rim: float
    strength: float

    def rate(self, m: Array) -> Array:
        depth = (self.rim - self.model.energy(m)) / (self.rim - self.bottom)
        beyond = llg.dot((m[0], m[1], m[2]), self.model.pole) < 0
        return self.strength * np.clip(depth, 0, None) ** 4 * beyond


def find_region(
    model: Model, drives: Array, duration: float, chance: float
) -> AbsorbingRegion | None:
    """The widest region that at most `chance` would leave, under any drive in the range given."""
    x, y, z = spread_points(POINTS)
    axes = model.frame()
    barrier = model.barrier()
    m = (axes @ [x, y, z])[:, z < 0]
    m = m[:, model.energy(m) < barrier]
    if not m.size:
        return None
    energy = model.energy(m) - barrier
    gradient, laplacian = model.energy_derivatives(m)
    extremes = corners(drives.min(0), drives.max(0))
    drifts = [model.drift(m, d) for d in extremes]
    diffusions = map(model.diffusion_at, extremes)
    climbs = np.array(
        [
            (v * gradient).sum(axis=0) + d * laplacian
            for v, d in zip(drifts, diffusions, strict=True)
        ]
    )
    spread = max(map(model.diffusion_at, extremes)) * (gradient**2).sum(axis=0)

    def widest(energy: Array, climb: Array, spread: Array, swing: float) -> float:
        """Each of the bound's terms gets a third of `chance`, to leave room for sampling."""
        limit = np.log(chance / 3)
        rim = -np.inf
        for steepness in 2 * model.delta * STEEPNESSES:
            growth = duration * steepness * (climb + steepness * spread)
            if ((np.log(growth.clip(1e-300)) + steepness * (energy + swing)) < limit).all():
                rim = limit / steepness - swing
        return float(rim)

    shells = np.array_split(np.argsort(energy), min(SHELLS, len(energy) // SHELLS + 1))
    tops = np.array([energy[shell].max() for shell in shells])
    means = np.array([climbs[:, shell].mean(axis=1) for shell in shells])
    # An orbit takes α dA/de, and the time on it is spent as the area of its shell is.
    periods = (
        model.alpha * 4 * np.pi / POINTS * len(shells[0]) / np.diff(tops, prepend=energy.min())
    )
    swings = [
        abs(climbs[:, s].T - mean).mean(axis=0).max() / 2
        for s, mean in zip(shells, means, strict=True)
    ]
    varying = [signal / np.ptp(signal) for signal in drives.T if np.ptp(signal)]
    unaveraged = len(varying) * np.array(
        [np.ptp(climbs[:, s].T - mean, axis=1).max() for s, mean in zip(shells, means, strict=True)]
    )
    with np.errstate(all="ignore"):
        rim = max(
            widest(energy, climbs.max(axis=0), spread, 0),
            *(
                widest(
                    tops,
                    means.max(axis=1) + band * unaveraged,
                    SKEWED * np.array([spread[s].mean() for s in shells]),
                    (2 + sum(_travel(signal, band) for signal in varying))
                    * (periods * swings).max(),
                )
                for band in (BANDS if varying else BANDS[:1])
            ),
        )
    bottom = energy.min()
    if rim < bottom + 2 * model.diffusion:
        return None
    spiral = max(
        np.abs((v * gradient).sum(axis=0) / (energy - bottom + 0.05)).max() for v in drifts
    )
    return AbsorbingRegion(model, bottom + barrier, rim + barrier, SPIRALS * float(spiral))


def _travel(signal: Array, band: float) -> float:
    """How far a point moves that is only dragged along to stay within `band` of the signal."""
    dragged = accumulate(signal.tolist(), lambda at, to: min(max(at, to - band), to + band))
    return float(abs(np.diff(list(dragged))).sum())

"""An axial cell in SI, solved with nothing of the package: the judge of `fits.py`.

Pulses are solved by Galerkin's method in Legendre polynomials, and escape rates by quadrature of
the mean first passage. With z = cos θ and i = I/Ic, the equation is

    ∂ρ/∂τ = −∂/∂z [(1 − z²) ((z + h + i g(z)) ρ − ∂ρ/∂z/(2Δ))].
"""

from dataclasses import dataclass, replace
from functools import cache

import numpy as np
from numpy.polynomial import legendre
from scipy import linalg, special
from scipy.interpolate import CubicSpline

MU0, GAMMA, BOLTZMANN = 4e-7 * np.pi, 1.76e11, 1.380649e-23
CHARGE, HBAR = 1.602176634e-19, 1.054571817e-34
DEGREE = 200


@cache
def _basis():
    """Return Gauss's nodes and weights, and the orthonormal polynomials and their slopes there."""
    z, weights = legendre.leggauss(2 * DEGREE)
    series = np.diag(np.sqrt(np.arange(DEGREE) + 0.5))
    values, slopes = (legendre.legval(z, own) for own in (series, legendre.legder(series)))
    integrals = legendre.legint(series)
    return z, weights, values, slopes, np.diff(legendre.legval([0, 1], integrals))[:, 0]


@dataclass(frozen=True)
class Cell:
    """It starts up, along its polarizer. `hz` is its own field, in A/m."""

    alpha: float
    delta: float
    hk: float
    ic: float = 40e-6
    asymmetry: float = 1.0
    hz: float = 0.0

    @classmethod
    def of_stack(cls, ms, ki, alpha, polarization, curie, kelvin, diameter, thickness) -> "Cell":
        share = (1 - (kelvin / curie) ** 1.5) / (1 - (300 / curie) ** 1.5)
        ms, ki = ms * share, ki * share**2.18
        hk = 2 * ki / (MU0 * ms * thickness) - ms * demagnetising(diameter, thickness)
        moment = MU0 * ms * np.pi * diameter**2 / 4 * thickness
        ic = 2 * CHARGE * alpha * moment * hk / (HBAR * polarization)
        return cls(alpha, moment * hk / (2 * BOLTZMANN * kelvin), hk, ic)

    @property
    def tau_d(self) -> float:
        return (1 + self.alpha**2) / (self.alpha * GAMMA * MU0 * self.hk)

    def _push(self, z, amperes: float, field: float, start: int):
        """Return z + h + i g, with z measured towards the starting pole."""
        square = self.asymmetry**2
        efficiency = 2 * square / (square + 1 + (square - 1) * start * z)
        return z + start * ((self.hz + field) / self.hk + amperes / self.ic * efficiency)

    def wer(self, amperes: float, seconds, start: int = 1):
        z, weights, values, slopes, upper = _basis()
        flux = weights * (1 - z**2) * self._push(z, amperes, 0.0, start)
        degrees = np.arange(DEGREE)
        matrix = (slopes * flux) @ values.T - np.diag(degrees * (degrees + 1) / (2 * self.delta))
        h = start * self.hz / self.hk
        density = np.exp(self.delta * ((z + h) ** 2 - (1 + h) ** 2)) * (z > max(-h, 0))
        first = values @ (weights * density) / (weights @ density)
        ends = [upper @ linalg.expm(matrix * t / self.tau_d) @ first for t in seconds]
        return np.clip(ends, 0, 1)

    def rates(self, amperes: float = 0.0, field: float = 0.0):
        """Return the rates out of up and out of down, in 1/s. The barriers must be high."""
        edges = np.linspace(-1, 1, 40_001)
        z, width = (edges[1:] + edges[:-1]) / 2, edges[1] - edges[0]
        slope = 2 * self.delta * self._push(z, amperes, field, 1)
        logs = (slope.cumsum() - slope / 2) * width
        logs -= special.logsumexp(logs)
        below = np.logaddexp.accumulate(logs)[:-1]
        above = np.logaddexp.accumulate(logs[::-1])[::-1][1:]
        resistance = 2 * self.delta * width**2 / (1 - edges[1:-1] ** 2)
        time = special.logsumexp(below + above - (logs[1:] + logs[:-1]) / 2, b=resistance)
        middle = len(below) // 2
        return np.exp(np.array([below[middle], above[middle]]) - time) / self.tau_d

    def flipped(self, seconds, amperes: float = 0.0):
        out, back = self.rates(amperes)
        return -np.expm1(-(out + back) * np.asarray(seconds)) * out / (out + back)

    def switching_levels(self, speed: float, count: int, rng, by_current: bool = False):
        """Return the drives at which so many sweeps from 0 switch. The speed has their sign."""
        top = self.ic * 1.05 if by_current else 0.9 * self.hk - np.sign(speed) * self.hz
        nodes = np.sign(speed) * np.linspace(0, top, 25)
        pairs = [self.rates(*((x, 0.0) if by_current else (0.0, x))) for x in nodes]
        sizes = np.linspace(0, top, 20_001)
        rates = np.exp(CubicSpline(abs(nodes), np.log(pairs)[:, int(speed > 0)])(sizes))
        hazards = np.append(0, (rates[1:] + rates[:-1]).cumsum() / 2) * sizes[1] / abs(speed)
        return np.sign(speed) * np.interp(rng.exponential(size=count), hazards, sizes)

    def half_point(self, seconds: float) -> float:
        from scipy.optimize import brentq

        def gap(i: float) -> float:
            return self.wer(-i * self.ic, [seconds])[0] - 0.5

        return -self.ic * brentq(gap, 0.4, 2 + 5 * self.tau_d / seconds, rtol=1e-5)

    def mean(self, key: str, sigma: float, function):
        """Return the mean of a function over cells that differ normally in one key."""
        z = np.linspace(-6, 6, 49)
        weights = np.exp(-(z**2) / 2)
        cells = (replace(self, **{key: getattr(self, key) + sigma * own}) for own in z)
        return weights @ [function(cell) for cell in cells] / weights.sum()


def demagnetising(diameter: float, thickness: float) -> float:
    """Return N_z − N_x of a disc, by Sato and Ishii."""
    along = 1 / (1 + 4 * thickness / (diameter * np.sqrt(np.pi)))
    return along - (1 - along) / 2

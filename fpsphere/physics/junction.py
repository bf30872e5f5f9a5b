"""The tunnel junction and its circuit. Voltages are in volts, and currents in the STT's Ic."""

from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from fpsphere.arrays import Array, Vector

TABULATED = np.linspace(-1, 1, 513)
"""The load line is solved at these m·σ. Between them it is straight to 1e-6."""
NODES = np.cos(np.linspace(0, np.pi, 10))
"""The m·σ through which a polynomial stands for a load line. A smooth one is met to 1e-6."""
TO_POLYNOMIAL = np.linalg.inv(np.vander(NODES)).T


@dataclass(frozen=True)
class Junction:
    """With c = m·σ and the voltage V across the barrier (University of Minnesota's MTJ model),

        I = V [(1 + c)/2 + (1 − c)/(2 (1 + TMR))]/R_P,    TMR = tmr/(1 + (V/v_half)²).

    The source's *level* is a voltage if `by_voltage`, and else a current. It feeds the junction
    through `series`, and through an `access` device given by its voltages and currents. Each volt
    across the barrier lowers H_K and the hard field by the two entries of `vcma`.
    """

    resistance: float
    amperes: float
    by_voltage: bool
    tmr: float = 0.0
    v_half: float = np.inf
    series: float = 0.0
    access: tuple[tuple[float, ...], tuple[float, ...]] | None = None
    vcma: tuple[float, float] = (0.0, 0.0)

    @property
    def is_gate(self) -> bool:
        """Whether a bias acts more by VCMA than by its torque. Its sign then picks no state."""
        return abs(self.vcma[0]) * self.resistance >= 1

    def under_a_current(self) -> "Junction":
        """Return the junction without its circuit, fed by an ideal current source."""
        return replace(self, by_voltage=False, series=0.0, access=None)

    def current(self, c: Array | float, voltage: Array) -> Array:
        tmr = self.tmr / (1 + (voltage / self.v_half) ** 2)
        return voltage * (1 + c + (1 - c) / (1 + tmr)) / (2 * self.resistance)

    def bias(self, c: Array | float, level: Array | float) -> tuple[Array, Array]:
        """The current and the voltage of the junction, by the Illinois form of regula falsi."""
        c, level = np.broadcast_arrays(c, level)
        a = 0.0 * level
        b = level * (1.0 if self.by_voltage else self.resistance * (1 + self.tmr))
        at_a = self._excess(c, a, level)
        at_b = self._excess(c, b, level)
        for _ in range(100):
            step = at_b * (b - a) / np.where(at_b == at_a, np.inf, at_b - at_a)
            if (abs(step) <= 1e-13 * abs(b)).all():
                break
            found = self._excess(c, b - step, level)
            crossed = found * at_b < 0
            a = np.where(crossed, b, a)
            at_a = np.where(crossed, at_b, at_a / 2)
            b = b - step
            at_b = found
        return self.current(c, b), b

    def _excess(self, c: Array, voltage: Array, level: Array) -> Array:
        """Rises with the voltage, and is zero on the load line."""
        current = self.current(c, voltage)
        if not self.by_voltage:
            return current - level
        if self.access is None:
            return voltage + self.series * current - level
        volts, currents = map(np.array, self.access)
        return current - np.interp(level - voltage, volts + self.series * currents, currents)

    def on_sphere(self, c: Array, level: float) -> tuple[Array, Array]:
        """`bias` at many points for one level."""
        current, voltage = _tabulated(self, float(level))
        return np.interp(c, TABULATED, current), np.interp(c, TABULATED, voltage)

    def source_voltage(self, c: Array | float, level: Array | float) -> Array:
        current, voltage = self.bias(c, level)
        if self.by_voltage:
            return level + 0 * voltage
        lost = 0 if self.access is None else np.interp(current, self.access[1], self.access[0])
        return voltage + self.series * current + lost


@dataclass(frozen=True)
class Readout:
    """A junction that carries no current in the run. P is along `direction`; R_P is in ohms."""

    resistance: float
    tmr: float
    v_half: float
    direction: Vector

    def ohms(self, c: Array) -> Array:
        """Return the resistance at zero bias, for c = m·direction."""
        return 2 * self.resistance / (1 + c + (1 - c) / (1 + self.tmr))


@lru_cache(maxsize=256)
def _tabulated(junction: Junction, level: float) -> tuple[Array, Array]:
    return junction.bias(TABULATED, level)

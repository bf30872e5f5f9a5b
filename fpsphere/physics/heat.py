"""A junction that heats itself, and what that does to its free layer."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from fpsphere.arrays import Array
from fpsphere.physics.device import magnetisation_share
from fpsphere.physics.waveform import Segment, Waveform

SETTLED = 3e-3
"""A rise that is within this many kelvin of its final value is taken for that value."""
_LAGS = np.append(-2 * np.log1p(-np.arange(128) / 128), [11, 13])
"""The knots after a corner of the drive, in time constants. Lines between them follow an
exponential to 3e-5 of its height."""


@dataclass(frozen=True)
class Heat:
    """time_constant dT/dτ = resistance × power − rise, with the power in volts × Ic.

    `shape` and `interface` are the parts of H_K and of the hard field that go as Ms and as k_i/Ms.
    A `profile` is a rise of the surroundings over `ambient`, which adds to that of the junction.
    """

    resistance: float
    time_constant: float
    ambient: float
    curie: float = np.inf
    exponent: float = 1.0
    shape: tuple[float, float] = (0.0, 0.0)
    interface: tuple[float, float] = (0.0, 0.0)
    profile: Waveform | None = None

    def effects(self, rise: Array) -> tuple[Array, Array, Array, Array]:
        """The changes of H_K and the hard field, and the factors on a torque and on D."""
        ms = magnetisation_share(self.ambient + rise, self.ambient, self.curie)
        easier, harder = (
            shape * (ms - 1) + interface * (ms ** (self.exponent - 1) - 1)
            for shape, interface in zip(self.shape, self.interface, strict=True)
        )
        return easier, harder, 1 / ms, (1 + rise / self.ambient) / ms

    def added_to(self, segments: list[Segment], power: Callable[[Array], Array]) -> list[Segment]:
        """The segments with the rise as one more signal. `power` takes rows of their values."""
        found = []
        rise = 0.0
        for segment in segments:
            end = segment.end
            final = self.resistance * float(power(segment.values[:1])[0])
            if segment.constant:
                settling = np.log(max(abs(rise - final) / SETTLED, 1))
                end = min(end, segment.start + self.time_constant * settling)
            if end > segment.start * (1 + 1e-9):
                found.append(self._followed(segment.until(end), rise, power))
                rise = found[-1].values[-1, -1]
            else:
                end = segment.start
            if end < segment.end:
                rise = final
                values = np.append(segment.values[0], final)
                found.append(Segment(np.array([end, segment.end]), np.array([values, values])))
        return found

    def _followed(self, segment: Segment, rise: float, power: Callable[[Array], Array]) -> Segment:
        """The equation is solved exactly for a power that is linear between the knots."""
        more = np.union1d(
            segment.start + self.time_constant * _LAGS, np.linspace(segment.start, segment.end, 65)
        )
        more = np.setdiff1d(more[more < segment.end], segment.knots)
        order = np.argsort(np.append(segment.knots, more), kind="stable")
        knots = np.append(segment.knots, more)[order]
        values = np.vstack([segment.values, segment.at(more)])[order]
        targets = self.resistance * power(values)
        lags = np.diff(knots) / self.time_constant
        lagging = -np.expm1(-lags - 1e-300) / (lags + 1e-300) * np.diff(targets)
        rises = [rise]
        for k, kept in enumerate(np.exp(-lags)):
            rises.append(targets[k + 1] + (rises[-1] - targets[k]) * kept - lagging[k])
        return Segment(knots, np.column_stack([values, rises]), heated=True)

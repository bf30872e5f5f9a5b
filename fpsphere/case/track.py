"""The SOT track as a circuit: its resistance, its current, and the energy that it draws."""

from dataclasses import dataclass

import numpy as np

from fpsphere.arrays import Array
from fpsphere.case import schema
from fpsphere.case.scales import Scales, value_of
from fpsphere.errors import InputError
from fpsphere.physics.waveform import Waveform


@dataclass(frozen=True)
class Track:
    """Resistances are in ohms, and `amperes` is the SOT's Ic.

    The junction's current does not load the track, so the track's current does not depend on m.
    """

    resistance: float
    series: float
    amperes: float

    @property
    def volts(self) -> float:
        """The source's voltage that drives one Ic."""
        return (self.resistance + self.series) * self.amperes

    def energy(self, current: Waveform, times: Array) -> Array:
        """Return what the source has given by each of the times, in watts × τ.

        The power is a parabola between the corners of the waveform, so Simpson's rule is exact.
        """
        edges = np.union1d(times, np.clip([0, *current.times], 0, times[-1]))
        first, last = current(edges[:-1]), current(edges[1:], True)
        squares = np.diff(edges) * (first**2 + first * last + last**2) / 3
        return self.volts * self.amperes * np.interp(times, edges, np.append(0, squares.cumsum()))


def build_track(table: schema.Sot | None, scales: Scales) -> Track | None:
    """Return None where the case does not give the track's resistance."""
    if table is None:
        return None
    ohms = _resistance(table, scales)
    if ohms is None:
        if table.voltage is not None or value_of(table, "series_resistance"):
            name = "series_resistance" if table.voltage is None else "voltage"
            raise InputError(
                f"sot.resistance: missing. sot.{name} needs the resistance of the track, like "
                '"600 ohm", or sot.resistivity and sot.track_length.'
            )
        return None
    if "sot" not in scales.ic:
        raise InputError(
            "sot.critical_current: missing. A reduced device with the track's resistance needs "
            'it, like "1 mA".'
        )
    return Track(ohms, value_of(table, "series_resistance"), scales.ic["sot"])


def _resistance(table: schema.Sot, scales: Scales) -> float | None:
    if table.resistivity is None and table.track_length is None:
        return None if table.resistance is None else value_of(table, "resistance")
    given = "resistivity" if table.resistivity is not None else "track_length"
    if table.resistance is not None:
        raise InputError(
            f"sot.{given}: give either sot.resistance, or sot.resistivity and sot.track_length."
        )
    if "sot" not in scales.areas:
        raise InputError(
            f"sot.{given}: a reduced device has no cross-section of its track. Give sot.resistance."
        )
    for name, example in (("resistivity", '"200 uohm cm"'), ("track_length", '"100 nm"')):
        if getattr(table, name) is None:
            raise InputError(f"sot.{name}: missing. sot.{given} needs it, like {example}.")
    return value_of(table, "resistivity") * value_of(table, "track_length") / scales.areas["sot"]

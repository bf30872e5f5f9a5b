"""A shaped pulse: its width at half height, and the same pulse at another width."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from fpsphere.arrays import Array
from fpsphere.case import schema, units
from fpsphere.case.case import Case, reduction
from fpsphere.case.keys import Key
from fpsphere.errors import InputError
from fpsphere.physics.waveform import Waveform

PLATEAU = 0.9
"""The plateau lasts from the first to the last time that the pulse has this share of its height."""


@dataclass(frozen=True)
class Pulse:
    """The times, in τ, at which a waveform `rises` and `falls` through half of its height.

    A waveform that holds its level falls at infinity, and a constant one rises at 0. `last` is the
    time of its last point.
    """

    rises: float
    falls: float
    plateau: tuple[float, float]
    last: float

    @classmethod
    def of(cls, signal: Waveform, key: str) -> "Pulse":
        times = np.array(signal.times)
        values = np.array(signal.values)
        if not np.ptp(values):
            return cls(0.0, np.inf, (0.0, np.inf), 0.0)
        # The height is the plateau's median in time, which noise and an overshoot do not move.
        peak = values[abs(values).argmax()]
        even = signal(np.linspace(times[0], times[-1], 4001))
        high = np.append(even[even / peak > 0.5], peak)
        shares = values / (values[-1] if values[-1] / peak > 0.5 else np.median(high))
        rises, falls = _above(times, shares, 0.5)
        inside = (times > rises) & (times < falls)
        if (shares[inside] < 0.25).any() or shares.min() < -0.5:
            raise InputError(
                f"{key}: the waveform holds more than one pulse, so it has no one width. Give a "
                "single pulse."
            )
        start, end = _above(times, shares, PLATEAU)
        # The plateau begins and ends on points of the waveform, so that no edge is bent.
        corners = times[(times >= start) & (times <= end)]
        plateau = (float(corners[0]), float(corners[-1]) if np.isfinite(end) else np.inf)
        return cls(max(rises, 0.0), falls, plateau, float(times[-1]))

    @classmethod
    def of_drive(cls, case: Case, key: Key) -> "Pulse":
        model = reduction(case).problem.model
        if key.table == "field":
            return cls.of(max(model.field, key=lambda h: float(np.ptp(h.values))), str(key))
        return cls.of(model.sources[0 if key.table == "stt" else -1].current, str(key))

    @property
    def width(self) -> float:
        return self.falls - self.rises

    @property
    def is_held(self) -> bool:
        return bool(np.isinf(self.falls))

    @property
    def shortest(self) -> float:
        """The width of its two edges alone."""
        return self.width - (self.plateau[1] - self.plateau[0])

    def stretched(self, case: Case, width: float) -> Case:
        """Return the case with a pulse of this `width`, in τ, and with its end after that pulse.

        Every waveform of the case keeps its place in relation to the pulse.
        """
        if width < self.shortest * (1 - 1e-9):
            raise InputError(
                f"a pulse of {width:.4g} tau is shorter than the edges of the case's waveform, "
                f"which take {self.shortest:.4g} tau. Give a waveform with faster edges."
            )
        first, last = self.plateau
        more = width - self.width
        reduced = reduction(case)

        def moved(key: str, raw: Any) -> Any:
            if not isinstance(raw, list):
                return raw
            times = np.array([reduced.scales.reduced(time, key, units.TIME) for time, _ in raw])
            points = [value for _, value in raw]
            shares = np.clip((times - first) / (last - first or 1), 0, 1)
            if first == last:  # A pulse with a sharp top gets a plateau there.
                top = int(np.searchsorted(times, first))
                shares = np.insert(1.0 * (times > first), top + 1, 1)
                times = np.insert(times, top + 1, times[top])
                points.insert(top + 1, points[top])
            times = np.maximum.accumulate(times + more * shares)
            return [[f"{tau:.13g} tau", value] for tau, value in zip(times, points, strict=True)]

        changes = {key: moved(key, case.get(key)) for key in _signal_keys(case)}
        end = max(reduced.end, self.last) + more
        return case.replace(changes | {"time.end": f"{end:.13g} tau", "time.every": None})

    def held(self, case: Case, key: str) -> Case:
        """Return the case with the waveform `key` cut off on its plateau, whose level it holds."""
        raw = case.get(key)
        scales = reduction(case).scales
        if self.is_held:
            return case
        points = [p for p in raw if scales.reduced(p[0], key, units.TIME) <= sum(self.plateau) / 2]
        return case.replace({key: points})


def _above(times: Array, shares: Array, level: float) -> tuple[float, float]:
    """Return when the shares first rise through a level, and when they last fall through it."""
    first, last = np.flatnonzero(shares >= level)[[0, -1]]
    rises: Any = -np.inf
    if first:
        rises = np.interp(level, shares[[first - 1, first]], times[[first - 1, first]])
    falls: Any = np.inf
    if last + 1 < len(times):
        falls = np.interp(level, shares[[last + 1, last]], times[[last + 1, last]])
    return float(rises), float(falls)


def _signal_keys(case: Case) -> list[str]:
    """Return the dotted keys that hold waveforms."""
    keys = [
        f"{table}.{name}"
        for table, content in case.to_dict().items()
        if table in ("stt", "sot", "field")
        for name in content
        if schema.TABLES[table].kind(name) in units.SIGNALS and name != "h"
    ]
    keys += [f"field.h.{axis}" for axis in "xyz"]
    return [key for key in keys if isinstance(case.get(key), list)]

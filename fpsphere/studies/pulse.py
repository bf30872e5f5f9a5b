"""A shaped pulse: its width at half height, and the same pulse at another width."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from fpsphere.arrays import Array
from fpsphere.case import schema, units
from fpsphere.case.case import Case, reduction
from fpsphere.case.keys import Key, parse_key
from fpsphere.errors import InputError
from fpsphere.physics.waveform import Waveform, on_both_sides
from fpsphere.record import Table
from fpsphere.studies.parameters import drive_keys, driving_current, number_of

PLATEAU = 0.9
"""The plateau lasts from the first to the last time that the pulse has this share of its height."""
OFF = 0.02
"""A drive counts as zero under this share of its peak, as a measured trace is never quite zero."""


@dataclass(frozen=True)
class Pulse:
    """The times, in τ, at which a waveform `rises` and `falls` through half of its height.

    A waveform that holds its level falls at infinity, and a constant one rises at 0. `last` is the
    time of its last point.

    The height is the median in time of the levels above half of the peak. So of two levels, one
    under half of the peak is no part of the width. If both are above that, the longer sets the
    height, and the `plateau` takes in each that has 90 % of it. Only the plateau is stretched.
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
        # A pulse that is on from the start has its plateau from there, with or without a point.
        first = 0.0 if start <= 0 <= corners[-1] else float(corners[0])
        plateau = (first, float(corners[-1]) if np.isfinite(end) else np.inf)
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

        def written(tau: float) -> str:
            """In seconds if they are known, so that all cells of an array get the same pulse."""
            tau_d = reduced.scales.tau_d
            return f"{tau * tau_d:.13g} s" if tau_d else f"{tau:.13g} tau"

        def moved(key: str, raw: Any) -> Any:
            if not isinstance(raw, list):
                return raw
            times = np.array([reduced.scales.reduced(time, key, units.TIME) for time, _ in raw])
            points = [value for _, value in raw]
            shares = np.clip((times - first) / (last - first or 1), 0, 1)
            if first == last:  # A pulse with a sharp top gets a plateau there.
                top = int(np.searchsorted(times, first))
                shares = np.insert(np.where(times > first, 1.0, 0.0), top + 1, 1)
                times = np.insert(times, top + 1, times[top])
                points.insert(top + 1, points[top])
            times = np.maximum.accumulate(times + more * shares)
            return [[written(tau), value] for tau, value in zip(times, points, strict=True)]

        changes = {key: moved(key, case.get(key)) for key in signal_keys(case)}
        end = max(reduced.end, self.last) + more
        return case.replace(changes | {"time.end": written(end), "time.every": None})

    def held(self, case: Case, key: str) -> Case:
        """Return the case with the waveform `key` cut off on its plateau, whose level it holds."""
        raw = case.get(key)
        scales = reduction(case).scales
        if self.is_held:
            return case
        points = [p for p in raw if scales.reduced(p[0], key, units.TIME) <= sum(self.plateau) / 2]
        return case.replace({key: points or raw[:1]})


def shaped_pulse(case: Case, source: str | None) -> Pulse | None:
    """Return the case's pulse, if it falls again. Otherwise any time is a pulse width.

    That is the pulse of the `source`, or else of the first drive that has one.
    """
    keys = [Key(table, "current") for table in drive_keys(case)]
    keys = [driving_current(case, source).key] if source else [*keys, Key("field", "h")]
    pulses = [Pulse.of_drive(case, key) for key in keys]
    found = next((pulse for pulse in pulses if not pulse.is_held), None)
    signals = reduction(case).problem.model.signals
    if found is None and any(abs(s.values[-1]) < max(map(abs, s.values)) / 2 for s in signals):
        raise InputError(
            f"--find pulse: {keys[0]} holds its level while another drive falls again. Name that "
            "one with --source, or leave --source out."
        )
    return found


@dataclass(frozen=True, eq=False)
class Waveforms:
    """The drives of a case that vary, from time 0 to its end. A repeated time is a step.

    `levels` and `units` are by dotted key, and in SI where the device has that scale.
    """

    tau: Array
    levels: Table
    units: dict[str, str]

    @classmethod
    def of(cls, case: Case, constant: bool = False) -> "Waveforms":
        """With `constant`, a waveform counts even if all its points have one level."""
        reduced = reduction(case)
        signals = {}
        level_units = {}
        for key in signal_keys(case):
            points = case.get(key)
            times = [reduced.scales.reduced(time, key, units.TIME) for time, _ in points]
            values, names = zip(
                *(number_of(case, parse_key(key), v) for _, v in points), strict=True
            )
            if constant or np.ptp(values):
                signals[key] = Waveform(tuple(times), values)
                level_units[key] = names[0]
        knots = np.concatenate([[0, reduced.end], *(signal.times for signal in signals.values())])
        knots = np.unique(knots.clip(0, reduced.end))
        rows = on_both_sides(list(signals.values()), knots)
        # Each knot has the levels just after it. Those just before it are kept at a step.
        kept = np.ones(len(rows), bool)
        kept[::2] = (rows[::2] != rows[1::2]).any(axis=1)
        levels = dict(zip(signals, rows[kept].T, strict=True))
        return cls(np.repeat(knots, 2)[kept], levels, level_units)

    @property
    def length(self) -> float:
        """The τ from where a drive first leaves zero to where all are back, or else to the end."""
        sizes = abs(np.array(list(self.levels.values())))
        on = np.flatnonzero((sizes > OFF * sizes.max(axis=1, keepdims=True)).any(axis=0))
        return float(self.tau[min(on[-1] + 1, len(self.tau) - 1)] - self.tau[max(on[0] - 1, 0)])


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


def signal_keys(case: Case) -> list[str]:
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

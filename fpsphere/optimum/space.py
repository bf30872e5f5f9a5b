"""The keys that [optimize] frees, as the coordinates of a box from 0 to 1."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fpsphere.arrays import Array
from fpsphere.case import units
from fpsphere.case.case import Case, reduction
from fpsphere.case.keys import parse_key, spelling
from fpsphere.errors import Impossible, InputError
from fpsphere.studies.parameters import Parameter, number_of
from fpsphere.studies.pulse import signal_keys

END = "time.end"
MOST_COORDINATES = 60
"""Each costs a case for every slope, and SLSQP takes about twice as many steps."""
DIGITS = 6
"""A design that is confirmed has its numbers rounded to this many digits."""
ON_BOUND = 1e-3
"""A coordinate that is this near a bound is taken to be on it."""


@dataclass(frozen=True)
class FreeKey:
    """A key that may go from `low` to `high`. Its `parameter` is in the unit of those bounds.

    `starts` has its value; or the level of each inner point, where the waveform's `shape` is free.
    A key that keeps its sign `is_logarithmic`: its coordinate is linear in its logarithm.
    """

    parameter: Parameter
    low: float
    high: float
    starts: tuple[float, ...]
    shape: bool
    is_logarithmic: bool

    @property
    def name(self) -> str:
        return str(self.parameter.key)

    def numbers(self, x: Array) -> Array:
        if self.is_logarithmic:
            return np.array(self.low * (self.high / self.low) ** x)
        return self.low + (self.high - self.low) * x

    def coordinates(self, numbers: Array) -> Array:
        numbers = np.clip(numbers, self.low, self.high)
        if self.is_logarithmic:
            return np.array(np.log(numbers / self.low) / np.log(self.high / self.low))
        return np.array((numbers - self.low) / (self.high - self.low))

    def written(self, case: Case, x: Array) -> Any:
        levels = [self.parameter.written(number) for number in self.numbers(x)]
        if not self.shape:
            return levels[0]
        first, *inner, last = case.get(self.name)
        return [first, *([t, new] for (t, _), new in zip(inner, levels, strict=True)), last]


@dataclass(frozen=True, eq=False)
class Space:
    """`base` is the case in SI, so that the drive stays what it is while the device changes."""

    base: Case
    keys: list[FreeKey]

    @classmethod
    def of(cls, base: Case) -> "Space":
        entries = base.to_dict().get("optimize", {})
        keys = [_free_key(base, name, raw) for name, raw in entries.items() if name != "minimize"]
        if not keys:
            raise InputError(
                'optimize: free at least one key, like "stt.current" = {from = "-3 Ic", to = "-1 '
                'Ic"}.'
            )
        if (count := sum(len(key.starts) for key in keys)) > MOST_COORDINATES:
            raise InputError(
                f"optimize: it frees {count} numbers, over the limit of {MOST_COORDINATES}. Give "
                "the waveform fewer points."
            )
        return cls(base, keys)

    @property
    def start(self) -> Array:
        return np.concatenate([key.coordinates(np.array(key.starts)) for key in self.keys])

    @property
    def _waveforms(self) -> list[str]:
        has_profile = isinstance(self.base.get("device.temperature"), list)
        return signal_keys(self.base) + (["device.temperature"] if has_profile else [])

    def split(self, x: Array) -> list[tuple[FreeKey, Array]]:
        cuts = np.cumsum([len(key.starts) for key in self.keys])[:-1]
        return list(zip(self.keys, np.split(x, cuts), strict=True))

    def case_at(self, x: Array) -> Case:
        """Return the case at a point. The times of every waveform keep their share of the end."""
        changes = {key.name: key.written(self.base, own) for key, own in self.split(x)}
        if END in changes:
            end = parse_key(END)
            new, old = (
                number_of(self.base, end, raw) for raw in (changes[END], self.base.get(END))
            )
            for name in self._waveforms:
                changes[name] = [
                    [f"{number_of(self.base, end, time)[0] * new[0] / old[0]:.15g} {old[1]}", level]
                    for time, level in changes.get(name, self.base.get(name))
                ]
        return self.base.replace(changes)

    def rounded(self, x: Array) -> Array:
        """Return the nearest point whose numbers are short."""
        parts = []
        for key, own in self.split(np.where(abs(x - x.round()) < 10.0**-DIGITS, x.round(), x)):
            short = [float(f"{number:.{DIGITS}g}") for number in key.numbers(own)]
            parts.append(np.where(own % 1, key.coordinates(np.array(short)), own))
        return np.concatenate(parts)

    def in_si(self, x: Array) -> dict[str, list[float]]:
        """Return the numbers of each key: in SI, or in the device's unit where it has no scale."""
        found = {}
        for key, own in self.split(x):
            written = map(replace(key.parameter, shape=()).written, key.numbers(own))
            found[key.name] = [number_of(self.base, key.parameter.key, raw)[0] for raw in written]
        return found

    def on_bounds(self, x: Array) -> list[str]:
        """Return the keys that have any number on one of their bounds."""
        return [key.name for key, own in self.split(x) if (abs(own - 0.5) > 0.5 - ON_BOUND).any()]

    def notes(self) -> list[str]:
        found = [
            f"{key.name} starts outside its bounds, so the search starts from the nearer one."
            for key in self.keys
            if min(key.starts) < key.low - 1e-9 * abs(key.low)
            or max(key.starts) > key.high + 1e-9 * abs(key.high)
        ]
        if END in [key.name for key in self.keys] and self._waveforms:
            found.append("The times of every waveform change in proportion to time.end.")
        return found


def _free_key(base: Case, name: str, raw: Any) -> FreeKey:
    entry = f"optimize.{name}"
    given = {spelling(word): own for word, own in raw.items()} if isinstance(raw, dict) else {}
    if set(given) - {"shape"} != {"from", "to"} or not isinstance(given.get("shape", True), bool):
        raise InputError(
            f"{entry}: expected its two bounds, as {{from = …, to = …}}, and perhaps shape = true."
        )
    try:
        return _within(base, Parameter.of(base, name), given)
    except InputError as error:
        raise InputError(f"optimize.{error}") from None


def _within(base: Case, parameter: Parameter, given: dict[str, Any]) -> FreeKey:
    """Every error begins with the key's name."""
    key, kind = parameter.key, parameter.kind
    bounds = [given["from"], given["to"]]
    low, high = (number_of(base, key, bound)[0] for bound in bounds)
    if not low < high:
        raise InputError(
            f"{key}: from ({bounds[0]}) must be less than to ({bounds[1]}), signs included."
        )
    for number, bound in zip((low, high), bounds, strict=True):
        _check_bound(base, parameter, number, bound)

    # The key is written in the unit of its bounds, unless that is one that follows the device.
    named = [unit for bound in bounds if (unit := units.split(bound, str(key), kind)[1])]
    unit = named[0] if named and named[0] != kind.device_unit else parameter.unit
    zero, one = (number_of(base, key, f"{number} {unit}")[0] for number in (0, 1))
    shape = bool(given.get("shape"))
    starts = [parameter.value]
    if shape:
        starts = [parameter.value * share for _, share in parameter.shape[1:-1]]
        if not starts:
            raise InputError(
                f"{key}: shape = true frees the points between the first and the last of a "
                "waveform. Give it as a list of at least three [time, value] pairs."
            )
    elif parameter.shape and not parameter.value:
        raise InputError(f"{key}: its waveform is zero throughout, and so cannot be scaled.")
    low, high, *starts = ((number - zero) / (one - zero) for number in (low, high, *starts))
    parameter = replace(parameter, unit=unit, shape=() if shape else parameter.shape)
    is_logarithmic = low * high > 0 and not (shape or zero)
    return FreeKey(parameter, low, high, tuple(starts), shape, is_logarithmic)


def _check_bound(base: Case, parameter: Parameter, number: float, raw: Any) -> None:
    """A bound may leave no cell beside the other keys' first values, but not beside any values."""
    key = str(parameter.key)
    if parameter.kind is not units.STABILITY or not parameter.unit:
        units.in_range(number, raw, key, parameter.kind)
    if parameter.kind is units.TIME and number <= 0:
        raise InputError(f"{key}: a bound must be a positive time, like {units.TIME.example}.")
    try:
        reduction(base.replace({key: parameter.written(number)}))
    except Impossible:
        return
    except InputError as error:
        raise InputError(f"{key}: the bound {raw} cannot be used. {error}") from None

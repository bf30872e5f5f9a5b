"""Quantities as people type them."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cache, lru_cache
from typing import Any

from fpsphere import limits
from fpsphere.errors import Impossible, InputError
from fpsphere.io.text import plain
from fpsphere.physics.device import BOLTZMANN, MU0

# pint's own table takes 0.2 s to load, gives the oersted a dimension of its own, and would read
# slips such as "Ms" or "nM" as some other unit.
_DEFINITIONS = """
femto- = 1e-15 = f-
pico- = 1e-12 = p-
nano- = 1e-9 = n-
micro- = 1e-6 = u-
milli- = 1e-3 = m-
centi- = 1e-2 = c-
kilo- = 1e3 = k-
mega- = 1e6 = M-
giga- = 1e9 = G-
tera- = 1e12 = T-
meter = [length] = m = metre
second = [time] = s = sec
ampere = [current] = A = amp
kelvin = [temperature] = K
joule = [energy] = J
radian = [angle] = rad
byte = [information] = B
watt = joule / second = W
volt = watt / ampere = V
ohm = volt / ampere = Ohm
tesla = joule / ampere / meter ** 2 = T
gauss = 1e-4 * tesla = G
oersted = 79.57747154594767 * ampere / meter = Oe
emu = 1e-3 * ampere * meter ** 2
erg = 1e-7 * joule
electronvolt = 1.602176634e-19 * joule = eV
cycle = [cycle]
hertz = cycle / second = Hz
cc = 1e-6 * meter ** 3
angstrom = 1e-10 * meter
micron = 1e-6 * meter
minute = 60 * second = min
hour = 3600 * second = h = hr
day = 86400 * second = d
week = 7 * day
year = 365.25 * day = yr = y
month = year / 12
degree = 0.017453292519943295 * radian = deg
"""
_NUMBER = re.compile(r"([+-]?\s*(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?)\s*\*?\s*(.*)", re.DOTALL)
_FACTOR = r"[A-Za-z]+(?:\^-?\d)?"
_UNIT = re.compile(rf"{_FACTOR}(?:[*/]{_FACTOR}){{0,4}}")
_POWER_OF_TEN = re.compile(
    r"\s*[×xX*·⋅]\s*10\s*(?:(?:\^|\*\*)\s*[({]?([-+−]?\d+)[)}]?|([⁻⁺]?[⁰¹²³⁴-⁹]+))"
)
_THERMAL_ENERGY = re.compile(r"k_?[Bb]?\*?T")
CELSIUS = ("degC", "degc", "C", "celsius")
_DEVICE_UNITS = {
    "hk": "Hk",
    "tau": "tau",
    "taud": "tau",
    "τ": "tau",
    "τd": "tau",
    "ic": "Ic",
    "ic0": "Ic",
}


@dataclass(frozen=True)
class Kind:
    """What a key holds: its SI unit, an example, and the range that a real cell can have."""

    name: str
    unit: str
    example: str
    low: float = -math.inf
    high: float = math.inf
    device_unit: str = ""
    also: Mapping[str, float] = field(default_factory=dict, hash=False)


def split(raw: Any, key: str, kind: Kind) -> tuple[float, str]:
    """The number and the tidied unit of a quantity; a bare number has the unit ""."""
    if isinstance(raw, bool) or not isinstance(raw, int | float | str):
        raise InputError(f"{key}: expected {kind.name}, such as {kind.example}, not {_shown(raw)}.")
    number = raw
    unit = ""
    if isinstance(raw, str):
        limits.check(
            key, len(raw), limits.QUANTITY_LENGTH, "characters", f"Write it like {kind.example}."
        )
        match = _NUMBER.fullmatch(
            plain(_POWER_OF_TEN.sub(lambda m: f"e{m[1] or m[2]}", raw, count=1))
        )
        if not match or re.match(r"[,.]?\d", match[2]):
            comma = " Use a point for decimals, and no thousands separator." if match else ""
            raise InputError(
                f"{key}: cannot read {raw!r} as {kind.name}, such as {kind.example}.{comma}"
            )
        number = "".join(match[1].split())
        unit = tidy_unit(match[2])
    try:
        value = float(number)
    except OverflowError:
        value = math.inf
    if not math.isfinite(value):
        raise InputError(
            f"{key}: {_shown(raw)} is not a finite number. Write it like {kind.example}."
        )
    return value, unit


def _shown(raw: Any) -> str:
    text = repr(raw)
    return text if len(text) < 60 else text[:57] + "..."


@lru_cache(maxsize=1024)
def tidy_unit(text: str) -> str:
    unit = plain(text).replace("μ", "u").replace("Å", "angstrom").replace("**", "^")
    unit = re.sub(
        r"/\s*\(([^()/]*)\)$", lambda m: re.sub(r"[\s*·⋅.-]+(?!\d)", "/", f" {m[1].strip()}"), unit
    )
    unit = re.sub(r"/V[\s*·⋅.-]?m$", "/V/m", unit.replace("Ω", "ohm"))
    unit = re.sub(r"(?i)(?<=ohm)(?:[.-](?=[a-z])|(?=[cnum]?m(?:\^?2|$)))", "*", unit)
    unit = re.sub(r"[°º]\s*", "deg", unit).replace("deg C", "degC")
    unit = re.sub(r"\s*([*/^])\s*", r"\1", re.sub(r"[·⋅]", "*", unit))
    device = _DEVICE_UNITS.get(unit.lower().replace("_", ""))
    return device or re.sub(r"(?<=[A-Za-z])(-?\d)", r"^\1", re.sub(r"\s+", "*", unit))


def to_si(
    number: float, unit: str, key: str, kind: Kind, also: Mapping[str, float] | None = None
) -> float:
    """`also` maps further SI units that may stand for this kind to their factors."""
    if not unit or unit == kind.unit:
        return number
    if unit == "%" and not kind.unit:
        return number / 100
    if kind is STABILITY and _THERMAL_ENERGY.fullmatch(unit):
        return number
    if unit in CELSIUS and kind.unit == "K":
        return number + 273.15
    for target, factor in {kind.unit: 1.0, **kind.also, **(also or {})}.items():
        ratio = unit_ratio(unit, target)
        if ratio is not None:
            return number * ratio * factor
    fault = (
        f"is not a unit of {kind.name}"
        if is_known(unit)
        else "is not a known unit (letter case counts in units)"
    )
    raise InputError(f"{key}: {unit!r} {fault}. Write it like {kind.example}.")


@cache
def unit_ratio(unit: str, target: str) -> float | None:
    """How many `target` make one `unit`; None if the two do not convert."""
    if not target or not _UNIT.fullmatch(unit):
        return None
    import pint

    try:
        return float(f"{_registry().Quantity(1.0, unit).to(target).magnitude:.15g}")
    except (pint.PintError, ValueError):
        return None


def fits(unit: str, kind: Kind) -> bool:
    """Return whether a quantity of this kind may be in this unit."""
    if unit in ("", kind.unit, kind.device_unit) or (kind.unit == "K" and unit in CELSIUS):
        return True
    targets = [kind.unit, *kind.also]
    if kind is CURRENT:
        targets.append("A/m^2")
    return any(unit_ratio(unit, target) for target in targets)


def is_known(unit: str) -> bool:
    """Return whether this is the unit of some physical quantity."""
    return unit in (*_DEVICE_UNITS.values(), *CELSIUS, "degF") or bool(unit_ratio(unit, unit))


@cache
def _registry() -> Any:
    import pint

    return pint.UnitRegistry(_DEFINITIONS.splitlines())  # type: ignore[arg-type]


def in_range(value: float, raw: Any, key: str, kind: Kind) -> float:
    if kind.low <= value <= kind.high:
        return value
    unit = f" {kind.unit}" if kind.unit else ""
    bare = (
        " A bare number is in SI units." if unit and value > 0 and not isinstance(raw, str) else ""
    )
    raise Impossible(
        f"{key}: {value:g}{unit} is outside the range from {kind.low:g} to "
        f"{kind.high:g}{unit}.{bare} Write it like {kind.example}."
    )


def quantity(raw: Any, key: str, kind: Kind) -> float:
    """The SI value of a quantity that has no unit from the device."""
    return in_range(to_si(*split(raw, key, kind), key, kind), raw, key, kind)


def stability(raw: Any, key: str, kelvin: float) -> float:
    """Return Δ, from a plain number, a multiple of kT, or an energy at this temperature."""
    return to_si(*split(raw, key, STABILITY), key, STABILITY, {"J": 1 / (BOLTZMANN * kelvin)})


def is_energy(raw: Any, key: str) -> bool:
    return unit_ratio(split(raw, key, STABILITY)[1], "J") is not None


STABILITY = Kind("a thermal stability", "", '60, "60 kT" or "1.5 eV"', 0.01, 1e4)
_TESLA = {"T": 1 / MU0}
LENGTH = Kind("a length", "m", '"36 nm"', 1e-11, 1e-4)
THICKNESS = Kind("a length", "m", '"1.2 nm"', 1e-11, 1e-6)
MAGNETISATION = Kind("a magnetisation", "A/m", '"900 kA/m"', 5e3, 1e7, also=_TESLA)
INTERFACE_ENERGY = Kind("an energy per area", "J/m^2", '"1.05 mJ/m^2"', -0.1, 0.1)
ANISOTROPY_FIELD = Kind("a field", "A/m", '"2800 Oe"', 10, 1e9, also=_TESLA)
NET_ENERGY = Kind("an energy per volume", "J/m^3", '"150 kJ/m^3"', 1e-3, 1e8)
TEMPERATURE = Kind("a temperature", "K", '"300 K" or "85 degC"', 1e-3, 2000)
REFERENCE_TEMPERATURE = Kind("a temperature", "K", '"300 K" or "0 K"', 0, 2000)
DAMPING_TIME = Kind("a time", "s", '"2 ns"', 1e-15, 1e-3)
CRITICAL_CURRENT = Kind("a current", "A", '"30 uA"', 1e-12, 0.9)
ANGLE = Kind("an angle", "rad", '"45 deg"', -2 * math.pi - 1e-9, 2 * math.pi + 1e-9)
WALL_TIME = Kind("a time", "s", '"5 min"', 1e-6, 1e9)
MEMORY = Kind("a size", "B", '"4 GB"', 1e6, 1e16)
FIELD = Kind("a field", "A/m", '"300 Oe" or "0.1 Hk"', device_unit="Hk", also=_TESLA)
TIME = Kind("a time", "s", '"10 ns" or "12 tau"', device_unit="tau")
CURRENT = Kind("a current", "A", '"-50 uA" or "-2 Ic"', device_unit="Ic")
VOLTAGE = Kind("a voltage", "V", '"-0.6 V"', -100, 100)
SIGNALS = (FIELD, CURRENT, VOLTAGE, TEMPERATURE)
"""The kinds that a waveform can have."""
POSITIVE_VOLTAGE = Kind("a voltage", "V", '"0.5 V"', 1e-4, 1e3)
VCMA_VOLTAGE = Kind("a voltage", "V", '"1.5 V"', -1e6, 1e6)
RESISTANCE = Kind("a resistance", "ohm", '"5 kohm"', 1e-2, 1e13)
SERIES_RESISTANCE = Kind("a resistance", "ohm", '"2 kohm"', 0, 1e13)
RESISTANCE_AREA = Kind("a resistance times an area", "ohm*m^2", '"5 ohm um^2"', 1e-15, 1e-3)
RESISTIVITY = Kind("a resistivity", "ohm*m", '"200 uohm cm"', 1e-9, 1e-1)
VCMA = Kind("a VCMA coefficient", "J/V/m", '"60 fJ/(V m)"', -1e-10, 1e-10)
EXCHANGE = Kind("an exchange stiffness", "J/m", '"15 pJ/m"', 1e-14, 1e-9)
GYROMAGNETIC_RATIO = Kind(
    "a gyromagnetic ratio",
    "rad/s/T",
    '"1.76e11 rad/(s T)" or "28 GHz/T"',
    1e10,
    1e13,
    also={"Hz/T": 2 * math.pi},
)
VOLUME_ENERGY = Kind("an energy per volume", "J/m^3", '"200 kJ/m^3"', -1e8, 1e8)
THERMAL_RESISTANCE = Kind("a thermal resistance", "K/W", '"6 K/uW"', 0, 1e12)


def number(example: float, low: float = -math.inf, high: float = math.inf) -> Kind:
    return Kind("a plain number", "", f"{example:g}", low, high)

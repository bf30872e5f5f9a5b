"""What each column of a table of measurements holds, by its header."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from fpsphere.arrays import Array
from fpsphere.case import units
from fpsphere.case.case import Case
from fpsphere.case.files import column_unit, may_hold
from fpsphere.case.keys import Key, parse_key
from fpsphere.errors import InputError
from fpsphere.io.column import Column
from fpsphere.io.rows import Percent
from fpsphere.io.text import note
from fpsphere.studies.parameters import number_of

_COUNT = r"(n ?|(num|number|no)( of)? |# ?)?"
ROLES = {
    "current": r"(write |read |stt |sot |pulse |bias |switching )?(i|j|current|amplitude)"
    r"( ?(w|write|read|stt|sot|density|sw|bias))?",
    "voltage": r"(write |read |pulse |bias |source |applied |switching |stt |sot )?"
    r"(v|u|voltage|amplitude|bias)( ?(w|p|write|read|pulse|bias|mtj|src|sw))?",
    "pulse width": r"(write |read )?(pulse ?)?(width|length|duration|time|t|tau)( ?(p|w|pulse))?|"
    r"pulse|pw",
    "errors": _COUNT + r"(write |bit )?(errors?|err|errs|fails?|failures?|failed)( count)?|k",
    "trials": r"(n ?|(num|number|no)( of)? |# ?|total )?(trials?|writes|reads|attempts|pulses|"
    r"shots|samples|cycles|total|repetitions|repeats|reps)( count)?|n",
    "wer": r"wer|ber|(write |bit )?error rate|wer settled",
    "switching": r"p ?(sw|switch|switching)?|switch(ing)? prob(ability)?|prob(ability)?",
    "switched": _COUNT + r"(switched|switches|successes|sw|disturbs|disturbed|flips)( count)?",
    "disturb": r"rer|rdr|read error rate|(read )?disturb(ance)?( rate| prob(ability)?)?",
    "direction": r"(switching |write )?(direction|dir|transition)",
    "sweep rate": r"(field |current |voltage )?(sweep|ramp)( ?(rate|speed))?|d[hbiv] ?dt",
    **{
        f"dwell {state}": rf"(mean )?(dwell( time)?|lifetime|tau|τ) ?(in )?{state}|"
        rf"{state} dwell( time)?"
        for state in ("p", "ap", "up", "down")
    },
    "events": _COUNT + r"(events|transitions|dwells)( count)?",
}
"""These patterns match the names of columns, in small letters and without their units."""
FURTHER_ROLES = ("count", "resistance", "state")
"""These roles are found by more than a name, in `recognition.py`. --column can give them too."""
_SECOND_CHOICES = {
    "current": r"read|bias|sw",
    "voltage": r"read|sw",
    "pulse width": r"read",
    "trials": r"reads|rep",
    "switched": r"disturbs|disturbed|flips",
}
"""A table of writes may also list its read, or a threshold. So a column with one of these words in
its name has the role only where no other column does."""
_KINDS = {"current": units.CURRENT, "voltage": units.VOLTAGE, "pulse width": units.TIME}
_KINDS |= {role: units.TIME for role in ROLES if role.startswith("dwell")}
_CONDITIONS = {
    "device.temperature": r"(ambient |chuck |stage )?(temp|temperature|t)( amb(ient)?)?",
    **{f"field.h.{axis}": rf"(μ0 ?|mu0 ?)?(h|b|field) ?{axis}" for axis in "xyz"},
    "field.magnitude": r"(applied |external |magnetic |switching |coercive |pulse )?(μ0 ?|mu0 ?)?"
    r"(h|b|field)( ?(ext|app|sw|c))?",
    "device.diameter": r"diameter|e?cd",
}
"""These are the usual names of the columns that set a key of the case."""
_DIRECTION = re.compile(r"(ap|p)\s*(?:[-–—=]*>|[-–—→⇒_2]|[-_]?to[-_]?)?\s*(ap|p)")
_STATES = {"p": "P", "parallel": "P", "low": "P", "ap": "AP", "antiparallel": "AP", "high": "AP"}
_STATES |= {"anti-parallel": "AP", "up": "up", "down": "down"}
_SHARES = {"": 1.0, "%": 1e-2, "percent": 1e-2, "‰": 1e-3, "ppm": 1e-6, "ppb": 1e-9}
_PLAIN = (
    r"(?i)(per )?(write|read|pulse|bit|cycle|shot|event|trial|error)s?|"
    r"fraction|ratio|prob(ability)?|n|total|meas(ured|\.)?|raw|mean|median|average|avg"
)
"""These words in a header's brackets say what was counted, and scale nothing."""
_FACTOR = re.compile(r"[×x*]?\s*(?:1e|10\^)([-+]?\d+)", re.IGNORECASE)
_MULTIPLES = {"k": 1e3, "thousands": 1e3, "M": 1e6, "millions": 1e6}


def has_role(name: str) -> bool:
    return any(re.fullmatch(pattern, name) for pattern in ROLES.values())


def by_role(columns: Sequence[Column], drive: Key | None, path: Path) -> dict[str, Column]:
    """`drive` is the case's current or voltage. A column of any other has no role."""
    found = {}
    for role in ROLES:
        if role in ("current", "voltage") and not (drive and role == drive.name):
            continue
        matches = [column for column in columns if _may_have(column, role)]
        if drive and role == drive.name:  # "sot current" sets that key beside an STT drive.
            other = "sot" if drive.table == "stt" else "stt"
            matches = [c for c in matches if other not in c.name] or matches
        if role in _SECOND_CHOICES and not any(_may_have(c, "disturb") for c in columns):
            matches = _first_choices(matches, role)
        if len(matches) > 1:
            raise InputError(
                f"{path}: {' and '.join(repr(c.header) for c in matches)} could each be the "
                f"{role}. Keep one."
            )
        if matches:
            found[role] = matches[0]
    return found


def _may_have(column: Column, role: str) -> bool:
    """Return whether the name is the role's, and the unit is not that of something else.

    So T (K) is no pulse width, P (µW) no probability, and "ramp (ns)" no sweep rate.
    """
    if not re.fullmatch(ROLES[role], column.name):
        return False
    if role in _KINDS:
        return may_hold(column, _KINDS[role])
    unit = units.tidy_unit(column.unit)
    if role == "sweep rate":
        if not unit:
            return column.name != "sweep"  # That column numbers the sweeps.
        return bool(re.search(r"/|\^-", unit)) or not units.is_known(unit)
    is_factor = unit.lower() in map(str.lower, _MULTIPLES) or re.fullmatch(_PLAIN, column.unit)
    return bool(is_factor) or not units.is_known(unit)


def _first_choices(matches: list[Column], role: str) -> list[Column]:
    second = [column for column in matches if re.search(_SECOND_CHOICES[role], column.name)]
    first = [column for column in matches if column not in second]
    if len(first) != 1:
        return matches
    for column in second:
        note(f"{column.path.name}: {first[0].header!r} is the {role}, and not {column.header!r}.")
    return first


def is_electric(column: Column) -> bool:
    return _may_have(column, "current") or _may_have(column, "voltage")


def varies(column: Column) -> bool:
    return len({cell for _, cell in column.cells}) > 1


def drive_kind(column: Column) -> units.Kind | None:
    """Return whether the column's own unit is that of a current, a voltage or a field."""
    for kind in (units.CURRENT, units.VOLTAGE, units.FIELD):
        if (unit := column_unit(column, kind)) and units.fits(unit, kind):
            return kind
    return None


def source_named(column: Column) -> str:
    """Return "sot" or "stt" if the name says which source a column drives, and else nothing."""
    if re.search(r"sot|track|\bshe\b", column.name):
        return "sot"
    return "stt" if re.search(r"stt|mtj|gate|vcma|^[vi] ?g$", column.name) else ""


def direction_in(text: Any) -> str | None:
    """Return the state that a text such as "P->AP" starts from; None for any other text."""
    match = _DIRECTION.fullmatch(str(text).strip().lower())
    return match[1].upper() if match and match[1] != match[2] else None


def state_in(text: Any) -> str | None:
    return _STATES.get(str(text).strip().lower())


def first_state(text: Any) -> str | None:
    """Return the state that a direction starts from, or P or AP itself."""
    return direction_in(text) or (state if (state := state_in(text)) in ("P", "AP") else None)


def key_of(column: Column) -> Key | None:
    """Return the key of the case that a column sets: by its dotted name, or by a usual one."""
    for dotted, pattern in _CONDITIONS.items():
        key = parse_key(dotted)
        assert key.kind is not None
        # A single letter has many meanings: t (s) is a time, and h (nm) a height.
        is_other = len(column.name) == 1 and not may_hold(column, key.kind)
        if re.fullmatch(pattern, column.name) and not is_other:
            return key
    for label in column.labels:
        try:
            return parse_key(label)
        except InputError:
            continue
    return None


def unit_of(column: Column, kind: units.Kind) -> str:
    return column_unit(column, kind) or ("tau" if column.name == "tau" else "")


def probabilities(column: Column) -> Array:
    """Return a column of rates as shares of 1. A cell that shows its own % takes no other."""
    factor = _factor(column, _SHARES, "%, ppm or ppb")
    own = np.array([isinstance(cell, Percent) or "%" in str(cell) for _, cell in column.cells])
    if own.any() and factor not in (1, 1e-2):
        raise InputError(
            f"{column.path}, column {column.header!r}: its cells are in %, and its header is not. "
            "Keep one unit."
        )
    return np.array(column.numbers()) * np.where(own, 1, factor)


def counts(column: Column) -> Array:
    factor = _factor(column, {"": 1.0, **_MULTIPLES}, "none, or a factor such as 1e6")
    numbers = np.array(column.numbers(counts=factor == 1)) * factor
    return numbers if factor == 1 else numbers.round(6)


def whole_counts(column: Column) -> Array:
    numbers = counts(column)
    whole = (numbers >= 1) & (numbers % 1 == 0)
    require(column, whole, f"{column.name} must be a whole number above 0")
    return numbers


def is_share(column: Column) -> bool:
    return bool(column.unit) and column.unit.lower() in _SHARES


def _factor(column: Column, known: dict[str, float], allowed: str) -> float:
    unit = "" if re.fullmatch(_PLAIN, column.unit) else column.unit
    if power := _FACTOR.fullmatch(unit):
        return float(f"1e{power[1]}")
    for spelling in (unit, unit.lower()):
        if spelling in known:
            return known[spelling]
    raise InputError(
        f"{column.path}, column {column.header!r}: {column.unit!r} is no unit for this column. It "
        f"may have {allowed}."
    )


def require(column: Column, holds: Array, rule: str) -> None:
    for k in np.flatnonzero(~holds)[:1]:
        line, cell = column.cells[k]
        raise InputError(
            f"{column.path}, line {line}, column {column.header!r}: {rule}, not {cell!r}."
        )


def quantities(column: Column, case: Case, key: Key, largest: float) -> Array:
    """Without a unit the numbers are in SI, and one over `largest` is taken for a slip."""
    kind = key.kind
    assert kind is not None
    unit = unit_of(column, kind)
    numbers = np.array(column.numbers())
    usual = {units.TIME: "ns", units.CURRENT: "uA", units.FIELD: "Oe"}.get(kind, "mV")
    require(
        column,
        (abs(numbers) < largest) | bool(unit),
        f'without a unit in the header, as in "{column.name} ({usual})", this is in {kind.unit} '
        f"and must be below {largest:g}",
    )
    try:
        return numbers * number_of(case, key, f"1 {unit}")[0]  # type: ignore[no-any-return]
    except InputError as error:
        raise InputError(f"{column.path}, column {column.header!r}: {error}") from None

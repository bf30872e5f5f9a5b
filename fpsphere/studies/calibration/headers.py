"""What each column of a table of measurements holds, by its header."""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from fpsphere.arrays import Array
from fpsphere.case import units
from fpsphere.case.files import column_unit
from fpsphere.case.keys import Key, parse_key
from fpsphere.errors import InputError
from fpsphere.io.column import Column
from fpsphere.io.rows import Percent

_COUNT = r"(n ?|(num|number|no)( of)? |# ?)?"
ROLES = {
    "current": r"(write |read |stt |sot |pulse )?(i|j|current|amplitude)"
    r"( ?(w|write|read|stt|sot|density))?",
    "voltage": r"(write |read |pulse |bias |source |applied )?(v|u|voltage|amplitude|bias)"
    r"( ?(w|p|write|read|pulse|bias|mtj|src))?",
    "pulse width": r"(write |read )?(pulse ?)?(width|length|duration|time|t|tau)( ?(p|w|pulse))?|"
    r"pulse|pw",
    "errors": _COUNT + r"(write |bit )?(errors?|err|errs|fails?|failures?|failed)( count)?|k",
    "trials": r"(n ?|(num|number|no)( of)? |# ?|total )?(trials?|writes|reads|attempts|pulses|"
    r"shots|samples|cycles|total|repetitions|repeats|reps)( count)?|n",
    "wer": r"wer|ber|(write |bit )?error rate|wer settled",
    "switching": r"p ?(sw|switch|switching)?|switch(ing)? prob(ability)?|prob(ability)?",
    "switched": _COUNT + r"(switched|switches|successes|sw|disturbs|disturbed|flips)( count)?",
    "disturb": r"rer|rdr|read error rate|(read )?disturb(ance)?( rate| prob(ability)?)?",
}
"""These patterns match the names of columns, in small letters and without their units."""
_CONDITIONS = {
    "device.temperature": r"(ambient |chuck |stage )?(temp|temperature|t)( amb(ient)?)?",
    **{f"field.h.{axis}": rf"(μ0 ?|mu0 ?)?(h|b|field) ?{axis}" for axis in "xyz"},
    "field.magnitude": r"(applied |external |magnetic )?(μ0 ?|mu0 ?)?(h|b|field)( ?(ext|app))?",
    "device.diameter": r"diameter|e?cd",
}
"""These are the usual names of the columns that set a key of the case."""
_SHARES = {"": 1.0, "%": 1e-2, "percent": 1e-2, "‰": 1e-3, "ppm": 1e-6, "ppb": 1e-9}
_PLAIN = r"(?i)per (write|read|pulse|bit|cycle)|fraction|ratio|prob(ability)?|n|measured"
_FACTOR = re.compile(r"[×x*]?\s*(?:1e|10\^)([-+]?\d+)", re.IGNORECASE)
_MULTIPLES = {"k": 1e3, "thousands": 1e3, "M": 1e6, "millions": 1e6}


def by_role(columns: Sequence[Column], drive: str, path: Path) -> dict[str, Column]:
    """`drive` is "current" or "voltage"; a column of the other has no role."""
    found = {}
    for role, pattern in ROLES.items():
        if role in ("current", "voltage") and role != drive:
            continue
        matches = [column for column in columns if re.fullmatch(pattern, column.name)]
        if role == "pulse width":  # T (K) is a temperature.
            matches = [column for column in matches if not _is_temperature(column)]
        if len(matches) > 1:
            raise InputError(
                f"{path}: {' and '.join(repr(c.header) for c in matches)} could each be the "
                f"{role}. Keep one."
            )
        if matches:
            found[role] = matches[0]
    return found


def _is_temperature(column: Column) -> bool:
    return units.tidy_unit(column.unit) in ("K", "k", "degC", "degc", "C", "degF")


def key_of(column: Column) -> Key | None:
    """Return the key of the case that a column sets: by its dotted name, or by a usual one."""
    for dotted, pattern in _CONDITIONS.items():
        if re.fullmatch(pattern, column.name):
            return parse_key(dotted)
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

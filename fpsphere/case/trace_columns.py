"""Which column of a trace holds the times, and which the values."""

import re
from dataclasses import replace
from typing import Any

import numpy as np

from fpsphere.arrays import Array
from fpsphere.case import units
from fpsphere.case.files import column_unit, may_hold
from fpsphere.errors import InputError
from fpsphere.io.column import Column, spice_number
from fpsphere.io.header import unit_symbol
from fpsphere.io.table import Table
from fpsphere.io.text import note_skipped

_PLAIN_TIME = re.compile(r"t|times?|tau|τ|timestamp|seconds")
_TIME = re.compile(rf"{_PLAIN_TIME.pattern}|x axis|.* x|(.*[ :])?(simulation )?time")
_INDEX = re.compile(r"index|sequence|samples?( no| number)?|points?|no?|x|i|row|")
_INCREMENT = "(x|t|time)?inc(rement)?|sampl(e|ing)(interval|period)|dt|delta[tx]|(h|time)resolution"
_START = "start(time)?|xstart|[xt]0|xorg|xorigin|xzero|hoffset"


def fact(table: Table, names: str, place: int = 2) -> str | None:
    """The preamble's value for the column at `place`, or its only one."""
    for name, values in table.facts.items():
        if re.fullmatch(names, name) and any(values):
            own = values[place - 2 : place - 1]
            return own[0] if any(own) else next(filter(None, values))
    return None


def time_and_values(table: Table, spec: dict[str, Any], key: str) -> tuple[Column, Array, Column]:
    """The column of the times, the times themselves, and the column of the values."""
    columns = table.numeric_columns() or table.columns
    timelike = _possible_times(columns)
    path = columns[0].path
    counters = [c for c in columns[:1] if _counts(c, table)]
    chosen = _named(table, spec["column"], key, "column") if "column" in spec else None
    if "time_column" in spec:
        clocks = [_named(table, spec["time_column"], key, "time_column")]
    else:
        clocks = _clocks([c for c in timelike if c not in counters and c is not chosen])
    sampled = not clocks and (counters or len(columns) == 1)
    clocks = clocks or ([] if sampled else columns[:1])
    others = [c for c in columns if c not in clocks + counters + timelike]
    if len(others) > 1:
        others = [c for c in others if c.unit] or others
    if chosen in clocks or (chosen is None and len(others) != 1):
        listed = ", ".join(
            f"{c.place}: {c.header!r}" if c.header else str(c.place) for c in columns
        )
        raise InputError(
            f'{key}: say which column of {path} holds the values, with column = "name" or its '
            f"number. It has {listed}."
        )
    column = chosen or others[0]
    if sampled:
        return (
            replace(column, unit="s", cells=[]),
            _sample_times(table, column, counters, key),
            column,
        )
    clock = next((c for c in clocks[::-1] if c.place < column.place), clocks[0])
    # Beside a longer trace, this one ends in empty cells.
    length = max(clock.length, column.length)
    for other in table.columns:
        if other not in (*columns, clock, column):
            note_skipped(path, [(line, str(cell)) for line, cell in other.cells])
    clock, column = (replace(c, cells=c.cells[:length]) for c in (clock, column))
    return clock, _times(clock), column


def _named(table: Table, wanted: Any, key: str, name: str) -> Column:
    text = str(wanted).strip().lower()
    found = [c for c in table.columns if isinstance(wanted, str) and text in c.labels]
    found = found or [c for c in table.columns if f"{text} y" in c.labels]  # ViVA adds X and Y.
    found = found or [c for c in table.columns if text == str(c.place)]
    unit = "a" if text == "i" else unit_symbol(text).lower()  # ViVA heads its traces I and V too.
    found = found or [c for c in table.columns if unit and unit == c.unit.lower()]
    if len(found) != 1:
        listed = ", ".join(f"{c.place}: {c.header!r}" for c in table.columns)
        raise InputError(
            f"{key}: {name} = {wanted!r} names {'several columns' if found else 'no column'} of "
            f"{table.columns[0].path}. It has {listed}."
        )
    return found[0]


def _counts(column: Column, table: Table) -> bool:
    """Whether the column only numbers the rows."""
    if column.unit or not _INDEX.fullmatch(column.name) or len(table.columns) < 2:
        return False
    unnamed = column.name in ("", "x") and len(table.columns) == 2 and not fact(table, _INCREMENT)
    return not unnamed and bool((np.diff(column.numbers()) == 1).all())


def _possible_times(columns: list[Column]) -> list[Column]:
    """Return the columns that may hold times, by their units or else by their names."""
    with_unit = [c for c in columns if units.unit_ratio(column_unit(c, units.TIME), "s")]
    named = [c for c in columns if _TIME.fullmatch(c.name) and may_hold(c, units.TIME)]
    # Beside a column that is plainly the time, T is a temperature and B_x a component of a field.
    doubtful = [c for c in named if c.header == "T" or c.name.endswith(" x")]
    if any(_PLAIN_TIME.fullmatch(c.name) for c in named if c not in doubtful):
        named = [c for c in named if c not in doubtful]
    return [c for c in columns if c in with_unit or c in named]


def _clocks(timelike: list[Column]) -> list[Column]:
    """The column of times; or several, where each trace has its own in the same form."""
    found = [c for c in timelike if len(timelike) == 1 or "step" not in c.name]
    if len({c.header.rpartition(" X")[1] or c.header for c in found}) > 1:
        raise InputError(
            f"{found[0].path}: {' and '.join(repr(c.header) for c in found)} could each be the "
            "time. Choose one with time_column."
        )
    return found


def _times(clock: Column) -> Array:
    """In a PWL file a time with a plus counts from the one before. A scope signs every number."""
    times = np.array(clock.numbers())
    plus = np.array([str(cell).startswith("+") for _, cell in clock.cells])
    # Under a real header, a zero alone may lack the sign that an instrument gives all other times.
    typed = not clock.header or clock.in_comment or clock.has_suffixes
    mixed = (~plus & ((times >= 0) if typed else (times > 0))).any()
    if (
        mixed
        or (np.diff(times) < 0).any()
        or (plus[1:].all() and len(times) > 2 and not np.ptp(times[1:]))
    ):
        for k in np.flatnonzero(plus[1:]):
            times[k + 1] = float(f"{times[k] + times[k + 1]:.13g}")
    return times


def _sample_times(table: Table, column: Column, counters: list[Column], key: str) -> Array:
    step, start = (spice_number(fact(table, names) or "0") for names in (_INCREMENT, _START))
    rate = spice_number((fact(table, "sampl(e|ing)rate") or "").replace("M", "meg"))
    step = step or 1 / (rate or np.nan)
    if not (step > 0 and np.isfinite(start)):
        raise InputError(
            f"{key}: {column.path} has no column of times, and states no increment. Head one "
            '"time (ns)", or name it with time_column.'
        )
    first = counters[0].numbers()[0] if counters else 0
    return start + step * (np.arange(len(column.cells)) + first * (first != 1))

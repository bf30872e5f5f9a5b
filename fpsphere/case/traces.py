"""Waveforms and I–V curves from the tables that simulators and oscilloscopes write."""

import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from fpsphere.arrays import Array
from fpsphere.case import units
from fpsphere.case.files import column_unit
from fpsphere.case.keys import spelling
from fpsphere.case.trace_columns import fact, time_and_values
from fpsphere.errors import InputError
from fpsphere.io.column import Column
from fpsphere.io.header import unit_symbol
from fpsphere.io.table import Table, read_table
from fpsphere.io.text import did_you_mean

KEYS = ("file", "column", "time_column", "unit", "time_unit", "scale", "shift")
REAL_PART, NOISE = 0.1, 6.0
"""Before t = 0 a trace may move by this share of its swing, or by so many times its noise."""
_SCALE = units.Kind("a number or a ratio of units", "", '"1 mA/V"')
_CHANNEL = re.compile(r"(ch|chan|channel|c) ?[\da-d]v?|ampl|\d")
_VOLTS = re.compile(r"(.* )?(voltage|volts?)( .*)?|v( ?(in|out|mtj|src|ds|\d))?|ch\d ?v")


def _table(spec: dict[str, Any], key: str, base: Path, keys: tuple[str, ...]) -> Table:
    for name in set(spec) - set(keys):
        raise InputError(f"{key}: {name} is not a key of a file. {did_you_mean(name, keys)}")
    if not isinstance(spec.get("file"), str):
        raise InputError(f'{key}: a table from a file is written {{file = "pulse.csv"}}.')
    return read_table(base / spec["file"].replace("\\", "/"))


def waveform_points(
    spec: dict[str, Any], key: str, kind: units.Kind, base: Path
) -> list[list[Any]]:
    """The [time, value] pairs of {file = ...}, each with its unit."""
    spec = {spelling(name): value for name, value in spec.items()}
    table = _table(spec, key, base, KEYS)
    clock, times, column = time_and_values(table, spec, key)
    time_unit = _unit(clock, units.TIME, spec, "time_unit", key)
    if not time_unit and fact(table, "horizontalunits?|xunits?|hunit") not in (
        None,
        "s",
        "S",
        "Second",
        "second",
    ):
        raise InputError(
            f"{key}: {column.path} leaves the unit of its times unclear. Give time_unit."
        )
    time_unit = time_unit or ("tau" if clock.name in ("tau", "τ") else "")
    if not units.fits(time_unit, units.TIME):
        raise InputError(
            f"{key}: the times in {column.path} are in {time_unit!r}, which is no unit of time."
        )
    if "shift" in spec:
        times = np.array(
            [float(f"{t:.13g}") for t in times + _shift(spec["shift"], time_unit, key)]
        )
        times[abs(times) < 1e-12 * abs(times).max()] = 0

    stated = fact(table, "verticalunits?|yunits?|vunit", column.place)
    column = replace(column, unit=column.unit or unit_symbol(stated or ""))
    unit = _unit(column, kind, spec, "unit", key) or _implied(column)
    values, unit = _scaled(column, unit, spec.get("scale"), key, kind)
    if "shift" not in spec:
        _check_start(times, values, time_unit or "s", key, column.path)
    return [
        [f"{x!r} {u}" if u else x for x, u in ((t, time_unit), (v, unit))]
        for t, v in zip(times.tolist(), values.tolist(), strict=True)
    ]


def _implied(column: Column) -> str:
    return "V" if _VOLTS.fullmatch(column.name) else ""


def _unit(column: Column, kind: units.Kind, spec: dict[str, Any], name: str, key: str) -> str:
    """The unit that the file states, in its header or its cells, or else the one that is given."""
    given = units.tidy_unit(unit_symbol(str(spec.get(name, ""))))
    own = column_unit(column, kind)
    if kind is units.TEMPERATURE and column.header == "T":  # That is its name, and not the tesla.
        if not given:
            raise InputError(f'{key}: column T of {column.path} needs a unit, like unit = "degC".')
        own = ""
    in_cells = column.units_in_cells()
    if len(found := {own, given, *in_cells} - {""}) > 1:
        raise InputError(
            f"{key}: column {column.header or column.place!r} of {column.path} is said to be in "
            f"{' and in '.join(sorted(found))}. {name} serves files that state none; use "
            "scale to convert."
        )
    return found.pop() if found else ""


def _shift(raw: Any, unit: str, key: str) -> float:
    number, own = units.split(raw, f"{key}: shift", units.TIME)
    ratio = 1.0 if own == unit or not number else units.unit_ratio(own or "s", unit or "s")
    if ratio is None:
        raise InputError(
            f'{key}: shift must be a time in a unit like the file\'s, such as "2 {unit or "ns"}".'
        )
    return number * ratio


def _scaled(column: Column, unit: str, scale: Any, key: str, kind: units.Kind) -> tuple[Array, str]:
    """A scale of "1 mA/V" turns volts into milliamperes, and so does one of "1 V/mA"."""
    factor, ratio = (1.0, "") if scale is None else units.split(scale, f"{key}: scale", _SCALE)
    where = f"column {column.header or column.place!r} of {column.path}"
    top, _, bottom = ratio.rpartition("/")
    if ratio and not unit and units.fits(ratio, kind):
        unit = ratio
    elif top and units.fits(top, kind) and (each := units.unit_ratio(unit or bottom, bottom)):
        factor = factor * each
        unit = top
    elif (
        top and factor and units.fits(bottom, kind) and (each := units.unit_ratio(unit or top, top))
    ):
        factor = each / factor
        unit = bottom
    elif ratio:
        raise InputError(
            f"{key}: a scale of {scale!r} does not turn {where}, in {unit or 'no unit'}, "
            f"into {kind.name}."
        )
    example = {"A": "1 mA", "A/m": "10 mT", "V": "1 V", "K": "1 K"}[kind.unit]
    if not units.fits(unit, kind):
        raise InputError(
            f"{key}: {where} is in {unit}, which is not a unit of {kind.name}. Choose another "
            f'column, or give the conversion, like scale = "{example}/{unit}".'
        )
    if not unit and scale is None and kind is not units.VOLTAGE and _CHANNEL.fullmatch(column.name):
        raise InputError(
            f"{key}: {where} is a channel of an oscilloscope, and states no unit. Give one, like "
            f'unit = "{kind.unit}", or its scale, like scale = "{example}/V".'
        )
    values = np.array(column.numbers())
    return (
        values if factor == 1 else np.array([float(f"{v:.13g}") for v in factor * values])
    ), unit


def _check_start(times: Array, values: Array, unit: str, key: str, path: Path) -> None:
    early = values[times < 0]
    if not len(early) or (np.diff(times) < 0).any():
        return
    at_zero = values[times == 0][:1] if (times == 0).any() else np.interp([0], times, values)
    # The median step of a sampled trace is that of its noise; a few corners have none.
    noise = np.median(abs(np.diff(values))) if len(values) >= 30 else 0
    early = np.append(early, at_zero)
    moved = abs(early - np.median(early[: len(early) // 10 + 1])) > max(
        REAL_PART * np.ptp(values), NOISE * noise
    )
    if moved.any() or times[-1] <= 0:
        lead = -times[max(int(moved.argmax()) - 1, 0)]
        raise InputError(
            f"{key}: the pulse in {path} begins before t = 0, where the solve starts. Move "
            "it, like "
            f'shift = "{lead:.3g} {unit}", or give shift = 0 to cut it off.'
        )


def access_points(spec: dict[str, Any], key: str, base: Path) -> list[list[Any]]:
    """The [voltage, current] pairs of an I–V table. Without units or names, in that order."""
    table = _table({spelling(name): value for name, value in spec.items()}, key, base, KEYS[:1])
    columns = table.numeric_columns() or table.columns
    found = [(c, column_unit(c, units.VOLTAGE) or _implied(c)) for c in columns]
    amperes = [
        c.name[:1] == "i" or "current" in c.name or bool(units.unit_ratio(u, "A")) for c, u in found
    ]
    found = found[::-1] if amperes == [True, False] else found
    if len(found) != 2 or not (
        units.fits(found[0][1], units.VOLTAGE) and units.fits(found[1][1], units.CURRENT)
    ):
        raise InputError(
            f'{key}: {columns[0].path} must have two columns, headed like "V (V)" and "I (uA)".'
        )
    parts = ([f"{x!r} {unit}" if unit else x for x in column.numbers()] for column, unit in found)
    return [list(pair) for pair in zip(*parts, strict=True)]

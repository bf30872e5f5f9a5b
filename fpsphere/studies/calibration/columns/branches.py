"""A table with a column of switching drives for each direction, such as Hc+ and Hc-."""

import re
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fpsphere.arrays import Array
from fpsphere.case import units
from fpsphere.errors import InputError
from fpsphere.io.column import Column
from fpsphere.io.text import note
from fpsphere.studies.calibration.columns import headers
from fpsphere.studies.calibration.columns.sheet import Sheet

_RISING = r"\+|\b(up|pos|positive|plus|ascending|right)\b"
_FALLING = r"-\s*$|\b(down|dn|neg|negative|minus|descending|left)\b"
_STATES = re.compile(r"(?<![a-z])(a?p\s*(?:[-–—=]*>|[-–—→⇒_2 ]|[-_ ]?to[-_ ]?)?\s*a?p)(?![a-z])")
_NAMES = {units.CURRENT: "current", units.VOLTAGE: "voltage", units.FIELD: "field"}


class Branches(NamedTuple):
    """The `sheet` has one row for each switching drive, and `names` the two columns that had them.

    In each row the drive moved with the sign in `senses`, from the level `origin`, which is in the
    column's unit. They are None where the sheet has a column of directions instead.
    """

    sheet: Sheet
    names: str
    senses: Array | None = None
    origin: float = 0.0


def stacked_branches(sheet: Sheet) -> Branches | None:
    """Find the two columns by the marks in their names, or else by their opposite signs."""
    for kind, name in _NAMES.items():
        pair = [c for c in sheet.columns if headers.drive_kind(c) is kind and _may_be_branch(c)]
        marked = [column for column in pair if _mark(column)]
        pair = marked if len(marked) == 2 else pair
        if len(pair) == 2 and (pair is marked or np.prod([_middle(c) for c in pair]) < 0):
            return _stacked(sheet, pair, name)
    return None


def _may_be_branch(column: Column) -> bool:
    key = headers.key_of(column)
    return column.length > 0 and (not key or key.component is None or bool(_mark(column)))


def _label(column: Column) -> str:
    """Return the header in small letters, without its unit."""
    return re.sub(r"\s*[(\[][^)\]]*[)\]]\s*$", "", column.header).lower().replace("_", " ")


def _mark(column: Column) -> str:
    """Return "+" or "-", or the state that a branch starts from, or nothing."""
    label = _label(column)
    if (found := _STATES.search(label)) and (state := headers.direction_in(found[1])):
        return state
    return "+" if re.search(_RISING, label) else "-" if re.search(_FALLING, label) else ""


def _filled(column: Column) -> list[int]:
    return [row for row, (_, cell) in enumerate(column.cells) if cell != ""]


def _middle(column: Column) -> float:
    return float(
        np.median(replace(column, cells=[column.cells[k] for k in _filled(column)]).numbers())
    )


def _stacked(sheet: Sheet, pair: list[Column], name: str) -> Branches:
    names = " and ".join(repr(column.header) for column in pair)
    if pair[0].unit != pair[1].unit:
        raise InputError(f"{sheet.path}: give {names} in one unit.")
    for column in pair:  # One column may end before the other, but a gap hides a sweep.
        is_filled = np.array(
            [cell != "" or k >= column.length for k, (_, cell) in enumerate(column.cells)]
        )
        rule = (
            "a sweep needs its drive. If some did not switch, list each sweep in a row of its own, "
            "with the drive at which it ended and a column `switched` of 0 and 1"
        )
        headers.require(column, is_filled, rule)
        if column.length < len(column.cells):
            note(
                f"{sheet.path.name}: {column.header!r} ends early. If the other "
                "rows' sweeps did not switch, leaving them out biases the fit."
            )
    rows = [_filled(column) for column in pair]
    axis = re.match(r"(?:μ0 ?|mu0 ?)?[hb] ?([xyz])\b", _label(pair[0]))
    labels = (f"field.h.{axis[1]}",) if axis and name == "field" else pair[0].labels[:0]
    cells = [column.cells[row] for column, own in zip(pair, rows, strict=True) for row in own]
    drive = replace(pair[0], name=labels[0] if labels else name, labels=labels, cells=cells)
    shared = sheet.with_column(pair[0], None).with_column(pair[1], None).taken(rows[0] + rows[1])
    columns = [*shared.columns, drive]
    marks, middles = [_mark(column) for column in pair], [_middle(column) for column in pair]
    counts = list(map(len, rows))
    by_state = set(marks) == {"P", "AP"}
    if by_state and (name != "field" or middles[0] * middles[1] < 0):
        starts = list(zip([line for line, _ in cells], np.repeat(marks, counts), strict=True))
        direction = Column(sheet.path, "direction", "direction", "", starts, ".")
        return Branches(Sheet([*columns, direction], sheet.path), names)
    senses = np.sign(np.subtract(middles, middles[::-1]))
    is_crossed = any(
        mark == ("-" if sense > 0 else "+") for mark, sense in zip(marks, senses, strict=True)
    )
    origin = 0.0 if middles[0] * middles[1] < 0 else float(np.mean(middles))
    lows, highs = (
        np.array(replace(c, cells=[c.cells[k] for k in own]).numbers())
        for _, c, own in sorted(zip(middles, pair, rows, strict=True), key=lambda own: own[0])
    )
    if is_crossed or not lows.max() < origin < highs.min() or (origin and name != "field"):
        raise InputError(
            f"{sheet.path}: {names} are not the two sides of a loop. Give each drive its sign, or "
            'name the directions, as in "P->AP".'
        )
    return Branches(Sheet(columns, sheet.path), names, np.repeat(senses, counts), origin)

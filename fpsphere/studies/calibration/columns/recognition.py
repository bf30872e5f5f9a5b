"""What a column holds where its name is not a usual one: by its unit, and by its values.

Such a column gets the usual name, so that the rest of the reading need not know of this. A column
that looks like a count, a probability or a switching drive is never passed over.
"""

import re
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from fpsphere.case import units
from fpsphere.case.files import column_unit
from fpsphere.errors import InputError
from fpsphere.io.column import Column, is_number
from fpsphere.io.text import note
from fpsphere.studies.calibration.columns import headers
from fpsphere.studies.calibration.columns.settings import Context
from fpsphere.studies.calibration.columns.sheet import Sheet

Roles = dict[str, Column]
OUTCOMES = ("errors", "switched", "wer", "switching", "disturb")
_SWITCHED = r"(.* )?(flip(ped|s)?|switch(ed|es)?|success(ful)?|reversed|toggled|lost)( .*)?"
NEGATION = r"\b(not|never|no|non|un) ?(switch|flip|revers|toggl)"
_FAILED = rf"(.* )?({NEGATION}\w*|retained|surviv(ed|ing|ors)|remaining|fail(ed|s)?)( .*)?"
_CELLS = r"(.* )?(bits|cells|devices|junctions|mtjs|sweeps|loops|runs|tested|size|total)( .*)?"
_SHARE = r"fraction|share|ratio|rate|prob|percent|\bcdf\b|\bp\b"
_COUNTED = r"\b(counts?|frequency|freq|occurrences|hits|events?|n|num|number|errors?|cdf|pdf)\b"
_INDEX = (
    r"\b(index|idx|id|no|nr|run|row|cycle|loop|sweep|shot|trial)\b|#|"
    r"\b(wafer|die|lot|device|sample|site|chip|batch|dut|slot|channel|x|y)\b"
)
_ERROR_BAR = r"\b(std|sd|sem|sigma|ci|bars?|low(er)?|high(er)?|upper|min|max|uncertainty)\b|±"
_RESISTANCE = r"(mtj |junction |read )?(r|res|resistance)( ?(mtj|read|junction))?"
_DURATION = r"(mean |average )?(dwell|residence|life ?time|stay)( time| duration)?"


def roles_of(sheet: Sheet, context: Context) -> Roles:
    current = context.current
    roles = headers.by_role(sheet.columns, current.key if current else None, sheet.path)
    return roles | {c.name: c for c in sheet.columns if c.name in headers.FURTHER_ROLES}


def spare(sheet: Sheet, context: Context) -> list[Column]:
    """Return the columns that have no role, and set no key."""
    taken = roles_of(sheet, context).values()
    unnamed = [c for c in sheet.columns if not any(c is other for other in taken)]
    return [column for column in unnamed if not headers.key_of(column)]


def recognised(sheet: Sheet, context: Context) -> Sheet:
    """Return the table with the usual name on each column whose role shows otherwise."""

    def give(role: str, fits: Callable[[Column], object], needed: bool = True) -> None:
        nonlocal sheet
        matches = [column for column in spare(sheet, context) if fits(column)]
        if needed and not has(role) and len(matches) == 1:
            sheet = sheet.with_column(matches[0], replace(matches[0], name=role, labels=()))

    def has(*roles: str) -> bool:
        return bool(roles_of(sheet, context).keys() & roles)

    roles = roles_of(sheet, context)
    for column in [roles[role] for role in ("trials", "events", "count") if role in roles]:
        if _counts_rows(column):
            note(f"{sheet.path.name}: {column.header!r} numbers the rows, and is not used.")
            sheet = sheet.with_column(column, None)
    give("direction", lambda c: _all_cells(c, headers.direction_in))
    give("direction", lambda c: _is_first_state(c) and _all_cells(c, headers.first_state))
    give("state", lambda c: _all_cells(c, headers.state_in))
    give("sweep rate", _is_speed)
    if current := context.current:
        other = "sot" if current.key.table == "stt" else "stt"
        by_field = any(_sets_field(column) for column in sheet.columns)
        give(
            current.key.name,
            lambda c: (
                headers.drive_kind(c) is current.key.kind
                and headers.source_named(c) != other
                and "read" not in c.name
                and (headers.varies(c) or not by_field or headers.source_named(c))
            ),
        )
    is_driven = has("current", "voltage") or any(map(_sets_field, sheet.columns))
    give("field", lambda c: headers.drive_kind(c) is units.FIELD, not is_driven)

    give("errors", lambda c: _is_count(c, _FAILED), not has(*OUTCOMES))
    give("switched", lambda c: _is_count(c, _SWITCHED), not has(*OUTCOMES))
    give("wer", lambda c: _is_share(c, _FAILED), not has(*OUTCOMES))
    give("switching probability", lambda c: _is_share(c, _SWITCHED), not has(*OUTCOMES))
    is_count = has("errors", "switched", "sweep rate")
    give("trials", lambda c: _is_count(c, _CELLS) and (is_count or _divides(c, sheet, context)))
    give("resistance", _is_resistance, not has(*OUTCOMES))
    give("pulse width", lambda c: re.fullmatch(_DURATION, c.name), has("state"))
    give("pulse width", lambda c: _is_time(c) and re.search("pulse|width", c.name))
    give("pulse width", _is_time, has("state", "resistance") or not is_driven)
    return _without_remarks(sheet)


def _all_cells(column: Column, read: Callable[[object], object]) -> bool:
    return all(map(read, {cell for _, cell in column.cells}))


def _is_first_state(column: Column) -> bool:
    return bool(re.search(r"initial|start|from|before", column.name))


def _sets_field(column: Column) -> bool:
    key = headers.key_of(column)
    return key is not None and key.table == "field"


def _is_speed(column: Column) -> bool:
    size, _, per = column.unit.rpartition("/")
    return bool(size and headers.drive_kind(replace(column, unit=size))) and _is_time(
        replace(column, unit=per.strip())
    )


def _is_time(column: Column) -> bool:
    unit = column_unit(column, units.TIME)
    return bool(unit) and units.fits(unit, units.TIME)


def _is_resistance(column: Column) -> bool:
    unit = units.tidy_unit(column.unit)
    by_name = re.fullmatch(_RESISTANCE, column.name) and not units.is_known(unit)
    return bool(by_name or (unit and units.fits(unit, units.RESISTANCE))) and headers.varies(column)


def is_plain(column: Column) -> bool:
    """Return whether a column holds numbers that have no physical unit."""
    is_filled = all(is_number(cell) for _, cell in column.cells)
    return is_filled and not units.is_known(units.tidy_unit(column.unit))


def _is_whole(column: Column) -> bool:
    if not is_plain(column) or headers.is_share(column):
        return False
    numbers = np.array(column.numbers(counts=True))
    return bool(((numbers >= 0) & (numbers % 1 == 0)).all())


def _is_count(column: Column, names: str) -> bool:
    is_named = re.fullmatch(names, column.name) and not re.search(_SHARE, column.name)
    return bool(is_named) and _is_whole(column)


def _is_share(column: Column, names: str) -> bool:
    return bool(re.fullmatch(names, column.name)) and is_plain(column)


def _divides(column: Column, sheet: Sheet, context: Context) -> bool:
    """Return whether a table's rates are whole counts out of this column."""
    roles = roles_of(sheet, context)
    for role in roles.keys() & {"wer", "switching", "disturb"}:
        events = headers.probabilities(roles[role]) * headers.counts(column)
        return bool((abs(events - events.round()) <= 5e-3 * events + 1e-9).all())
    return False


def is_index(column: Column) -> bool:
    """Return whether a column numbers the rows, or the runs that they belong to."""
    return bool(re.search(_INDEX, column.name)) or _counts_rows(column)


def _counts_rows(column: Column) -> bool:
    """Return whether a column goes 1, 2, 3 and so on, and maybe starts again."""
    if len(column.cells) < 5 or not _is_whole(column):
        return False
    return bool(np.mean(np.diff(column.numbers(counts=True)) == 1) > 0.75)


def may_be_tally(column: Column) -> bool:
    """Return whether a column's values could be counts or shares, and it is not named otherwise."""
    if not is_plain(column) or is_index(column) or re.search(_ERROR_BAR, column.name):
        return False
    numbers = np.array(column.numbers())
    if headers.is_share(column) and not _is_named_tally(column):  # TMR (%) is no share of cells.
        return False
    top = 100 if _is_named_tally(column) else 1
    return _is_whole(column) or bool(((numbers >= 0) & (numbers <= top)).all())


def _is_named_tally(column: Column) -> bool:
    named = any(re.fullmatch(names, column.name) for names in (_SWITCHED, _FAILED, _CELLS))
    return named or bool(re.search(f"{_COUNTED}|{_SHARE}", column.name))


def refuse_tallies(sheet: Sheet, used: Sequence[Column], by_values: bool = False) -> None:
    """Refuse an unused column that varies, and is named like a count or a probability.

    `by_values` is for sweeps, where any such column could change what a row stands for. There, its
    values are enough, and so is the unit of a drive.
    """
    for column in sheet.columns:
        if any(column is own for own in used) or not headers.varies(column):
            continue
        is_drive = by_values and headers.drive_kind(column) and not headers.source_named(column)
        is_tally = may_be_tally(column) and (by_values or _is_named_tally(column))
        key = headers.key_of(column)
        if (is_drive and (not key or key.name == "magnitude")) or (is_tally and not key):
            role = "field.h.x" if is_drive else "count" if by_values else "trials"
            what = "switching drive" if is_drive else "count or a probability"
            raise InputError(
                f"{sheet.path}: {column.header!r} looks like a {what}, and has no part in this "
                f'table. Say what it is, as with --column "{column.header}={role}", or drop it '
                "with --ignore."
            )


def _without_remarks(sheet: Sheet) -> Sheet:
    """Leave out, with a note, a condition that is the same in every row and cannot be read.

    That is a quantity without its unit, or a direction that names no states. It tells no row from
    another, so the case's own value serves.
    """
    for column in sheet.columns:
        if (fault := _fault(column)) and not headers.varies(column):
            note(
                f"{sheet.path.name}: column {column.header!r} is the same in every row and "
                f"{fault}, so it is not used."
            )
            sheet = sheet.with_column(column, None)
    return sheet


def _fault(column: Column) -> str:
    """Return why a condition cannot be read, or "" for any other column."""
    if re.fullmatch(headers.ROLES["direction"], column.name):
        return "" if headers.first_state(column.cells[0][1]) else "is neither P->AP nor AP->P"
    key = headers.key_of(column)
    if key is None or key.kind is None or not key.kind.unit or headers.has_role(column.name):
        return ""
    return "" if headers.unit_of(column, key.kind) or column.units_in_cells() else "has no unit"

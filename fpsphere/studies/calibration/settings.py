"""What a table sets in each row: the drive, the starting state, and further keys of the case."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from fpsphere.arrays import Array
from fpsphere.case.case import Case, reduction
from fpsphere.case.keys import Key, spelling
from fpsphere.errors import InputError
from fpsphere.io.column import Column
from fpsphere.record import Table
from fpsphere.studies.calibration import headers
from fpsphere.studies.calibration.sheet import Sheet
from fpsphere.studies.parameters import OF_THE_CELL, Parameter, drive_keys

START = "device.start"
_DIRECTION = re.compile(r"(ap|p)\s*(?:[-–—=]*>|[-–—→⇒_2]|[-_]?to[-_]?)?\s*(ap|p)")
_LARGEST = {"current": 0.1, "voltage": 20.0}
"""A larger number without a unit is taken for a slip. A field always needs its unit."""
_COLUMNS = {"A": "current_A", "V": "voltage_V", "A/m": "field_A_per_m", "Hk": "field_Hk"}


@dataclass(frozen=True, eq=False)
class Group:
    """These `rows` share a drive and all conditions, and so a solve. `changes` sets those."""

    level: float
    changes: dict[str, Any]
    rows: Array


@dataclass(frozen=True, eq=False)
class Settings:
    """`levels` are the drive's, in SI, or in the device's units where it has no scale for them.

    `conditions` has each row's value of further keys, as a case would write it. `fixed` holds for
    all rows.
    """

    drive: Parameter
    levels: Array
    conditions: dict[str, list[Any]]
    fixed: dict[str, Any]
    warnings: list[str]

    @property
    def column(self) -> str:
        """The name of the drive's column in a result."""
        return _COLUMNS.get(self.drive.unit, "current_Ic")

    def alike(self, *more: Array) -> dict[tuple[Any, ...], Array]:
        """Return the rows that agree in `more` and in all conditions, by those values."""
        rows: dict[tuple[Any, ...], list[int]] = {}
        for row, setting in enumerate(zip(*more, *self.conditions.values(), strict=True)):
            rows.setdefault(setting, []).append(row)
        return {setting: np.array(rows[setting]) for setting in sorted(rows, key=lambda s: s[0])}

    def changes(self, row: int) -> dict[str, Any]:
        """Return all that a row sets, but for its drive."""
        return self.fixed | {key: values[row] for key, values in self.conditions.items()}

    def holds(self, case: Case, row: int) -> bool:
        """Return whether a row's drive holds the cell in its starting state."""
        return bool(
            self.levels[row] * holding_sign(case.replace(self.changes(row)), self.drive) > 0
        )

    def groups(self, case: Case, turns: bool) -> list[Group]:
        """With `turns`, a row whose drive holds the starting state starts from the other."""
        found = []
        for (level, *_), rows in self.alike(self.levels).items():
            changes = self.changes(rows[0]) | {str(self.drive.key): self.drive.written(level)}
            if turns and self.holds(case, rows[0]):
                changes[START] = other_start(case)
            found.append(Group(float(level), changes, rows))
        return found

    def table(self, rows: Array) -> Table:
        """Return the conditions of some rows, as columns of a result."""
        return {key: np.array(list(map(str, own)))[rows] for key, own in self.conditions.items()}


def other_start(case: Case) -> str:
    return "up" if spelling(case.get(START)) == "down" else "down"


def parallel_state(case: Case) -> str:
    """Return the state, "up" or "down", that lies along σ. Without [stt] it is up."""
    if "stt" not in case.to_dict():
        return "up"
    model = reduction(case.replace({START: "up"})).problem.model
    return "up" if np.dot(model.sources[0].direction, model.pole) >= 0 else "down"


def holding_sign(case: Case, drive: Parameter) -> float:
    """Return the sign of the drive that holds the cell in its starting state; 0 if neither does.

    A spin torque pushes m towards σ. With σ across the easy axis, a field h leads it on to the
    end that lies along h × σ.
    """
    model = reduction(case).problem.model
    if drive.key.table == "field":
        ends = (case.replace({str(drive.key): f"{h} Hk"}) for h in (0, 1e-3))
        none, some = (reduction(end).problem.model.first_field for end in ends)
        return float(np.sign(np.round(np.subtract(some, none) @ model.pole, 9)))
    source = model.sources[0 if drive.key.table == "stt" else -1]
    along = float(np.dot(source.direction, model.pole))
    if abs(along) < 0.1:
        along += float(np.cross(model.first_field, source.direction) @ model.pole)
    if drive.key.table == "stt" and model.junction and model.junction.is_gate:
        return 0.0
    return float(np.sign(along * source.damping_like))


def read_settings(
    sheet: Sheet,
    roles: dict[str, Column],
    outcomes: Sequence[Column],
    case: Case,
    current: Parameter | None,
) -> Settings:
    """The drive is the case's `current`, if the table has that; otherwise it is a field.

    A column that is neither the drive, the direction nor one of the `outcomes` is a condition.
    """
    warnings: list[str] = []
    fixed: dict[str, Any] = {}
    if current and current.key.name in roles:
        column, drive = roles[current.key.name], current
    else:
        column, drive = _field_drive(sheet, case, current)
        fixed = {str(key): 0 for key in drive_keys(case).values()}
    levels = headers.quantities(column, case, drive.key, _LARGEST.get(drive.key.name, 0))
    used = [column, roles.get("direction"), *outcomes]
    others = [column for column in sheet.columns if not any(column is c for c in used)]
    conditions = _conditions(others, case, drive.key, warnings)
    if "direction" in roles:
        conditions[START] = _starts(roles["direction"], case)
        for start in set(conditions[START]):
            if sign := holding_sign(case.replace({START: start}), drive):
                rows = np.array(conditions[START]) == start
                levels[rows] = -sign * abs(levels[rows])
    return Settings(drive, levels, conditions, fixed, warnings)


def _field_drive(sheet: Sheet, case: Case, current: Parameter | None) -> tuple[Column, Parameter]:
    """A column that names no axis is along the case's `field.magnitude`, or else the easy axis."""
    fields = [
        (c, key) for c in sheet.columns if (key := headers.key_of(c)) and key.table == "field"
    ]
    fields = [(c, key) for c, key in fields if key.name in ("h", "magnitude")]
    fields.sort(key=lambda pair: len({cell for _, cell in pair[0].cells}), reverse=True)
    unread = [c for c in sheet.columns if headers.is_electric(c)]
    if unread and not current:
        raise InputError(
            f"{sheet.path}: has {unread[0].header!r}, but the case has no [stt] or [sot] table."
        )
    if unread or not fields:
        name = current.key.name if current else "field"
        example = {"current": "current (uA)", "voltage": "voltage (V)"}.get(name, "field (Oe)")
        raise sheet.lacks(name, f'Head it like "{example}".')
    column, key = fields[0]
    if key.name == "magnitude" and case.get("field.magnitude") is None:
        pole = abs(np.array(reduction(case).problem.model.pole))
        key = Key("field", "h", int(pole.argmax()))
    if case.get(str(key)) is None:
        case = case.replace({str(key): "0 Hk"})
    return column, Parameter.of(case, str(key))


def _starts(column: Column, case: Case) -> list[str]:
    found = [_DIRECTION.fullmatch(str(cell).strip().lower()) for _, cell in column.cells]
    known = np.array([bool(match and match[1] != match[2]) for match in found])
    headers.require(column, known, "a direction must be P->AP or AP->P")
    parallel = parallel_state(case)
    states = {"p": parallel, "ap": "down" if parallel == "up" else "up"}
    return [states[match[1]] for match in found if match]


def _conditions(
    columns: list[Column], case: Case, current: Key, warnings: list[str]
) -> dict[str, list[Any]]:
    """Return the values of each key that one of the `columns` sets. All others get a warning."""
    found: dict[str, list[Any]] = {}
    for column in columns:
        key = headers.key_of(column)
        varies = len({cell for _, cell in column.cells}) > 1
        place = f"{column.path}, column {column.header!r}"
        if key is None or key.kind is None or key.table not in OF_THE_CELL or key == current:
            if varies:
                warnings.append(
                    f"{place}: it varies, but is not used, so rows that differ only in it are "
                    "fitted as alike. To let it set a key of the case, head it with that key "
                    "or use --column; --ignore drops it."
                )
            continue
        if str(key) in found:
            raise InputError(f"{place}: another column sets {key} too. Keep one.")
        unit = headers.unit_of(column, key.kind)
        if key.kind.unit and not unit and not column.units_in_cells():
            raise InputError(f"{place}: it sets {key}, but has no unit. Add one in brackets.")
        unit = unit or next(iter(column.units_in_cells()), "")
        values = [f"{x!r} {unit}" if unit else x for x in column.numbers()]
        try:
            for value in dict.fromkeys(values):
                case.replace({str(key): value})
        except InputError as error:
            if varies:
                raise InputError(
                    f"{place}: its rows differ in {key}, which the case cannot take: {error} Or "
                    "fit the rows of each value on their own."
                ) from None
            warnings.append(f"{place} is the same in every row, and is not used: {error}")
            continue
        found[str(key)] = values
    return found

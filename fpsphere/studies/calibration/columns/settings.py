"""What a table sets in each row: the drive, the starting state, and further keys of the case."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fpsphere.arrays import Array
from fpsphere.case.case import Case, reduction
from fpsphere.case.keys import Key, spelling
from fpsphere.case.requirements import kelvin_of
from fpsphere.errors import InputError
from fpsphere.io.column import Column
from fpsphere.io.text import note
from fpsphere.record import Table
from fpsphere.studies.calibration.columns import headers
from fpsphere.studies.calibration.columns.sheet import ADDED, Sheet
from fpsphere.studies.parameters import (
    OF_THE_CELL,
    Parameter,
    drive_keys,
    has_delta_in_kt,
    number_of,
    spread_of,
)

START = "device.start"
_LARGEST = {"current": 0.1, "voltage": 20.0}
"""A larger number without a unit is taken for a slip. A field always needs its unit."""
_COLUMNS = {"A": "current_A", "V": "voltage_V", "A/m": "field_A_per_m", "Hk": "field_Hk"}


@dataclass(frozen=True)
class Context:
    """A table is read for a case, its `current` or voltage if it has one, and the free keys."""

    case: Case
    current: Parameter | None
    free: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False)
class Group:
    """These `rows` share a drive and all conditions, and so a solve. `changes` sets the latter."""

    level: float
    changes: dict[str, Any]
    rows: Array


@dataclass(frozen=True, eq=False)
class Settings:
    """`levels` are the drive's, in SI, or in the device's units where it has no scale for them.

    `conditions` has each row's value of further keys, as a case would write it. `fixed` holds for
    all rows. The values of the `added` keys do not replace the case's own, but are added to them.
    `unit` is the drive's as the table writes it, with its size.
    """

    drive: Parameter
    levels: Array
    conditions: dict[str, list[Any]]
    fixed: dict[str, Any]
    warnings: list[str]
    added: frozenset[str]
    unit: tuple[str, float]

    @property
    def column(self) -> str:
        """The name of the drive's column in a result."""
        return _COLUMNS.get(self.drive.unit, "current_Ic")

    def taken(self, rows: Array) -> "Settings":
        conditions = {key: [own[row] for row in rows] for key, own in self.conditions.items()}
        return replace(self, levels=self.levels[rows], conditions=conditions)

    def alike(self, *more: Array) -> dict[tuple[Any, ...], Array]:
        """Return the rows that agree in `more` and in all conditions, by those values."""
        rows: dict[tuple[Any, ...], list[int]] = {}
        for row, setting in enumerate(zip(*more, *self.conditions.values(), strict=True)):
            rows.setdefault(setting, []).append(row)
        return {setting: np.array(rows[setting]) for setting in sorted(rows, key=lambda s: s[0])}

    def changes(self, row: int) -> dict[str, Any]:
        """Return all that a row sets, but for its drive."""
        return self.fixed | {key: values[row] for key, values in self.conditions.items()}

    def case_at(self, case: Case, changes: dict[str, Any], level: float) -> Case:
        """Return the case with a row's `changes`, and with the drive at a level."""
        drive = self.drive.written(level + self._offset(case, str(self.drive.key)))
        return case.replace(self._with_offsets(case, changes) | {str(self.drive.key): drive})

    def swept(self, case: Case, changes: dict[str, Any], ends: Array, seconds: float) -> Case:
        """Return the case with a row's `changes`, and with a ramp between two levels."""
        key, end = self.drive.key, f"{seconds:.13g} s"
        changes = self._with_offsets(case, changes) | {"time": {"end": end}}
        offset = self._offset(case, str(key))
        if str(key) in case.to_dict().get("variation", {}) and key.component is not None:
            # A spread of this component must shift the ramp, and would scale a waveform.
            if Parameter.of(case, "field.magnitude").value:
                raise InputError(f"variation.{key}: cannot be swept beside a field.magnitude.")
            theta, phi = ((np.pi / 2, 0), (np.pi / 2, np.pi / 2), (0, 0))[key.component]
            changes |= {
                str(key): self.drive.written(offset),
                "field.theta": theta,
                "field.phi": phi,
            }
            key, offset = Key("field", "magnitude"), 0.0
        first, last = (self.drive.written(level + offset) for level in ends)
        return case.replace(changes | {str(key): [["0 s", first], [end, last]]})

    def _offset(self, case: Case, key: str) -> float:
        return Parameter.of(case, key).value if key in self.added else 0.0

    def _with_offsets(self, case: Case, changes: dict[str, Any]) -> dict[str, Any]:
        sums = {}
        for key in self.added & changes.keys():
            own = Parameter.of(case, key)
            sums[key] = own.written(own.value + number_of(case, own.key, changes[key], True)[0])
        return changes | sums | _barrier_at(case, changes.get("device.temperature"))

    def holds(self, case: Case, row: int, level: float | None = None) -> bool:
        """Return whether a row's drive, or another level, holds the cell in its starting state."""
        level = self.levels[row] if level is None else level
        return bool(level * holding_sign(case.replace(self.changes(row)), self.drive) > 0)

    def groups(self, case: Case, turns: bool) -> list[Group]:
        """With `turns`, a row whose drive holds the starting state starts from the other."""
        found = []
        for (level, *_), rows in self.alike(self.levels).items():
            changes = self.changes(rows[0])
            if turns and START not in self.conditions and self.holds(case, rows[0]):
                changes[START] = other_start(case)
            found.append(Group(float(level), changes, rows))
        return found

    def table(self, rows: Array) -> Table:
        """Return the conditions of some rows, as columns of a result."""
        return {key: np.array(list(map(str, own)))[rows] for key, own in self.conditions.items()}


def _barrier_at(case: Case, temperature: Any) -> dict[str, Any]:
    """Return the change that takes a Δ in kT, and its spread, to a row's temperature."""
    own = kelvin_of(case)
    if temperature is None or not (own and has_delta_in_kt(case)):
        return {}
    ratio = own / number_of(case, Key("device", "temperature"), temperature)[0]
    delta = Parameter.of(case, "device.delta")
    changes = {"device.delta": delta.written(ratio * delta.value)}
    if "device.delta" in case.to_dict().get("variation", {}):
        changes["variation.device.delta"] = {"sigma": ratio * spread_of(case, delta)}
    return changes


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
    context: Context,
    may_rest: bool = False,
) -> Settings:
    """The drive is the case's current, if the table has that; otherwise it is a field.

    A cell that `may_rest` needs neither. A column that is not the drive, the direction or one of
    the `outcomes` is a condition.
    """
    case, current = context.case, context.current
    warnings: list[str] = []
    fixed: dict[str, Any] = {}
    column: Column | None
    if current and current.key.name in roles:
        column, drive = roles[current.key.name], current
    else:
        column, drive = _field_drive(sheet, context, may_rest)
        fixed = {str(key): 0 for key in drive_keys(case).values()}
    used = [roles.get("direction"), *outcomes]
    others = [own for own in sheet.columns if not any(own is c for c in used)]
    others = [own for own in others if not (column and own.cells is column.cells)]
    conditions, setting = _conditions(others, case, drive.key, warnings)
    levels, unit = np.zeros(len(sheet.lines)), (drive.unit, 1.0)
    added = {str(drive.key)}
    if column:
        levels = headers.quantities(column, case, drive.key, _LARGEST.get(drive.key.name, 0))
        assert drive.key.kind is not None
        written = headers.unit_of(column, drive.key.kind) or drive.unit
        unit = written, number_of(case, drive.key, f"1 {written}")[0]
        setting[str(drive.key)], added = column, set()
    added |= {key for key, own in setting.items() if _is_added(own, key, context, warnings)}
    if "direction" in roles:
        conditions[START] = starts_of(roles["direction"], case)
        for start in set(conditions[START]):
            if sign := holding_sign(case.replace({START: start}), drive):
                rows = np.array(conditions[START]) == start
                levels[rows] = -sign * abs(levels[rows])
    for key in fixed.keys() - conditions.keys():
        note(f"{sheet.path} has no column for {key}, so that is 0 in its rows.")
    return Settings(drive, levels, conditions, fixed, warnings, frozenset(added), unit)


def _is_added(column: Column, key: str, context: Context, warnings: list[str]) -> bool:
    """Return whether a column is added to the case's own value of a key, or else replaces it."""
    is_component = key.startswith("field.h.")
    if not (is_component or ADDED in column.labels):
        return False
    own = Parameter.of(context.case, key)
    wanted = ADDED in column.labels or key in context.free
    if wanted and own.shape:
        raise InputError(f"{column.path}: {column.header!r} cannot be added to the waveform {key}.")
    assert own.key.kind is not None
    unit = headers.unit_of(column, own.key.kind) or own.unit
    size = own.value / number_of(context.case, own.key, f"1 {unit}")[0]
    is_same = not headers.varies(column) and abs(column.numbers()[0] - size) < 1e-6 * abs(size)
    if size and not (wanted or own.shape or is_same):
        warnings.append(
            f"{column.path}, column {column.header!r}: it replaces the case's {key} of {size:.4g} "
            f'{unit}. If it is an applied field, add it with --column "{column.header}=+{key}", or '
            f"free {key}."
        )
    return wanted


def _field_drive(sheet: Sheet, context: Context, may_rest: bool) -> tuple[Column | None, Parameter]:
    """A column that names no axis is along the case's `field.magnitude`, or else the easy axis.

    Either way the case's `field.h` stays, and the column is added to it.
    A cell at rest is taken to be driven by such a field, which is zero.
    """
    case, current = context.case, context.current
    fields = [
        (c, key) for c in sheet.columns if (key := headers.key_of(c)) and key.table == "field"
    ]
    fields = [(c, key) for c, key in fields if key.name in ("h", "magnitude")]
    fields.sort(key=lambda pair: len({cell for _, cell in pair[0].cells}), reverse=True)
    unread = [c for c in sheet.columns if headers.is_electric(c)]
    if not fields:
        unread += [c for c in sheet.columns if headers.drive_kind(c)]
    if unread and not current:
        raise InputError(
            f"{sheet.path}: has {unread[0].header!r}, but the case has no [stt] or [sot] table."
        )
    if unread or not (fields or may_rest):
        name = current.key.name if current else "field"
        example = {"current": "current (uA)", "voltage": "voltage (V)"}.get(name, "field (Oe)")
        raise sheet.lacks(name, f'Head it like "{example}".')
    column, key = fields[0] if fields else (None, Key("field", "magnitude"))
    axis = int(abs(np.array(reduction(case).problem.model.pole)).argmax())
    is_aimed = axis == 2 or case.to_dict().get("field", {}).keys() & {"magnitude", "theta", "phi"}
    if key.name == "magnitude" and not (column and is_aimed):
        key = Key("field", "h", axis)
        column = column and replace(column, labels=(ADDED,))
    return column, Parameter.of(case, str(key))


def starts_of(column: Column, case: Case) -> list[str]:
    """Return the state that each row starts in, from a column of directions or of states."""
    found = [headers.first_state(cell) for _, cell in column.cells]
    known = np.array([state is not None for state in found])
    headers.require(column, known, "a direction must be P->AP or AP->P")
    parallel = parallel_state(case)
    states = {"P": parallel, "AP": "down" if parallel == "up" else "up"}
    return [states.get(str(state), str(state)) for state in found]


def _conditions(
    columns: list[Column], case: Case, current: Key, warnings: list[str]
) -> tuple[dict[str, list[Any]], dict[str, Column]]:
    """Return the values of each key that one of the `columns` sets, and that column.

    Any other column is named in a warning if it varies, and else in a note.
    """
    found: dict[str, list[Any]] = {}
    setting = {}
    for column in columns:
        key = headers.key_of(column) or _other_source(column, case)
        varies = headers.varies(column)
        place = f"{column.path}, column {column.header!r}"
        if key is None or key.kind is None or key.table not in OF_THE_CELL or key == current:
            if varies:
                warnings.append(
                    f"{place}: it varies, but is not used, so rows that differ only in it are "
                    "fitted as alike. To let it set a key of the case, head it with that key "
                    "or use --column; --ignore drops it."
                )
            else:
                note(f"{place} is the same in every row, and is not used.")
            continue
        if str(key) in found:
            raise InputError(f"{place}: another column sets {key} too. Keep one.")
        unit = headers.unit_of(column, key.kind)
        if key.kind.unit and not unit and not column.units_in_cells():
            raise InputError(f"{place}: it sets {key}, but has no unit. Add one in brackets.")
        unit = unit or next(iter(column.units_in_cells()), "")
        values = [f"{x!r} {unit}" if unit else x for x in column.numbers()]
        try:
            for value in dict.fromkeys(values) if ADDED not in column.labels else ():
                case.replace({str(key): value})
        except InputError as error:
            if varies:
                raise InputError(
                    f"{place}: its rows differ in {key}, which the case cannot take: {error} Or "
                    "fit the rows of each value on their own."
                ) from None
            warnings.append(f"{place} is the same in every row, and is not used: {error}")
            continue
        found[str(key)], setting[str(key)] = values, column
    return found, setting


def _other_source(column: Column, case: Case) -> Key | None:
    """Return the drive that a column names, such as V_SOT, if the case has it in that form."""
    key = drive_keys(case).get(headers.source_named(column))
    return key if key and headers.drive_kind(column) is key.kind else None

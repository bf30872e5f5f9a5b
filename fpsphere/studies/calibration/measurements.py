"""A table of measured error counts or rates."""

from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from fpsphere.arrays import Array
from fpsphere.case import units
from fpsphere.case.case import Case
from fpsphere.case.keys import Key
from fpsphere.errors import InputError
from fpsphere.io.column import Column
from fpsphere.io.table import Table, read_table, table_of
from fpsphere.studies.calibration import headers
from fpsphere.studies.parameters import OF_THE_CELL, number_of

SMALL = 1e-2
"""Switching probabilities that all lie below this are disturb rates."""
UNREADABLE = 1e-4
"""No probability below this was read off a linear axis."""


@dataclass(frozen=True, eq=False)
class Measurements:
    """Currents and widths are in SI, or in the device's units where it has no scale for them.

    `currents` are voltages for a cell that is driven so. `rates` are write error rates; or, where
    the table is of a `disturb`, the chances to switch. `trials` is None for a table of rates alone.
    `switching` says that the table gave the chance to switch. `conditions` has each row's value of
    further keys, as a case would write it.
    """

    currents: Array
    widths: Array
    rates: Array
    trials: Array | None
    switching: bool = False
    disturb: bool = False
    conditions: dict[str, list[Any]] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()

    @property
    def is_linear(self) -> bool:
        """Whether the scatter is that of values read off a linear axis."""
        return self.switching and not self.disturb


def _table(data: Any) -> tuple[Table, Path]:
    """From a file, a DataFrame or a dict of arrays."""
    if isinstance(data, str | PathLike):
        return read_table(Path(data)), Path(data)
    try:
        columns = {str(name): np.asarray(data[name]).tolist() for name in data.keys()}  # noqa: SIM118
        rows = [list(columns), *map(list, zip(*columns.values(), strict=True))]
    except (AttributeError, TypeError, ValueError):
        raise InputError(
            "data: expected a file, a DataFrame, or a dict of arrays of one length."
        ) from None
    cells = [["" if cell != cell or cell is None else cell for cell in row] for row in rows]
    return table_of("", list(enumerate(cells, 1)), Path("data")), Path("data")


def read_measurements(data: Any, case: Case, current: Key) -> Measurements:
    table, path = _table(data)
    columns = headers.by_role(table.columns, current.name, path)
    given = _outcome(columns)
    switching = given in ("switched", "switching", "disturb")
    for role in (
        current.name,
        *["pulse width"] * (not switching),
        *["errors", "trials"] * (not given),
    ):
        if role not in columns:
            drive = "voltage (V)" if current.name == "voltage" else "current (uA)"
            raise InputError(
                f"{path}: found no column for the {role} among "
                f"{', '.join(repr(c.header) for c in table.columns)}. Head the columns like "
                f'"{drive}", "pulse width (ns)", "errors" and "trials", or "wer", "P_sw" or "RER" '
                "for the last two."
            )

    largest = 0.1 if current.name == "current" else 20
    currents = _quantities(columns[current.name], case, current, largest)
    warnings = []
    if "pulse width" in columns:
        widths = _quantities(columns["pulse width"], case, Key("time", "end"), 0.1)
        _require(columns["pulse width"], widths > 0, "a width must be positive")
    else:
        widths = np.full(len(currents), np.nan)
        warnings.append(f"{path} has no pulse width, so every row is taken to be at time.end.")
    trials = headers.counts(columns["trials"]) if "trials" in columns else None
    if trials is not None:
        whole = (trials >= 1) & (trials % 1 == 0)
        _require(columns["trials"], whole, "trials must be a whole number above 0")
    rates = _rates(columns[given], given, trials)

    unreadable = trials is None and 0 < rates.min() < UNREADABLE and rates.max() < 0.5
    disturb = given == "disturb" or (switching and (rates.max() < SMALL or unreadable))
    used = [columns.get(role) for role in (current.name, "pulse width", "trials", given)]
    others = [column for column in table.columns if not any(column is c for c in used)]
    conditions = _conditions(others, case, current, warnings)
    rates = 1 - rates if switching and not disturb else rates
    return Measurements(
        currents, widths, rates, trials, switching, bool(disturb), conditions, tuple(warnings)
    )


def _outcome(columns: dict[str, Column]) -> str:
    """Return the role of the column that holds the outcome. Counts come before rates."""
    counted = [
        role
        for role in ("errors", "switched")
        if role in columns and ("trials" in columns or headers.is_share(columns[role]))
    ]
    return next((r for r in (*counted, "wer", "switching", "disturb") if r in columns), "")


def _rates(column: Column, role: str, trials: Array | None) -> Array:
    if role in ("errors", "switched") and trials is not None and not headers.is_share(column):
        events = headers.counts(column)
        whole = (events >= 0) & (events <= trials) & (events % 1 == 0)
        _require(column, whole, f"{role} must be a whole number from 0 to the trials")
        return events / trials
    rates = headers.probabilities(column)
    _require(column, (rates >= 0) & (rates <= 1), "a rate must lie between 0 and 1")
    return rates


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
                    "fitted as alike. To let it set a key of the case, head it with that key."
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


def _require(column: Column, holds: Array, rule: str) -> None:
    for k in np.flatnonzero(~holds)[:1]:
        line, cell = column.cells[k]
        raise InputError(
            f"{column.path}, line {line}, column {column.header!r}: {rule}, not {cell!r}."
        )


def _quantities(column: Column, case: Case, key: Key, largest: float) -> Array:
    """Without a unit the numbers are in SI, and one over `largest` is taken for a slip."""
    kind = key.kind
    assert kind is not None
    unit = headers.unit_of(column, kind)
    numbers = np.array(column.numbers())
    usual = {units.TIME: "ns", units.CURRENT: "uA"}.get(kind, "mV")
    _require(
        column,
        (abs(numbers) < largest) | bool(unit),
        f'without a unit in the header, as in "{column.name} ({usual})", this is in {kind.unit} '
        f"and must be below {largest:g}",
    )
    try:
        return numbers * number_of(case, key, f"1 {unit}")[0]  # type: ignore[no-any-return]
    except InputError as error:
        raise InputError(f"{column.path}, column {column.header!r}: {error}") from None

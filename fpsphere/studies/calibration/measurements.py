"""A table of measured error counts or rates."""

import re
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from fpsphere.arrays import Array
from fpsphere.case import units
from fpsphere.case.case import Case, reduction
from fpsphere.case.files import column_unit
from fpsphere.case.keys import Key
from fpsphere.errors import InputError
from fpsphere.io.column import Column
from fpsphere.io.table import Table, read_table, table_of
from fpsphere.studies.parameters import number_of

_NAMES = {
    "current": r"(write |stt |sot |pulse )?(i|j|current|amplitude)( ?(w|write|stt|sot|density))?",
    "voltage": (
        r"(write |pulse |bias |source |applied )?(v|u|voltage|amplitude|bias)( ?(w|p|"
        r"write|pulse|bias|mtj|src))?"
    ),
    "pulse width": r"(write )?(pulse ?)?(width|length|duration|time|t|tau)( ?(p|w|pulse))?|"
    r"pulse|pw",
    "errors": r"(n ?|(num|number|no)( of)? |# ?)?(write |bit )?(errors?|err|errs|fails?|failures?|"
    r"failed)( count)?|k",
    "trials": r"(n ?|(num|number|no)( of)? |# ?|total )?(trials?|writes|attempts|pulses|shots|"
    r"samples|"
    r"cycles|total|repetitions|repeats|reps)( count)?|n",
    "wer": r"wer|ber|(write |bit )?error rate|wer settled",
    "switching": r"p ?(sw|switch|switching)?|switch(ing)? prob(ability)?|prob(ability)?",
    "switched": r"(n ?|(num|number|no)( of)? |# ?)?(switched|switches|successes|sw)( count)?",
}


@dataclass(frozen=True, eq=False)
class Measurements:
    """Currents and widths are in SI, or in the device's units where it has no scale for them.

    `currents` are voltages for a cell that is driven so. `trials` is None for a table of rates
    alone. `switching` says that it gave 1 − WER.
    """

    currents: Array
    widths: Array
    rates: Array
    trials: Array | None
    switching: bool = False
    warnings: tuple[str, ...] = ()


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
    (found, path), columns = _table(data), {}
    table, drive, kind = found.columns, current.name, current.kind
    assert kind is not None
    for role, pattern in _NAMES.items():
        if role in ("current", "voltage") and role != drive:
            continue
        matches = [column for column in table if re.fullmatch(pattern, column.name)]
        if len(matches) > 1:
            raise InputError(
                f"{path}: {' and '.join(repr(c.header) for c in matches)} could each be the "
                f"{role}. Keep one."
            )
        if matches:
            columns[role] = matches[0]
    counts: str | None = next(
        (role for role in ("errors", "switched") if role in columns and "trials" in columns), None
    )
    given: str | None = counts or next(
        (role for role in ("wer", "switching") if role in columns), None
    )
    switching = given in ("switched", "switching")
    for role in (
        drive,
        *["pulse width"] * (not switching),
        *(() if given else ("errors", "trials")),
    ):
        if role not in columns:
            raise InputError(
                f"{path}: found no column for the {role} among "
                f"{', '.join(repr(c.header) for c in table)}. Head the "
                f'columns like "{"voltage (V)" if drive == "voltage" else "current (uA)"}", '
                '"pulse width (ns)", "errors" and "trials", or "wer" or "P_sw" for the last two.'
            )

    def require(column: Column, holds: Array, rule: str) -> None:
        for k in np.flatnonzero(~holds)[:1]:
            raise InputError(
                f"{path}, line {column.cells[k][0]}, column {column.header!r}: {rule}, not "
                f"{column.cells[k][1]!r}."
            )

    def quantities(column: Column, key: Key, kind: units.Kind, largest: float) -> Array:
        unit = column_unit(column, kind) or ("tau" if column.name == "tau" else "")
        numbers = np.array(column.numbers())
        require(
            column,
            (abs(numbers) < largest) | bool(unit),
            f'without a unit in the header, as in "{column.name} '
            f'({ {"s": "ns", "A": "uA"}.get(kind.unit, "mV") })", this is in {kind.unit} '
            "and must be below "
            f"{largest:g}",
        )
        try:
            return numbers * number_of(case, key, f"1 {unit}")[0]  # type: ignore[no-any-return]
        except InputError as error:
            raise InputError(f"{path}, column {column.header!r}: {error}") from None

    currents = quantities(columns[drive], current, kind, 0.1 if drive == "current" else 20)
    warnings: tuple[str, ...] = ()
    if "pulse width" in columns:
        widths = quantities(columns["pulse width"], Key("time", "end"), units.TIME, 0.1)
        require(columns["pulse width"], widths > 0, "a width must be positive")
    else:
        widths = np.full(len(currents), reduction(case).end * (reduction(case).scales.tau_d or 1))
        warnings = (f"{path} has no pulse width, so every row is taken to be at time.end.",)
    trials = np.array(columns["trials"].numbers(counts=True)) if "trials" in columns else None
    if trials is not None:
        require(
            columns["trials"],
            (trials >= 1) & (trials % 1 == 0),
            "trials must be a whole number above 0",
        )
    assert given is not None
    column = columns[given]
    if counts and trials is not None:
        events = np.array(column.numbers(counts=True))
        require(
            column,
            (events >= 0) & (events <= trials) & (events % 1 == 0),
            f"{counts} must be a whole number from 0 to the trials",
        )
        rates = events / trials
    else:
        in_percent = column.unit == "%" and not any("%" in str(cell) for _, cell in column.cells)
        rates = np.array(column.numbers()) / (100 if in_percent else 1)
        require(column, (rates >= 0) & (rates <= 1), "a rate must lie between 0 and 1")
    return Measurements(
        currents, widths, 1 - rates if switching else rates, trials, switching, warnings
    )

"""A table of measurements as it is given, brought to one row for each measurement."""

import hashlib
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from fpsphere.arrays import Array
from fpsphere.case.keys import parse_key
from fpsphere.errors import InputError
from fpsphere.io.column import Column
from fpsphere.io.table import read_table, table_of
from fpsphere.studies.calibration.columns import headers

_UNDER_A_WIDTH = re.compile(
    r"(.*?)[\s@_,(\[]*(?:at |t ?= ?)?(\d+\.?\d*(?:e[-+]?\d+)?)[ _]?([pnuµμm]?s|tau)[)\]]?\s*"
    r"(?:[(\[](.*)[)\]])?",
    re.IGNORECASE,
)
"""This matches a header of a matrix, such as "WER 4 ns (ppm)": what, the width, and two units."""
ADDED = "+"
"""A column with this label is added to the case's own value of its key."""
_SECONDS = {"ps": 1e-12, "ns": 1e-9, "us": 1e-6, "µs": 1e-6, "μs": 1e-6, "ms": 1e-3, "s": 1.0}


@dataclass(frozen=True, eq=False)
class Sheet:
    """The columns all have one length. `path` names the table in messages."""

    columns: list[Column]
    path: Path

    @property
    def lines(self) -> list[int]:
        return [line for line, _ in self.columns[0].cells]

    @property
    def digest(self) -> str:
        """A name for the table's numbers, whatever its file is called."""
        cells = [[cell for _, cell in column.cells] for column in self.columns]
        return hashlib.sha256(repr(cells).encode()).hexdigest()[:12]

    def with_column(self, old: Column, new: Column | None) -> "Sheet":
        """Return the table with one column in the place of another, or without that one."""
        columns = (new if column is old else column for column in self.columns)
        return Sheet([column for column in columns if column], self.path)

    def taken(self, rows: Sequence[int] | Array) -> "Sheet":
        columns = [replace(c, cells=[c.cells[row] for row in rows]) for c in self.columns]
        return Sheet(columns, self.path)

    def lacks(self, what: str, advice: str) -> InputError:
        found = ", ".join(repr(column.header) for column in self.columns)
        return InputError(f"{self.path}: found no column for the {what} among {found}. {advice}")


def read_sheets(
    tables: Sequence[Any], assigned: Mapping[str, str], ignored: Sequence[str]
) -> list[Sheet]:
    """Read files, DataFrames or dicts. `assigned` says what the columns of some headers hold."""
    sheets = [_read(data, f"data {k}" if k > 1 else "data") for k, data in enumerate(tables, 1)]
    every = [column for sheet in sheets for column in sheet.columns]
    for option, names in (("--column", assigned), ("--ignore", ignored)):
        for name in names:
            if not any(_is_called(column, name) for column in every):
                known = ", ".join(dict.fromkeys(repr(column.header) for column in every))
                raise InputError(f"{option}: no table has a column {name!r}. They have {known}.")
    found = []
    for sheet in sheets:
        kept = [c for c in sheet.columns if not any(_is_called(c, name) for name in ignored)]
        found.append(Sheet(_unstacked([_renamed(c, assigned) for c in kept]), sheet.path))
    return found


def _read(data: Any, name: str) -> Sheet:
    if isinstance(data, str | PathLike):
        return Sheet(list(read_table(Path(data), 1).columns), Path(data))
    try:
        columns = {str(key): np.asarray(data[key]).tolist() for key in data.keys()}  # noqa: SIM118
        rows = [list(columns), *map(list, zip(*columns.values(), strict=True))]
    except (AttributeError, TypeError, ValueError):
        raise InputError(
            f"{name}: expected a file, a DataFrame, or a dict of arrays of one length."
        ) from None
    cells = [["" if cell != cell or cell is None else cell for cell in row] for row in rows]
    return Sheet(list(table_of("", list(enumerate(cells, 1)), Path(name), 1).columns), Path(name))


def _is_called(column: Column, name: str) -> bool:
    return name.strip().casefold() in map(
        str.casefold, (column.header, column.name, *column.labels)
    )


def _renamed(column: Column, assigned: Mapping[str, str]) -> Column:
    meaning = next((to.strip() for name, to in assigned.items() if _is_called(column, name)), None)
    if meaning is None:
        return column
    if headers.has_role(meaning.lower()) or meaning.lower() in headers.FURTHER_ROLES:
        return replace(column, name=meaning.lower(), labels=())
    try:
        key = parse_key(meaning.removeprefix(ADDED))
    except InputError as error:
        raise InputError(f"--column: {error}") from None
    name = "pulse width" if str(key) == "time.end" else f"{key.table} {key.name}"
    labels = (str(key), ADDED) if meaning.startswith(ADDED) else (str(key),)
    return replace(column, name=name, labels=labels)


def _unstacked(columns: list[Column]) -> list[Column]:
    """Turn a matrix, with an outcome under each pulse width, into a row for each filled cell."""
    by_width: dict[tuple[float, str], dict[str, Column]] = {}
    shared = []
    for column in columns:
        match = _UNDER_A_WIDTH.fullmatch(column.header.strip())
        name = re.sub(r"[\s_]+", " ", match[1].lower()) or "wer" if match else ""
        if not (match and headers.has_role(name)):
            shared.append(column)
            continue
        unit = match[3].lower()
        width = (float(match[2]) * _SECONDS.get(unit, 1), "s" if unit in _SECONDS else unit)
        if name in by_width.setdefault(width, {}):
            raise InputError(f"{column.path}: two columns give {column.header!r}. Keep one.")
        by_width[width][name] = replace(column, name=name, unit=match[4] or "", labels=())
    if not by_width:
        return columns
    blocks = list(by_width.values())
    forms = {
        (unit, *((n, c.unit) for n, c in sorted(b.items()))) for (_, unit), b in by_width.items()
    }
    if len(forms) > 1:
        raise InputError(f"{columns[0].path}: give the same columns and units under each width.")
    filled = [
        (width, block, row)
        for (width, _), block in by_width.items()
        for row in range(len(columns[0].cells))
        if any(column.cells[row][1] != "" for column in block.values())
    ]
    widths = [(columns[0].cells[row][0], width) for width, _, row in filled]
    unit = next(iter(by_width))[1]
    return [
        *(replace(c, cells=[c.cells[row] for _, _, row in filled]) for c in shared),
        Column(columns[0].path, "pulse width", "pulse width", unit, widths, "."),
        *(
            replace(c, cells=[block[name].cells[row] for _, block, row in filled])
            for name, c in blocks[0].items()
        ),
    ]

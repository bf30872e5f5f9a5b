"""Find the numbers in a table from an instrument, a simulator or a spreadsheet."""

import re
from collections import Counter
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from typing import Any

from fpsphere.errors import InputError
from fpsphere.io import header
from fpsphere.io.column import Column, decimal_shown, is_number
from fpsphere.io.dialects import plain_rows
from fpsphere.io.pwl import pwl_rows
from fpsphere.io.rows import Row, is_workbook, read_rows
from fpsphere.io.text import decode, note, note_skipped, read_bytes

_BROKEN = re.compile(r"(?i)#+|#[A-Z/0]+[!?]|#N/A|[+-]?(nan|inf|n/?a)|[+-]?[.,]?\d.*|")
"""A cell that was meant to be a number."""
SIDE_NOTES = 40
"""A preamble may stand beside so many of the first rows."""


@dataclass(frozen=True)
class Table:
    """`facts` holds the values in the preamble, by their names in small letters alone."""

    columns: list[Column]
    facts: dict[str, list[str]]

    def numeric_columns(self) -> list[Column]:
        """Return the columns that hold data: numbers in most rows, or a shorter trace.

        A shorter trace has its times in the next column, which ends in the same row. That tells it
        from the settings that an oscilloscope writes beside its first rows.
        """
        places = {c.place for c in self.columns if c.is_numeric(len(c.cells))}
        for left, right in pairwise(self.columns):
            rows = left.length
            if rows == right.length and left.is_numeric(rows) and right.is_numeric(rows):
                places |= {left.place, right.place}
        return [column for column in self.columns if column.place in places]


def read_table(path: Path, numbers: int = 2) -> Table:
    """Skips a preamble, a footer, comments, and the header where each page repeats it.

    Rows of data have two numbers or more; or, if none has, at least so many `numbers`.
    """
    data = read_bytes(path)
    if not is_workbook(data) and (points := pwl_rows(decode(data, path), path)):
        return table_of(" ", points, path)
    delimiter, rows = read_rows(data, path)
    return table_of(delimiter, plain_rows(rows, path), path, numbers)


def table_of(delimiter: str, rows: list[Row], path: Path, numbers: int = 2) -> Table:
    patterns = [_pattern(cells) for _, cells in rows]
    counted = Counter(
        p for p, (_, c) in zip(patterns, rows, strict=True) if len(p) >= min(len(c), 2)
    )
    counted = counted or Counter(p for p in patterns if len(p) >= numbers)
    if not counted:
        raise InputError(f"{path}: found no rows with two or more numbers.")
    pattern = max(counted, key=lambda p: (counted[p], len(p)))
    first = _first_data_row([cells for _, cells in rows], patterns, pattern)
    above = [cells for _, cells in rows[:first]]
    repeated = {tuple(cells) for cells in above if not pattern <= _pattern(cells)}
    body = [
        row for row in rows[first:] if not _is_comment(row[1]) and tuple(row[1]) not in repeated
    ]
    while _is_footer(body[-1][1], pattern):
        body.pop()

    width = max(len(cells) for _, cells in body)
    headings = header.headings(above, width, delimiter == " ")
    used = {k for _, cells in body for k, cell in enumerate(cells) if k and cell != ""}
    if any(h.header for h in headings) and not all(headings[k].header for k in used):
        raise InputError(
            f"{path}: some rows have more cells than the header. If the numbers have decimal "
            "commas, separate the columns with semicolons or tabs."
        )
    decimal = _decimal_mark(body, delimiter)
    columns = []
    for k, h in enumerate(headings):
        cells = [(line, row[k] if k < len(row) else "") for line, row in body]
        if any(cell != "" for _, cell in cells):
            columns.append(
                Column(
                    path, h.header, h.name, h.unit, cells, decimal, k + 1, h.labels, h.in_comment
                )
            )
        elif h.header:
            note(f"{path.name}: column {h.header!r} is empty.")
    read = {line for line, _ in body}
    named = {h.header for h in headings}
    note_skipped(
        path,
        [
            (line, " ".join(str(cell) for cell in cells if cell not in named))
            for line, cells in rows
            if line not in read
        ],
    )
    beside = [cells[: min(pattern)] for _, cells in body[:SIDE_NOTES]]
    return Table(columns, header.facts(beside) | header.facts(above))


def _pattern(cells: list[Any]) -> frozenset[int]:
    return frozenset(k for k, cell in enumerate(cells) if is_number(cell))


def _first_data_row(
    rows: list[list[Any]], patterns: list[frozenset[int]], pattern: frozenset[int]
) -> int:
    """Rows with a gap or a slip in them are data too, and must be reported, not skipped."""
    first = top = patterns.index(pattern)
    while top and patterns[top - 1] & pattern and not _is_comment(rows[top - 1]):
        top -= 1
        cells = rows[top] + [""] * max(pattern)
        if all(_BROKEN.fullmatch(str(cells[k])) for k in pattern) and top == first - 1:
            first = top
    under_header = top and not patterns[top - 1] and len(rows[top - 1]) > max(pattern) > 0
    return top if under_header and first - top == 1 else first


def _is_footer(cells: list[Any], pattern: frozenset[int]) -> bool:
    """A row that begins with a word, unless that is the label of a row of numbers."""
    labelled = 0 not in pattern and _pattern(cells) & pattern
    return not _BROKEN.fullmatch(str(cells[0])) and not labelled


def _is_comment(cells: list[Any]) -> bool:
    """A spreadsheet's #DIV/0! or #### is a broken cell, and must not hide its row."""
    first = str(cells[0])
    broken = len(cells) > 1 and _BROKEN.fullmatch(first)
    return bool(re.match(r"[#*;%]|//|[-=]{3,}$", first)) and not broken


def _decimal_mark(body: list[Row], delimiter: str) -> str | None:
    """The mark that the numbers prove, or else the one that the separator implies, if any."""
    texts = [
        cell for _, cells in body for cell in cells if isinstance(cell, str) and is_number(cell)
    ]
    shown = set(map(decimal_shown, texts)) - {None}
    if shown:
        return shown.pop() if len(shown) == 1 else None
    continental = delimiter == ";" or (
        delimiter not in (",", "") and any("," in text for text in texts)
    )
    return None if continental else "."

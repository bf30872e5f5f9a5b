"""The cells of a CSV, TSV or xlsx file, whatever its encoding and separator."""

import csv
import io
import re
import zipfile
from itertools import islice
from pathlib import Path
from typing import Any

from fpsphere import limits
from fpsphere.errors import InputError
from fpsphere.io.column import is_number
from fpsphere.io.text import decode, plain

Row = tuple[int, list[Any]]
"""A line's number and its cells."""


_WORD = re.compile(
    r'\{[^{}]*\}|"[^"]*"|(?:^\s*(?:[*%;]|//)\s+(?=\D)|#?\s*)[^\s{"]\S*(?:\s+[(\[].*?[)\]])?'
)
"""A word with its unit in brackets, or several that braces or quotes hold together."""


class Percent(float):
    """A workbook's cell in percent format. It shows 5 %, and holds 0.05."""


def read_rows(data: bytes, path: Path) -> tuple[str, list[Row]]:
    """Return the separator ("" for a workbook) and the rows that are not empty."""
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{path}: this is an old .xls workbook. Save it as .xlsx or CSV.")
    if is_workbook(data):
        return "", _sheet_rows(data, path)
    return _text_rows(decode(data, path), path)


def is_workbook(data: bytes) -> bool:
    return data.startswith((b"PK", b"\xd0\xcf\x11\xe0"))


def _is_numbers(cells: list[Any]) -> bool:
    return sum(map(is_number, cells)) >= 2


def _tidy(rows: list[Row], path: Path) -> list[Row]:
    limits.check(str(path), len(rows), limits.TABLE_ROWS, "rows", "Thin the table out.")
    tidied = []
    for line, cells in rows:
        cells = [
            plain(c).lstrip("'") if isinstance(c, str) else "" if c is None else c for c in cells
        ]
        while cells and cells[-1] == "":
            cells.pop()
        if cells:
            tidied.append((line, cells))
    return tidied


def _text_rows(text: str, path: Path) -> tuple[str, list[Row]]:
    """Split by the first separator that makes rows of numbers. A comma is tried late."""
    lines = text.split("\n")
    limits.check(str(path), len(lines), limits.TABLE_ROWS, "rows", "Thin the table out.")
    if lines[0].lower().startswith("sep="):
        lines[0] = ""

    def split(part: list[str], delimiter: str) -> list[Row]:
        if delimiter == " ":
            words = [_WORD.findall(line) for line in part]
            return _tidy(list(enumerate(words, 1)), path)
        reader = csv.reader(
            (line + "\n" for line in part), delimiter=delimiter, skipinitialspace=True
        )
        try:
            return _tidy([(reader.line_num, cells) for cells in reader], path)
        except csv.Error as error:
            raise InputError(f"{path}, line {reader.line_num}: not a table ({error}).") from None

    def score(delimiter: str) -> int:
        rows = split(lines[:300], delimiter)
        loose = delimiter == "," and any(
            re.fullmatch(r"[\d.e+-]+ +-?\d{1,2}|\d+ +-\d+", str(c)) for _, r in rows for c in r
        )
        return 0 if loose else sum(_is_numbers(cells) for _, cells in rows)

    scores = {delimiter: score(delimiter) for delimiter in "\t;|, "}
    delimiter = next(d for d, found in scores.items() if found >= max(scores.values()) / 2)
    if sum(
        is_number(line.strip(" ,")) and "," not in line.strip(" ,") for line in lines[:300]
    ) > max(scores.values()):
        delimiter = ","  # one column of values
    return delimiter, split(lines, delimiter)


def _sheet_rows(data: bytes, path: Path) -> list[Row]:
    """The rows of the one sheet that holds numbers."""
    import openpyxl

    try:
        size = sum(entry.file_size for entry in zipfile.ZipFile(io.BytesIO(data)).infolist())
        limits.check(
            str(path), size, 5 * limits.FILE_BYTES, "bytes unpacked", "Is this the right file?"
        )
        book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
        sheets = {}
        for sheet in book.worksheets:
            sheet.reset_dimensions()
            cells = islice(sheet.iter_rows(), limits.TABLE_ROWS + 1)
            sheets[sheet.title] = _tidy(
                [(line, list(map(_value, row))) for line, row in enumerate(cells, 1)], path
            )
    except InputError:
        raise
    except Exception as error:  # openpyxl passes on whatever its parsers raise
        raise InputError(f"{path}: not a readable .xlsx workbook ({error}).") from None
    tables = {
        title: rows
        for title, rows in sheets.items()
        if any(sum(map(is_number, cells)) >= 2 for _, cells in rows)
    }
    if len(tables) > 1:
        raise InputError(
            f"{path}: the sheets {', '.join(tables)} all hold numbers. Keep one, or save it as CSV."
        )
    return next(iter(tables.values()), [])


def _value(cell: Any) -> Any:
    """A % in quotes or after a backslash is mere text in a format, and scales nothing."""
    scaled = "%" in re.sub(r'"[^"]*"|\\.', "", cell.number_format or "")
    return Percent(cell.value) if scaled and type(cell.value) in (int, float) else cell.value

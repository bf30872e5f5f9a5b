"""A column of a table, and its numbers in any usual notation."""

import math
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from fpsphere.errors import InputError

_NUMERIC = re.compile(r"[+-]?[.,]?\d[\d.,' _]*(?:[eEdD][+-]?\d+)?\s*%?")
_SPICE = re.compile(
    r"([+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?) ?((?i:meg|[fpnuμmk])|a|G)?([sSAVT]|Oe)?"
)
_FACTORS = {
    "a": 1e-18,
    "f": 1e-15,
    "p": 1e-12,
    "n": 1e-9,
    "u": 1e-6,
    "μ": 1e-6,
    "m": 1e-3,
    "k": 1e3,
    "meg": 1e6,
    "g": 1e9,
}
_SI = ("", "s", "sec", "a", "v", "t", "oe", "a/m")
_THOUSANDS = {mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}(?:\{mark}\d{{3}})+") for mark in ".,"}


@dataclass(frozen=True)
class Column:
    """`name` is in lower case with single spaces; `unit` is as written, or what the file implies.

    `place` counts the file's columns from 1, and `labels` holds all that the header calls it.
    `in_comment` says that the header was a comment line.
    """

    path: Path
    header: str
    name: str
    unit: str
    cells: list[tuple[int, Any]]
    decimal: str | None
    place: int = 0
    labels: tuple[str, ...] = ()
    in_comment: bool = False

    @property
    def length(self) -> int:
        """The count of rows down to the last cell that is filled."""
        return max((k for k, (_, cell) in enumerate(self.cells, 1) if cell != ""), default=0)

    def is_numeric(self, rows: int) -> bool:
        """Return whether most of the first `rows` cells are numbers."""
        return 2 * sum(is_number(cell) for _, cell in self.cells[:rows]) > rows

    @property
    def has_suffixes(self) -> bool:
        """Whether any cell is written as in SPICE, like 10n."""
        texts = (cell for _, cell in self.cells if isinstance(cell, str) and is_number(cell))
        return not all(_NUMERIC.fullmatch(text) for text in texts)

    def units_in_cells(self) -> set[str]:
        """As in 10ns or -60uA, without the prefix."""
        found = (_SPICE.fullmatch(cell) for _, cell in self.cells if isinstance(cell, str))
        return {match[3].replace("S", "s") for match in found if match and match[3]}

    def numbers(self, counts: bool = False) -> list[float]:
        """The cells as numbers. Marks in `counts` can only group thousands."""
        return [self._number(line, cell, counts) for line, cell in self.cells]

    def _number(self, line: int, cell: Any, counts: bool) -> float:
        where = f"{self.path}, line {line}, column {self.header!r}"
        if not is_number(cell):
            raise InputError(
                f"{where}: {'the cell is empty' if cell == '' else f'{cell!r} is not a number'}. "
                "Mend or remove the row."
            )
        if not isinstance(cell, str):
            return float(cell)
        if not _NUMERIC.fullmatch(cell):
            if self.unit.lower() not in _SI and not counts:
                raise InputError(
                    f"{where}: {cell!r} has a suffix, and its column a unit. Keep one."
                )
            return spice_number(cell, counts)
        text = re.sub(r"[' _%]", "", cell).lower().replace("d", "e")
        scale = 0.01 if "%" in cell else 1
        grouping = next((mark for mark, form in _THOUSANDS.items() if form.fullmatch(text)), None)
        decimal = decimal_shown(text) or self.decimal
        if (
            grouping
            and counts
            and not (
                grouping == decimal
                and text.endswith(grouping + "000")
                and text.count(grouping) == 1
            )
        ):
            decimal = "." if grouping == "," else ","
        elif grouping and decimal is None:
            raise InputError(
                f"{where}: {cell!r} could be a decimal or thousands. Save the numbers without "
                "thousands separators, and with a decimal point."
            )
        other = "." if decimal == "," else ","
        whole, _, fraction = text.partition(decimal or ".")
        try:
            if other in fraction or (other in whole and not _THOUSANDS[other].fullmatch(whole)):
                raise ValueError
            value = float(text.replace(other, "").replace(",", ".")) * scale
        except ValueError:
            value = math.nan
        if not math.isfinite(value):
            raise InputError(f"{where}: {cell!r} is not a finite number. Mend or remove the row.")
        return value


def is_number(cell: Any) -> bool:
    if isinstance(cell, str):
        return len(cell) < 60 and bool(_NUMERIC.fullmatch(cell) or _SPICE.fullmatch(cell))
    return isinstance(cell, int | float) and not isinstance(cell, bool)


def spice_number(text: str, counts: bool = False) -> float:
    """A number that may have a suffix of SPICE, where M is a thousandth; NaN for anything else."""
    match = _SPICE.fullmatch(text)
    if not match:
        return math.nan
    suffix = "meg" if counts and match[2] == "M" else (match[2] or "").lower()
    return float(f"{float(match[1]) * _FACTORS.get(suffix, 1):.15g}")


def decimal_shown(text: str) -> str | None:
    """The decimal mark that this number alone proves."""
    marks = re.findall(r"[.,]", text)
    if not marks:
        return None
    if len(set(marks)) == 2:
        return str(marks[-1])
    if len(marks) > 1:
        return "." if marks[0] == "," else ","
    return None if _THOUSANDS[marks[0]].fullmatch(text) else str(marks[0])

"""Layouts that name and number their columns in a way of their own, turned into plain tables."""

from pathlib import Path

from fpsphere.errors import InputError
from fpsphere.io.rows import Row
from fpsphere.io.text import note_skipped


def plain_rows(rows: list[Row], path: Path) -> list[Row]:
    if any(cells[0] == "DataValue" for _, cells in rows):
        return _easyexpert(rows, path)
    if rows and str(rows[0][1][0]).startswith(";Version") and len(rows) > 6:
        return _vcsv(rows)
    return rows


def _easyexpert(rows: list[Row], path: Path) -> list[Row]:
    """Keysight's EasyEXPERT begins each line with its kind. Units stand in its list of names."""
    headers = [(line, cells[1:]) for line, cells in rows if cells[0] == "DataName"]
    if len(headers) != 1:
        raise InputError(
            f"{path}: holds {len(headers)} lines of DataName, and so not one measurement. Export "
            "a single one."
        )
    lists = {str(cells[1]).rpartition(".Datum.")[2]: cells[2:] for _, cells in rows if cells[1:]}
    units = dict(zip(lists.get("Name", []), lists.get("Unit", []), strict=False))
    line, names = headers[0]
    others = [(n, cells) for n, cells in rows if cells[0] not in ("DataName", "DataValue")]
    note_skipped(path, [(n, ", ".join(map(str, cells))) for n, cells in others])
    return [
        (line, [f"{name} [{units[name]}]" if units.get(name) else name for name in names]),
        *((n, cells[1:]) for n, cells in rows if cells[0] == "DataValue" and cells[1:]),
    ]


def _vcsv(rows: list[Row]) -> list[Row]:
    """ViVA's second line has a name for each pair of columns, and its sixth has their units."""
    names = ",".join(map(str, rows[1][1])).lstrip(";").split(",;")
    header = [f"{name.strip()} {axis}" for name in names for axis in "XY"]
    units = [str(cell).lstrip("; ") for cell in rows[5][1]]
    if len(units) != len(header) or not str(rows[5][1][0]).startswith(";"):
        return rows
    return [(rows[1][0], header), (rows[5][0], units), *rows[6:]]

"""The files that a case refers to: meshes, and the units of their tables."""

from pathlib import Path
from typing import Any

from fpsphere.case import units
from fpsphere.errors import InputError
from fpsphere.io import packaged
from fpsphere.io.column import Column
from fpsphere.io.text import did_you_mean
from fpsphere.io.toml import read_toml


def column_unit(column: Column, kind: units.Kind) -> str:
    """The header's unit. A header in capitals, small letters or title case has lost its own."""
    unit = units.tidy_unit(column.unit)
    if column.header.isupper() or column.header.islower() or column.header.istitle():
        for spelling in (
            "s",
            "ms",
            "us",
            "ns",
            "ps",
            "A",
            "mA",
            "uA",
            "nA",
            "Oe",
            "kOe",
            "mT",
            "T",
            "A/m",
            "kA/m",
            "V",
            "mV",
        ):
            if units.tidy_unit(
                column.unit.lower().replace(" ", "")
            ).lower() == spelling.lower() and (kind is units.TIME) == spelling.endswith("s"):
                return spelling
    return unit


def may_hold(column: Column, kind: units.Kind) -> bool:
    """Return False where the unit is that of another quantity, as in T (K) for a time.

    An unknown unit rules nothing out, so that it is refused by name where the column is read.
    """
    unit = column_unit(column, kind)
    if unit == "k":  # A header in small letters writes kelvin so.
        unit = "K"
    return units.fits(unit, kind) or not units.is_known(unit)


def mesh_file(name: str, key: str, base: Path) -> dict[str, Any]:
    """A mesh or ladder definition: beside the case, in the working folder, or packaged."""
    path = Path(name)
    places = [base / path, path]
    if path.parent.name in ("", "meshes"):
        places.append(packaged.folder("meshes") / f"{path.name.removesuffix('.toml')}.toml")
    for place in places:
        if place.is_file():
            return read_toml(place)
    raise InputError(
        f"{key}: found no mesh file {name!r}. {did_you_mean(path.stem, packaged.names('meshes'))}"
    )

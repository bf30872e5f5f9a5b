"""A case: the cell, its drive, and what is asked of the solver."""

import copy
from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any

from fpsphere.case import files, schema, traces, units
from fpsphere.case.keys import Key, parse_key, study_key, table_name
from fpsphere.case.reduction import Reduction, reduce_case
from fpsphere.errors import InputError
from fpsphere.io.text import files_read, notes_taken
from fpsphere.io.toml import read_toml

FORMAT_VERSION = 1


class Case:
    """A cell, its drive, and what is asked of the solver. It is checked at once.

    The files that it names are read now, relative to the working folder, and become part of it.

    Args:
        **tables: The tables of a case file as dictionaries; docs/case-file.md lists their keys.

    Example:
        >>> Case(device={"alpha": 0.01, "delta": 60}, time={"end": "5 tau"}).get("device.delta")
        60
    """

    def __init__(self, **tables: Any) -> None:
        with files_read() as self._inputs, notes_taken() as self._notes:
            self._tables = _with_files(_tidied(tables), Path())
        self._reduction: Reduction = reduce_case(_checked(self._tables))

    def to_dict(self) -> dict[str, Any]:
        """The tables as they were given; `Case(**case.to_dict())` is the same case."""
        return copy.deepcopy(self._tables)

    def get(self, key: str) -> Any:
        """The value of a dotted key as it was written, or its default."""
        return _get(self._tables, parse_key(key))

    def replace(self, changes: Mapping[str, Any]) -> "Case":
        """A copy with new values for some dotted keys. None removes a key or a table."""
        changed = Case(**_changed(self._tables, changes))
        changed._inputs += self._inputs
        changed._notes += self._notes
        return changed

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Case) and self._tables == other._tables

    def __repr__(self) -> str:
        return f"Case({', '.join(f'{name}={table!r}' for name, table in self._tables.items())})"


def load_case(path: str | PathLike[str], changes: Mapping[str, Any] | None = None) -> Case:
    """Read a case file, and the files that it names.

    Args:
        path: The TOML file.
        changes: New values for dotted keys, as in `Case.replace`.

    Returns:
        The checked `Case`. A fault raises `InputError`, whose message names the key.

    Example:
        >>> cell = load_case("cell.toml", {"stt.current": "-60 uA"})  # doctest: +SKIP
    """
    with files_read() as paths, notes_taken() as notes:
        tables = _changed(_tidied(read_toml(Path(path))), changes or {})
        case = Case(**_with_files(_tidied(tables), Path(path).parent))
    case._inputs = paths
    case._notes = notes
    return case


CaseLike = Case | str | PathLike[str]


def as_case(case: CaseLike) -> Case:
    if not isinstance(case, Case | str | PathLike):
        raise InputError(
            f"case: expected a Case or the path of a case file, not {type(case).__name__}."
        )
    return case if isinstance(case, Case) else load_case(case)


def inputs_of(case: Case) -> list[Path]:
    """The files that the case was read from."""
    return list(case._inputs)


def notes_of(case: Case) -> list[str]:
    """What was passed over in those files."""
    return list(dict.fromkeys(case._notes))


def reduction(case: Case) -> Reduction:
    """The case without units, for the rest of the package."""
    return case._reduction


def _native(value: Any, depth: int = 0) -> Any:
    """Lists and numbers in place of tuples, paths and NumPy's types."""
    if depth > 8:
        raise InputError("the case nests its lists too deeply. Check the brackets.")
    if isinstance(value, Mapping):
        return {str(key): _native(item, depth + 1) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_native(item, depth + 1) for item in value]
    if isinstance(value, PathLike):
        return str(value)
    return value.tolist() if hasattr(value, "tolist") else value


def _tidied(tables: Mapping[str, Any]) -> dict[str, Any]:
    """The tables with every key in its one spelling."""
    tidy: dict[str, Any] = {}
    for written, content in _native(tables).items():
        if written.lower() == "format_version":
            if content != FORMAT_VERSION:
                raise InputError(
                    f"format_version: this release reads version {FORMAT_VERSION}. Upgrade "
                    "fpsphere."
                )
            continue
        table = table_name(written)
        if content is None:
            continue
        if not isinstance(content, dict):
            raise InputError(f"{table}: must be a table. Begin it with the line [{table}].")
        entries = tidy.setdefault(table, {})
        is_study = table in schema.STUDY_TABLES
        for name, value in _dotted(content) if is_study else content.items():
            name = study_key(table, name) if is_study else _whole_key(table, name)
            if name in entries:
                raise InputError(f"{table}.{name}: given twice, in different spellings. Keep one.")
            if value is not None:
                entries[name] = value
    return tidy


def _whole_key(table: str, written: str) -> str:
    key = parse_key(f"{table}.{written}")
    if key.component is not None:
        raise InputError(f"{key}: give all three components of {table}.{key.name} as a list.")
    return key.name


def _dotted(content: dict[str, Any]) -> list[tuple[str, Any]]:
    """A study's entries, whether their dotted keys were in quotes or not."""
    entries = []
    for name, value in content.items():
        if "." not in name and isinstance(value, dict):
            entries += [(f"{name}.{inner}", item) for inner, item in value.items()]
        else:
            entries.append((name, value))
    return entries


def _get(tables: dict[str, Any], key: Key) -> Any:
    field = schema.TABLES[key.table].model_fields[key.name]
    value = tables.get(key.table, {}).get(
        key.name, None if field.is_required() else _native(field.default)
    )
    if key.component is None:
        return copy.deepcopy(value)
    if not isinstance(value, list) or key.component >= len(value):
        raise InputError(f"{key}: {key.table}.{key.name} has no such component.")
    return copy.deepcopy(value[key.component])


def _changed(tables: dict[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    tables = {name: dict(table) for name, table in tables.items()}
    for dotted, value in changes.items():
        first, _, rest = dotted.partition(".")
        table = table_name(first)
        if not rest:
            tables[table] = value
        elif table in schema.STUDY_TABLES:
            tables.setdefault(table, {})[study_key(table, rest.replace('"', ""))] = value
        else:
            key = parse_key(dotted)
            if key.component is not None:
                _get(tables, key)
                whole = _get(tables, key._replace(component=None))
                whole[key.component], value = value, whole
            if value is not None or table in tables:
                tables.setdefault(table, {})[key.name] = value
    return tables


def _with_files(tables: dict[str, Any], base: Path) -> dict[str, Any]:
    def read(key: Key, value: Any) -> Any:
        if (
            key.kind
            and key.kind in units.SIGNALS
            and (key.table != "device" or key.name == "temperature")
        ):
            if isinstance(value, dict):
                return traces.waveform_points(value, str(key), key.kind, base)
            if key.name == "h" and key.component is None and isinstance(value, list):
                return [read(key._replace(component=k % 3), item) for k, item in enumerate(value)]
        if key.name == "access" and isinstance(value, dict):
            return traces.access_points(value, str(key), base)
        if key.name == "mesh" and isinstance(value, str):
            return files.mesh_file(value, str(key), base)
        return value

    for table, content in tables.items():
        for name, value in content.items():
            if table == "sweep" and isinstance(value, list):
                content[name] = [read(parse_key(name), item) for item in value]
            elif table in schema.TABLES:
                content[name] = read(Key(table, name), value)
    return tables


def _checked(tables: dict[str, Any]) -> dict[str, Any]:
    """Each table as its model. The optional ones are there only if they were given."""
    models = {}
    for table, model in schema.TABLES.items():
        if table in tables or table not in schema.OPTIONAL_TABLES:
            content = tables.get(table, {})
            for name, field in model.model_fields.items():
                kind = model.kind(name)
                if field.is_required() and name not in content and kind:
                    raise InputError(
                        f"{table}.{name}: missing. Add it under [{table}], like {kind.example}."
                    )
            models[table] = model.model_construct(**content)
    return models

"""Dotted keys such as `stt.current` or `field.h.x`, and the words that keys choose from."""

import re
from collections.abc import Sequence
from functools import lru_cache
from typing import Any, NamedTuple

from fpsphere.case.schema import STUDY_TABLES, TABLES
from fpsphere.case.units import Kind
from fpsphere.errors import InputError
from fpsphere.io.text import did_you_mean, plain

_COMPONENTS = {"x": 0, "y": 1, "z": 2, "0": 0, "1": 1, "2": 2}


class Key(NamedTuple):
    table: str
    name: str
    component: int | None = None

    def __str__(self) -> str:
        return f"{self.table}.{self.name}" + (
            "" if self.component is None else f".{'xyz'[self.component]}"
        )

    @property
    def kind(self) -> Kind | None:
        return TABLES[self.table].kind(self.name)


def spelling(name: Any) -> str:
    return re.sub(r"[\s-]+", "_", plain(str(name)).lower())


def _homes(name: str) -> str:
    """Return a sentence that names the tables with this key, or "" if none has it."""
    homes = [f"[{table}]" for table, model in TABLES.items() if name in model.model_fields]
    return f"A key of that name belongs in {' or '.join(homes)}." if homes else ""


def table_name(name: Any) -> str:
    table = spelling(name).replace("optimise", "optimize")
    if table not in TABLES and table not in STUDY_TABLES:
        hint = _homes(table) or did_you_mean(table, [*TABLES, *STUDY_TABLES])
        raise InputError(f"{name}: not a table of a case. {hint}")
    return table


@lru_cache(maxsize=1024)
def parse_key(dotted: str) -> Key:
    first, *rest = re.split(r"[.\[]", dotted.strip().rstrip("]"))
    table = table_name(first)
    rest = [spelling(part) for part in rest]
    if table in STUDY_TABLES or not rest:
        raise InputError(f"{dotted}: name a key of the cell or its drive, such as stt.current.")
    if rest[0] not in TABLES[table].model_fields:
        hint = did_you_mean(rest[0], TABLES[table].model_fields)
        raise InputError(f"{table}.{rest[0]}: unknown key. {hint} {_homes(rest[0])}".strip())
    if rest[1:] and (rest[2:] or rest[1] not in _COMPONENTS):
        raise InputError(
            f"{dotted}: after {table}.{rest[0]} only a component may follow: x, y or z."
        )
    return Key(table, rest[0], _COMPONENTS[rest[1]] if rest[1:] else None)


def study_key(table: str, written: str) -> str:
    """Return the one spelling of an entry of [sweep], [variation] or [optimize]."""
    if table == "optimize" and "." not in written:
        if spelling(written) not in ("minimize", "minimise"):
            raise InputError(
                f"optimize.{written}: unknown key. Give minimize, and the dotted keys to free, "
                'such as "device.ki".'
            )
        return "minimize"
    return str(parse_key(written))


def choice(raw: Any, key: str, options: Sequence[str]) -> str:
    word = spelling(raw).replace("_", "-")
    if word not in options:
        raise InputError(f"{key}: {raw!r} is not a choice here. {did_you_mean(word, options)}")
    return word


def whole_number(raw: Any, key: str, least: int) -> int:
    if isinstance(raw, str) and raw.strip().isdecimal() and len(raw) < 20:
        raw = int(raw)
    whole = isinstance(raw, int) or (isinstance(raw, float) and raw.is_integer())
    if isinstance(raw, bool) or not whole or not least <= raw < 1e30:
        raise InputError(
            f"{key}: expected a whole number of at least {least}, not {str(raw)[:40]}."
        )
    return int(raw)


def sequence(raw: Any, key: str, count: int, example: str) -> Sequence[Any]:
    if not isinstance(raw, list | tuple) or len(raw) != count:
        raise InputError(f"{key}: expected a list of {count}, such as {example}.")
    return raw

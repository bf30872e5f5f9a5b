"""Read TOML, forgiving what a word processor does to it."""

import json
import re
import tomllib
from pathlib import Path
from typing import Any

from fpsphere.errors import InputError
from fpsphere.io.text import decode, plain, read_bytes

_QUOTES = str.maketrans(
    dict.fromkeys("\u201c\u201d\u201e", '"') | dict.fromkeys("\u2018\u2019", "'")
)
_STRING_OR_REST = re.compile(r"""("(?:[^"\\\n]|\\.)*"|'[^'\n]*'|#.*)|[^"'#\x00-\x7f]+""")


def read_toml(path: Path) -> dict[str, Any]:
    text = decode(read_bytes(path), path)
    try:
        return loads(text)
    except tomllib.TOMLDecodeError as error:
        place = re.search(r"line (\d+)", str(error))
        line = text.split("\n")[int(place[1]) - 1 if place else -1].strip()[:100]
        hint = ""
        if re.search(r"=\s*[-+]?\d+,\d", line):
            hint = " Use a point for decimals."
        elif re.search(r"=\s*[^\s\"'\[{]", line):
            hint = ' Text, and a number with a unit, go in quotes, like "36 nm".'
        raise InputError(f"{path}: not valid TOML: {error}: {line}.{hint}") from None
    except (RecursionError, ValueError):
        raise InputError(
            f"{path}: not a case file: it nests too deeply, or a number is too long."
        ) from None


def loads(text: str) -> dict[str, Any]:
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError:
        mended = _STRING_OR_REST.sub(
            lambda m: m[1] or plain(m[0]) or " " * m[0].isspace(), text.translate(_QUOTES)
        )
        return tomllib.loads(mended)


def parse_setting(setting: str) -> tuple[str, Any]:
    """From "dotted.key=VALUE", where VALUE is TOML or else a string."""
    key, equals, value = setting.partition("=")
    if not equals or not key.strip():
        raise InputError(f"--set: {setting!r} is not of the form table.key=VALUE.")
    try:
        return key.strip(), loads(f"value = {value}")["value"]
    except (ValueError, RecursionError):
        return key.strip(), value.strip()


def dumps(tables: dict[str, Any]) -> str:
    """A case, in the compact form that people write."""
    parts = (
        "\n".join([f"[{table}]", *(_line(key, value) for key, value in content.items())])
        for table, content in tables.items()
    )
    return "\n\n".join(parts) + "\n"


def _line(key: str, value: Any) -> str:
    """A waveform's points share lines, where a TOML writer would give each four."""
    line = f"{json.dumps(key) if '.' in key else key} = {inline(value)}"
    pieces = re.split(r"(?<=\],) ", line) if isinstance(value, list) else [line]
    return "\n    ".join(" ".join(pieces[k : k + 4]) for k in range(0, len(pieces), 4))


def inline(value: Any) -> str:
    if isinstance(value, dict):
        return "{" + ", ".join(f"{json.dumps(k)} = {inline(v)}" for k, v in value.items()) + "}"
    if isinstance(value, list):
        return f"[{', '.join(map(inline, value))}]"
    return json.dumps(value, ensure_ascii=False)

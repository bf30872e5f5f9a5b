"""Text files as editors, Windows and instruments save them."""

import codecs
import re
import unicodedata
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path

from fpsphere import limits
from fpsphere.errors import InputError
from fpsphere.io.spelling import intended

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_LOOKALIKES = str.maketrans(
    dict.fromkeys("\u2212\u2010\u2011\u2012\u2013\u2014", "-")
    | dict.fromkeys("\ufeff\u200b\u200e\u200f\u2060\u00ad\x1a", "")
    | {"\u00ba": "°"}
)


_READ: ContextVar[tuple[list[Path], ...]] = ContextVar("read", default=())
_NOTED: ContextVar[tuple[list[str], ...]] = ContextVar("noted", default=())
_HOLDS_NUMBER = re.compile(r"(?<![A-Za-z_\d])\d")


@contextmanager
def notes_taken() -> Iterator[list[str]]:
    """Collects what the readers of files pass over meanwhile, so that the summary can name it."""
    notes: list[str] = []
    token = _NOTED.set((*_NOTED.get(), notes))
    try:
        yield notes
    finally:
        _NOTED.reset(token)


def note(text: str) -> None:
    for notes in _NOTED.get():
        notes.append(text)


def note_skipped(path: Path, lines: Iterable[tuple[int, str]]) -> None:
    """Name those of the `lines` that hold a number, and were not read as data."""
    held = sorted((line, text) for line, text in lines if _HOLDS_NUMBER.search(text))
    if held:
        shown = "; ".join(f"{line}: {text.strip()[:50]!r}" for line, text in held[:3])
        more = f"; and {len(held) - 3} more, up to line {held[-1][0]}" * (len(held) > 3)
        note(f"{path.name}: not read as data, although they hold numbers, are lines {shown}{more}.")


@contextmanager
def files_read() -> Iterator[list[Path]]:
    """Collects the users' files that are read meanwhile, so that no result replaces one."""
    paths: list[Path] = []
    token = _READ.set((*_READ.get(), paths))
    try:
        yield paths
    finally:
        _READ.reset(token)


def read_bytes(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            data = file.read(limits.FILE_BYTES + 1)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}. Check the file's name and place.") from None
    except ValueError:
        raise InputError(f"{str(path)!r} is not a file name.") from None
    limits.check(str(path), len(data), limits.FILE_BYTES, "bytes", "Is this the right file?")
    for paths in _READ.get():
        paths.append(path.resolve())
    return data


def decode(data: bytes, path: Path) -> str:
    """Unicode in any form, or else Windows-1252, with line ends as \\n.

    The characters that matter here (µ, °, the dashes) have the same bytes in the other Western
    Windows code pages and in Latin-1.
    """
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    if encoding is None and data[:400].count(0) > len(data[:400]) / 4:
        encoding = "utf-16-le" if data[1:400:2].count(0) > data[:400:2].count(0) else "utf-16-be"
    try:
        text = data.decode(encoding or "utf-8")
    except UnicodeDecodeError:
        text = "\0" if encoding else data.decode("cp1252", errors="replace")
    if "\0" in text.rstrip("\0") or text == "\0":
        raise InputError(f"{path}: this is not a text file. Save it as UTF-8 text.")
    return text.replace("\r\n", "\n").replace("\r", "\n").lstrip("\ufeff").rstrip("\0\x1a")


def plain(text: str) -> str:
    """One spelling for minus signs, spaces, µ and superscripts."""
    return unicodedata.normalize("NFKC", text.translate(_LOOKALIKES)).translate(_LOOKALIKES).strip()


def did_you_mean(name: str, choices: Iterable[str]) -> str:
    options = list(choices)
    meant = intended(name, options)
    return f"Did you mean {meant}?" if meant else f"Use one of: {', '.join(options)}."

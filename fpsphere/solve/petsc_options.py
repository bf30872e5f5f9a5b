"""Users' PETSc options: set for one run, and reported where nothing read them."""

import ctypes
import os
import re
import shlex
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any

from petsc4py import PETSc

from fpsphere.errors import InputError
from fpsphere.io.text import decode, read_bytes

_READ_AT_EXIT = ("log_", "options_", "memory_", "malloc_", "objects_", "citations")


def parse(text: str, depth: int = 0) -> dict[str, str | None]:
    options: dict[str, str | None] = {}
    name = None
    try:
        words = shlex.split(text, comments=depth > 0)
    except ValueError as error:
        raise InputError(f"numerics.petsc_options: {error}.") from None
    for word in words:
        if word.startswith("-") and word.lstrip("-")[:1].isalpha():
            name = word.lstrip("-")
            options[name] = None
        elif name is None:
            raise InputError(
                f"numerics.petsc_options: {word!r} follows no option. "
                'Write them as "-ksp_type gmres -pc_type asm".'
            )
        else:
            options[name] = word
            name = None
            if "options_file" in options:
                options |= _from_file(Path(options.pop("options_file") or ""), depth)
    if {"options_file", "options_file_yaml"} & set(options):
        raise InputError("numerics.petsc_options: -options_file takes the name of a plain file.")
    return options


def _from_file(path: Path, depth: int) -> dict[str, str | None]:
    """PETSc itself reads such a file only as it starts."""
    if depth > 8:
        raise InputError(f"numerics.petsc_options: {path} includes itself.")
    text = re.sub(r"(?m)^\s*[%!].*", "", decode(read_bytes(path), path))
    return parse(text, depth + 1)


class Options:
    """The case's options, laid over those of PETSC_OPTIONS until `restore`."""

    def __init__(self, text: str) -> None:
        self._database = PETSc.Options()
        self._before = self._database.getAll()
        own = parse(text)
        self.given = parse(os.environ.get("PETSC_OPTIONS", "")) | own
        for name, value in own.items():
            self._database[name] = value
        if "log_view" in own:
            PETSc.Log.begin()
        self._added = [name for name in own if not name.startswith(_READ_AT_EXIT)]

    def __contains__(self, name: str) -> bool:
        return name in self.given or name in self._before

    def has(self, *prefixes: str) -> bool:
        """Whether the user gave an option that begins so."""
        return any(name.startswith(prefixes) for name in self.given)

    def default(self, name: str, value: str) -> None:
        """Set an option that the user has left alone."""
        if name not in self:
            self._database[name] = value
            self._added.append(name)

    @contextmanager
    def trying(self, name: str, value: str) -> Iterator[None]:
        """Set an option that the user has left alone, for a while."""
        self._database[name] = value
        try:
            yield
        finally:
            self._database.delValue(name)

    def integer(self, name: str, default: int) -> int:
        return int(self._database.getInt(name, default))

    def unused(self) -> list[str]:
        names = [name for name in self.given if not name.startswith(_READ_AT_EXIT)]
        return [name for name in names if not _was_read(name)]

    def restore(self) -> None:
        for name in set(self._added):
            if name in self._before:
                self._database[name] = self._before[name] or None
            else:
                self._database.delValue(name)


def _was_read(name: str) -> bool:
    # petsc4py 3.18 does not wrap PetscOptionsUsed.
    used = ctypes.c_int(0)
    _library().PetscOptionsUsed(None, name.encode(), ctypes.byref(used))
    return bool(used.value)


@cache
def _library() -> Any:
    return ctypes.CDLL(PETSc.__file__)

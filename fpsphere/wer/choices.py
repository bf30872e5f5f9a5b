"""The record of the discrete choices that a solve makes.

Code that makes such a choice passes it through `fixed`. In a usual solve that changes nothing.
Within `recording` the choice is kept under its name, and within `replaying` the kept one takes its
place. The record is a context variable, so the code between two choices need not know of it.
"""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, replace
from typing import Any, TypeVar

from fpsphere.solve.replay import Departed

T = TypeVar("T")


@dataclass(frozen=True)
class _Record:
    """`scope` is the start of the names of all choices that are made now."""

    choices: dict[str, Any]
    is_replayed: bool
    scope: str = ""


_RECORD: ContextVar[_Record | None] = ContextVar("record of choices", default=None)


@contextmanager
def _using(record: _Record | None) -> Iterator[None]:
    token = _RECORD.set(record)
    try:
        yield
    finally:
        _RECORD.reset(token)


@contextmanager
def recording() -> Iterator[dict[str, Any]]:
    """Yield the choices by name, which the solve within fills in. It must use one process."""
    record = _Record({}, is_replayed=False)
    with _using(record):
        yield record.choices


@contextmanager
def replaying(choices: Mapping[str, Any]) -> Iterator[None]:
    with _using(_Record(dict(choices), is_replayed=True)):
        yield


@contextmanager
def scope(name: str) -> Iterator[None]:
    """Set the choices within apart from those that the same code makes for another part."""
    record = _RECORD.get()
    with _using(record and replace(record, scope=f"{record.scope}{name}/")):
        yield


def are_frozen() -> bool:
    """Return whether choices are being recorded or replayed."""
    return _RECORD.get() is not None


def are_replayed() -> bool:
    record = _RECORD.get()
    return record is not None and record.is_replayed


def keep(name: str, choice: Any) -> None:
    """Record a choice, if choices are being recorded. A later one of that name replaces it."""
    record = _RECORD.get()
    if record and not record.is_replayed:
        record.choices[record.scope + name] = choice


def kept(name: str) -> Any:
    """Return a recorded choice. A replay that asks for another has taken another branch."""
    record = _RECORD.get()
    assert record is not None
    if record.scope + name not in record.choices:
        raise Departed(f"it needs a choice that was not recorded ({record.scope}{name})")
    return record.choices[record.scope + name]


def fixed(name: str, choice: T) -> T:
    """Return the `choice`, or in a replay the recorded one."""
    keep(name, choice)
    return kept(name) if are_replayed() else choice


def same(name: str, choice: T) -> T:
    """Return a `choice` that the problem dictates. A replay ends if it is not the recorded one."""
    if fixed(name, choice) != choice:
        raise Departed(f"it differs in its {name}")
    return choice

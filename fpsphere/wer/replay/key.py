"""A digest of a record, made from its fields, which is the same in every process."""

import hashlib
from collections.abc import Mapping
from dataclasses import fields, is_dataclass
from typing import Any

import numpy as np


def digest(record: Any) -> str:
    return hashlib.sha256(repr(_plain(record)).encode()).hexdigest()[:24]


def _plain(value: Any) -> Any:
    """Return a value as lists of numbers and strings. A field with no `repr` is left out."""
    if isinstance(value, type):
        return value.__name__
    if is_dataclass(value):
        own = {field.name: getattr(value, field.name) for field in fields(value) if field.repr}
        return [type(value).__name__, _plain(own)]
    if isinstance(value, Mapping):
        return [[name, _plain(value[name])] for name in sorted(value)]
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, list | tuple):
        return [_plain(entry) for entry in value]
    if value is None or isinstance(value, int | float | str):
        return value
    raise TypeError(f"a {type(value).__name__} cannot be part of a key")

"""Suggestions for a name that is not known. Only a slip of spelling gets one."""

import re
from collections.abc import Iterable

SHORT, LONG = 4, 8
"""A word may have one slip from the first of these lengths on, and two from the second. In a
shorter one any other letter makes another symbol, as in ki and ku, so only a swap counts there."""


def intended(name: str, choices: Iterable[str]) -> str | None:
    """Return the choice of which `name` is a misspelling, if there is one.

    Names are compared word by word, as a shared word does not make breakdown_voltage a slip for
    vcma_voltage.
    """
    typed = _words(name)
    found = [choice for choice in choices if _is_slip(typed, _words(choice))]
    return min(found, key=lambda choice: _edits(name, choice), default=None)


def _words(name: str) -> list[str]:
    return re.findall(r"[^\W_]+", name.lower())


def _is_slip(typed: list[str], known: list[str]) -> bool:
    if len(typed) != len(known):
        return "".join(typed) == "".join(known)
    return all(map(_is_near, typed, known))


def _is_near(typed: str, known: str) -> bool:
    if len(known) < SHORT:
        return sorted(typed) == sorted(known) and _edits(typed, known) <= 1
    allowed = 1 if len(known) < LONG else 2
    return abs(len(typed) - len(known)) <= allowed and _edits(typed, known) <= allowed


def _edits(first: str, second: str) -> int:
    """Return the least count of letters added, dropped, changed, or swapped with a neighbour."""
    table = [[i + j for j in range(len(second) + 1)] for i in range(len(first) + 1)]
    for i, a in enumerate(first, 1):
        for j, b in enumerate(second, 1):
            changed = table[i - 1][j - 1] + (0 if a == b else 1)
            table[i][j] = min(table[i - 1][j] + 1, table[i][j - 1] + 1, changed)
            if i > 1 and j > 1 and a == second[j - 2] and b == first[i - 2]:
                table[i][j] = min(table[i][j], table[i - 2][j - 2] + 1)
    return table[-1][-1]

"""The piecewise-linear sources of SPICE: an element with PWL, or a file for LTspice."""

import math
import re
from pathlib import Path

from fpsphere.errors import InputError
from fpsphere.io.column import spice_number
from fpsphere.io.rows import Row
from fpsphere.io.text import note_skipped, plain

_SOURCE = re.compile(
    r"(?i)^((?:[iv]\S*\s+\S+\s+\S+\s+(?:\S+\s+)*?)?)pwl(?=\s*\(|\s+[-+.\d]|\s*$)(.*)"
)
_KEYWORD = re.compile(
    r"(?i)^\s*(?:repeat\s+for|\w+_scale_factor\b|[-+.\d)][^A-Z]*.*\b(?:td|r|m)\s*=)"
)
_COMMENT = re.compile(r"^\s*(?:[*#%]|//).*|(?:;|\s\$).*")
_TOKEN = re.compile(r"\w+\s*=\s*[^\s,()]*|[^\s,()]+")


def pwl_rows(text: str, path: Path) -> list[Row] | None:
    """Return the [time, value] rows of a PWL source; None if the text is a plain table.

    `td=`, `m=` and LTspice's scale factors are applied. Any other word is refused by name.
    """
    if not re.search(r"(?i)pwl|repeat|_scale_factor|\b(?:td|r|m)\s*=", text):
        return None
    whole = list(enumerate(map(plain, text.split("\n")), 1))
    lines = [(number, _COMMENT.sub("", line)) for number, line in whole]
    sources = [k for k, (_, line) in enumerate(lines) if _SOURCE.match(line)]
    if len(sources) > 1:
        first, second = (lines[k][0] for k in sources[:2])
        raise InputError(f"{path}: lines {first} and {second} each hold a PWL source. Keep one.")
    if sources:
        used = _element(lines[sources[0] :], path)
    elif any(_KEYWORD.match(line) for _, line in lines):
        used = [(number, re.sub(r"^\+\s", "", line)) for number, line in lines]
    else:
        return None
    read = {number for number, line in used if line.strip()}
    note_skipped(
        path,
        [(n, line[len(lines[n - 1][1]) :] if n in read else line) for n, line in whole],
    )
    return _points([(n, token) for n, line in used for token in _TOKEN.findall(line)], path)


def _element(lines: list[tuple[int, str]], path: Path) -> list[tuple[int, str]]:
    """Return the text after PWL, with the lines that continue it."""
    number, line = lines[0]
    match = _SOURCE.match(line)
    assert match is not None
    # A DC or AC value before PWL has no part in a transient.
    note_skipped(path, [(number, " ".join(match[1].split()[3:]))])
    used = [(number, match[2])]
    # Pairs may also stand on lines of their own, without the + of SPICE. A + is then a time's.
    bare = next((line for _, line in lines[1:] if line.strip()), "+")[0] != "+"
    for number, line in lines[1:]:
        if line.strip() and not re.match(r"[-+\d()]|\.\d|\w+\s*=", line):
            break
        used.append((number, line if bare else line.removeprefix("+")))
    return used


def _points(tokens: list[tuple[int, str]], path: Path) -> list[Row]:
    options = {"td": 0.0, "m": 1.0, "time_scale_factor": 1.0, "value_scale_factor": 1.0}
    numbers: list[tuple[int, str, float]] = []
    for line, token in tokens:
        name, equals, written = (part.strip() for part in token.rpartition("="))
        value = spice_number(written)
        if math.isnan(value) or (equals and name.lower() not in options):
            raise InputError(
                f"{path}, line {line}: {token!r} cannot be read in a PWL source. Only pairs of a "
                "time and a value, td=, m=, TIME_SCALE_FACTOR= and VALUE_SCALE_FACTOR= are. Write "
                "a repetition out in full."
            )
        if equals:
            options[name.lower()] = value
        else:
            numbers.append((line, token, value))
    if len(numbers) % 2 or not numbers:
        raise InputError(
            f"{path}: a PWL source needs pairs of a time and a value, but this has "
            f"{len(numbers)} numbers."
        )
    rows: list[Row] = []
    clock = 0.0
    for (line, token, time), (_, written, value) in zip(numbers[::2], numbers[1::2], strict=True):
        clock = time + (clock if token.startswith("+") else 0)  # LTspice counts a + from the last.
        time = clock * options["time_scale_factor"] + options["td"]
        value *= options["m"] * options["value_scale_factor"]
        unit = re.search(r"[AVT]$|Oe$|$", written)[0]  # type: ignore[index]
        rows.append((line, [float(f"{time:.13g}"), f"{value:.13e}{unit}"]))
    return rows

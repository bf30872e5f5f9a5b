"""What the rows above a table's numbers say: names, units, and the facts of a preamble."""

import re
from dataclasses import dataclass, replace
from typing import Any

from fpsphere.io.column import is_number

_BRACKETED = re.compile(r"(.*?)\s*[(\[{]\s*(.*?)\s*[)\]}]\s*:?")
_SUFFIXED = re.compile(
    r"(.+?)(?:\s+in\s+|\s*[/,]\s*|[_ ]+)([a-zA-Zμ]?(?:s|sec|[aA]|T|Oe|G|V)|(?i:tau|ic|hk|ppm|ppb)|"
    r"%|K|degC|°C|[a-zA-Z]?A/c?m\^?2?)"
)
_SYMBOL = (
    r"(?:[fpnuμmckMG]?(?:s|sec|A|V|T|Oe|G|m|J|W|Hz|[oO]hm|Ω)|[munp]a|[munp]?S|deg|K)(?:\^?\d)?"
)
_UNIT = re.compile(rf"{_SYMBOL}(?:/{_SYMBOL})*|(?i:tau|ic|hk)|%|degC|°C")
_NO_UNITS = ("", "-", "1", "count", "counts", "sequence", "index", "a.u.", "#")
_PREFIXES = {"femto": "f", "pico": "p", "nano": "n", "micro": "u", "milli": "m", "kilo": "k"}
_WORDS = {
    "sec(ond)?": "s",
    "amp(ere)?": "A",
    "volt": "V",
    "tesla": "T",
    "oersted": "Oe",
    "gauss": "G",
}
_MARK = re.compile(r"^\s*(?:[#*;]+|%+(?=\s*\S)|//)\s*")
"""This begins a comment line, which may be the header."""
_PROBE = re.compile(r"-?([IiVv])([a-zA-Z]?\d?)\((.+)\)")
_MARKS = ("#", "*", "%", ";", "//")
_LABEL = re.compile(r"(?i)#?\s*(columns?|units?|labels?):")


@dataclass(frozen=True)
class Heading:
    header: str = ""
    name: str = ""
    unit: str = ""
    labels: tuple[str, ...] = ()
    in_comment: bool = False


def unit_symbol(text: str) -> str:
    """The symbol of a unit that is spelt out, such as microamps; any other text as it is."""
    for word, symbol in _WORDS.items():
        match = re.fullmatch(rf"({'|'.join(_PREFIXES)}|[fpnuμmk])?[ -]?{word}s?", text.lower())
        if match:
            return _PREFIXES.get(match[1], match[1] or "") + symbol
    return text


def _is_unit(text: str) -> bool:
    return bool(_UNIT.fullmatch(unit_symbol(text)))


def _is_unit_row(cells: list[Any]) -> bool:
    texts = [str(cell).lstrip("# ") for cell in cells if not is_number(cell)]
    if texts and texts[0].lower() in ("units:", "unit:"):
        return True
    stated = [text for text in texts if text.lower() not in _NO_UNITS]
    return bool(stated) and all(_is_unit(t) or re.fullmatch(r"[(\[].*[)\]]", t) for t in stated)


def _cells(row: list[Any], width: int) -> list[str]:
    row = (
        row[1:] if _LABEL.fullmatch(str(row[0])) or (row[0] in _MARKS and len(row) > width) else row
    )
    row = [_MARK.sub("", str(cell)) for cell in row[:1]] + row[1:]
    return [re.sub(r"^\{(.*)\}$", r"\1", str(c).lstrip("# ").strip('"')) for c in row] + [""] * (
        width - len(row)
    )


def headings(above: list[list[Any]], width: int, spaced: bool) -> list[Heading]:
    """The last full row of words; or a row of units near the numbers, with the row above it.

    Between them and the numbers there may be comments. Where columns are `spaced`, a last row
    that is one word short goes on with the names of all columns but the first.
    """
    rows = [row for row in above if re.search(r"\w", "".join(map(str, row)))][-4:]
    # A header can be spaced over numbers that tabs separate.
    if rows and len(rows[-1]) == 1 and len(_MARK.sub("", str(rows[-1][0])).split()) == width:
        rows[-1] = str(rows[-1][0]).split()
    full = [k for k, row in enumerate(rows) if sum(c != "" for c in row) >= min(width, 2)]
    stated = [k for k, row in enumerate(rows) if _is_unit_row(row) and k >= len(rows) - 3]
    names, units, more = ([""] * width for _ in range(3))
    in_comment = False
    if stated:
        units = [cell.strip("()[] ") for cell in _cells(rows[stated[-1]], width)]
        units = ["" if is_number(u) or u.lower() in _NO_UNITS else unit_symbol(u) for u in units]
        names = _cells(rows[stated[-1] - 1], width) if stated[-1] - 1 in full else names
    elif spaced and len(rows) > 1 and len(rows[-2]) == len(rows[-1]) + 1 == width:
        names = _cells(rows[-2], width)
        more = ["", *map(str, rows[-1])]
    elif full and full[-1] >= len(rows) - 2 and not (is_number(rows[full[-1]][-1]) and full[:-1]):
        in_comment = bool(_MARK.match(str(rows[full[-1]][0])))
        names = _cells(rows[full[-1]], width)
        if in_comment and spaced and len(names) != width:  # It is a sentence, and no header.
            names = [""] * width
    bracketed = any(_BRACKETED.fullmatch(n) and not _PROBE.fullmatch(n) for n in names)
    return [
        replace(_heading(*parts, bracketed), in_comment=in_comment)
        for parts in zip(names[:width], units, more, strict=False)
    ]


def _heading(text: str, unit: str, more: str, bracketed: bool) -> Heading:
    """`bracketed` says whether other columns have their units in brackets."""
    match = _BRACKETED.fullmatch(text) or _SUFFIXED.fullmatch(text)
    label, own = match.groups() if match else (text, text if _is_unit(text) else "")
    if (unit or re.match(r"(?i)ch(an(nel)?)? \w$", text)) and not _BRACKETED.fullmatch(text):
        label, own = text, ""  # the A of Channel A is no unit
    if probe := _PROBE.fullmatch(text):
        # Id(Ma) is the drain current of a transistor, and I(mA) a current in milliamperes.
        base = "A" if probe[1] in "Ii" else "V"
        caseless = bracketed and not probe[2] and (text.isupper() or text.islower())
        if not re.fullmatch(
            rf"[kmuμnp]?{base}(/.*)?|(?i:ic)", unit_symbol(probe[3]), re.I * caseless
        ):
            label = text
            own = base
    elif re.search(r"(?i)#branch$|^@.*\[i\w*\]$", text):
        label = text
        own = "A"
    own = "" if own.lower() in _NO_UNITS else unit_symbol(own)
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", label)
    name = " ".join(re.split(r"[\s_.-]+", spaced.lower())).strip()
    header = f"{text} ({unit})".strip() if unit and not own else f"{text} {more}".strip()
    labels = (header, text, label, name, more, label.rpartition(":")[2])
    return Heading(header, name, own or unit, tuple(word.lower() for word in labels if word))


def facts(rows: list[list[Any]]) -> dict[str, list[str]]:
    """A preamble's values by their names: beside them, after a colon, or in the row below."""
    found: dict[str, list[str]] = {}
    for row, below in zip(rows, [*rows[1:], []], strict=False):
        cells = [str(cell).lstrip("# ") for cell in row]
        for k, cell in enumerate(cells):
            name, _, value = cell.replace("=", ":").partition(":")
            under = [str(c) for c in below[k : k + 1] if k and is_number(c)]
            values = [value] if value.strip() else under or cells[k + 1 :]
            if key := re.sub(r"[^a-z0]", "", re.sub(r"\(.*\)", "", name.lower())):
                found.setdefault(key, [v.rpartition(":")[2].strip() for v in values])
    return found

"""The templates, and text that is safe in a netlist's comment."""

import re
import textwrap
from typing import Any

_SPELT = str.maketrans(
    {"Δ": "Delta", "α": "alpha", "µ": "u", "Ω": "ohm", "·": ";", "×": "x", "°": "deg", "→": "to"}
)
_NUMBER = r"[-+]?\d+(?:\.\d+)?(?:e[-+]?\d+)?"
_UNITS = r"°C|°|%|decades|years|days|bits|τd|Oe|Hk|Ic|[fpnµumk]?(?:A/m|[AVJKTΩsmh])"
_VALUE = rf"{_NUMBER}(?: ± {_NUMBER})?(?: ?(?:{_UNITS})(?!\w))?"
_QUANTITY = re.compile(rf"((?:[θφΔα] = )?(?<![\w.]){_VALUE}(?: for {_VALUE})?|A?P → A?P)")


def rendered(name: str, **values: Any) -> str:
    """Pages escape every value. Netlists take only numbers, and text from `comment`."""
    import jinja2

    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("fpsphere.handover"),
        autoescape=name.endswith(".html"),
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
    )
    environment.filters["g"] = lambda number: f"{number:.8g}"
    environment.filters["short"] = lambda number: f"{number:.5g}"
    environment.filters["broken_line"] = _broken_line
    environment.filters["whole"] = _with_whole_numbers
    return str(environment.get_template(name).render(**values))


def _broken_line(points: list[tuple[float, float]], x: str) -> str:
    """Return a Verilog-A expression that joins the points, and holds the last value beyond them.

    It halves the range at each choice. OpenVAF takes minutes to compile a chain of choices.
    """

    def between(own: list[tuple[float, float]]) -> str:
        (a, low), (b, high) = own[0], own[-1]
        if len(own) == 2:
            return f"{low:.5g} + ({(high - low) / (b - a):.6g})*({x} - {a:.8g})"
        k = len(own) // 2
        gap = "\n" + 16 * " " if len(own) > 3 else " "
        return f"({x} < {own[k][0]:.8g} ? {between(own[: k + 1])} :{gap}{between(own[k:])})"

    return f"{x} < {points[-1][0]:.8g} ? {between(points)} : {points[-1][1]:.5g}"


def _with_whole_numbers(text: str) -> Any:
    """Return text for a page, in which no line breaks within a number or before its unit."""
    from markupsafe import Markup

    parts = _QUANTITY.split(text)
    return Markup().join(
        Markup("<span>{}</span>").format(part) if k % 2 else part for k, part in enumerate(parts)
    )


def comment(paragraphs: list[str]) -> list[str]:
    """Lines of plain ASCII, with nothing that could end or continue a comment."""
    plain = (re.sub(r"[^ -~]|[`\\$#{}]", " ", text.translate(_SPELT)) for text in paragraphs)
    return [line for text in plain for line in textwrap.wrap(text, 94, subsequent_indent="  ")]

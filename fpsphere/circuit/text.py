"""The templates, and text that is safe in a netlist's comment."""

import re
import textwrap
from typing import Any

_SPELT = str.maketrans(
    {"Δ": "Delta", "α": "alpha", "µ": "u", "Ω": "ohm", "·": ";", "×": "x", "°": "deg", "→": "to"}
)


def rendered(name: str, **values: Any) -> str:
    """Netlists escape nothing, so they take only numbers, and text from `comment`."""
    import jinja2

    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("fpsphere.circuit"),
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
    )
    environment.filters["g"] = lambda number: f"{number:.8g}"
    environment.filters["short"] = lambda number: f"{number:.5g}"
    environment.filters["broken_line"] = _broken_line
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


def comment(paragraphs: list[str]) -> list[str]:
    """Lines of plain ASCII, with nothing that could end or continue a comment."""
    plain = (re.sub(r"[^ -~]|[`\\$#{}]", " ", text.translate(_SPELT)) for text in paragraphs)
    return [line for text in plain for line in textwrap.wrap(text, 94, subsequent_indent="  ")]

"""The templates, and text that is safe in a netlist's comment."""

import re
import textwrap
from typing import Any

_SPELT = str.maketrans(
    {"Δ": "Delta", "α": "alpha", "µ": "u", "Ω": "ohm", "·": ";", "×": "x", "°": "deg"}
)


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
    return str(environment.get_template(name).render(**values))


def comment(paragraphs: list[str]) -> list[str]:
    """Lines of plain ASCII, with nothing that could end or continue a comment."""
    plain = (re.sub(r"[^ -~]|[`\\$#{}]", " ", text.translate(_SPELT)) for text in paragraphs)
    return [line for text in plain for line in textwrap.wrap(text, 94, subsequent_indent="  ")]

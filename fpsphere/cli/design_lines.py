"""What `run --sensitivity` and `optimize` print."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from fpsphere.plots.optimum import goal_text
from fpsphere.plots.sensitivity import SPREADS
from fpsphere.plots.style import with_error
from fpsphere.plots.units import printed
from fpsphere.result import Result

SHOWN_KEYS = 6


def sensitivity(result: Result) -> Iterator[str]:
    table = result.tables["sensitivity"]
    name = result.summary["sensitivity"]["quantity"]
    rate = result.summary["sensitivity"]["value"]
    yield f"The keys that move the {name} of {rate:.3g} most, as d ln(rate) / d ln(key):"
    for row in np.flatnonzero(abs(table["log_slope"]) > table["log_slope_error"])[:SHOWN_KEYS]:
        slope, error = table["log_slope"][row], table["log_slope_error"][row]
        yield f"  {table['key'][row]:<28}{slope:+.4g} ± {error:.1g}"
    for column, words in SPREADS.items():
        if np.isfinite(effects := table.get(column, np.empty(0))).any():
            row = np.nanargmax(effects)
            yield (
                f"Of the {words}, {table['key'][row]} matters most: it gives ln({name}) a standard "
                f"deviation of {effects[row]:.2g}."
            )


def optimum(result: Result) -> Iterator[str]:
    summary = result.summary
    name = summary["quantity"]
    best, first = (goal_text(summary, summary[n], summary[f"{n}_error"]) for n in ("best", "first"))
    if missed := summary["first_missed"]:
        first += f", and missed {' and '.join(missed)}"
    yield f"{name}: {best}. The start had {first}."
    for key, value in summary["parameters"].items():
        if own := summary["bounds"].get(key):
            yield f"  {key} = {own['value']:.6g} {printed(own['unit'])}".rstrip()
        else:
            levels = ", ".join(f"{level:.3g}" for level in value)
            yield f"  {key} = {levels} {summary['units'][key]}"
    if dearest := summary["worst_energy"]:
        energy = goal_text(summary, dearest["value"], dearest["error"])
        yield f"The dearest write takes {energy} ({dearest['where']})."
    for entry in summary["verdicts"]:
        yield _verdict(entry)
    yield (
        f"It is bound by {', '.join(summary['binds'])}."
        if summary["binds"]
        else "Nothing binds it."
    )
    for other in summary["other_drives"]:
        figures = [other["reason"]] if "reason" in other else []
        if "value" in other:
            figures.append(f"{name} {goal_text(summary, other['value'], other['error'])}")
        if "wer" in other:
            figures.append(f"worst wer {with_error(other['wer'], other['wer_error'])}")
        if figures:
            yield f"With {other['factor']:.0%} of {other['key']}: {'; '.join(figures)}"
    yield f"Tried {len(result.step)} designs in {summary['timings']['solve_s']:.3g} s."


def _verdict(entry: dict[str, Any]) -> str:
    if entry["value"] is None:
        return f"{entry['name']}: not judged, as {entry['reason']}"
    value = f"below {entry['bound']:.2g}" if entry["bound"] else f"{entry['value']:.3g}"
    where = f" ({entry['where']})" if entry["where"] else ""
    return f"{entry['name']}: {entry['verdict']}, {value} against {entry['limit']:g}{where}"

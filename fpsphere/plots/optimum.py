"""The picture of an optimisation: its course, and the design that it has found."""

from typing import Any

import numpy as np

from fpsphere.plots import style
from fpsphere.plots.design import handy
from fpsphere.plots.units import printed
from fpsphere.record import Record

_FIRST, _BEST = "first design", "best design"


def goal_text(summary: dict[str, Any], value: float, error: float | None) -> str:
    """Return a value of what was minimised, with its unit."""
    size, unit = _goal_unit(summary)
    error = error if value or not unit else None  # Only a rate can be lost in its error.
    return f"{style.with_error(value / size, error / size if error else None)} {unit}".rstrip()


def _goal_unit(summary: dict[str, Any]) -> tuple[float, str]:
    if summary["quantity"] == "energy_J":
        return (1e-15, "fJ") if summary["best"] < 1e-11 else (1e-12, "pJ")
    if summary["quantity"] != "time.end":
        return 1.0, ""
    unit, size = style.time_unit(summary["best"]) if summary["derived"]["tau_d"] else ("τd", 1)
    return size, unit


def optimum(figure: Any, record: Record) -> None:
    summary = record.summary
    has_shape, has_keys = "waveform" in record.tables, bool(summary["bounds"])
    ends = [
        goal_text(
            summary, float(f"{summary[name]:.3g}"), 0 if summary[name] else summary[f"{name}_error"]
        )
        for name in ("first", "best")
    ]
    title = f"{_goal_name(summary)}: from {ends[0]} to {ends[1]}"
    title += "" if summary["feasible"] else f", which misses {' and '.join(summary['missed'])}"
    count = 1 + has_shape + has_keys
    course, *others = style.panels(figure, record, title, 1, count, (4.8 * count, 4.6))
    _course(course, record)
    if has_shape:
        waveforms(others.pop(0), record)
    if has_keys:
        _keys(others[0], summary["bounds"])
    style.legend(figure)


def _goal_name(summary: dict[str, Any]) -> str:
    names = {"energy_J": "Energy", "time.end": "Length of the pulse"}
    return names.get(summary["quantity"]) or style.title_of(summary["quantity"])


def _course(axes: Any, record: Record) -> None:
    table, summary = record.table, record.summary
    size, unit = _goal_unit(summary)
    steps, values = table["step"], table[summary["quantity"]] / size
    values = np.where(values > 0, values, table[f"{summary['quantity']}_error"])
    rough, meets = table["rough"] > 0, table["meets"] > 0
    for own, label, marks in (
        (rough & meets, "rough solve", {"markersize": 4}),
        (
            rough & ~meets,
            "rough solve, which misses",
            {"markersize": 4, "markerfacecolor": "white"},
        ),
    ):
        if own.any():
            axes.plot(steps[own], values[own], "o", color=style.COLOURS[0], label=label, **marks)
    for own, face in ((~rough & meets, "black"), (~rough & ~meets, "white")):
        marks = {"color": "black", "markerfacecolor": face, "markersize": 6}
        if own.any():
            label = "full solve" if face == "black" else "full solve, which misses"
            axes.plot(steps[own], values[own], "D", label=label, **marks)
    name = _goal_name(summary).lower() if unit else style.label(summary["quantity"])
    axes.set(xlabel="designs tried", yscale="log", ylabel=f"{name} ({unit})" if unit else name)
    axes.xaxis.get_major_locator().set_params(integer=True)
    style.decades(axes.yaxis)


def waveforms(axes: Any, record: Record) -> None:
    """Several shaped drives share the axes, each as a share of its own peak."""
    summary = record.summary
    tables = {_FIRST: record.tables["first-waveform"], _BEST: record.tables["waveform"]}
    keys = [key for key in summary["parameters"] if key not in summary["bounds"]]
    longest = max(tables.values(), key=lambda table: table["tau"][-1])
    scale = style.time_axis(axes, {"tau": longest["tau"][-1:], "time_s": longest["time_s"][-1:]})
    clock = "time_s" if np.isfinite(longest["time_s"]).all() else "tau"
    for key, colour in zip(keys, style.COLOURS[1:], strict=False):
        unit, size = handy(summary["units"][key])
        if len(keys) > 1:
            size = max(abs(table[key]).max() for table in tables.values())
        for name, table in tables.items():
            line = {"color": colour, "marker": "o", "markersize": 3.5}
            line = {"color": "0.5", "linestyle": "--"} if name == _FIRST else line
            label = name if len(keys) == 1 or name == _FIRST else key
            times = table[clock] * scale / longest[clock][-1]
            axes.plot(times, table[key] / size, label=label, **line)
        axes.set_ylabel(f"{key} ({unit})" if len(keys) == 1 else "share of the peak")


def _keys(axes: Any, bounds: dict[str, dict[str, Any]]) -> None:
    """Each key has a line from its lower to its upper bound."""
    for row, own in enumerate(bounds.values()):
        axes.plot([0, 1], [row, row], "|-", color="0.6", linewidth=1)
        labels = (None, None) if row else (_FIRST, _BEST)
        first = {"color": "0.5", "markerfacecolor": "white", "label": labels[0]}
        axes.plot(own["first_place"], row, "s", **first)
        axes.plot(own["place"], row, "*", color=style.COLOURS[1], markersize=13, label=labels[1])
        text = {"textcoords": "offset points", "ha": "center"}
        value = f"{own['value']:.4g} {printed(own['unit'])}"
        axes.annotate(value, (own["place"], row), (0, 9), size=9, **text)
        for place, end in enumerate(("from", "to")):
            axes.annotate(f"{own[end]:.4g}", (place, row), (0, -15), size=8, color="0.4", **text)
    axes.set_yticks(range(len(bounds)), list(bounds))
    axes.set(xticks=[], xlim=(-0.2, 1.2), ylim=(len(bounds) - 0.4, -0.6))
    axes.set_xlabel("each key between its bounds")
    axes.grid(False)

"""The house style of the plots, and the curves that most of them are made of."""

import io
import textwrap
from typing import Any

import numpy as np

from fpsphere.arrays import Array
from fpsphere.plots.caption import caption
from fpsphere.plots.user_axes import UserAxes
from fpsphere.record import Record, Table

COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#7f7f7f", "#000000")
FORBIDDEN = "#b3261e"
LABELS = {
    "wer": "WER",
    "p_switch": "switching probability",
    "wer_settled": "WER after relaxing",
    "p_switch_settled": "switching probability after relaxing",
}
_OF_ARRAYS = {"mean": "mean of the array", "median": "median cell", "sigma": "corner cell"}
MARKED = 0.3
"""Values under this share of the floor are drawn as marks, at that height."""
BOUND = "upper bound (0 seen)"
_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
_TIME_UNITS = {
    "years": 31_557_600,
    "days": 86_400,
    "h": 3600,
    "s": 1,
    "ms": 1e-3,
    "µs": 1e-6,
    "ns": 1e-9,
    "ps": 1e-12,
}
STYLE: Any = {
    "text.parse_math": False,  # users' text stays text
    "text.usetex": False,
    "font.size": 10,
    "axes.grid": True,
    "axes.axisbelow": True,
    "grid.color": "0.9",
    "legend.fontsize": 9,
    "legend.frameon": False,
    "axes.titlesize": 10,
}


def warm_up() -> None:
    """Load what a first picture would wait for: the modules, and the fonts in their usual sizes."""
    import matplotlib
    from matplotlib.figure import Figure

    with matplotlib.rc_context(STYLE):
        figure = Figure(figsize=(2, 2), layout="constrained")
        axes = figure.subplots()
        axes.plot([1, 2], label=LABELS["p_switch"])
        axes.fill_between([0, 1], 1, 2)
        axes.set(yscale="log", yticks=[1], ylabel=power_of_ten(-12))
        axes.yaxis.set_major_formatter(lambda *_: "1")
        axes.minorticks_off()
        legend(figure)
        figure.savefig(io.BytesIO(), format="png", dpi=150)


def label(name: str) -> str:
    """Of a column of wer.csv or variation.csv."""
    if part := _OF_ARRAYS.get(name.rpartition("_")[2]):
        return f"{LABELS['wer' if name.startswith('wer') else 'p_switch']}, {part}"
    return LABELS.get(name) or {"word_failure": "word failure", "energy_J": "energy (J)"}[name]


def title_of(name: str) -> str:
    text = label(name).replace("WER", "write error rate")
    return text[0].upper() + text[1:]


def panels(
    figure: Any,
    record: Record,
    title: str,
    rows: int = 1,
    columns: int = 1,
    size: tuple[float, float] = (6.4, 4.9),
    **options: Any,
) -> Any:
    """The axes of a picture, under its title and a line on the device and its drive."""
    if isinstance(figure, UserAxes):
        return figure.panels(title, rows, columns, **options)
    figure.set_size_inches(size)
    lines = textwrap.wrap(caption(record.summary), int(15 * size[0]), max_lines=3)
    titles = textwrap.wrap(title, int(11 * size[0]), max_lines=2)
    below = 0.1 + 0.2 * len(titles)
    figure.text(0.5, 1 - 0.08 / size[1], "\n".join(titles), ha="center", va="top", size=11)
    figure.text(
        0.5, 1 - below / size[1], "\n".join(lines), ha="center", va="top", size=8, color="0.3"
    )
    figure.get_layout_engine().set(rect=(0, 0, 1, 1 - (below + 0.14 * len(lines)) / size[1]))
    return figure.subplots(rows, columns, **options)


def legend(figure: Any, title: str | None = None) -> None:
    """One legend for all axes, below them, where it covers nothing."""
    entries = {
        n: h for axes in figure.axes for h, n in zip(*axes.get_legend_handles_labels(), strict=True)
    }
    if entries:
        fitting = figure.get_figwidth() / (0.6 + 0.068 * max(map(len, entries)))
        columns = int(np.clip(fitting, 1, len(entries)))
        figure.legend(
            entries.values(),
            entries,
            loc="outside lower center",
            ncols=columns,
            title=title,
            title_fontsize=9,
        )


def time_unit(seconds: float) -> tuple[str, float]:
    return next(
        ((n, s) for n, s in _TIME_UNITS.items() if seconds >= (2 if s > 1 else 0.5) * s),
        ("ps", 1e-12),
    )


def celsius(kelvin: float | None) -> str:
    """Return a temperature in words; nothing for a reduced device, which has none."""
    if kelvin is None or np.isnan(kelvin):
        return ""
    return f"{round(kelvin - 273.15, 6) + 0:.4g} °C"


def temperatures_text(kelvins: Any) -> str:
    """Return one temperature, or the range of several."""
    ends = [celsius(kelvin) for kelvin in (min(kelvins), max(kelvins))]
    return " to ".join(dict.fromkeys(ends))


def duration_text(time: float, summary: dict[str, Any]) -> str:
    """`time` is in seconds, or in τ where the summary's device has no time scale."""
    unit, size = time_unit(time) if summary["derived"]["tau_d"] else ("τd", 1)
    return f"{time / size:.4g} {unit}"


def with_error(value: float, error: float | None) -> str:
    if error is None or np.isnan(error):
        return f"{value:.5g}"
    return f"{value:.5g} ± {error:.1g}" if value or not error else f"below {error:.1g}"


def interval_text(low: str, high: str, dominant_key: str | None) -> str:
    """Return the words for the interval that a fit leaves."""
    cause = f", mostly from {dominant_key}" if dominant_key else ""
    return f"{low} to {high} within the fit's 95 %{cause}"


def shades(count: int) -> Any:
    from matplotlib import colormaps

    return colormaps["viridis"](np.linspace(0, 0.9, count))


def power_of_ten(exponent: float) -> str:
    return "10" + f"{exponent:.0f}".translate(_SUPERSCRIPTS) if round(exponent) else "1"


def decades(axis: Any) -> None:
    """Label a logarithmic axis in plain text."""
    from matplotlib import ticker

    low, high = np.log10(sorted(axis.get_view_interval()))
    if high - low < 0.7:
        axis.set_major_locator(ticker.MaxNLocator(5))
        axis.set_major_formatter(ticker.FormatStrFormatter("%g"))
    elif high - low < 2:
        axis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5)))
        axis.set_major_formatter(ticker.FormatStrFormatter("%g"))
    else:
        axis.set_major_formatter(lambda value, _: power_of_ten(np.log10(value)))
    axis.set_minor_locator(ticker.NullLocator())


def rate_axis(axes: Any, label: str, values: Array, floor: float, tight: bool = False) -> None:
    """A logarithmic y axis that shows `values`, down to a decade under the floor."""
    least = np.min(values, where=values > 0, initial=0.2)
    least = floor if not (values > 0).any() else least
    axes.set_yscale("log")
    axes.set_ylim(max(least / 3, floor / 10), 1.0 + min(1.0, -0.1 * np.log10(least)))
    if tight:
        axes.set_ylim(
            top=min(2 * np.max(values, where=values > 0, initial=5 * floor), axes.get_ylim()[1])
        )
    axes.set_ylabel(label)
    decades(axes.yaxis)


def time_axis(axes: Any, table: Table, name: str = "time") -> Array:
    """Label the x axis, and return the table's times in its unit. It follows the rows' clock.

    Axes that show a time already keep their unit.
    """
    x = table["tau"]
    unit = f"{name} / τd"
    if np.isfinite(table["time_s"]).all() and axes.get_xlabel() != unit:
        shown = [own for own in _TIME_UNITS.items() if axes.get_xlabel() == f"{name} ({own[0]})"]
        word, seconds = shown[0] if shown else time_unit(table["time_s"].max())
        x = table["time_s"] / seconds
        unit = f"{name} ({word})"
    if len(x) > 8 and x[0] == 0 and np.median(x) < 0.15 * x.max():
        x, unit = (table["time_s"], f"{name} (s)") if unit[-1] == ")" else (x, unit)
        axes.set(xscale="log", xlim=(x[1], x.max()))
        decades(axes.xaxis)
    axes.set_xlabel(unit)
    axes.margins(x=0.01)
    return x


def floor_of(record: Record) -> float:
    return float(record.summary.get("floor", 1e-12))


def curve(axes: Any, x: Array, values: Array, errors: Array | None = None, **style: Any) -> None:
    """A line that stops where a value is only bounded, with its error as a band."""
    shown = np.where(values > 0, values, np.nan)
    (line,) = axes.plot(x, shown, **style)
    if errors is not None and np.isfinite(errors).any():
        low = np.maximum(shown - errors, 1e-300)
        axes.fill_between(x, low, shown + errors, color=line.get_color(), alpha=0.25, linewidth=0)


def fitted_band(axes: Any, x: Array, table: Table, name: str, colour: str) -> bool:
    """Draw the interval that a fit leaves on a column, and return whether the table has one."""
    if f"{name}_low" not in table:
        return False
    low, high = (np.maximum(table[f"{name}_{end}"], 1e-300) for end in ("low", "high"))
    options = {"alpha": 0.15, "linewidth": 0, "label": "the fit's 95 % interval"}
    axes.fill_between(x, low, high, color=colour, **options)
    return True


def intervals(axes: Any, x: Array, values: Array, low: Array, high: Array, **style: Any) -> None:
    """Counted rates with their intervals; a count of zero shows as its upper bound."""
    seen = values > 0
    bars = [(values - low)[seen], (high - values)[seen]]
    style = {"color": "black", **style}
    axes.errorbar(
        x[seen], values[seen], np.abs(bars), fmt="o", markersize=3.5, linewidth=0.9, **style
    )
    if not seen.all():
        first = BOUND not in axes.get_legend_handles_labels()[1]
        style["label"] = BOUND if first else None
        axes.plot(x[~seen], high[~seen], "v", markersize=4, markerfacecolor="none", **style)


def shade_doubtful(axes: Any, x: Array, doubtful: Array) -> None:
    edges = np.concatenate([x[:1], (x[:-1] + x[1:]) / 2, x[-1:]])
    changes = np.flatnonzero(np.diff(np.concatenate([[0], doubtful > 0, [0]])))
    for count, (first, last) in enumerate(changes.reshape(-1, 2)):
        label = None if count else "doubtful"
        axes.axvspan(
            edges[first],
            edges[last],
            facecolor="#fbe3d6",
            edgecolor="#e8a583",
            hatch="//",
            linewidth=0,
            zorder=0,
            label=label,
        )


def below_floor(axes: Any, x: Array, values: Array, floor: float, **style: Any) -> None:
    """Mark the values that are too small to show, at the floor."""
    low = values < MARKED * floor
    if low.any():
        style = {"markersize": 6, "markerfacecolor": "none", "label": "below the floor", **style}
        axes.plot(x[low], np.full(low.sum(), MARKED * floor), "v", **style)

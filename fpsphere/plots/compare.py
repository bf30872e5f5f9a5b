"""The pictures of a comparison."""

from typing import Any

import numpy as np

from fpsphere.arrays import Array
from fpsphere.grid import middles
from fpsphere.plots import style
from fpsphere.record import Record

DASHES = (
    "-",
    (0, (5, 2)),
    (0, (4, 1, 1, 1)),
    (0, (1.5, 1.5)),
    (2, (2, 4)),
    (0, (7, 2, 1, 2, 1, 2)),
    (0, (3, 3)),
)


def rate_panel(
    axes: Any, table: dict[str, Array], verdicts: dict[str, Any], count: int, quantity: str = "wer"
) -> None:
    x = style.time_axis(axes, table)
    thinned = slice(None, None, -(-len(table["tau"]) // 30))
    for (name, verdict), dashes, colour in zip(
        verdicts.items(), DASHES, style.COLOURS, strict=False
    ):
        label = f"{name}: {'agrees' if verdict['agrees'] else 'differs'}"
        style.curve(
            axes, x, table[f"{quantity}_{name}"], label=label, linestyle=dashes, color=colour
        )
    counted = (table[f"{quantity}_sllg{end}"][thinned] for end in ("", "_low", "_high"))
    style.intervals(axes, x[thinned], *counted, label=f"{count:,} trajectories")
    style.rate_axis(
        axes,
        style.label(quantity),
        np.concatenate([table[f"{quantity}_{n}"] for n in verdicts]),
        0.1 / count,
    )


def curves(figure: Any, record: Record) -> None:
    table = record.table
    summary = record.summary
    quantities = ["wer", *["wer_settled"] * ("wer_settled_sllg" in table)]
    title = f"Write error rate against trajectories. {summary['message']}"
    count = len(quantities) + 1
    *rates, axes = style.panels(figure, record, title, 1, count, (5.2 * count, 5.2))
    for panel, quantity in zip(rates, quantities, strict=True):
        rate_panel(panel, table, summary["verdicts"], summary["trajectories"], quantity)
    edges = style.time_axis(axes, table)
    switching = {
        n: -np.diff(table[f"wer_{n}"]) / np.diff(table["tau"])
        for n in ("sllg", *summary["verdicts"])
    }
    axes.stairs(switching["sllg"], edges, fill=True, color="0.8")
    for name, dashes, colour in zip(summary["verdicts"], DASHES, style.COLOURS, strict=False):
        axes.plot(middles(edges), switching[name], linestyle=dashes, color=colour)
    axes.set(ylabel="switching probability per τd", title="Switching-time distribution")
    style.legend(figure)


def densities(figure: Any, record: Record) -> None:
    """A row for each method and a column for each of up to five times, on one logarithmic scale."""
    sources = record.maps
    counted = record.maps["trajectories"]
    view = counted.grid
    times = counted.tau
    shown = np.unique(np.linspace(0, len(times) - 1, 5).round().astype(int))
    phi, theta = (middles(np.linspace(e[0], e[-1], 241)) for e in (view.phi, view.theta))
    points = view.points(phi[None, :], theta[:, None])
    lowest = np.floor(np.log10(view.cells / (4 * np.pi * record.summary["trajectories"])))
    size = (2.3 * len(shown) + 1.6, 1.45 * len(sources) + 1.4)
    shared = {"sharex": True, "sharey": True, "squeeze": False}
    panels = style.panels(
        figure, record, "The density by each method", len(sources), len(shown), size, **shared
    )
    for row, (name, source) in zip(panels, sources.items(), strict=True):
        for axes, k in zip(row, shown, strict=True):
            values = np.log10(
                np.maximum(source.rho[k].ravel()[source.grid.cell_at(points)], 1e-300)
            )
            extent = (0, 360, *np.degrees(view.theta[[-1, 0]]))
            image = axes.imshow(
                values, extent=extent, aspect="auto", cmap="magma", vmin=min(lowest, -1), vmax=1.5
            )
            axes.grid(False)
            axes.set_xticks([0, 180, 360])
        row[0].set_ylabel(f"{name}\nθ (deg)")
    for top, bottom, k in zip(panels[0], panels[-1], shown, strict=True):
        top.set_title(f"τ = {times[k]:.4g}")
        bottom.set_xlabel("φ (deg)")
    figure.colorbar(image, ax=panels, label="log₁₀ ρ", extend="both", shrink=0.6)

"""The picture of trajectories."""

from typing import Any

import numpy as np

from fpsphere.plots import style
from fpsphere.record import Record


def trajectories(figure: Any, record: Record) -> None:
    table = record.table
    count = record.summary["trajectories"]
    title = f"Write error rate of {count:,} trajectories, with 95 % intervals"
    rates, times = style.panels(figure, record, title, 1, 2, (10, 4.8))
    x = style.time_axis(rates, table)
    thinned = slice(None, None, -(-len(table["tau"]) // 50))
    for name, colour in zip(("wer", "wer_settled"), style.COLOURS, strict=False):
        if name in table:
            columns = (table[name + end][thinned] for end in ("", "_low", "_high"))
            style.intervals(rates, x[thinned], *columns, color=colour, label=style.label(name))
    style.rate_axis(rates, "probability", np.array([0.5 / count]), 0.1 / count)
    edges = style.time_axis(times, table)
    times.stairs(-np.diff(table["wer"]) / np.diff(table["tau"]), edges, fill=True)
    times.set(ylabel="switching probability per τd", title="Switching-time distribution")
    style.legend(figure)

"""What `fpsphere solvers` prints."""

import math
from collections.abc import Iterator

from fpsphere.result import Result

_COLUMNS = {
    "iterations_mean": "mean its",
    "iterations_max": "max its",
    "setup_s": "set-up s",
    "solve_s": "solve s",
    "memory_GB": "GB",
    "tail_error": "tail error",
}


def lines(result: Result) -> Iterator[str]:
    summary = result.summary
    table = result.table
    n_phi, n_theta = summary["mesh"]
    ranks = f" on {summary['ranks']} ranks" if summary["ranks"] > 1 else ""
    yield (
        f"{summary['scheme']} scheme, {n_phi} x {n_theta} cells{ranks}. Rates down to "
        f"{summary['tail']:.1g} are compared with {summary['direct_solver']}."
    )
    yield "".join(f"{title:>11}" for title in _COLUMNS.values()) + "  recipe"
    for row, recipe in enumerate(table["recipe"]):
        if table["converged"][row]:
            values = (table[name][row] for name in _COLUMNS)
            cells = ("" if math.isnan(value) else f"{value:.3g}" for value in values)
            yield "".join(f"{cell:>11}" for cell in cells) + f"  {recipe}"
    for row, recipe in enumerate(table["recipe"]):
        if not table["converged"][row]:
            yield f"Failed: {recipe}: {table['cause'][row]}"

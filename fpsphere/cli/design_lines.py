"""What `run --sensitivity` and `optimize` print."""

from collections.abc import Iterator

import numpy as np

from fpsphere.result import Result

SHOWN_KEYS = 6
_SPREADS = {"sigma_effect": "spread over the array", "fit_effect": "uncertainty of the fit"}


def sensitivity(result: Result) -> Iterator[str]:
    table = result.tables["sensitivity"]
    name = result.summary["sensitivity"]["quantity"]
    yield f"1 % more of a key changes {name} by:"
    for row in np.flatnonzero(table["log_slope"])[:SHOWN_KEYS]:
        slope, error = table["log_slope"][row], table["log_slope_error"][row]
        yield f"  {table['key'][row]:<28}{slope:+.4g} ± {error:.1g} %"
    for column, words in _SPREADS.items():
        if np.isfinite(effects := table.get(column, np.empty(0))).any():
            row = np.nanargmax(effects)
            yield (
                f"Of the {words}, {table['key'][row]} matters most: it gives ln({name}) a standard "
                f"deviation of {effects[row]:.2g}."
            )

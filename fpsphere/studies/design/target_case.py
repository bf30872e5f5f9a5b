"""The case that meets a target, written so that `run` shows the target in its last row."""

from typing import Any

from fpsphere.case.case import FORMAT_VERSION, Case, reduction
from fpsphere.case.keys import parse_key
from fpsphere.io import toml
from fpsphere.physics.rates import RATES
from fpsphere.studies.parameters import in_si, number_of
from fpsphere.studies.rates import OF_CELLS, stored_rate

BELOW_TARGET = 0.01
"""The floor is at most this share of the target, so that `run` resolves it to the tolerance."""


def ending_at(case: Case, tau: float) -> Case:
    """Return the case with another end.

    Where `time.end` varies over an array, each row is a share of every write's own width. So the
    spread of that key keeps its share too.
    """
    changes: dict[str, Any] = {"time.end": f"{tau:.13g} tau", "time.every": None}
    for sigma in case.to_dict().get("variation", {}).get("time.end", {}).values():
        if "%" not in str(sigma):
            key = parse_key("time.end")
            share = number_of(case, key, sigma)[0] / number_of(case, key, case.get("time.end"))[0]
            changes["variation.time.end"] = {"sigma": f"{100 * share:.12g} %"}
    return case.replace(changes)


def case_file(case: Case, column: str, rising: bool, level: float) -> str:
    """Return the text of a case whose `run` gives this column, and resolves it at the `level`."""
    numerics = reduction(case).numerics
    changes: dict[str, Any] = {}
    if numerics.floor > BELOW_TARGET * level:
        changes["numerics.floor"] = float(f"{BELOW_TARGET * level:.1g}")
    if column not in OF_CELLS:  # The columns of an array are those of the first rate.
        changes["numerics.rates"] = [stored_rate(case, rising)]
    elif column in RATES and numerics.rates and column not in numerics.rates:
        changes["numerics.rates"] = [column, *numerics.rates]
    tables = in_si(case.replace(changes)).to_dict()
    return f"format_version = {FORMAT_VERSION}\n\n{toml.dumps(tables)}"

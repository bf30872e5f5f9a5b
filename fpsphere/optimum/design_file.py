"""optimized.toml: a design as a case that every command takes."""

from typing import Any

from fpsphere.case import units
from fpsphere.case.case import Case, reduction
from fpsphere.case.keys import spelling
from fpsphere.optimum.goal import Goal
from fpsphere.optimum.space import FreeKey, Space
from fpsphere.physics.rates import RISING
from fpsphere.studies.design.target_case import case_file
from fpsphere.studies.parameters import in_si, number_of
from fpsphere.wer.volumes.energy import ENERGY

FILE = "optimized.toml"
OF_A_RUN = ("time.every", "output", "sweep")
"""These keys say what `run` and `sweep` write. They need not suit every design that is tried."""


def design_file(given: Case, space: Space, goal: Goal, design: Case, value: float) -> str:
    """Return the text of a design, for which `run` gives the goal's `value` in its last row.

    It has the rows and the snapshots of the `given` case, unless its end is another.
    """
    tables = in_si(given).to_dict()
    changes: dict[str, Any] = {"sweep": tables.get("sweep")}
    if design.get("time.end") == space.base.get("time.end"):
        changes |= {"time.every": tables["time"].get("every"), "output": tables.get("output")}
    changes |= {f"optimize.{key.name}": _bounds(space.base, key) for key in space.keys}
    if not goal.is_rate:
        return case_file(design.replace(changes), ENERGY, False, 1.0)
    rates = reduction(design).numerics.rates or reduction(design).problem.rates
    if goal.of_array:
        changes["numerics.rates"] = [goal.name]
    elif rates[0] != goal.name:
        changes["numerics.rates"] = list(dict.fromkeys([goal.name, *rates]))
    return case_file(design.replace(changes), goal.column, goal.name in RISING, value or 1.0)


def _bounds(base: Case, key: FreeKey) -> dict[str, Any]:
    """Return a key's entry in [optimize]. A bound in Hk, Ic or tau is put in SI, as the key is."""
    entry = dict(base.to_dict()["optimize"][key.name])
    kind = key.parameter.kind
    for word, raw in entry.items():
        if spelling(word) != "shape" and kind.device_unit:
            number, unit = number_of(base, key.parameter.key, raw)
            is_relative = units.split(raw, key.name, kind)[1] == kind.device_unit
            entry[word] = f"{number:.12g} {unit}" if is_relative else raw
    return entry

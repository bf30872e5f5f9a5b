"""What the summary says of the best design: what binds it, and what another drive does to it."""

from dataclasses import replace
from typing import Any

import numpy as np

from fpsphere.arrays import Array
from fpsphere.case.case import reduction
from fpsphere.errors import InputError, SolverError
from fpsphere.optimum.assessment import VOLTAGE, Assessment, excess_of
from fpsphere.optimum.design import Design
from fpsphere.optimum.goal import Goal
from fpsphere.optimum.rounds import SATURATED
from fpsphere.optimum.space import END, ON_BOUND, Space
from fpsphere.plots.style import celsius
from fpsphere.signoff.scenarios import Corner
from fpsphere.studies import drives
from fpsphere.studies.parameters import Parameter
from fpsphere.studies.rates import Solver
from fpsphere.wer.volumes.energy import ENERGY

DRIVES = (0.95, 1.05)
"""The best design is solved again with these multiples of the drive that writes."""
BINDING = 0.5
"""A requirement on a rate binds if the rate is within this of its limit, in the logarithm."""
NEAR_EDGE = 0.02
"""The edge of the cells that can exist binds if it is within this share of a key's range."""
SOFTER = 0.8
"""A design whose Δ is under this share of the start's needs a requirement on its retention."""


def parameters(space: Space, best: Assessment) -> dict[str, Any]:
    """Return the value of each key in SI, or the level of every point of a shaped waveform.

    `bounds` has the other keys in the unit of their bounds, and their places between those.
    """
    case = best.design.case
    values: dict[str, Any] = {}
    units = {}
    bounds = {}
    pairs = zip(space.split(best.design.x), space.split(space.start), strict=True)
    for (key, x), (_, first) in pairs:
        own = Parameter.of(case, key.name)
        units[key.name] = own.unit
        if key.shape:
            values[key.name] = [own.value * share for _, share in own.shape]
            continue
        values[key.name] = own.value
        bounds[key.name] = {
            "value": key.numbers(x)[0],
            "from": key.low,
            "to": key.high,
            "unit": key.parameter.unit,
            "first_place": first[0],
            "place": x[0],
        }
    return {"parameters": values, "units": units, "bounds": bounds}


def binds(space: Space, best: Assessment) -> list[str]:
    """Return the requirements that the design only just meets or misses, and the keys on bounds."""
    tight = [
        entry["name"]
        for entry in best.verdicts
        if excess_of(entry) > -(ON_BOUND if entry["name"] == VOLTAGE else BINDING)
    ]
    edge = ["the edge of possible cells"] if _is_near_edge(space, best.design.x) else []
    return tight + space.on_bounds(best.design.x) + edge


def _is_near_edge(space: Space, x: Array) -> bool:
    """Return whether a small change of any key leaves no cell, or one with another easy axis."""
    try:
        for step in NEAR_EDGE * np.vstack([np.eye(len(x)), -np.eye(len(x))]):
            Design(space, (x + step).clip(0, 1))
    except InputError:
        return True
    return False


def other_drives(
    goal: Goal, best: Assessment, corners: list[Corner], solver: Solver
) -> list[dict[str, Any]]:
    """Return the goal at each of `DRIVES`, and the write error rate at the worst of the `corners`.

    A drive that cannot be solved, as it overheats the cell, has the `reason` in their place.
    """
    case = best.design.case
    sources = [source for source in drives.sources_of(case) if source.value]
    found = best.sheet and best.sheet.findings.get("wer")
    entries = []
    for factor in DRIVES if sources else ():
        source = sources[0]
        entry: dict[str, Any] = {"key": str(source.key), "factor": factor}
        try:
            if goal.name != END:
                other = case.replace({str(source.key): source.written(factor * source.value)})
                rates = goal.solved(other, solver, "other drives")
                entry |= {"value": rates.values[-1], "error": rates.errors[-1]}
            if found:
                tried = dict.fromkeys([*found.scenario.corners(), *corners])
                requests = [
                    found.scenario.request(c._replace(drive=factor), found.floor) for c in tried
                ]
                worst = max(solver.rates(requests, "other drives"), key=lambda own: own.values[-1])
                entry |= {"wer": worst.values[-1], "wer_error": worst.errors[-1]}
        except (InputError, SolverError) as error:
            entry["reason"] = str(error)
        entries.append(entry)
    return entries


def dearest_write(goal: Goal, best: Assessment, solver: Solver) -> dict[str, Any] | None:
    """Return the most energy that a write takes, from either state and at any temperature.

    The goal is the case's own write. The other one can take far more, as it ends in the P state.
    """
    found = best.sheet and best.sheet.findings.get("wer")
    if goal.name != ENERGY or not found:
        return None
    write = replace(found.scenario, cools=False)
    corners = write.corners()
    solved = solver.rates([goal.request(write.case_at(corner)) for corner in corners], ENERGY)
    rates, corner = max(zip(solved, corners, strict=True), key=lambda pair: pair[0].values[-1])
    place = filter(None, (celsius(corner.kelvin), write.starts[corner.start].words))
    return {"value": rates.values[-1], "error": rates.errors[-1], "where": ", ".join(place)}


def remarks(goal: Goal, first: Assessment, best: Assessment) -> tuple[list[str], list[str]]:
    """Return the warnings and the notes."""
    warnings = list(best.goal.warnings) + (best.sheet.warnings if best.sheet else [])
    notes = ["The optimum is local: another start may lead to a better one."]
    if best.missed:
        warnings.append(
            "No design that was found within the bounds meets the requirements. This is the "
            f"nearest, and it misses {' and '.join(best.missed)}."
        )
    if not goal.is_rate and not {"wer", "words_lost"} & set(best.design.limits):
        warnings.append("Nothing says that this pulse writes the cell. Add requirements.wer.")
    start, delta = (reduction(own.design.case).scales.delta for own in (first, best))
    if delta < SOFTER * start and not {"retention", "words_lost"} & set(best.design.limits):
        warnings.append(
            f"Δ has fallen from {start:.3g} to {delta:.3g}, and nothing says that this cell keeps "
            "its bit. Add requirements.retention."
        )
    if goal.is_rate and best.value > SATURATED:
        warnings.append(
            f"No design that was found takes {goal.column} below {SATURATED}. Check the bounds, "
            "and the sign of the drive."
        )
    if goal.is_rate and best.value <= goal.enough:
        notes.append(
            f"The search ends once {goal.column} is below {goal.enough:g}. A lower numerics.floor "
            "takes it further."
        )
    if reduction(best.design.case).tables.get("fitted") and goal.is_rate:
        notes.append(f"For {goal.column}, the fitted values count as exact.")
    return warnings, notes

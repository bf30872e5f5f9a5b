"""What the summary says of the best design: what binds it, and what another drive does to it."""

from typing import Any

from fpsphere.case.case import reduction
from fpsphere.errors import InputError
from fpsphere.optimum.assessment import VOLTAGE, Assessment, excess_of
from fpsphere.optimum.goal import Goal
from fpsphere.optimum.space import END, ON_BOUND, Space
from fpsphere.signoff.scenarios import Corner
from fpsphere.studies import drives
from fpsphere.studies.parameters import Parameter, number_of
from fpsphere.studies.rates import Solver

DRIVES = (0.95, 1.05)
"""The best design is solved again with these multiples of the drive that writes."""
BINDING = 0.5
"""A requirement on a rate binds if the rate is within this of its limit, in the logarithm."""


def parameters(space: Space, best: Assessment) -> dict[str, Any]:
    """Return the value of each key in SI. That of a shaped waveform is the level of every point."""
    case = best.design.case
    values: dict[str, Any] = {}
    units = {}
    for key in space.keys:
        own = Parameter.of(case, key.name)
        levels = (
            [number_of(case, own.key, raw)[0] for _, raw in case.get(key.name)] if key.shape else []
        )
        values[key.name], units[key.name] = levels or own.value, own.unit
    starts = space.split(space.start)
    places = {
        key.name: {"first": first[0], "best": own[0], "from": key.low, "to": key.high}
        | {"unit": key.parameter.unit, "value": key.numbers(own)[0]}
        for (key, own), (_, first) in zip(space.split(best.design.x), starts, strict=True)
        if not key.shape
    }
    return {"parameters": values, "units": units, "bounds": places}


def binds(space: Space, best: Assessment) -> list[str]:
    """Return the requirements that the design only just meets or misses, and the keys on bounds."""
    tight = [
        entry["name"]
        for entry in best.verdicts
        if entry["value"] is not None
        and excess_of(entry) > -(ON_BOUND if entry["name"] == VOLTAGE else BINDING)
    ]
    return tight + space.on_bounds(best.design.x)


def other_drives(
    goal: Goal, best: Assessment, corners: list[Corner], solver: Solver
) -> list[dict[str, Any]]:
    """Return the goal at each of `DRIVES`, and the write error rate at the worst of the `corners`.

    A drive that leaves no cell, as by overheating it, has the `reason` in their place.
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
        except InputError as error:
            entry["reason"] = str(error)
        entries.append(entry)
    return entries


def remarks(goal: Goal, best: Assessment) -> tuple[list[str], list[str]]:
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
    if goal.is_rate and best.value <= goal.enough:
        notes.append(
            f"The search ends once {goal.column} is below {goal.enough:g}. A lower numerics.floor "
            "takes it further."
        )
    if reduction(best.design.case).tables.get("fitted") and goal.is_rate:
        notes.append(f"For {goal.column}, the fitted values count as exact.")
    return warnings, notes

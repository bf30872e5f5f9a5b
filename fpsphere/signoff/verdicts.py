"""The verdict on each line of [requirements], as an entry of the summary."""

import sys
from typing import Any

import numpy as np

from fpsphere.case.case import Case, reduction
from fpsphere.case.requirements import Requirements
from fpsphere.case.reversal import holding_warnings
from fpsphere.plots.units import Units
from fpsphere.signoff.chip import Loss
from fpsphere.signoff.scenarios import Scenario
from fpsphere.signoff.voltage import highest_voltage, of_unknown_resistance
from fpsphere.signoff.worst_corner import Finding
from fpsphere.studies import drives
from fpsphere.studies.design.columns import of_cells
from fpsphere.studies.design.variation import word_failure
from fpsphere.studies.rates import Request, Solver, stored_rate
from fpsphere.studies.turning import drive_varies, rises_again

MET, MISSED, UNDECIDED, NOT_JUDGED = "met", "missed", "undecided", "not judged"
NEEDS = {
    "wer": "an [stt] or [sot] table",
    "read_disturb": "requirements.read and read_pulse",
    "retention": "requirements.retention_time",
    "reflow": "a device that is given by its material, as a reduced one has no temperature",
    "half_select": "a write by two drives, [sot] and [stt], of which neither is zero",
    "words_lost": "a [chip], requirements.retention_time, a drive if words are written, and "
    "requirements.read and read_pulse if they are read",
    "max_voltage": "the resistance of all that is driven: the [junction], and the [sot] track",
}
"""A limit can be judged only if the case has these too."""
FIT_SECONDS = 1e9 * 3600
"""A FIT is one failure in this time."""
_COOLS_AT_ONCE = (
    "As time.end is varied, the cell is taken to cool at once after its pulse. One that stays hot "
    "can lose its bit more often than stated."
)
DRIVEN = {"wer": "writing", "read_disturb": "reading"}
Entry = dict[str, Any]


def unjudged(name: str, limit: float, reason: str = "") -> Entry:
    """Without another `reason`, the case lacks what the requirement needs."""
    reason = reason or f"it needs {NEEDS[name]}."
    entry = _entry(name, limit, NOT_JUDGED) | {"reason": reason}
    return entry | {"warnings": [f"requirements.{name} was not judged: {reason}"]}


def _entry(name: str, limit: float, verdict: str) -> Entry:
    unknown = dict.fromkeys(("value", "error", "margin", "bound"))
    entry = {"name": name, "limit": limit, "verdict": verdict, "where": "", "converged": True}
    return entry | unknown | {"warnings": []}


def _judged(name: str, limit: float, value: float, lower: float, upper: float) -> Entry:
    """The margin is in decades. A `lower` end of 0 or less leaves only the `upper` as a bound."""
    verdict = MET if upper <= limit else MISSED if lower > limit else UNDECIDED
    bound = None if lower > 0 else max(upper, sys.float_info.min)
    figures = {"value": value, "error": max(upper - value, value - lower), "bound": bound}
    return _entry(name, limit, verdict) | figures | {"margin": np.log10(limit / (bound or value))}


def rate_verdict(found: Finding, units: Units, solver: Solver) -> Entry:
    """Judge a scenario at its worst corner. The error includes what the search left uncertain."""
    scenario, corner, sample = found.scenario, found.corner, found.sample
    assert scenario.limit is not None
    place = {"where": where(found, units), "temperature_K": corner.kelvin}
    if scenario.loses_bit(corner):
        caution = f"The cell holds no bit at that temperature. {scenario.refusal(corner)}"
        entry = _judged(scenario.name, scenario.limit, 0.5, 0.5, 0.5) | {"verdict": MISSED}
        return entry | place | {"cautions": [caution], "warnings": [caution]}

    request = scenario.request(corner, found.floor)
    (rates,) = solver.rates([request], scenario.name)
    value, error = rates.values[-1], rates.errors[-1]
    upper = max(np.exp(found.worst.upper), value + error)
    lower = 0.0 if sample.is_bound else value - error
    entry = _judged(scenario.name, scenario.limit, value, lower, upper) | place
    cautions = holding_warnings(reduction(request.case)) if scenario.holds else []
    if scenario.cools and "time.end" in request.case.to_dict().get("variation", {}):
        cautions += [_COOLS_AT_ONCE] if request.case.get("thermal.time_constant") else []
    if not scenario.holds and not reduction(request.case).problem.relax:
        doubts = _falling_back(found, solver) if entry["verdict"] == MET else []
        entry["verdict"] = UNDECIDED if doubts else entry["verdict"]
        cautions += doubts
    entry |= {
        "quantity": request.rate,
        "converged": rates.converged,
        "cautions": cautions,
        "warnings": rates.warnings + cautions + _written_back(scenario, solver),
        "case": _runnable(request),
    }
    if found.scenario.conditions.field:
        entry["stray_field"] = scenario.in_device_axes(corner.start, corner.stray).tolist()
    if drives.varies(request.case) and "ecc" in request.case.to_dict():
        words = word_failure(request.case, rates)
        entry |= {"word_failure": words.values[-1], "word_failure_error": words.errors[-1]}
    return entry


def _falling_back(found: Finding, solver: Solver) -> list[str]:
    """A write that needs no rest of itself may need one in a stray field. Warn if that matters."""
    if not found.scenario.conditions.field:
        return []
    resting = found.scenario.changed(drives.with_rest)
    (settled,) = resting.response(solver, found.scenario.floor)([found.corner], False)
    if settled.upper <= np.log(resting.limit or 1):
        return []
    return [
        "In the stray field, cells fall back after the write: after a rest its error rate is about "
        f"{np.exp(settled.log):.2g}. Give time.relax, to judge that rate at every corner."
    ]


def _written_back(scenario: Scenario, solver: Solver) -> list[str]:
    """The verdict is on the waveform's end. Warn if the nominal cell was better written before."""
    case = scenario.starts[0].case.replace({"variation": None})
    if scenario.holds or not drive_varies(reduction(case)):
        return []
    (rates,) = solver.rates([Request(case, stored_rate(case)).roughly()], scenario.name)
    return rises_again(reduction(case), stored_rate(case), rates.values, rates.errors)


def where(found: Finding, units: Units) -> str:
    """Name the worst corner. If every rate is below its floor, none is known to be the worst."""
    scenario, corner = found.scenario, found.corner
    if found.sample.is_bound:
        parts = [units.temperatures(scenario.conditions.kelvins), "every corner"]
        if found.scenario.conditions.field:
            parts.append(f"{units.field(found.scenario.conditions.field)} in any direction")
    else:
        parts = [units.temperatures([corner.kelvin]), scenario.starts[corner.start].words]
        if size := float(np.linalg.norm(corner.stray)):
            x, y, z = scenario.in_device_axes(corner.start, corner.stray) / size
            theta = np.degrees(np.arccos(np.clip(z, -1, 1)))
            phi = round(np.degrees(np.arctan2(round(y, 6) + 0, round(x, 6) + 0))) % 360
            parts.append(f"{units.field(size)} at θ = {theta:.0f}°, φ = {phi}°")
        elif found.scenario.conditions.field:
            parts.append("no stray field")
    if drives.varies(scenario.starts[corner.start].case):
        parts.append("mean of the array")
    return ", ".join(filter(None, parts))


def _runnable(request: Request) -> dict[str, Any]:
    """Return the tables of a case for which `run` gives the verdict's rate, in its last row."""
    changes = {"numerics.rates": [of_cells(request).rate], "numerics.floor": request.floor}
    return request.case.replace(changes).to_dict()


def chip_verdict(losses: dict[str, Loss], cell: Case, asked: Requirements, units: Units) -> Entry:
    assert asked.words_lost is not None
    assert asked.retention_time is not None
    value = sum(loss.words for loss in losses.values())
    error = sum(loss.error for loss in losses.values())
    entry = _judged("words_lost", asked.words_lost, value, value - error, value + error)
    for name, loss in losses.items():
        entry |= {name: loss.words, f"{name}_error": loss.error}
    has_seconds = reduction(cell).scales.tau_d
    cautions = holding_warnings(reduction(cell))
    findings = [found for loss in losses.values() for found in loss.findings]
    return entry | {
        "fit": value * FIT_SECONDS / asked.retention_time if has_seconds else None,
        "converged": all(loss.converged for loss in losses.values()),
        "where": "each rate at its worst corner",
        "corners": {found.scenario.name: where(found, units) for found in findings},
        "cautions": cautions,
        "warnings": cautions + [warning for loss in losses.values() for warning in loss.warnings],
    }


def voltage_verdict(
    scenarios: dict[str, Scenario], asked: Requirements, units: Units
) -> Entry | None:
    """Judge the write and the read. A source of unknown voltage leaves the limit never met."""
    assert asked.max_voltage is not None
    driven = {words: scenarios[name] for name, words in DRIVEN.items() if name in scenarios}
    volts = {words: highest_voltage(scenario) for words, scenario in driven.items()}
    known = [words for words in volts if not np.isnan(volts[words])]
    if not known:
        return None
    highest = max(known, key=volts.__getitem__)
    met = asked.allows(volts[highest])
    if met and any(of_unknown_resistance(own.starts[0].case) for own in driven.values()):
        return None
    place = filter(None, (units.temperatures(driven[highest].conditions.kelvins), highest))
    figures = {"value": volts[highest], "error": 0.0, "margin": asked.max_voltage - volts[highest]}
    entry = _entry("max_voltage", asked.max_voltage, MET if met else MISSED)
    return entry | figures | {"where": ", ".join(place)}

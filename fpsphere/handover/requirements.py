"""[requirements], and the verdict on each of its lines."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from fpsphere.case import schema, units
from fpsphere.case.case import Case, reduction
from fpsphere.case.reduction import duration
from fpsphere.case.reversal import holding_warnings
from fpsphere.case.scales import value_of
from fpsphere.errors import InputError
from fpsphere.handover import corners
from fpsphere.handover.corners import Corner
from fpsphere.physics.junction import NODES
from fpsphere.studies.design.columns import column_name
from fpsphere.studies.rates import Rates, Request, Solver, stored_rate
from fpsphere.studies.turning import drive_varies, rises_again

AFTER_READ = "5 tau"
"""The rest after a read, where the case has no `relax`."""
HEADROOM = 1e-3
"""Rates are solved down to this share of their limit; those of an axial cell, to 1e-30."""
NEEDS = {
    "wer": "an [stt] or [sot] table",
    "read_disturb": "requirements.read and read_pulse",
    "retention": "requirements.retention_time",
    "max_voltage": "a [junction] with its resistance, and no current in [sot], whose voltage the "
    "case does not give",
}
"""A limit can be judged only if the case has these too."""
NOT_JUDGED = "not judged"


@dataclass(frozen=True)
class Requirements:
    """Times are in seconds, or in τ where the device has no scale for them."""

    wer: float | None
    read_disturb: float | None
    retention: float | None
    max_voltage: float | None
    read_pulse: float | None
    retention_time: float | None
    read: Any
    temperatures: Any

    @classmethod
    def of(cls, case: Case) -> "Requirements":
        table = reduction(case).tables.get("requirements") or schema.Requirements()
        scales = reduction(case).scales
        numbers = {
            n: None if getattr(table, n) is None else value_of(table, n)
            for n in ("wer", "read_disturb", "retention", "max_voltage")
        }
        for name in ("read_pulse", "retention_time"):
            raw = getattr(table, name)
            numbers[name] = (
                None
                if raw is None
                else duration(raw, f"requirements.{name}", scales) * (scales.tau_d or 1)
            )
        return cls(**numbers, read=table.read, temperatures=table.temperatures)


def reading(case: Case, read: Any, factor: float = 1.0) -> Case:
    """Driven by `factor` times the read alone. A bare number is of the write's kind."""
    number, unit = units.split(
        read, "requirements.read", units.Kind("a current or a voltage", "", '"50 mV"')
    )
    if "stt" not in case.to_dict():
        raise InputError(
            "requirements.read: a read passes through the junction. Add an [stt] table."
        )
    by_voltage = units.unit_ratio(unit, "V") if unit else "voltage" in case.to_dict()["stt"]
    name, other = ("voltage", "current") if by_voltage else ("current", "voltage")
    spreads = {
        k: v
        for k, v in case.to_dict().get("variation", {}).items()
        if not k.startswith(("sot", f"stt.{other}", "time.end"))
    }
    changes = {
        f"stt.{other}": None,
        f"stt.{name}": f"{factor * number:.10g} {unit}".strip(),
        "sot": None,
    }
    try:
        return case.replace(
            changes
            | {"time.relax": case.get("time.relax") or AFTER_READ, "variation": spreads or None}
        )
    except InputError as error:
        raise InputError(f"requirements.read: {error}") from None


def floor_for(case: Case, limit: float | None) -> float:
    reduced = reduction(case)
    return max(min(reduced.numerics.floor, HEADROOM * (limit or 1)), 1e-30)


def failure(case: Case, time: float, limit: float | None, rising: bool) -> Request:
    """The rate that counts against a limit: the array's mean, where the case has [variation]."""
    cheap = reduction(case).problem.axisymmetric and "variation" not in case.to_dict()
    floor = 1e-30 if cheap else floor_for(case, limit)
    return Request(
        case, column_name(case, None, rising), corners.in_tau(case, [0, time]), floor=floor
    )


def verdicts(
    asked: Requirements, writes: list[Corner], end: float, solver: Solver
) -> list[dict[str, Any]]:
    """Each at its worst corner. `end` is the case's own pulse."""
    questions: dict[str, list[Request]] = {}
    if asked.wer and corners.sources_of(writes[0].case):
        questions["wer"] = [failure(c.case, end, asked.wer, False) for c in writes]
    if asked.read_disturb and asked.read is not None and asked.read_pulse:
        questions["read_disturb"] = [
            failure(reading(c.case, asked.read), asked.read_pulse, asked.read_disturb, True)
            for c in writes
        ]
    if asked.retention and asked.retention_time:
        questions["retention"] = [
            failure(corners.at_rest(c.case), asked.retention_time, asked.retention, True)
            for c in writes
        ]
    solver.rates(
        [request for requests in questions.values() for request in requests], "requirements"
    )
    found = []
    for name, requests in questions.items():
        answers = solver.rates(requests, "requirements")
        worst = int(np.argmax([r.values[-1] + 1e-3 * np.nan_to_num(r.errors[-1]) for r in answers]))
        place = writes[worst].write if name == "wer" else f"holding {writes[worst].state}"
        unseen = all(r.values[-1] < (requests[0].floor or 0) for r in answers)
        climate, place = ("", "every corner") if unseen else (writes[worst].climate, place)
        where = ", ".join(
            filter(
                None,
                (
                    climate,
                    place,
                    "mean of the array" * requests[0].rate.endswith("mean"),
                ),
            )
        )
        found.append(_verdict(name, getattr(asked, name), answers[worst], where, requests[worst]))
        found[-1]["converged"] = all(rates.converged for rates in answers)
        # Another corner's error bar may reach over the limit, although its value is lower.
        highest = max(r.values[-1] + np.nan_to_num(r.errors[-1]) for r in answers)
        if found[-1]["verdict"] == "met" and highest > getattr(asked, name):
            found[-1]["verdict"] = "undecided"
    for verdict in found:
        if verdict["name"] in ("read_disturb", "retention"):
            verdict["cautions"] = holding_warnings(reduction(writes[0].case))
            verdict["warnings"] += verdict["cautions"]
    if "wer" in questions:
        found[0]["warnings"] += _written_back(writes, solver)
    if asked.max_voltage and reduction(writes[0].case).problem.model.junction:
        peak = max(source_voltage(corner.case) for corner in writes)
        met = peak <= asked.max_voltage * (1 + 1e-9)
        if not (met and has_track_current(writes[0].case)):
            found.append(
                _entry("max_voltage", asked.max_voltage, "met" if met else "missed")
                | {"value": peak, "error": 0.0, "where": "at the source"}
                | {"margin": asked.max_voltage - peak}
            )
    judged = {verdict["name"] for verdict in found}
    for name, needs in NEEDS.items():
        if getattr(asked, name) and name not in judged:
            warning = f"requirements.{name} was not judged: it needs {needs}."
            found.append(_entry(name, getattr(asked, name), NOT_JUDGED) | {"warnings": [warning]})
    return found


def _entry(name: str, limit: float, verdict: str) -> dict[str, Any]:
    unknown = dict.fromkeys(("value", "error", "margin", "bound"))
    entry = {"name": name, "limit": limit, "verdict": verdict, "where": "", "converged": True}
    return entry | unknown | {"warnings": []}


def has_track_current(case: Case) -> bool:
    return any(source.key.table == "sot" and source.value for source in corners.sources_of(case))


def _written_back(writes: list[Corner], solver: Solver) -> list[str]:
    """The verdict is on the waveform's end. Warn if the nominal cell was better written before."""
    case = writes[0].case.replace({"variation": None})
    if not drive_varies(reduction(case)):
        return []
    (rates,) = solver.rates([Request(case, stored_rate(case), tolerance=0.1)], "requirements")
    return rises_again(reduction(case), stored_rate(case), rates.values, rates.errors)


def source_voltage(case: Case) -> float:
    model = reduction(case).problem.model
    level = max(model.sources[0].current.values, key=abs)
    return (
        float(abs(model.junction.source_voltage(NODES, level)).max()) if model.junction else np.nan
    )


def _verdict(name: str, limit: float, rates: Rates, where: str, request: Request) -> dict[str, Any]:
    """The margin is in decades. A rate below the floor of its solve is given as that bound."""
    value = rates.values[-1]
    error = np.nan_to_num(rates.errors[-1])
    verdict = (
        "met" if value + error <= limit else "missed" if value - error > limit else "undecided"
    )
    bound = max(value + error, request.floor or 0) if value < (request.floor or 0) else None
    return {
        "name": name,
        "limit": limit,
        "value": value,
        "error": rates.errors[-1],
        "bound": bound,
        "quantity": request.rate,
        "where": where,
        "verdict": verdict,
        "margin": np.log10(limit / (bound or value)),
        "warnings": list(rates.warnings),
    }

"""The verdict on each line of [requirements], at its worst corner."""

from dataclasses import dataclass
from itertools import compress
from typing import Any

import numpy as np

from fpsphere.arrays import Array
from fpsphere.case.case import reduction
from fpsphere.case.reversal import holding_warnings
from fpsphere.errors import Impossible
from fpsphere.plots.style import celsius, field_text, temperatures_text
from fpsphere.signoff import stray
from fpsphere.signoff.requirements import (
    DEEPEST,
    LIMITS,
    Check,
    Requirements,
    is_cheap,
    of_unknown_resistance,
    source_voltage,
    varies,
)
from fpsphere.studies.design.columns import of_cells
from fpsphere.studies.design.variation import outermost_cells, word_failure
from fpsphere.studies.drives import Corner, hottest
from fpsphere.studies.rates import Rates, Request, Solver, stored_rate
from fpsphere.studies.turning import drive_varies, rises_again

NEEDS = {
    "wer": "an [stt] or [sot] table",
    "read_disturb": "requirements.read and read_pulse",
    "retention": "requirements.retention_time",
    "reflow": "a device that is given by its material, as a reduced one has no temperature",
    "max_voltage": "the resistance of all that is driven: the [junction], and the [sot] track",
}
"""A limit can be judged only if the case has these too."""
NOT_JUDGED = "not judged"
OUTDONE = 3.0
"""A corner of an array cannot be the worst if another fails this many times more in each cell."""


@dataclass(frozen=True, eq=False)
class Finding:
    """The rates of one check, at the corners that may be its worst. The worst comes first."""

    check: Check
    corners: list[Corner]
    requests: list[Request]
    rates: list[Rates]

    @property
    def unseen(self) -> bool:
        """Whether every rate lies below its floor, so that no corner is known to be the worst."""
        pairs = zip(self.rates, self.requests, strict=True)
        return all(rates.values[-1] < (request.floor or 0) for rates, request in pairs)

    @property
    def worst(self) -> list[Corner]:
        """The worst corner; or, if that is not known, the likeliest at the highest temperature."""
        if not self.unseen:
            return self.corners[:1]
        hot = hottest(self.corners)
        return [min(hot, key=self.check.hold)] if self.check.holds else hot


def findings(
    jobs: list[tuple[Check, list[Corner]]], field: float | None, solver: Solver
) -> dict[str, Finding]:
    """Solve each check at its corners, in a stray `field` of the worst direction."""
    places = [own for _, own in jobs]
    if field:
        places = stray.in_worst_directions(jobs, field, solver)
    asked = []
    for k, (check, plain) in enumerate(jobs):
        requests = _requests(check, places[k], plain, solver)
        kept = not_outdone(requests, solver)
        places[k] = list(compress(places[k], kept))
        asked.append(list(compress(requests, kept)))
    solver.rates([request for requests in asked for request in requests], "requirements")
    found = {}
    for (check, _), own, requests in zip(jobs, places, asked, strict=True):
        rates = solver.rates(requests, "requirements")
        heights = [r.values[-1] + 1e-3 * np.nan_to_num(r.errors[-1]) for r in rates]
        order = sorted(range(len(own)), key=lambda k: -heights[k])
        found[check.name] = Finding(
            check, [own[k] for k in order], [requests[k] for k in order], [rates[k] for k in order]
        )
    return found


def not_outdone(requests: list[Request], solver: Solver) -> list[bool]:
    """Return for each request whether it may give the highest rate. That of a single cell may.

    The mean of an array may not, if another array fails far more often in every cell of a few that
    span it. Cells that lie below the floor in both say nothing.
    """
    if len(requests) < 2 or not varies(requests[0].case):
        return [True] * len(requests)
    rates = np.array([outermost_cells(of_cells(request), solver) for request in requests])

    def outdoes(other: Array, own: Array) -> bool:
        return bool(other.any() and ((OUTDONE * own < other) | (own + other == 0)).all())

    return [not any(outdoes(other, own) for other in rates) for own in rates]


def _requests(
    check: Check, places: list[Corner], plain: list[Corner], solver: Solver
) -> list[Request]:
    """Ask for the rate at each of the `places`. `plain` has the corners without the stray field.

    Where those are cheap, their worst rate shows how deep to solve in the field.
    """
    floor = None
    if places[0].stray is not None and is_cheap(check.cell(plain[0].case)):
        rates = solver.rates([check.request(check.cell(c.case)) for c in plain], "requirements")
        floor = float(f"{max(*(r.values[-1] / 10 for r in rates), DEEPEST):.1g}")
        floor = min(floor, check.floor(plain[0].case))
    return [check.request(check.cell(corner.cell), floor=floor) for corner in places]


def holding_jobs(
    asked: Requirements, checks: dict[str, Check], writes: list[Corner]
) -> list[tuple[Check, list[Corner]]]:
    """Return each limit on a cell that holds, with its corners. The costliest comes first."""
    jobs = [(checks[name], writes) for name in ("retention", "read_disturb") if name in checks]
    if asked.reflow_temperature and not _reflow_fault(asked, writes):
        jobs.append((checks["reflow"], [c.at(asked.reflow_temperature) for c in writes[:2]]))
    return [(check, own) for check, own in jobs if check.limit]


def _reflow_fault(asked: Requirements, writes: list[Corner]) -> str:
    """Return why the cell cannot exist at the reflow's temperature, if it cannot."""
    try:
        writes[0].at(asked.reflow_temperature or np.nan)
    except Impossible as error:
        return str(error)
    return ""


def verdicts(
    asked: Requirements, found: dict[str, Finding], writes: list[Corner], solver: Solver
) -> list[dict[str, Any]]:
    """Return the summary's verdicts."""
    entries = {}
    if asked.reflow and asked.reflow_temperature and "reflow" not in found:
        entries["reflow"] = _lost(
            asked.reflow, asked.reflow_temperature, _reflow_fault(asked, writes)
        )
    entries |= {name: _verdict(own, writes, asked.field) for name, own in found.items()}
    if "wer" in found:
        entries["wer"]["warnings"] += _written_back(writes, solver)
    if asked.max_voltage:
        entries |= _voltage(asked, writes)
    for name in LIMITS:
        if getattr(asked, name) and name not in entries:
            warning = f"requirements.{name} was not judged: it needs {NEEDS[name]}."
            entries[name] = _entry(name, getattr(asked, name), NOT_JUDGED) | {"warnings": [warning]}
    return [entries[name] for name in LIMITS if name in entries]


def _entry(name: str, limit: float, verdict: str) -> dict[str, Any]:
    unknown = dict.fromkeys(("value", "error", "margin", "bound"))
    entry = {"name": name, "limit": limit, "verdict": verdict, "where": "", "converged": True}
    return entry | unknown | {"warnings": []}


def _lost(limit: float, kelvin: float, reason: str) -> dict[str, Any]:
    """A layer that has no easy axis at the reflow's temperature cools into either state."""
    caution = f"The cell holds no bit at the reflow's temperature. {reason}"
    figures = {"value": 0.5, "error": 0.0, "margin": np.log10(limit / 0.5), "temperature_K": kelvin}
    words = {"where": celsius(kelvin), "cautions": [caution], "warnings": [caution]}
    return _entry("reflow", limit, "missed") | figures | words


def _voltage(asked: Requirements, writes: list[Corner]) -> dict[str, dict[str, Any]]:
    """A source of unknown voltage can leave the limit missed, but never met."""
    volts = np.array([source_voltage(corner.case) for corner in writes])
    peak = volts.max()
    limit = asked.max_voltage
    assert limit is not None
    met = asked.allows(peak)
    if np.isnan(peak) or (met and of_unknown_resistance(writes[0].case)):
        return {}
    climate = temperatures_text([c.kelvin for c, v in zip(writes, volts, strict=True) if v == peak])
    entry = _entry("max_voltage", limit, "met" if met else "missed")
    where = ", ".join(filter(None, (climate, "at the source")))
    figures = {"value": peak, "error": 0.0, "margin": limit - peak}
    return {"max_voltage": entry | figures | {"where": where}}


def _written_back(writes: list[Corner], solver: Solver) -> list[str]:
    """The verdict is on the waveform's end. Warn if the nominal cell was better written before."""
    case = writes[0].case.replace({"variation": None})
    if not drive_varies(reduction(case)):
        return []
    (rates,) = solver.rates([Request(case, stored_rate(case), tolerance=0.1)], "requirements")
    return rises_again(reduction(case), stored_rate(case), rates.values, rates.errors)


def _verdict(found: Finding, writes: list[Corner], field: float | None) -> dict[str, Any]:
    """The margin is in decades. A rate below the floor of its solve is given as that bound."""
    check, corner, request, rates = found.check, found.corners[0], found.requests[0], found.rates[0]
    assert check.limit is not None
    value = rates.values[-1]
    error = np.nan_to_num(rates.errors[-1])
    # Another corner's error bar may reach over the limit, although its value is lower.
    highest = max(r.values[-1] + np.nan_to_num(r.errors[-1]) for r in found.rates)
    missed = value - error > check.limit
    verdict = "met" if highest <= check.limit else "missed" if missed else "undecided"
    bound = max(value + error, request.floor or 0) if value < (request.floor or 0) else None
    cautions = holding_warnings(reduction(writes[0].case)) if check.holds else []
    entry = {
        "name": check.name,
        "limit": check.limit,
        "value": value,
        "error": rates.errors[-1],
        "bound": bound,
        "quantity": request.rate,
        "where": _where(found, writes, field),
        "temperature_K": corner.kelvin,
        "verdict": verdict,
        "margin": np.log10(check.limit / (bound or value)),
        "converged": all(r.converged for r in found.rates),
        "cautions": cautions,
        "warnings": rates.warnings + cautions,
        "case": _runnable(request),
    }
    if corner.stray is not None:
        entry["stray_field"] = corner.turned(corner.stray).tolist()
    if varies(request.case) and "ecc" in request.case.to_dict():
        words = word_failure(request.case, rates)
        entry |= {"word_failure": words.values[-1], "word_failure_error": words.errors[-1]}
    return entry


def _where(found: Finding, writes: list[Corner], field: float | None) -> str:
    corner = found.corners[0]
    size = field_text(field, bool(reduction(corner.case).scales.hk)) if field else ""
    if found.unseen:
        tried = found.corners if found.check.name == "reflow" else writes
        parts = [temperatures_text([c.kelvin for c in tried]), "every corner"]
        parts += [f"{size} in any direction"] * bool(size)
    else:
        parts = [corner.climate, f"holding {corner.state}" if found.check.holds else corner.write]
        if corner.stray is not None:
            x, y, z = corner.turned(corner.stray) / np.linalg.norm(corner.stray)
            theta = np.degrees(np.arccos(np.clip(z, -1, 1)))
            phi = round(np.degrees(np.arctan2(round(y, 6) + 0, round(x, 6) + 0))) % 360
            parts.append(f"{size} at θ = {theta:.0f}°, φ = {phi}°")
    return ", ".join(filter(None, [*parts, "mean of the array" * varies(found.requests[0].case)]))


def _runnable(request: Request) -> dict[str, Any]:
    """Return the tables of a case for which `run` gives the verdict's rate, in its last row."""
    assert request.times is not None
    reduced = reduction(request.case)
    end = f"{request.times[-1] * (reduced.scales.tau_d or 1):.12g}"
    changes = {
        "time.end": f"{end} {'s' if reduced.scales.tau_d else 'tau'}",
        "numerics.rates": [of_cells(request).rate],
        "numerics.floor": request.floor,
    }
    return request.case.replace(changes).to_dict()

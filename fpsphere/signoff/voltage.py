"""The voltage that a write or a read needs at its sources."""

import numpy as np

from fpsphere.case.case import Case, reduction
from fpsphere.physics.junction import NODES
from fpsphere.signoff.scenarios import Corner, Scenario
from fpsphere.studies import drives


def source_voltage(case: Case) -> float:
    """Return the highest voltage of any source whose resistance is known; NaN if none's is."""
    reduced = reduction(case)
    model = reduced.problem.model
    volts = [abs(reduced.track_state()["voltage_track_source"])] if reduced.track else []
    if model.junction:
        level = max(model.sources[0].current.values, key=abs)
        volts.append(abs(model.junction.source_voltage(NODES, level)).max())
    return float(max(volts, default=np.nan))


def highest_voltage(scenario: Scenario, drive: float = 1.0) -> float:
    """Return that from both states, at a multiple of the drive. No resistance depends on heat."""
    coldest = min(scenario.conditions.kelvins, key=lambda kelvin: kelvin or 0)
    corners = [Corner(k, coldest, drive=drive) for k in range(len(scenario.starts))]
    return max(source_voltage(scenario.case_at(corner)) for corner in corners)


def of_unknown_resistance(case: Case) -> list[str]:
    """Return the tables that drive a current whose voltage and energy the case does not give."""
    reduced = reduction(case)
    known = {"stt": reduced.problem.model.junction, "sot": reduced.track}
    return [s.key.table for s in drives.sources_of(case) if s.value and not known[s.key.table]]

"""The cell at each temperature: its resistances, its scales, and the bias of each write."""

import numpy as np

from fpsphere import wall
from fpsphere.case.case import Case, reduction
from fpsphere.physics.barrier import barrier_height
from fpsphere.physics.threshold import threshold
from fpsphere.record import Table
from fpsphere.studies import drives as corners
from fpsphere.studies.drives import Corner


def cell_table(writes: list[Corner]) -> Table:
    """Return a row for each temperature and write, of the nominal cell without a stray field.

    Currents and voltages are sizes, at the drive's peak and with the cell still in its old state.
    """
    rows = [
        {"temperature_K": corner.kelvin, "write": corner.write} | _figures(corner.case)
        for corner in writes
    ]
    return {name: np.array([row[name] for row in rows]) for name in rows[0]}


def threshold_of(case: Case) -> float:
    """Return the threshold current of the source that writes, in its Ic. A gate has none."""
    sources = corners.sources_of(case)
    if not (sources and sources[0].value) or corners.is_gate(case, sources[0]):
        return np.nan
    model = reduction(case).problem.model
    index = 0 if sources[0].key.table == "stt" else len(model.sources) - 1
    return threshold(model, index, np.sign(sources[0].value))


def _figures(case: Case) -> dict[str, object]:
    reduced = reduction(case)
    model = reduced.problem.model
    derived = reduced.derived()
    barrier = barrier_height(model) or np.nan
    sources = corners.sources_of(case)
    table = sources[0].key.table if sources else ""
    ic = reduced.scales.ic.get(table, np.nan)
    current = across = np.nan
    if sources:
        current = max(map(abs, model.sources[0 if table == "stt" else -1].current.values))
    if model.junction:
        level = max(model.sources[0].current.values, key=abs)
        flow, across = map(float, np.abs(model.junction.bias(model.start_alignment, level)))
        current = flow if table == "stt" else current
    elif reduced.problem.readout:
        across = 0.0
    least = threshold_of(case)
    return {
        "r_p_ohm": derived.get("r_p", np.nan),
        "r_ap_ohm": derived.get("r_ap", np.nan),
        "r_track_ohm": derived.get("r_track", np.nan),
        "delta": derived["delta"],
        "barrier_kT": barrier * (wall.barrier_share(model) if model.body else 1),
        "hk_A_per_m": derived["hk"] or np.nan,
        "threshold_A": least * ic,
        "threshold_Ic": least,
        "write_current_A": current * ic,
        "write_current_Ic": current,
        "barrier_voltage_V": across,
    }

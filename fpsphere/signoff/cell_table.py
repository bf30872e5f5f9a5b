"""The cell at each temperature: its resistances, its scales, and the bias of each write."""

import numpy as np

from fpsphere import wall
from fpsphere.case.case import Case, reduction
from fpsphere.case.requirements import kelvin_of
from fpsphere.io.text import note
from fpsphere.physics.barrier import barrier_height
from fpsphere.record import Table
from fpsphere.signoff.scenarios import Conditions, write
from fpsphere.studies import drives


def cell_table(cell: Case, kelvins: tuple[float | None, ...]) -> Table:
    """Return a row for each temperature and write, of the nominal cell without a stray field.

    Currents and voltages are sizes, at the drive's peak and with the cell still in its old state.
    A temperature at which the write has no case is left out; if all are, the case's own is taken.
    """
    writes = write(cell, None, Conditions(kelvins))
    solvable = [
        k for k in kelvins if not any(map(writes.refusal, writes.corners(Conditions((k,)))))
    ]
    if len(solvable) < len(kelvins):
        note("The table of the cell leaves out the temperatures at which it cannot be written.")
    rows = [
        {"temperature_K": corner.kelvin or np.nan, "write": writes.starts[corner.start].words}
        | _figures(writes.case_at(corner))
        for corner in writes.corners(Conditions(tuple(solvable) or (kelvin_of(cell),)))
    ]
    return {name: np.array([row[name] for row in rows]) for name in rows[0]}


def _figures(case: Case) -> dict[str, object]:
    reduced = reduction(case)
    model = reduced.problem.model
    derived = reduced.derived()
    barrier = barrier_height(model) or np.nan
    sources = drives.sources_of(case)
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
    least = drives.threshold_of(case)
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

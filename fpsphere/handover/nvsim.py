"""The cell's entry for NVSim, which matches each key by its exact text, unit included."""

from typing import Any

import numpy as np

from fpsphere.case.case import Case, reduction
from fpsphere.errors import InputError
from fpsphere.handover import corners
from fpsphere.handover.requirements import reading
from fpsphere.record import Table
from fpsphere.studies.design.target_search import over_pulse
from fpsphere.studies.rates import Request, Solver, stored_rate

USUAL_SENSE, SENSED_SHARE = 0.025, 0.8
"""The stand-in for the least voltage that can be sensed is this, or this share of what there is."""
USUAL_READ = "0.2 Ic"
"""The read where [requirements] gives none."""


def entries(case: Case, read: Any, wer: float, solver: Solver) -> tuple[dict[str, Any], Table]:
    """`case` is `corners.bare`. A reset writes AP, and a set writes P."""
    case = corners.square(case.replace({"variation": None}), abs(corners.sources_of(case)[0].value))
    states = reduction(case).junction_states()
    tau_d = reduction(case).scales.tau_d or np.nan
    sensing = reduction(reading(case, read or USUAL_READ))
    junction = sensing.problem.model.junction
    assert states is not None
    assert junction is not None
    level = sensing.problem.model.sources[0].current.values[0]
    current = abs(junction.bias(1.0, level)[0]) * junction.amperes
    voltage = abs(junction.source_voltage(1.0, level))
    found: dict[str, Any] = {
        "ResistanceOn (ohm)": states["r_p"],
        "ResistanceOff (ohm)": states["r_ap"],
    }
    # NVSim's ReadMode names what is sensed, which is what the read does not force.
    if junction.by_voltage:
        found |= {"ReadMode": "current", "ReadVoltage (V)": voltage}
    else:
        found |= {"ReadMode": "voltage", "ReadCurrent (uA)": 1e6 * current}
    if not junction.tmr:
        raise InputError('junction.tmr: missing. NVSim needs a state to sense, like "150 %".')
    # NVSim precharges halfway between the two states, and needs more than this margin from there.
    half_signal = current * (states["r_ap"] - states["r_p"]) / 2
    found["MinSenseVoltage (mV)"] = 1e3 * min(USUAL_SENSE, SENSED_SHARE * half_signal)
    found["ReadPower (uW)"] = 1e6 * current * voltage
    rows = []
    drop = 0.0
    for write in sorted((case, corners.written_back(case)), key=corners.state_name, reverse=True):
        name = "Reset" if corners.state_name(write) == "P" else "Set"
        model = reduction(write).problem.model
        pulse, error, _, rates = over_pulse(write, stored_rate(write), wer, solver)
        if np.isnan(pulse):
            raise InputError(
                f"--wer: at the case's drive the write from {corners.state_name(write)} "
                f"does not reach {wer:g}, "
                f"but only {rates.values.min():.1g}. Drive it harder, or ask for less."
            )
        (energy,) = solver.rates([Request(write, "energy_J", np.array([0, pulse]))], "energy")
        circuit = model.junction
        assert circuit is not None
        level = model.sources[0].current.values[0]
        (flow, across) = circuit.bias(model.start_alignment, level)
        source = circuit.source_voltage(model.start_alignment, level)
        found |= {
            f"{name}Mode": "voltage" if circuit.by_voltage else "current",
            f"{name}Voltage (V)": abs(source),
            f"{name}Current (uA)": 1e6 * abs(flow) * circuit.amperes,
            f"{name}Pulse (ns)": 1e9 * tau_d * pulse,
            f"{name}Energy (pJ)": 1e12 * energy.values[-1],
        }
        rows.append(
            [
                np.sign(model.start_alignment),
                flow * circuit.amperes,
                tau_d * pulse,
                tau_d * error,
                energy.values[-1],
                energy.errors[-1],
            ]
        )
        drop = max(drop, float(abs(source - across)))
    names = ("start", "current_A", "time_s", "time_s_error", "energy_J", "energy_J_error")
    return (
        found | {"VoltageDropAccessDevice (V)": drop},
        dict(zip(names, np.array(rows).T, strict=True)),
    )

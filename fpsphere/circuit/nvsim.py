"""The cell's entry for NVSim, which matches each key by its exact text, unit included."""

from typing import Any, NamedTuple

import numpy as np

from fpsphere.case.case import Case, reduction
from fpsphere.circuit.sot_calibration import DETERMINISTIC, check_deterministic, writing
from fpsphere.errors import InputError
from fpsphere.record import Table
from fpsphere.studies import drives
from fpsphere.studies.design.target_search import over_pulse
from fpsphere.studies.drives import reading
from fpsphere.studies.rates import Request, Solver, stored_rate

USUAL_SENSE, SENSED_SHARE = 0.025, 0.8
"""The stand-in for the least voltage that can be sensed is this, or this share of what there is."""
USUAL_READS = {False: "0.2 Ic", True: "0.1 V"}
"""The read where [requirements] gives none: of an STT cell, and of an SOT cell."""
LAYOUTS = {False: (54, 0.54, 6), True: (108, 1.08, 20)}
"""Stand-ins for the area in F², the aspect and the transistor's width in F, for those two. An SOT
cell has two transistors, of which the one that writes is wide."""
ENERGIES = (
    "The write energies and ReadPower are those drawn from the case's source, at its voltage. "
    "Where a cell file gives only a current, NVSim draws it from Vdd. So these leave out "
    "what a driver loses between Vdd and the source."
)
WIDE_MULTIPLEXER = 1e-3
"""NVSim sizes a multiplexer for the write's current, and by default allows it 100 F. At 22 nm and
low standby power, that carries about this many amperes."""


def entries(
    case: Case, read: Any, wer: float, margin: float | None, solver: Solver
) -> tuple[dict[str, Any], Table]:
    """`case` is `drives.bare`, and `margin` is in volts. A reset writes AP, and a set writes P."""
    case = drives.square(case.replace({"variation": None}), abs(drives.sources_of(case)[0].value))
    by_track = reduction(case).track is not None
    case = writing(case, solver) if by_track else case
    states = reduction(case).junction_states()
    tau_d = reduction(case).scales.tau_d or np.nan
    sensing = reduction(reading(case, read or USUAL_READS[by_track]))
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
    if margin is None:
        margin = min(USUAL_SENSE, SENSED_SHARE * half_signal)
    elif margin >= half_signal and not junction.by_voltage:
        raise InputError(
            f"--sense-margin: a read of {1e6 * current:.3g} uA gives {1e3 * half_signal:.3g} mV "
            "between either state and their middle, and NVSim needs more than the margin there. "
            f"Lower it, or raise requirements.read above {1e6 * current * margin / half_signal:.3g}"
            " uA."
        )
    found["MinSenseVoltage (mV)"] = 1e3 * margin
    found["ReadPower (uW)"] = 1e6 * current * voltage
    rows = []
    drop = 0.0
    for write in sorted((case, drives.written_back(case)), key=_start_name, reverse=True):
        name = "Reset" if _start_name(write) == "P" else "Set"
        finding = over_pulse(write, stored_rate(write), wer, solver)
        pulse, rates = finding.value, finding.rates
        bias = _bias(write)
        if np.isnan(pulse):
            if by_track and rates.values[-1] > DETERMINISTIC:
                check_deterministic(write, tau_d * reduction(write).end, solver)
            raise InputError(
                f"--wer: at the case's drive the write from {drives.state_name(write)} "
                f"does not reach {wer:g}, but only {rates.values.min():.1g}. "
                f"{'Try another drive' if by_track else 'Drive it harder'}, or ask for less."
            )
        (energy,) = solver.rates([Request(write, "energy_J", np.array([0, pulse]))], "energy")
        found |= {
            f"{name}Mode": "voltage" if bias.by_voltage else "current",
            f"{name}Voltage (V)": abs(bias.source),
            f"{name}Current (uA)": 1e6 * abs(bias.current),
            f"{name}Pulse (ns)": 1e9 * tau_d * pulse,
            f"{name}Energy (pJ)": 1e12 * energy.values[-1],
        }
        times = [tau_d * pulse, tau_d * finding.error]
        rows.append(
            [
                1 if name == "Reset" else -1,
                bias.current,
                *times,
                energy.values[-1],
                energy.errors[-1],
            ]
        )
        drop = max(drop, bias.lost)
    names = ("start", "current_A", "time_s", "time_s_error", "energy_J", "energy_J_error")
    return (
        found | {"VoltageDropAccessDevice (V)": drop},
        dict(zip(names, np.array(rows).T, strict=True)),
    )


def _start_name(write: Case) -> str:
    """A polarizer across the easy axis makes neither state parallel; "up" then stands for P."""
    return {"up": "P", "down": "AP"}.get(name := drives.state_name(write), name)


class _Bias(NamedTuple):
    """A write's `source` voltage, its `current`, and the volts that are `lost` before the cell.

    NVSim would put a voltage across the junction, so a track never counts as driven `by_voltage`.
    """

    by_voltage: bool
    source: float
    current: float
    lost: float


def _bias(write: Case) -> _Bias:
    reduced = reduction(write)
    model = reduced.problem.model
    if reduced.track:
        state = reduced.track_state()
        current = state["current_track"]
        return _Bias(
            False, state["voltage_track_source"], current, abs(current) * reduced.track.series
        )
    circuit = model.junction
    assert circuit is not None
    level = model.sources[0].current.values[0]
    flow, across = circuit.bias(model.start_alignment, level)
    source = float(circuit.source_voltage(model.start_alignment, level))
    return _Bias(
        circuit.by_voltage, source, float(flow) * circuit.amperes, float(abs(source - across))
    )


def stand_in(entries: dict[str, Any]) -> str:
    """Say what follows from leaving the sense margin out."""
    text = (
        f"MinSenseVoltage is a stand-in of {entries['MinSenseVoltage (mV)']:.3g} mV, set low "
        "enough for this read to be sensed. "
    )
    if "ReadCurrent (uA)" in entries:
        text += (
            f"Below {1e3 * USUAL_SENSE:g} mV it shrinks with the current, so that a weaker read "
            "adds nothing to NVSim's bit-line delay. "
        )
    return f"{text}Give your sense amplifier's with --sense-margin."


def approximations(case: Case, entries: dict[str, Any]) -> list[str]:
    """Say how the entry of an SOT cell differs from the cell."""
    track = reduction(case).track
    assert track is not None
    lines = [
        "NVSim and DESTINY know no cell with three terminals, so this is the nearest with two. "
        "It is approximated as follows.",
        "1. The write's current, pulse and energy are those of the track of "
        f"{track.resistance:.5g} ohm. The energies are given, so NVSim does not derive them from "
        "the junction's resistance.",
        "2. The resistances and the read are those of the junction, without half of the track.",
        "3. There is one access transistor and one word line, where the cell has two of each. The "
        "area stands for both, but the second one's capacitance and leakage are left out.",
        "4. The field, or whatever else makes the write deterministic, costs nothing.",
        "5. The pulses are the shortest that write. More current is not always better.",
    ]
    if max(entries["SetCurrent (uA)"], entries["ResetCurrent (uA)"]) > 1e6 * WIDE_MULTIPLEXER:
        lines.append(
            "So large a current needs a wide bit-line multiplexer. If NVSim finds no valid "
            "solution, raise -MaxNmosSize in its configuration."
        )
    return lines

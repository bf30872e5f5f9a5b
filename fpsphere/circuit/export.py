"""`fpsphere export`: the cell as a SPICE subcircuit, a Verilog-A module or an entry for NVSim."""

import time
from typing import Any

import numpy as np

from fpsphere import __version__
from fpsphere.case import units
from fpsphere.case.case import Case, CaseLike, as_case
from fpsphere.case.keys import choice
from fpsphere.case.requirements import Requirements, kelvin_of, kelvins_of
from fpsphere.circuit import nvsim
from fpsphere.circuit.calibration import representable
from fpsphere.circuit.models import SotModel, SttModel
from fpsphere.circuit.netlists import FILES
from fpsphere.circuit.sot_calibration import track_alone
from fpsphere.circuit.temperatures import Temperatures
from fpsphere.circuit.text import comment, rendered
from fpsphere.errors import InputError
from fpsphere.plots.caption import caption
from fpsphere.result import Result
from fpsphere.runtime.watch import Progress, Watch, watching
from fpsphere.studies import drives
from fpsphere.studies.rates import Solver
from fpsphere.studies.summary import result_of

USUAL_WER = 1e-9
USUAL_QUANTILE = 1e-12
_MARGIN = units.Kind("a voltage", "V", '"20 mV"', 1e-6, 1)


def export(
    case: CaseLike,
    format: str = "spice",
    *,
    quantile: float = USUAL_QUANTILE,
    wer: float | None = None,
    sense_margin: str | float | None = None,
    workers: int | None = None,
    progress: Progress = False,
    _watch: Watch | None = None,
) -> Result:
    """Write a circuit model of an STT or SOT cell, or its entry for NVSim.

    Args:
        case: A `Case` or a path. It needs a [junction] and a time scale, and an SOT cell the
            resistance of its track. A circuit model follows the simulator's temperature over the
            range of `requirements.temperatures`.
        format: "spice" (for ngspice), "xyce", "verilog-a" or "nvsim".
        quantile: A circuit model covers the quantiles from 0.5 down to this.
        wer: NVSim's pulses reach this rate; by default that of [requirements], or 1e-9.
        sense_margin: NVSim's MinSenseVoltage, such as "20 mV"; by default a stand-in.
        workers: The count of processes; by default, one a core.
        progress: True for a bar, or a function that is given a label and the share done.

    Returns:
        A `Result` whose `texts` hold the files, by name. `save` writes them.

    Example:
        >>> cell = Case(device={"alpha": 0.01, "delta": 60, "tau_d": "1 ns"},
        ...             stt={"voltage": "-0.5 V", "critical_current": "40 uA"},
        ...             junction={"resistance": "5 kohm", "tmr": 1.5}, time={"end": "10 ns"})
        >>> list(export(cell, "nvsim").texts)
        ['cell.cell']
    """
    began = time.perf_counter()
    case = as_case(case)
    form = choice(format, "--format", (*FILES, "nvsim"))
    for name, value in (("--quantile", quantile), ("--wer", USUAL_WER if wer is None else wer)):
        if not 1e-30 <= value <= 0.1:
            raise InputError(
                f"{name}: {value:g} is not a rate from 1e-30 to 0.1. Give one such as 1e-9."
            )
    margin = None
    if sense_margin is not None:
        margin = units.quantity(sense_margin, "--sense-margin", _MARGIN)
    by_track = "sot" in case.to_dict()
    if not by_track:
        representable(case)
    cell = track_alone(drives.bare(case)) if by_track else drives.bare(case)
    cell = cell.replace({"device.exchange": None})  # A model is of the whole macrospin's writes.
    asked = Requirements.of(case)
    temperatures = Temperatures.over(kelvins_of(cell, asked.temperatures))
    with watching(progress, _watch) as watch, Solver(workers, watch) as solver:
        if form == "nvsim":
            target = wer or asked.wer or USUAL_WER
            result = _for_nvsim(case, cell, asked.read, target, margin, solver, began)
            if quantile != USUAL_QUANTILE:
                result.summary["warnings"].append("--quantile is not used by --format nvsim.")
            return result
        model = (SotModel if by_track else SttModel)(cell, temperatures, quantile, solver)
    report = {"format": form, "least_quantile": quantile, "converged": True, **model.findings}
    report["temperatures_K"] = list(temperatures.kelvins)
    result = result_of("export", "export.csv", case, began, model.table, solver.judged(report))
    summary = result.summary
    derived = summary["derived"]
    header = [
        f"{model.title}, exported by fpsphere {__version__}.",
        f"Cell: {caption(summary)}; R_P = {derived['r_p']:.5g} ohm; R_AP = "
        f"{derived['r_ap']:.5g} ohm at zero bias.",
        *model.header(),
        model.accuracy(),
        *(summary["warnings"] if summary["converged"] is False else []),
        temperatures.sentence(kelvin_of(cell) or np.nan),
        "The field is that of the case. Series resistances and the access device are not included.",
    ]
    result.texts = model.files(form, comment(header))
    summary["message"] = f"Wrote {' and '.join(result.texts)}. {model.accuracy()}"
    for name, given in (("--wer", wer), ("--sense-margin", sense_margin)):
        if given is not None:
            summary["warnings"].append(f"{name} is used only by --format nvsim.")
    return result


def _for_nvsim(
    case: Case,
    cell: Case,
    read: Any,
    wer: float,
    margin: float | None,
    solver: Solver,
    began: float,
) -> Result:
    """`cell` is the `case` as a model sees it."""
    entries, table = nvsim.entries(cell, read, wer, margin, solver)
    report = {"format": "nvsim", "target": wer, "entries": entries, "converged": True}
    stand_in = [nvsim.stand_in(entries)] if margin is None else []
    # Under a read by voltage, the margin has no part in NVSim's bit-line delay.
    report["warnings"] = stand_in if "ReadCurrent (uA)" in entries else []
    result = result_of("export", "export.csv", case, began, table, solver.judged(report))
    by_track = "sot" in case.to_dict()
    lines = [
        f"An {'SOT' if by_track else 'STT'}-MRAM cell, exported by fpsphere {__version__}.",
        f"Cell: {caption(result.summary)}.",
        f"The pulses reach a write error rate of {wer:g}. Set writes the parallel state. "
        "Currents are those at a write's start.",
        *(["The case gives no read, so a usual one is assumed."] if read is None else []),
        nvsim.ENERGIES,
        *stand_in,
        *(nvsim.approximations(cell, entries) if by_track else []),
    ]
    layout = nvsim.LAYOUTS[by_track]
    text = rendered("cell.cell", header=comment(lines), layout=layout, entries=entries)
    result.texts = {"cell.cell": text}
    pulses = " and ".join(
        f"{entries[f'{name}Pulse (ns)']:.4g} ns to {name.lower()}" for name in ("Set", "Reset")
    )
    result.summary["message"] = f"Wrote cell.cell: a WER of {wer:g} takes {pulses}."
    return result

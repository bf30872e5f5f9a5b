"""`fpsphere export`: the cell as a SPICE subcircuit, a Verilog-A module or an entry for NVSim."""

import time
from typing import Any

from fpsphere import __version__
from fpsphere.case.case import Case, CaseLike, as_case, reduction
from fpsphere.case.keys import choice
from fpsphere.errors import InputError
from fpsphere.handover import corners, nvsim
from fpsphere.handover.calibration import Calibration, calibrated, representable
from fpsphere.handover.netlists import FILES, netlists
from fpsphere.handover.requirements import Requirements
from fpsphere.handover.text import comment, rendered
from fpsphere.plots.caption import caption
from fpsphere.result import Result
from fpsphere.runtime.watch import Progress, Watch, watching
from fpsphere.studies.rates import Solver
from fpsphere.studies.summary import result_of

USUAL_WER = 1e-9
LOOSE = 0.05
"""A model whose times are off by more than this share gets a warning."""


def export(
    case: CaseLike,
    format: str = "spice",
    *,
    quantile: float = 1e-12,
    wer: float | None = None,
    workers: int | None = None,
    progress: Progress = False,
    _watch: Watch | None = None,
) -> Result:
    """Write a circuit model of an STT cell, or its entry for NVSim.

    Args:
        case: A `Case` or a path. It needs a [junction] and a time scale.
        format: "spice", "verilog-a" or "nvsim".
        quantile: A circuit model covers the quantiles from 0.5 down to this.
        wer: NVSim's pulses reach this rate; by default that of [requirements], or 1e-9.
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
    representable(case)
    with watching(progress, _watch) as watch, Solver(workers, watch) as solver:
        if form == "nvsim":
            return _for_nvsim(case, wer, solver, began)
        calibration = calibrated(corners.bare(case), quantile, solver)
    report = {"format": form, "least_quantile": quantile, **_findings(case, calibration)}
    result = result_of(
        "export", "export.csv", case, began, calibration.table, solver.judged(report)
    )
    header = comment(_header(result.summary))
    result.texts = netlists(form, calibration, reduction(case).scales.tau_d or 1, quantile, header)
    result.summary["message"] = f"Wrote {' and '.join(result.texts)}. {_accuracy(result.summary)}"
    return result


def _findings(case: Case, calibration: Calibration) -> dict[str, Any]:
    compact = calibration.compact
    warnings = []
    ranges = {
        name: [
            -state * compact.junction.amperes * compact.fits[state].threshold / r
            for r in compact.fits[state].ratios[::-1]
        ]
        for state, name in ((1, "P"), (-1, "AP"))
    }
    errors = {
        "constant_current": calibration.worst(False),
        "own_circuit": calibration.worst(True) or None,
    }
    if (worst := max(calibration.worst(False), calibration.worst(True))) > LOOSE:
        warnings.append(
            f"The model's switching times are up to {worst:.0%} off; export.csv shows where."
        )
    states = reduction(corners.bare(case)).junction_states() or {}
    start = corners.state_name(case)
    if (
        not abs(ranges[start][0])
        <= abs(states[f"current_{start.lower()}"])
        <= abs(ranges[start][1])
    ):
        warnings.append(
            "The case's own drive lies outside the range of currents that the model covers."
        )
    return {
        "currents_A": ranges,
        "time_errors": errors,
        "converged": calibration.converged,
        "warnings": warnings,
    }


def _accuracy(summary: dict[str, Any]) -> str:
    errors = summary["time_errors"]
    own = (
        f", and {errors['own_circuit']:.1%} at the case's voltage through its circuit"
        if errors["own_circuit"]
        else ""
    )
    return (
        f"Measured error of the switching time: at most {errors['constant_current']:.1%} "
        f"under a constant current{own}."
    )


def _header(summary: dict[str, Any]) -> list[str]:
    derived = summary["derived"]
    covered = " and ".join(
        f"from {name}, {1e6 * low:.4g} to {1e6 * high:.4g} uA"
        for name, (low, high) in summary["currents_A"].items()
    )
    return [
        f"A magnetic tunnel junction, exported by fpsphere {__version__}.",
        f"Cell: {caption(summary)}; R_P = {derived['r_p']:.5g} ohm; R_AP = "
        f"{derived['r_ap']:.5g} ohm at zero bias.",
        "Pins: a current from t to b pushes m towards the polarizer. V(m) is 1 along it, "
        "and -1 against it.",
        f"quantile, from 0.5 down to {summary['least_quantile']:g}: this write is slower "
        "than all but that share of writes. start: 1 or -1.",
        f"Range of drive, as the current at the start of a write: {covered}. Below the "
        "threshold the model never switches.",
        _accuracy(summary),
        *summary["warnings"] * (summary["converged"] is False),
        "The model shortens the simulator's time step while its state moves.",
        "The temperature and the field are those of the case; the simulator's temperature has no "
        "effect. The series resistance and the access device are not included.",
    ]


def _for_nvsim(case: Case, wer: float | None, solver: Solver, began: float) -> Result:
    asked = Requirements.of(case)
    wer = wer or asked.wer or USUAL_WER
    entries, table = nvsim.entries(corners.bare(case), asked.read, wer, solver)
    report = {"format": "nvsim", "target": wer, "entries": entries, "converged": True}
    result = result_of("export", "export.csv", case, began, table, solver.judged(report))
    lines = [
        f"An STT-MRAM cell, exported by fpsphere {__version__}.",
        f"Cell: {caption(result.summary)}.",
        f"The pulses reach a write error rate of {wer:g}. Set writes the parallel state. "
        "Currents are those at a write's start.",
        *["The case gives no read, so a usual one is assumed."] * (asked.read is None),
    ]
    result.texts = {"cell.cell": rendered("cell.cell", header=comment(lines), entries=entries)}
    pulses = " and ".join(
        f"{entries[f'{name}Pulse (ns)']:.4g} ns to {name.lower()}" for name in ("Set", "Reset")
    )
    result.summary["message"] = f"Wrote cell.cell: a WER of {wer:g} takes {pulses}."
    return result

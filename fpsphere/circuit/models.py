"""The two circuit models as `export` sees them: what they cover, how well, and their files."""

from typing import Any

import numpy as np

from fpsphere.case.case import Case, reduction
from fpsphere.circuit import sot_calibration
from fpsphere.circuit.calibration import over_temperatures
from fpsphere.circuit.netlists import netlists
from fpsphere.circuit.sot_map import BEYOND
from fpsphere.circuit.sot_netlists import sot_netlists
from fpsphere.circuit.temperatures import Temperatures
from fpsphere.record import stacked
from fpsphere.studies import drives
from fpsphere.studies.rates import Solver

LOOSE = 0.05
"""A model whose times are off by more than this share gets a warning."""


def _looseness(worst: float) -> list[str]:
    if worst <= LOOSE:
        return []
    return [f"The model's switching times are up to {worst:.0%} off; export.csv shows where."]


def _ranges_text(ranges: dict[str, list[float]]) -> str:
    return " and ".join(
        f"from {name}, {1e6 * low:.4g} to {1e6 * high:.4g} uA"
        for name, (low, high) in ranges.items()
    )


class SttModel:
    """`case` is `drives.bare`. The model covers the quantiles from 0.5 down to `least`."""

    title = "A magnetic tunnel junction"

    def __init__(
        self, case: Case, temperatures: Temperatures, least: float, solver: Solver
    ) -> None:
        self._temperatures = temperatures
        self._least = least
        self._calibrations, between = over_temperatures(case, temperatures, least, solver)
        measured = self._calibrations + between
        self.table = stacked([calibration.table for calibration in measured])
        errors = [max(own.worst(loaded) for own in measured) for loaded in (False, True)]
        ranges = {"P": self._currents(1), "AP": self._currents(-1)}
        warnings = _looseness(max(errors))
        start = drives.state_name(case)
        own = (reduction(case).junction_states() or {})[f"current_{start.lower()}"]
        if not abs(ranges[start][0]) <= abs(own) <= abs(ranges[start][1]):
            warnings.append(
                "The case's own drive lies outside the range of currents that the model covers."
            )
        self.findings: dict[str, Any] = {
            "currents_A": ranges,
            "time_errors": {"constant_current": errors[0], "own_circuit": errors[1] or None},
            "warnings": warnings,
        }

    def _currents(self, state: int) -> list[float]:
        """Return the range of the writes from a state that is covered at every temperature."""
        compacts = [calibration.compact for calibration in self._calibrations]
        thresholds = [own.junction.amperes * own.fits[state].threshold for own in compacts]
        low, high = compacts[0].fits[state].ratios
        return [-state * max(thresholds) / high, -state * min(thresholds) / low]

    def accuracy(self) -> str:
        errors = self.findings["time_errors"]
        own = errors["own_circuit"]
        loaded = f", and {own:.1%} at the case's voltage through its circuit" if own else ""
        return (
            f"Measured error of the switching time: at most {errors['constant_current']:.1%} "
            f"under a constant current{loaded}."
        )

    def header(self) -> list[str]:
        return [
            "Pins: a current from t to b pushes m towards the polarizer. V(m) is 1 along it, "
            "and -1 against it.",
            f"quantile, from 0.5 down to {self._least:g}: this write is slower than all but that "
            "share of writes. start: 1 or -1.",
            "Range of drive, as the current at the start of a write: "
            f"{_ranges_text(self.findings['currents_A'])}. Below the threshold the model never "
            "switches.",
            "The model shortens the simulator's time step while its state moves.",
        ]

    def files(self, form: str, header: list[str]) -> dict[str, str]:
        return netlists(form, self._calibrations, self._temperatures, self._least, header)


class SotModel:
    """`case` is `track_alone`. The model covers the quantiles from 0.5 down to `least`."""

    title = "A three-terminal SOT cell"

    def __init__(
        self, case: Case, temperatures: Temperatures, least: float, solver: Solver
    ) -> None:
        drive = drives.drive_of(case)
        assert drive is not None
        case = sot_calibration.writing(case, solver)
        self._case = case
        self._temperatures = temperatures
        self._least = least
        self._calibration = sot_calibration.calibrated(
            case, drive["pulse"], temperatures, least, solver
        )
        self.table = self._calibration.table
        # A pulse that writes in truth and never in the model counts as wholly off.
        errors = np.nan_to_num(abs(self.table["model_s"] / self.table["time_s"] - 1), nan=1)
        worst = float(errors.max(initial=0))
        warnings = _looseness(worst)
        if (best := self._calibration.best) > least:
            warnings.append(
                f"No pulse brings this cell's rate below {best:.1g} in both writes at every "
                "temperature. Where none does, an instance with a lower quantile never flips."
            )
        if drive["shape"] != "square":
            warnings.append(
                "The model is solved for square pulses. It takes the case's waveform as the square "
                "pulse of the same level and charge, although slow edges change an SOT write."
            )
        ranges = {}
        for state, maps in self._calibration.maps.items():
            ends = (
                max(own.levels[0] * own.amperes for own in maps),
                min(BEYOND * own.levels[-1] * own.amperes for own in maps),
            )
            ranges["up" if state > 0 else "down"] = [maps[0].sign * end for end in ends]
        self._longest = 2 * drive["pulse"]
        self.findings: dict[str, Any] = {
            "currents_A": ranges,
            "time_errors": {"constant_current": worst, "own_circuit": None},
            "best": best,
            "warnings": warnings,
        }

    def accuracy(self) -> str:
        worst = self.findings["time_errors"]["constant_current"]
        if not len(self.table["time_s"]):
            return "The model's error was not measured, as the rate crosses no quantile clearly."
        return (
            f"Measured error of the shortest pulse that writes: at most {worst:.1%}, where the "
            "rate falls clearly through the quantile."
        )

    def header(self) -> list[str]:
        track = reduction(self._case).track
        assert track is not None
        return [
            f"Pins: the track of {track.resistance:.5g} ohm joins a and b, and the junction joins "
            "t to its middle. V(m) is m along the easy axis: 1 is up, and -1 is down.",
            f"quantile, from 0.5 down to {self._least:g}: after a pulse, the cell has flipped if "
            f"that pulse's wer_settled, after a rest of {self._case.get('time.relax')}, is at most "
            "this. start: 1 or -1.",
            f"Range of the current from a to b: {_ranges_text(self.findings['currents_A'])}. Any "
            "other current never writes, and neither does the junction's.",
            f"The table holds square pulses of up to {1e9 * self._longest:.4g} ns, and up to "
            f"{1e9 * self._longest * sot_calibration.LONGER:.4g} ns near the threshold. "
            "A longer pulse counts as the longest.",
            "V(m) moves only once the pulse has ended. Leave that rest between two pulses.",
        ]

    def files(self, form: str, header: list[str]) -> dict[str, str]:
        return sot_netlists(
            form, self._case, self._calibration, self._temperatures, self._least, header
        )

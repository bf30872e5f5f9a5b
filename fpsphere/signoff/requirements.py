"""[requirements], and the solve that each of its rates stands for."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from fpsphere.arrays import Array
from fpsphere.case import schema, units
from fpsphere.case.case import Case, reduction
from fpsphere.case.reduction import duration
from fpsphere.case.scales import value_of
from fpsphere.errors import InputError
from fpsphere.physics.barrier import barrier_height, held_damping
from fpsphere.physics.junction import NODES
from fpsphere.studies import drives as corners
from fpsphere.studies.design.columns import column_name
from fpsphere.studies.rates import Request

AFTER_READ = "5 tau"
"""The rest after a read, where the case has no `relax`."""
HEADROOM = 1e-3
"""Rates are solved down to this share of their limit; those of an axial cell, to `DEEPEST`."""
DEEPEST = 1e-30
LONG = 1e6
"""From this many τ on, an axial cell at rest is solved by the two-state equation. What that leaves
out, the first few τ, is then far below any tolerance."""
LIMITS = ("wer", "read_disturb", "retention", "reflow", "max_voltage")


@dataclass(frozen=True)
class Requirements:
    """Times are in seconds and the field is in A/m; or in τ and H_K, where those have no scale."""

    wer: float | None
    read_disturb: float | None
    retention: float | None
    reflow: float | None
    max_voltage: float | None
    read_pulse: float | None
    retention_time: float | None
    reflow_time: float | None
    reflow_temperature: float | None
    field: float | None
    read: Any
    temperatures: Any

    @classmethod
    def of(cls, case: Case) -> "Requirements":
        table = reduction(case).tables.get("requirements") or schema.Requirements()
        scales = reduction(case).scales
        numbers = {n: None if getattr(table, n) is None else value_of(table, n) for n in LIMITS}
        # A reduced device has no temperature, and so no reflow.
        reflows = numbers["reflow"] and np.isfinite(corners.kelvin_of(case))
        numbers["reflow_temperature"] = value_of(table, "reflow_temperature") if reflows else None
        for name in ("read_pulse", "retention_time", "reflow_time"):
            raw = getattr(table, name)
            numbers[name] = None
            if raw is not None and (reflows or name != "reflow_time"):
                numbers[name] = duration(raw, f"requirements.{name}", scales) * (scales.tau_d or 1)
        field = scales.reduced(table.field or 0, "requirements.field", units.FIELD)
        if not 0 <= field < 1:
            raise InputError(
                f"requirements.field: is {field:.3g} Hk. It is the size of a field, and must be "
                'from 0 to below H_K, like "200 Oe".'
            )
        numbers["field"] = field * (scales.hk or 1) or None
        return cls(**numbers, read=table.read, temperatures=table.temperatures)

    def allows(self, volts: float) -> bool:
        """Whether a source's voltage keeps to `max_voltage`. One that is not known does."""
        return not volts > (self.max_voltage or np.inf) * (1 + 1e-9)


@dataclass(frozen=True)
class Check:
    """A limit on one rate. `time` is that of a read or a rest; a write lasts to its case's end."""

    name: str
    limit: float | None
    time: float | None = None
    read: Any = None
    factor: float = 1.0
    """The read has this multiple of its required size."""
    settles: bool = True
    """Whether a read is followed by a rest. Without axial symmetry, that rest takes several times
    as long to solve as the read, and changes the rate by a factor that is nearly constant."""

    @property
    def holds(self) -> bool:
        """Whether it is a failure that the cell switches."""
        return self.name != "wer"

    def cell(self, write: Case) -> Case:
        """Return the case that is solved for this rate, from that of a write."""
        if self.read is not None:
            cell = reading(write, self.read, self.factor)
            return cell if self.settles else cell.replace({"time.relax": None})
        if self.holds:
            return corners.at_rest(write)
        if reduction(write).problem.readout:  # This junction takes no part in the write.
            return write.replace(corners.spreads_without(write, ("junction",)))
        return write

    def hold(self, corner: corners.Corner) -> float:
        """Estimate how firmly a corner holds, in kT: its barrier, less what a read takes."""
        problem = reduction(self.cell(corner.cell)).problem
        return (barrier_height(problem.model) or 0) * held_damping(problem)

    def floor(self, cell: Case) -> float:
        """Return the least rate that is resolved where solves are costly."""
        return max(min(reduction(cell).numerics.floor, HEADROOM * (self.limit or 1)), DEEPEST)

    def request(
        self,
        cell: Case,
        tolerance: float | None = None,
        floor: float | None = None,
        times: Array | None = None,
    ) -> Request:
        """Ask for the rate of a `cell`; for the array's mean, where that has [variation].

        A `tolerance` is a concession to cost, which a cheap cell does not need. Its one rate is
        also solved as deep as can be, unless a `floor` is given.
        """
        reduced = reduction(cell)
        problem = reduced.problem
        if times is not None:
            rows = corners.in_tau(cell, times)
        else:
            rows = corners.in_tau(cell, [0, self.time]) if self.time else np.array([0, reduced.end])
        if is_cheap(cell):
            tolerance = None
            floor = floor or (DEEPEST if times is None else None)
        two_state = (
            self.holds
            and rows[-1] >= LONG
            and problem.model.is_steady
            and problem.boundary.whole_sphere
            and problem.axisymmetric
        )
        return Request(
            cell,
            column_name(cell, None, self.holds),
            rows,
            tolerance and max(tolerance, reduced.numerics.tolerance),
            floor or self.floor(cell),
            two_state=bool(two_state),
        )


def checks_of(asked: Requirements, write: Case) -> dict[str, Check]:
    """Return a check for each rate that the case has the keys for. It may lack a limit."""
    found = [Check("wer", asked.wer)] * bool(corners.sources_of(write))
    if asked.read is not None and asked.read_pulse:
        found.append(Check("read_disturb", asked.read_disturb, asked.read_pulse, asked.read))
    if asked.retention_time:
        found.append(Check("retention", asked.retention, asked.retention_time))
    if asked.reflow_time:
        found.append(Check("reflow", asked.reflow, asked.reflow_time))
    return {check.name: check for check in found}


def varies(case: Case) -> bool:
    return bool(case.to_dict().get("variation"))


def is_cheap(case: Case) -> bool:
    """Whether a rate takes one solve on a line of cells, which is some hundredths of a second."""
    return reduction(case).problem.axisymmetric and not varies(case)


def reading(case: Case, read: Any, factor: float = 1.0) -> Case:
    """Return the cell driven by `factor` times the read alone.

    A bare number is of the kind of [stt]. Without that table it is a voltage, and the junction has
    the default torque, with its polarizer along the state "up".
    """
    number, unit = units.split(
        read, "requirements.read", units.Kind("a current or a voltage", "", '"50 mV"')
    )
    stt = case.to_dict().get("stt")
    readout = reduction(case).problem.readout
    if stt is None and readout is None:
        raise InputError(
            "requirements.read: a read passes through the junction. Add a [junction] with its "
            "resistance, or an [stt] table."
        )
    by_voltage = units.unit_ratio(unit, "V") if unit else stt is None or "voltage" in stt
    name, other = ("voltage", "current") if by_voltage else ("current", "voltage")
    changes = corners.spreads_without(case, ("sot", f"stt.{other}", "time.end")) | {
        f"stt.{other}": None,
        f"stt.{name}": f"{factor * number:.10g} {unit}".strip(),
        "sot": None,
        "time.relax": case.get("time.relax") or AFTER_READ,
    }
    if readout:
        changes["stt.direction"] = list(readout.direction)
    try:
        return case.replace(changes)
    except InputError as error:
        raise InputError(f"requirements.read: {error}") from None


def source_voltage(case: Case) -> float:
    """Return the highest voltage of any source whose resistance is known; NaN if none's is."""
    reduced = reduction(case)
    model = reduced.problem.model
    volts = [abs(reduced.track_state()["voltage_track_source"])] if reduced.track else []
    if model.junction:
        level = max(model.sources[0].current.values, key=abs)
        volts.append(abs(model.junction.source_voltage(NODES, level)).max())
    return float(max(volts, default=np.nan))


def of_unknown_resistance(case: Case) -> list[str]:
    """Return the tables that drive a current whose voltage and energy the case does not give."""
    reduced = reduction(case)
    known = {"stt": reduced.problem.model.junction, "sot": reduced.track}
    return [s.key.table for s in corners.sources_of(case) if s.value and not known[s.key.table]]

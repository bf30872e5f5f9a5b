"""The scenarios in which a cell can fail: a write, a read, a rest and a reflow.

A scenario builds its own case first. A `Corner` then gives that case a state, a temperature and a
stray field. So a rest is never refused for what only the write does, such as overheating.

A rate is resolved down to a floor, and a smaller one is given as a bound. Deep floors are dear, so:

    whether a limit holds      `HEADROOM` times the limit
    a verdict's value          that, or the case's own floor if it is lower (`Scenario.floor`)
    the same for a cheap cell  `DEEPEST`; in a field, a decade under its rate without one
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from fpsphere.arrays import Array, Vector
from fpsphere.case.case import Case, reduction
from fpsphere.case.requirements import Requirements, kelvin_of, kelvins_of
from fpsphere.errors import Impossible, InputError
from fpsphere.search.sample import Function, Sample
from fpsphere.studies import drives
from fpsphere.studies.design.columns import column_name
from fpsphere.studies.rates import Request, Solver
from fpsphere.studies.response import Response

HEADROOM = 1e-3
"""Rates are resolved down to this share of their limit, so that a search sees the flanks of a peak
that reaches it."""
DEEPEST = 1e-30
"""The rate of a cheap cell is resolved down to this, which is the least limit that can be given."""
LONG = 1e6
"""From this many τ on, an axial cell at rest is solved by the two-state equation. What that leaves
out, the first few τ, is then far below any tolerance."""


class Corner(NamedTuple):
    """One of a scenario's `starts`, at a temperature, in a field, with a multiple of its drive.

    `kelvin` is None for a reduced device. The `stray` field is in A/m, or in H_K if that is not
    known. It is in the start's own frame, whose z is the pole that the cell starts at.
    """

    start: int
    kelvin: float | None
    stray: Vector = (0.0, 0.0, 0.0)
    drive: float = 1.0


class Conditions(NamedTuple):
    """The corners that must all pass: at these temperatures, in any field of up to this size."""

    kelvins: tuple[float | None, ...]
    field: float = 0.0
    drive: float = 1.0


class Start(NamedTuple):
    """A scenario's case from one state, and the words for that, such as "holding P"."""

    case: Case
    words: str


class NoBit(Impossible):
    """At this temperature the layer has lost the easy axis along which it stores its bit."""


@dataclass(frozen=True, eq=False)
class Scenario:
    """`name` is that of its requirement, and the `limit` is None if that is not given.

    A cell that `holds` fails if it switches; one that is written fails if it does not. One that
    `cools` is followed after its pulse, until the heat of that has gone.
    """

    name: str
    limit: float | None
    starts: tuple[Start, ...]
    holds: bool
    conditions: Conditions
    cools: bool = False

    def corners(self, conditions: Conditions | None = None) -> list[Corner]:
        """Return each start at each temperature in turn, without a stray field."""
        conditions = conditions or self.conditions
        return [
            Corner(start, kelvin, drive=conditions.drive)
            for kelvin in conditions.kelvins
            for start in range(len(self.starts))
        ]

    def changed(self, change: Callable[[Case], Case]) -> "Scenario":
        starts = tuple(Start(change(start.case), start.words) for start in self.starts)
        return replace(self, starts=starts)

    def case_at(self, corner: Corner) -> Case:
        """Return the case that is solved at a corner. An `InputError` says why there is none."""
        case = self.starts[corner.start].case
        changes: dict[str, Any] = {}
        if corner.kelvin is not None:
            self._check_bit(corner.kelvin)
            changes["device.temperature"] = corner.kelvin
        if corner.drive != 1:
            source = drives.sources_of(case)[0]
            changes[str(source.key)] = source.written(corner.drive * source.value)
        if any(corner.stray):
            changes |= drives.added_field(case, self.in_device_axes(corner.start, corner.stray))
        case = case.replace(changes)
        return drives.with_cooling(case) if self.cools else case

    def in_device_axes(self, start: int, vector: Vector | Array) -> Array:
        frame = reduction(self.starts[start].case).problem.model.frame()
        return np.array(frame @ vector)

    def _check_bit(self, kelvin: float) -> None:
        try:
            model = reduction(self._at_rest.replace({"device.temperature": kelvin})).problem.model
        except Impossible as error:
            if kelvin < (kelvin_of(self._at_rest) or 0):  # Its barrier is then too high to solve.
                raise
            raise NoBit(str(error)) from None
        pole = reduction(self._at_rest).problem.model.pole
        if not model.easy_field or abs(np.dot(model.pole, pole)) < np.sqrt(0.5):
            raise NoBit(f"At {kelvin:.4g} K its easy axis is one no more.")

    @cached_property
    def _at_rest(self) -> Case:
        return drives.at_rest(self.starts[0].case)

    @property
    def hk(self) -> float:
        """H_K at the case's own temperature, in the unit of a corner's field."""
        return reduction(self.starts[0].case).scales.hk or 1.0

    @cached_property
    def is_cheap(self) -> bool:
        """Whether, without a stray field, a rate is one solve on a line of cells."""
        cases = [start.case for start in self.starts]
        return all(reduction(c).problem.axisymmetric and not drives.varies(c) for c in cases)

    @cached_property
    def floor(self) -> float:
        """The least rate that is resolved where solves are costly."""
        own = reduction(self.starts[0].case).numerics.floor
        return max(min(own, HEADROOM * (self.limit or 1)), DEEPEST)

    @property
    def deepest(self) -> float:
        """The least rate that is resolved without a stray field."""
        return DEEPEST if self.is_cheap else self.floor

    def request(self, corner: Corner, floor: float) -> Request:
        """Ask for the rate at the case's end; for the array's mean, where it has [variation]."""
        case = self.case_at(corner)
        problem = reduction(case).problem
        rows = np.array([0, reduction(case).end])
        is_long_rest = self.holds and rows[-1] >= LONG and problem.model.is_steady
        two_state = is_long_rest and problem.boundary.whole_sphere and problem.axisymmetric
        name = column_name(case, None, self.holds)
        return Request(case, name, rows, floor=floor, two_state=bool(two_state))

    def response(self, solver: Solver, floor: float) -> Function[Corner]:
        """Return the rate against the corner. A layer with no easy axis cools into either state."""
        solved: Response[Corner] = Response(
            lambda c: self.request(c, floor), solver, self.name, self.limit
        )

        def sampled(corners: Sequence[Corner], fine: bool) -> list[Sample]:
            pairs = zip(corners, solved(corners, fine), strict=True)
            return [
                Sample(np.log(0.5)) if sample.refusal and self.loses_bit(corner) else sample
                for corner, sample in pairs
            ]

        return sampled

    def refusal(self, corner: Corner) -> InputError | None:
        """Return why a corner has no case, if it has none."""
        try:
            self.case_at(corner)
        except InputError as error:
            return error
        return None

    def loses_bit(self, corner: Corner) -> bool:
        return self.holds and isinstance(self.refusal(corner), NoBit)


def usual_conditions(cell: Case, asked: Requirements) -> Conditions:
    kelvins = tuple(kelvins_of(cell, asked.temperatures)) or (kelvin_of(cell),)
    return Conditions(kelvins, asked.field or 0.0)


def scenarios_of(cell: Case, asked: Requirements) -> dict[str, Scenario]:
    """Return the scenarios that a `drives.bare` cell has the keys for, by their names."""
    usual = usual_conditions(cell, asked)
    found = [write(cell, asked.wer, usual)] if drives.sources_of(cell) else []
    if asked.read is not None and asked.read_pulse:
        read = drives.lasting(drives.reading(cell, asked.read), asked.read_pulse)
        found.append(_holding("read_disturb", asked.read_disturb, cell, read, usual))
    if asked.retention_time:
        found.append(rest(cell, asked.retention_time, asked.retention, usual))
    if asked.reflow_time:
        oven = usual._replace(kelvins=(asked.reflow_temperature,))
        found.append(replace(rest(cell, asked.reflow_time, asked.reflow, oven), name="reflow"))
    return {scenario.name: scenario for scenario in found}


def write(cell: Case, limit: float | None, conditions: Conditions) -> Scenario:
    """The cell is written from each state. It rests afterwards, wherever cells can fall back."""
    if reduction(cell).problem.readout:  # This junction takes no part in the write.
        cell = cell.replace(drives.spreads_without(cell, ("junction",)))
    if drives.can_fall_back(cell):
        cell = drives.with_rest(cell)
    starts = tuple(
        Start(case, f"{drives.state_name(case)} → {drives.state_name(drives.turned(case))}")
        for case in (cell, drives.written_back(cell))
    )
    return Scenario("wer", limit, starts, False, conditions, cools=True)


def rest(cell: Case, time: float, limit: float | None, conditions: Conditions) -> Scenario:
    case = drives.lasting(drives.at_rest(cell), time)
    return _holding("retention", limit, cell, case, conditions)


def _holding(
    name: str, limit: float | None, cell: Case, case: Case, conditions: Conditions
) -> Scenario:
    """The `case` must hold each state. The states have the names that the whole `cell` gives."""
    starts = (
        Start(case, f"holding {drives.state_name(cell)}"),
        Start(drives.turned(case), f"holding {drives.state_name(drives.turned(cell))}"),
    )
    return Scenario(name, limit, starts, True, conditions)

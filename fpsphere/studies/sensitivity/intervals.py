"""A run cut into intervals of time, in each of which a drive can be raised alone."""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np

from fpsphere.arrays import Array
from fpsphere.case import units
from fpsphere.case.case import Case, reduction
from fpsphere.physics.waveform import Waveform
from fpsphere.studies.parameters import Parameter, drive_keys

SEAM = 1e-9
"""Every second interval is raised by this share of the peak. The drive then has a step at every
edge already, so that raising one interval leaves the steps of the solver as they are."""
NEAR = 0.25
"""An edge moves to a corner of a drive that is within this share of an interval."""


@dataclass(frozen=True, eq=False)
class Intervals:
    """The `edges` are in τ. The `drives` are the currents and voltages, and fields that vary."""

    cell: Case
    drives: list[Parameter]
    edges: Array

    @classmethod
    def of(cls, cell: Case, keys: list[Parameter], count: int) -> "Intervals":
        sources = drive_keys(cell).values()
        drives = [
            key
            for key in keys
            if key.value and (key.key in sources or len({share for _, share in key.shape}) > 1)
        ]
        end = reduction(cell).end
        edges = np.linspace(0, end, count + 1)
        corners = np.concatenate([[0], *(_waveform(cell, drive).times for drive in drives)])
        nearest = corners[abs(edges[:, None] - corners).argmin(axis=1)]
        inner = np.where(abs(nearest - edges) < NEAR * end / count, nearest, edges)[1:-1]
        return cls(cell, drives, np.concatenate([[0], inner, [end]]))

    @cached_property
    def _boxes(self) -> list[Waveform]:
        return [Waveform((a, a, b, b), (0, 1, 1, 0)) for a, b in pairwise(self.edges.tolist())]

    @cached_property
    def _seamed(self) -> list[Waveform]:
        seams = self._boxes[0]
        for box in self._boxes[2::2]:
            seams = seams.plus(1, box)
        return [_waveform(self.cell, own).plus(SEAM * own.value, seams) for own in self.drives]

    @cached_property
    def case(self) -> Case:
        pairs = zip(self.drives, self._seamed, strict=True)
        return self.cell.replace({str(drive.key): _written(own, drive) for drive, own in pairs})

    def raised(self, drive: int, interval: int, share: float) -> Case:
        """Return the case with one drive higher in one interval, by a share of its peak's size."""
        own = self.drives[drive]
        signal = self._seamed[drive].plus(share * abs(own.value), self._boxes[interval])
        return self.case.replace({str(own.key): _written(signal, own)})

    def levels(self, drive: int) -> Array:
        """Return the mean of a drive over each interval."""
        shares = (np.arange(100) + 0.5) / 100
        times = self.edges[:-1, None] + np.diff(self.edges)[:, None] * shares
        return np.array(_waveform(self.cell, self.drives[drive])(times).mean(axis=1))


def _waveform(cell: Case, drive: Parameter) -> Waveform:
    """Return a drive against τ, in its own unit."""
    scales = reduction(cell).scales
    times = [scales.reduced(time, str(drive.key), units.TIME) for time, _ in drive.shape]
    levels = [drive.value * share for _, share in drive.shape]
    return Waveform(tuple(times), tuple(levels)) if times else Waveform.constant(drive.value)


def _written(signal: Waveform, drive: Parameter) -> list[list[Any]]:
    points = zip(signal.times, signal.values, strict=True)
    return [[f"{tau:.17g} tau", f"{level:.17g} {drive.unit}"] for tau, level in points]

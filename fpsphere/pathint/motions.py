"""The noiseless motion and the variance of the diffusion, for each step of a schedule."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fpsphere.arrays import Array
from fpsphere.pathint.kernel import Motion
from fpsphere.pathint.schedule import is_flat
from fpsphere.pathint.sharing import LONGEST_RUN, change_so_far, run_length
from fpsphere.physics import llg
from fpsphere.physics.coefficients import Coefficients
from fpsphere.physics.model import ZERO, Model

SUBSTEPS, ROUND_SUBSTEPS = 8, 4
"""The Runge-Kutta steps in one step's motion. Their error falls with the level, as all other. The
method keeps a round orbit exactly, so a cell without a strong hard axis needs only the second count
where the drive varies."""
ROUNDING = 1e-13
"""Two times or levels that differ by less than this share are the same."""


class Run(NamedTuple):
    """So many `steps` from the `first` on, which have one matrix.

    The diffusion after each has the `variance`, of which `own` belongs to the step itself.
    """

    first: int
    steps: int
    motion: Motion
    variance: float
    own: float
    is_constant: bool


class Motions:
    """The motion and the variance of each step between the `times`. The drive lasts to `end`.

    Steps under a varying drive share a motion as far as that makes `sharing_error`.
    """

    def __init__(
        self, coefficients: Coefficients, times: Array, end: float, sharing_error: float = 0.0
    ) -> None:
        self.coefficients = coefficients
        self._end = end
        self._sharing_error = sharing_error
        self._times = times
        segments = coefficients.model.segments(end)
        self._knots = np.concatenate([segment.knots for segment in segments])
        self._values = np.vstack([segment.values for segment in segments])
        # A step's label is the number of the constant segment that holds it, and else unique.
        self._labels = -1 - np.arange(len(times) - 1)
        slack = 1e-9 * np.diff(times)
        for number, segment in enumerate(segments):
            if segment.constant:
                inside = (times[:-1] + slack > segment.start) & (times[1:] - slack < segment.end)
                self._labels[inside] = number
        self._middles = self._drives((times[:-1] + times[1:]) / 2)
        warming = coefficients.model.features(self._middles)[:, llg.WARMING]
        variances = 2 * coefficients.model.diffusion * warming * np.diff(times)
        self.variances = np.append(variances, variances[-1])
        self._gathered = np.append(0, variances.cumsum())

    def runs(self) -> Iterator[tuple[int, int]]:
        """Yield the first step and the length of each run of steps that have one matrix."""
        same = np.isclose(self.variances[1:], self.variances[:-1], rtol=1e-8, atol=0)
        alike = (self._labels[1:] == self._labels[:-1]) & same[1:] & same[:-1]
        firsts = np.flatnonzero(np.append(True, ~alike))
        counts = dict(zip(firsts.tolist(), np.diff(firsts, append=len(self._labels)), strict=True))
        step = 0
        while step < len(self._labels):
            count = int(counts[step]) if self._labels[step] >= 0 else self._shared(step)
            yield step, count
            step += count

    def _shared(self, step: int) -> int:
        """Return the length of the run that begins with a step under a varying drive."""
        if not self._sharing_error:
            return 1
        # The step after the run must be as long as those in it, as they share a diffusion.
        times = self._times[step : step + LONGEST_RUN + 2]
        sizes = np.diff(times)
        varying = self._labels[step : step + len(sizes)] < 0
        alike = varying & np.isclose(sizes, sizes[0], rtol=1e-8, atol=0)
        times = times[: np.argmin(np.append(alike, False))]
        changes = np.interp(times, *change_so_far(self.coefficients.model, self._end))
        return run_length(times, changes, self._sharing_error)

    def run(self, first: int, count: int) -> Run:
        is_constant = bool(self._labels[first] >= 0)
        motion = self.of(first)
        if count > 1 and not is_constant:
            mean = self._middles[first : first + count].mean(axis=0)
            motion = self._under(np.tile(mean, (len(motion.sizes), 3, 1)), motion.sizes)
        own, following = (self.variances[k : k + count].mean() for k in (first, first + 1))
        return Run(first, count, motion, (own + following) / 2, own / 2, is_constant)

    def of(self, step: int) -> Motion:
        return self.along(self.edges_of(step))

    def between(self, start: float, end: float, substeps: int) -> Motion:
        return self.along(self._edges(start, end, substeps))

    def edges_of(self, step: int) -> Array:
        """Return the times at which the substeps of a step begin and end."""
        is_round = self._labels[step] < 0 and not is_flat(self.coefficients.model)
        substeps = ROUND_SUBSTEPS if is_round else SUBSTEPS
        return self._edges(self._times[step], self._times[step + 1], substeps)

    def _edges(self, start: float, end: float, substeps: int) -> Array:
        """Substeps end at every knot of the drive, so a trace is followed sample by sample."""
        inner = self._knots[self._knots.searchsorted(start) : self._knots.searchsorted(end)]
        return np.union1d(np.linspace(start, end, substeps + 1), inner)

    def along(self, edges: Array) -> Motion:
        """Return the motion by substeps between these times."""
        sizes = np.diff(edges)
        # The ends are taken from just inside, where the drive may jump.
        times = edges[:-1, None] + sizes[:, None] * [1e-9, 0.5, 1 - 1e-9]
        return self._under(self._drives(times), sizes)

    def _under(self, drives: Array, sizes: Array) -> Motion:
        coefficients = self.coefficients
        rows = coefficients.rows(drives)
        return Motion(coefficients.cell, rows, sizes, coefficients.residuals(drives))

    def variance_between(self, start: float, end: float) -> float:
        return float(np.diff(np.interp([start, end], self._times, self._gathered))[0])

    def differs(self, other: "Motions") -> Array:
        """Return for each step whether another cell, with as many steps, moves otherwise in it."""
        same_times = np.allclose(self._times, other._times, rtol=ROUNDING, atol=0)
        if not same_times or _undriven(self.coefficients) != _undriven(other.coefficients):
            return np.ones(len(self._labels), bool)
        # Between two knots, the difference of the drives is linear.
        knots = np.unique(np.concatenate([self._knots, other._knots, self._times]))
        probes = knots[:-1, None] + np.diff(knots)[:, None] * [1 / 3, 2 / 3]
        apart = ~np.isclose(self._drives(probes), other._drives(probes), rtol=ROUNDING, atol=0)
        firsts = np.searchsorted(knots, self._times[:-1])
        return np.array(np.logical_or.reduceat(apart.any(axis=(1, 2)), firsts))

    def _drives(self, times: Array) -> Array:
        return np.stack([np.interp(times, self._knots, s) for s in self._values.T], axis=-1)


def _undriven(coefficients: Coefficients) -> Model:
    model = coefficients.model
    sources = tuple(replace(source, current=ZERO) for source in model.sources)
    return replace(model, field=(), sources=sources)

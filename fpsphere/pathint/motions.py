"""The noiseless motion and the variance of the diffusion, for each step of a schedule."""

from collections.abc import Iterator

import numpy as np

from fpsphere.arrays import Array
from fpsphere.pathint.kernel import Motion
from fpsphere.pathint.schedule import is_flat
from fpsphere.physics import llg
from fpsphere.physics.coefficients import Coefficients

SUBSTEPS, ROUND_SUBSTEPS = 8, 4
"""The Runge-Kutta steps in one step's motion. Their error falls with the level, as all other. The
method keeps a round orbit exactly, so a cell without a strong hard axis needs only the second count
where the drive varies."""


class Motions:
    """The motion and the variance of each step between the `times`. The drive lasts to `end`."""

    def __init__(self, coefficients: Coefficients, times: Array, end: float) -> None:
        self._coefficients = coefficients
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
        middles = self._drives((times[:-1] + times[1:]) / 2)
        warming = coefficients.model.features(middles)[:, llg.WARMING]
        variances = 2 * coefficients.model.diffusion * warming * np.diff(times)
        self.variances = np.append(variances, variances[-1])
        self._gathered = np.append(0, variances.cumsum())

    def runs(self) -> Iterator[tuple[int, int]]:
        """Yield the first step and the length of each run of steps that are alike."""
        same = np.isclose(self.variances[1:], self.variances[:-1], rtol=1e-8, atol=0)
        alike = (self._labels[1:] == self._labels[:-1]) & same[1:] & same[:-1]
        firsts = np.flatnonzero(np.append(True, ~alike))
        return zip(firsts.tolist(), np.diff(firsts, append=len(self._labels)).tolist(), strict=True)

    def of(self, step: int) -> Motion:
        is_round = self._labels[step] < 0 and not is_flat(self._coefficients.model)
        substeps = ROUND_SUBSTEPS if is_round else SUBSTEPS
        return self.between(self._times[step], self._times[step + 1], substeps)

    def between(self, start: float, end: float, substeps: int = SUBSTEPS) -> Motion:
        """Substeps end at every knot of the drive, so a trace is followed sample by sample."""
        inner = self._knots[self._knots.searchsorted(start) : self._knots.searchsorted(end)]
        edges = np.union1d(np.linspace(start, end, substeps + 1), inner)
        sizes = np.diff(edges)
        # The ends are taken from just inside, where the drive may jump.
        times = edges[:-1, None] + sizes[:, None] * [1e-9, 0.5, 1 - 1e-9]
        coefficients = self._coefficients
        drives = self._drives(times)
        return Motion(
            coefficients.cell, coefficients.rows(drives), sizes, coefficients.residuals(drives)
        )

    def variance_between(self, start: float, end: float) -> float:
        return float(np.diff(np.interp([start, end], self._times, self._gathered))[0])

    def _drives(self, times: Array) -> Array:
        return np.stack([np.interp(times, self._knots, s) for s in self._values.T], axis=-1)

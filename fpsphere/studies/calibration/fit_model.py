"""The solver as a model of the measured rates."""

from collections.abc import Callable, Sequence

import numpy as np

from fpsphere.arrays import Array
from fpsphere.case.case import Case, reduction
from fpsphere.case.keys import spelling
from fpsphere.studies.calibration.measurements import Measurements
from fpsphere.studies.parameters import Parameter
from fpsphere.studies.rates import Rates, Request, Solver, stored_rate

LINEAR_FLOOR = 1e-4
"""The floor for probabilities that were read off a linear axis."""


class FitModel:
    """The measured rates as a function of x, which is 0 at the start.

    x is the logarithm of a positive parameter's ratio, and a scaled shift of any other.
    """

    def __init__(
        self,
        case: Case,
        free: list[Parameter],
        current: Parameter,
        data: Measurements,
        pool: Solver,
    ) -> None:
        self.case, self.free, self.current, self.data, self.pool = case, free, current, data, pool
        self.starts = np.array([p.value for p in free])
        self.positive = np.array([p.kind.low > 0 for p in free])
        scales = reduction(case).scales
        typical = [
            0.1 * ((p.kind.device_unit and scales.unit(str(p.key), p.kind)) or 1) for p in free
        ]
        self.spans = np.where(self.starts != 0, abs(self.starts), typical)
        self.floor = (
            0.01 / data.trials.max()
            if data.trials is not None
            else LINEAR_FLOOR
            if data.switching
            else data.rates[data.rates > 0].min() / 100
        )
        self.evaluations = 0
        self.rate = stored_rate(case)
        # A polarity that holds the starting state was measured from the other one.
        self.holding = reduction(case).problem.model.start_alignment * (current.key.table == "stt")
        held = data.rates[data.currents * self.holding > 0]
        self.turns = current.unit == "V" or held.min(initial=1) < 0.5

    def values(self, x: Array) -> Array:
        return np.where(
            self.positive, self.starts * np.exp(np.minimum(x, 50)), self.starts + self.spans * x
        )

    def case_at(self, x: Array) -> Case:
        return self.case.replace(
            {str(p.key): p.written(v) for p, v in zip(self.free, self.values(x), strict=True)}
        )

    def curves(
        self, points: Sequence[Array], tolerance: float, widths: Callable[[float], Array]
    ) -> list[list[Rates]]:
        """For each x, the curve of each current at its `widths`."""
        requests, currents = [], np.unique(self.data.currents)
        for x in points:
            case = self.case_at(x)
            for level in currents:
                times = np.append(0, widths(level)) / (reduction(case).scales.tau_d or 1)
                changes = {str(self.current.key): self.current.written(level)}
                if self.turns and level * self.holding > 0:
                    changes["device.start"] = (
                        "up" if spelling(case.get("device.start")) == "down" else "down"
                    )
                both = self.data.trials is not None and self.rate == "wer"
                requests.append(
                    Request(case.replace(changes), self.rate, times, tolerance, self.floor, both)
                )
        self.evaluations += len(points)
        solved = self.pool.rates(requests, "fitting")
        return [solved[k : k + len(currents)] for k in range(0, len(solved), len(currents))]

    def misfit(
        self, residuals: Callable[[Array], Array], tolerance: float, points: Sequence[Array]
    ) -> Array:
        return residuals(self.predict(points, tolerance)[0])

    def predict(
        self, points: Sequence[Array], tolerance: float
    ) -> tuple[Array, Array, list[Rates]]:
        """The rates and their errors [point, row], and the first point's curves."""
        data = self.data
        curves = self.curves(
            points, tolerance, lambda level: np.unique(data.widths[data.currents == level])
        )
        found = np.empty((2, len(points), len(data.rates)))
        for k, point in enumerate(curves):
            for level, rates in zip(np.unique(data.currents), point, strict=True):
                rows = data.currents == level
                index = 1 + np.unique(data.widths[rows], return_inverse=True)[1]
                found[:, k, rows] = rates.values[index], rates.errors[index]
        return found[0], found[1], curves[0]

"""The steady flux of cells over the barrier, which a constant drive reaches within about 10 τ.

From then on the density keeps its shape within each well, and only the wells' shares move. So a
solve need not step through the rest of the time. The flux is taken as the slope of the hazard
−ln(1 − p), which is a sum of positive masses and so has its digits at any barrier.
"""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from fpsphere.arrays import Array
from fpsphere.physics.rates import HEMISPHERES

if TYPE_CHECKING:
    from fpsphere.pathint.propagation import Propagation

GROWTH = 1.12
"""The time since the drive became constant grows by this factor in each window. A flux is nearly
steady after about eight decay times of its transient, so a window is then one of them."""
HALVING, SUPPORT = 0.5, 0.25
"""While each change of the flux is under the first share of the one before, all that is still to
come is less than the last. That one can be small by chance, so it counts as at least the second
share of the one before."""
FIRST_WINDOW = 8
"""The first window has this many steps, which span several turns of the precession."""
CHANGING, UNSETTLED = 0.05, 0.1
"""The starting well has not settled while the nodes that change by more than the first share in a
window gain or lose more than the second share of the flux. Cells may then still be on their way."""
ROUNDING_MARGIN = 10.0
"""The far well may gain or lose mass by rounding this many times as fast as the whole sphere."""
RESOLVED = 100.0
"""A flux is resolved if it is this many times the mass that is dropped in the same time."""


class Flux(NamedTuple):
    """The `rate` of escape at the last step, in 1/τ, and its absolute `error`.

    `drift` bounds |d ln rate/dτ|. `slopes` has the change of each rate of the run in 1/τ.
    """

    rate: float
    error: float
    drift: float
    slopes: Array


class FluxWatch:
    """It follows a run whose drive is constant from the time `since` on.

    The slowest transient is expected to decay within the time `relaxation`. A flux can look steady
    in shorter windows than that, and their changes count for more.
    """

    def __init__(self, run: "Propagation", since: float, relaxation: float) -> None:
        self._run = run
        self._relaxation = relaxation
        self._first = int(np.searchsorted(run.times, since * (1 - 1e-12)))
        self._due = self._first + round(FIRST_WINDOW / (GROWTH - 1))
        self._ends: list[int] = []
        self._masses = np.empty(0)

    def flux(self) -> Flux | None:
        """Call it after each step. At the end of a window, return the flux if there is one."""
        run = self._run
        if run.step < self._due:
            return None
        self._due = self._first + round(GROWTH * (run.step - self._first))
        self._ends = [*self._ends[-3:], run.step]
        before, self._masses = self._masses, run.masses
        if len(self._ends) < 4:
            return None

        values = run.values[self._ends]
        stayed, switched = (values[:, run.rates.index(name)] for name in HEMISPHERES)
        if switched[-1] > stayed[-1]:
            return None
        windows = np.diff(run.times[self._ends])
        rates = np.diff(np.log1p(switched / stayed)) / windows
        rate, window = float(rates[-1]), float(windows[-1])
        dropped = float(run.dropped[self._ends[-2] + 1 : run.step + 1].sum()) / window
        moved = (abs(rate) + dropped) * window
        if not moved or self._unsettled_mass(before) > UNSETTLED * moved:
            return None

        # This is the change that is still to come, and the relative rate at which it may.
        earlier, change = abs(np.diff(rates))
        change = max(change, SUPPORT * earlier) if change < HALVING * earlier else change + earlier
        is_resolved = rate > RESOLVED * dropped
        drift = float(change / rate if is_resolved else CHANGING) / window

        of_transient = change * max(self._relaxation / window, 1)
        of_sign = max(-rate, 0)  # More cells come back than leave, and the rate is given as 0.
        error = of_transient + dropped + of_sign + self._feigned(rate, drift, switched[-1])
        return Flux(max(rate, 0.0), float(error), drift, (values[-1] - values[-2]) / window)

    def _feigned(self, rate: float, drift: float, switched: float) -> float:
        """Bound the part of the flux that is no escape, but due to cells that had crossed before.

        Those are the `switched` share beyond what the `rate` explains, as after a pulse. They come
        back at no more than the rate `drift`, and their mass changes by rounding.
        """
        run = self._run
        now = run.times[run.step]
        rounding = abs(run.masses.sum() + run.dropped.sum() - 1) / now
        return float((drift + ROUNDING_MARGIN * rounding) * max(switched - rate * now, 0))

    def _unsettled_mass(self, before: Array) -> float:
        run = self._run
        changes = abs(run.masses - before)
        starting = run.pole @ run.nodes.points > 0
        return float(changes[starting & (changes > CHANGING * before)].sum())

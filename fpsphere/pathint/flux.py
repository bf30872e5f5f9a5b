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

    `drift` bounds |d ln rate/dτ|. `departures` has, for each rate of the run, by what share its
    change in the last window departed from that of the hemispheres.
    """

    rate: float
    error: float
    drift: float
    departures: Array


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
        dropped = float(run.dropped[self._ends[-2] + 1 : run.step + 1].sum() / windows[-1])
        moved = (abs(rates[-1]) + dropped) * windows[-1]
        if not moved or self._unsettled_mass(before) > UNSETTLED * moved:
            return None

        earlier, change = abs(np.diff(rates))
        change = max(change, SUPPORT * earlier) if change < HALVING * earlier else change + earlier
        drift = change / (windows[-1] * rates[-1]) if rates[-1] > 0 else 0.0
        if rates[-1] < RESOLVED * dropped:  # Then only the masses show how steady the flux is.
            drift = CHANGING / windows[-1]
        last = abs(values[-1] - values[-2])
        departures = np.minimum(abs(last / (abs(switched[-1] - switched[-2]) + 1e-300) - 1), 1)
        error = change * max(self._relaxation / windows[-1], 1) + dropped + max(-rates[-1], 0)
        # Cells that crossed before, as under an earlier pulse, can feign a flux by coming back.
        # So can the rounding of their mass.
        now = run.times[run.step]
        rounding = abs(run.masses.sum() + run.dropped.sum() - 1) / now
        error += (drift + ROUNDING_MARGIN * rounding) * max(switched[-1] - rates[-1] * now, 0)
        return Flux(max(float(rates[-1]), 0.0), float(error), float(drift), departures)

    def _unsettled_mass(self, before: Array) -> float:
        run = self._run
        changes = abs(run.masses - before)
        starting = run.pole @ run.nodes.points > 0
        return float(changes[starting & (changes > CHANGING * before)].sum())

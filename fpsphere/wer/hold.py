"""The end of a run in which the drive is constant and the cell holds, for path integration.

Once the flux over the barrier is steady, the rows follow from the two-state equation,

    dp/dτ = k_out (1 − p) − k_back p.

How far that carries depends on what is known of k_back and of the drift of k_out. The run's own
flux bounds both by the change that it still shows, which serves for some thousand τ. A cell with
two wells has no drift, and a second run from its far well gives k_back for any time.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product

import numpy as np
from scipy.special import exprel

from fpsphere.arrays import Array
from fpsphere.errors import Impossible
from fpsphere.pathint.flux import Flux
from fpsphere.pathint.schedule import SETTLING
from fpsphere.physics.barrier import barrier_height, has_two_wells, held_damping
from fpsphere.physics.model import Model
from fpsphere.physics.problem import Problem

SHARE = 0.25
"""The continuation may take this share of the tolerance."""
PATIENCE = 5.0
"""A solve waits for a steady flux this many times as long as that is expected to take."""
LEAST_DAMPING, USUAL_DAMPING = 0.2, 0.35
"""The share of the well's damping that is reckoned with: at least, and where it is not known."""
NARROWER = 1.5
"""At the barrier, a current adds up to this many times the damping that it adds on the average."""
PREFACTOR = 1e-3
"""An escape rate in 1/τ is taken to be at least this share of Arrhenius' factor."""
SLOW_ESCAPE = 1e-8
"""From a higher such rate on, so many cells come back that the flux is never steady enough to give
the escape rate. The barrier is then low enough for a small mesh of finite volumes."""


@dataclass(frozen=True, eq=False)
class Hold:
    """The last segment of a problem's drive, which is constant from the time `since` on."""

    problem: Problem
    since: float

    @classmethod
    def of(cls, problem: Problem) -> "Hold | None":
        last = problem.model.segments(problem.end)[-1]
        return cls(problem, last.start) if last.constant else None

    @cached_property
    def damping(self) -> float:
        """The share of the well's damping that the drive leaves; 0 if it may write the cell."""
        return held_damping(self.problem)

    def steady_at(self, settling: float, patience: float = 1.0) -> float:
        """Predict when the flux is steady, from the time of `settling` of the cell at rest."""
        damping = float(np.clip(self.damping or USUAL_DAMPING, LEAST_DAMPING, 1))
        return self.since + patience * settling / damping

    def relaxation(self, settling: float) -> float:
        """Return about the longest decay time of a transient in the well."""
        return settling / SETTLING / min(self.damping or USUAL_DAMPING, 1)

    @cached_property
    def _cell(self) -> Model | None:
        """The cell under the last drive, with the temperature that it tends to."""
        model = self.problem.model
        try:
            return model.frozen(model.later(self.problem.end * (1 - 1e-9)).first_levels)[0]
        except Impossible:
            return None

    @cached_property
    def has_two_wells(self) -> bool:
        """A drive that undoes the damping of either well could hold a state of precession."""
        if not (self.damping and self.mirrored().damping and self._cell):
            return False
        return has_two_wells(self._cell)

    @property
    def narrowing(self) -> float:
        """A bound on the factor by which a current that holds the cell raises its barrier."""
        return 1 + NARROWER * max(self.damping - 1, 0)

    def mirrored(self) -> "Hold":
        problem = self.problem
        return Hold(replace(problem, model=problem.model.mirrored()), self.since)

    @cached_property
    def least_rate(self) -> float:
        """An escape rate below the one that is expected. The cell must have two wells."""
        assert self._cell is not None
        return max(PREFACTOR * np.exp(-self.narrowing * (barrier_height(self._cell) or 0)), 1e-250)

    @property
    def has_slow_escape(self) -> bool:
        """Whether the steady flux is the cell's escape rate."""
        return self.has_two_wells and self.least_rate < SLOW_ESCAPE

    def continued(
        self, stayed: float, switched: float, out: Flux, back: Flux | None, lags: Array
    ) -> tuple[Array, Array, Array]:
        """Return both hemispheres' shares at `lags` after the last step, and their common error.

        The shares are monotone in both rates, so their extremes lie at the ends of the ranges.
        """
        # The returns lower the slope of the hazard at the rate k_back, so its drift bounds them.
        back_range = (0.0, out.drift)
        if back:
            back_range = (max(back.rate - back.error, 0), back.rate + back.error)
        drift = 1.0 if self.has_two_wells else np.exp(np.minimum(out.drift * lags / 2, 300))
        out_range = (max(out.rate - out.error, 0) / drift, (out.rate + out.error) * drift)

        def shares(k_out: Array | float, k_back: float) -> Array:
            decay = (k_out + k_back) * lags
            kept, span = np.exp(-decay), lags * exprel(-decay)
            return np.array([stayed * kept + k_back * span, switched * kept + k_out * span])

        found = shares(out.rate, back.rate if back else 0.0)
        smaller = (found.argmin(axis=0), np.arange(len(lags)))
        extremes = [
            abs(shares(*rates) - found)[smaller] for rates in product(out_range, back_range)
        ]
        return found[0], found[1], np.max(extremes, axis=0)

"""How far the predicted log-hazards lie from a table.

Wherever a table has counts, a row says that so many of so many cells switched within an interval,
and its likelihood is binomial. A table without counts has a scatter that the fit must estimate.
"""

from abc import ABC, abstractmethod

import numpy as np
from scipy import special

from fpsphere.arrays import Array
from fpsphere.studies import binomial
from fpsphere.studies.calibration.protocols import hazard

ROUGHEST_RATE = 0.5
"""A rate or a mean time without counts is taken to be good to this much in its logarithm, as it
would be from four events. A larger scatter is blamed on the model."""
USUAL_TRIALS, READING = 100, 0.01
"""A probability without counts is taken to be from so many trials, unless its steps show fewer, and
to be read off its axis to within the second."""
ROUGHEST_DRIVE = 0.05
"""The drive that switches half of the cells is taken to be good to this share."""
USUAL_STEEPNESS = 15.0
"""This is d g/d ln(drive) at a half point, until the cell is known well enough to solve for it."""


class Likelihood(ABC):
    """`measured` has each row's own log-hazard, and `band` the two ends of its rough range.

    The scatter of the residuals is 1 if the table `is_counted`, and must else be estimated.
    """

    measured: Array
    band: Array
    is_counted = False

    @abstractmethod
    def residuals(self, g: Array) -> Array:
        """Return those whose squares add up to the deviance. They rise with g."""

    @abstractmethod
    def widest(self, g: Array) -> Array:
        """Return the largest scatter of each residual that a measurement could explain."""

    def weights(self, g: Array) -> Array:
        """Return the root of each row's Fisher information on g, for a scatter of 1."""
        return (self.residuals(g + 1e-6) - self.residuals(g - 1e-6)) / 2e-6

    def scores(self, g: Array) -> Array:
        """Return how many standard deviations each row is off, at the least."""
        return abs(self.residuals(g)) / self.widest(g)  # type: ignore[no-any-return]

    def deviance_moments(self, g: Array) -> Array:
        """Return the mean and the variance of each row's (residual/widest)², if g is true."""
        return np.array([np.ones(len(g)), np.full(len(g), 2.0)])


class Counts(Likelihood):
    """Of the `trials` of each row, so many have `switched`.

    With a `roughest` scatter, the counts are nominal: they only say how the rows are weighted.
    """

    def __init__(self, switched: Array, trials: Array, roughest: float | None = None) -> None:
        self.switched = switched
        self.trials = trials
        self.is_counted = roughest is None
        self._roughest = roughest or 1.0
        stayed = trials - switched
        self.measured = hazard.of_shares(switched, stayed)
        spread = np.sqrt(np.minimum(switched, stayed) + 0.5)
        self.band = np.array(
            [hazard.of_shares(switched + more, stayed - more) for more in (-spread, spread)]
        )

    def residuals(self, g: Array) -> Array:
        return np.sign(g - self.measured) * np.sqrt(_deviance(self.switched, self.trials, g))  # type: ignore[no-any-return]

    def widest(self, g: Array) -> Array:
        return np.full(len(g), self._roughest)

    def weights(self, g: Array) -> Array:
        odds = hazard.stayed(g) / hazard.switched(g)
        return hazard.cumulative(g) * np.sqrt(self.trials * odds)  # type: ignore[no-any-return]

    def scores(self, g: Array) -> Array:
        if not self.is_counted:
            return super().scores(g)
        rarer, chance = self._rarer_side(g)
        return abs(binomial.scores(rarer, self.trials, chance, chance))  # type: ignore[no-any-return]

    def deviance_moments(self, g: Array) -> Array:
        """A row that expects few events is far from χ², so its outcomes are summed one by one."""
        moments = super().deviance_moments(g)
        chance = self._rarer_side(g)[1]
        few = (self.trials * chance < 20) & self.is_counted
        trials, chance = self.trials[few], chance[few].clip(1e-300)
        counts = np.arange(70.0)[:, None]
        at_least = binomial.at_least(counts, trials, chance)
        chances = at_least[:-1] - at_least[1:]
        own = hazard.of_shares(chance, 1 - chance)
        deviances = _deviance(np.minimum(counts[:-1], trials), trials, own)
        mean = (chances * deviances).sum(axis=0)
        moments[:, few] = mean, (chances * (deviances - mean) ** 2).sum(axis=0)
        return moments

    def _rarer_side(self, g: Array) -> tuple[Array, Array]:
        """Return the count and the chance of the outcome that the model makes the rarer."""
        gone, left = hazard.switched(g), hazard.stayed(g)
        rarer = np.where(gone < left, self.switched, self.trials - self.switched)
        return rarer, np.minimum(gone, left)


def _deviance(switched: Array, trials: Array, g: Array) -> Array:
    stayed = trials - switched
    share = switched / trials
    gone = special.xlogy(switched, share / hazard.switched(g))
    left = special.xlog1py(stayed, -share) + stayed * hazard.cumulative(g)
    return np.maximum(2 * (gone + left), 0)  # type: ignore[no-any-return]


class Rates(Likelihood):
    """Error rates without counts, or with `rising` disturb rates. Their log-odds scatter alike.

    No rate is taken to be measured below the `floor`, nor to within 1 % of 1.
    """

    def __init__(self, rates: Array, rising: bool, floor: float) -> None:
        self._rates = rates
        self._rising = rising
        self._floor = floor
        spread = 0.2 * np.minimum(rates, 1.01 - rates)
        self.measured = self._log_hazard(rates)
        self.band = np.sort([self._log_hazard(rates + more) for more in (-spread, spread)], axis=0)

    def _log_hazard(self, rates: Array) -> Array:
        return hazard.of_shares(*((rates, 1 - rates) if self._rising else (1 - rates, rates)))

    def residuals(self, g: Array) -> Array:
        predicted = hazard.switched(g) if self._rising else hazard.stayed(g)
        ours, theirs = (np.log((p + self._floor) / (1.01 - p)) for p in (predicted, self._rates))
        return ours - theirs if self._rising else theirs - ours  # type: ignore[no-any-return]

    def widest(self, g: Array) -> Array:
        return np.full(len(g), ROUGHEST_RATE)


class Probabilities(Likelihood):
    """Switching probabilities without counts, which scatter alike on a linear axis."""

    def __init__(self, shares: Array) -> None:
        self._shares = shares
        self.trials = trials_shown(shares, USUAL_TRIALS) or USUAL_TRIALS
        self.measured = hazard.of_shares(shares, 1 - shares)
        self.band = np.array(
            [
                hazard.of_shares(shares + more, 1 - shares - more)
                for more in (-2 * READING, 2 * READING)
            ]
        )

    def residuals(self, g: Array) -> Array:
        return hazard.switched(g) - self._shares

    def widest(self, g: Array) -> Array:
        middle = (hazard.switched(g) + self._shares) / 2
        return np.sqrt(middle * (1 - middle) / self.trials + READING**2)  # type: ignore[no-any-return]


class HalfPoints(Likelihood):
    """At each row's drive, half of the cells switch. What scatters is that drive.

    So a residual is the gap in g over its `steepness`, d g/d ln(drive).
    """

    def __init__(self, rows: int) -> None:
        self.steepness = np.full(rows, USUAL_STEEPNESS)
        self.measured = np.full(rows, np.log(np.log(2)))
        self.band = self.measured + np.array([[-0.1], [0.1]])

    def residuals(self, g: Array) -> Array:
        return (g - self.measured) / self.steepness  # type: ignore[no-any-return]

    def widest(self, g: Array) -> Array:
        return np.full(len(g), ROUGHEST_DRIVE)


def trials_shown(shares: Array, most: int) -> int | None:
    """Return the least n, up to the `most`, for which all shares are multiples of 1/n.

    Shares may have been rounded. Those show an n only if 1/n is three units of their last digit or
    more, and if so many of them would fit it by chance in under 2 % of all tables.
    """
    distinct = np.unique(shares)
    digits = next((d for d in range(1, 9) if (abs(distinct.round(d) - distinct) < 1e-12).all()), 9)
    counts = np.arange(1, most + 1)[:, None]
    chance = counts * np.minimum(counts / 10**digits, 1) ** np.count_nonzero(distinct % 1)
    is_telling = (3 * counts <= 10**digits) & (chance < 0.02)
    rounding = np.where(is_telling, 0.51 * 10.0**-digits, 1e-9)
    fits = (abs(distinct - np.round(distinct * counts) / counts) <= rounding).all(axis=1)
    return int(fits.argmax()) + 1 if fits.any() else None

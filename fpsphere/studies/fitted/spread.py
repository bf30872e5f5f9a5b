"""How a fit's uncertainty reaches any result: through a few cells at the edge of its 95 % region.

The covariance is written as independent axes. The result is solved at both ends of each, and its
rises and its falls are each added in squares, on a scale on which it is nearly linear. The ends lie
on straight lines in the cell's scales, as the fit's valley does.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from fpsphere.arrays import Array
from fpsphere.case.case import Case
from fpsphere.case.fitted import Fitted
from fpsphere.case.requirements import kelvin_of
from fpsphere.errors import InputError
from fpsphere.studies.fitted.keys import Chart, FreeKey, FreeKeys
from fpsphere.studies.parameters import in_si

ROUNDED, UNCHANGED = 0.02, (1e-9, 1e-3)
"""A key still has its fitted value if it is within this share of its standard error, as when it has
been rounded. As a share of the value itself, that is kept within these bounds."""
FOLLOWS = 0.3
"""A result follows a key if their correlation is larger than this."""
HALVINGS = 6
"""An end at which no cell can exist is pulled in by halves, at most this many times."""


class Neighbour(NamedTuple):
    """The `changes` that take a case this `share` of the way to one end of an axis."""

    changes: dict[str, Any]
    share: float


class Interval(NamedTuple):
    """The ends for each row. `pull` has, for the last row, half the change along each axis."""

    low: Array
    high: Array
    pull: Array

    def widened(self, value: Array | float, error: Array | float, top: float) -> "Interval":
        """Add the solver's error of the value, in proportion. A value that is a bound has none."""
        share = np.where(value > error, error / np.maximum(value, 1e-300), 0)
        low, high = self.low * (1 - share), self.high * (1 + share)
        return Interval(low, np.minimum(np.maximum(high, value + error), top), self.pull)


def still_fitted(case: Case, fitted: Fitted, exact: str = "") -> list[FreeKey]:
    """Return the keys that have their fitted values, but for one that is taken as `exact`."""
    found = []
    errors = np.sqrt(np.diag(fitted.covariance))
    for name, value, error in zip(fitted.free, fitted.values, errors, strict=True):
        allowed = np.clip(ROUNDED * error, *np.multiply(UNCHANGED, abs(value)))
        try:
            key = FreeKey.of(case, name)
        except InputError:
            continue
        if abs(key.value - value) <= allowed and name != exact:
            found.append(key)
    return found


def measured_kelvins(case: Case, measured: dict[str, tuple[float, float]]) -> list[float]:
    """Return the ends of the measured temperatures, if the case can be taken to them."""
    ends = sorted(set(measured.get("device.temperature", ())))
    return ends if len(ends) > 1 and kelvin_of(case) else []


@dataclass(frozen=True, eq=False)
class Spread:
    """The uncertainty of a case's fitted keys. `notes` names those that count as exact."""

    fitted: Fitted
    case: Case
    keys: list[FreeKey]
    notes: list[str]

    @classmethod
    def of(cls, case: Case, exact: str = "") -> "Spread | None":
        """`case` is then in SI and without [fitted], so that its drive stays as the keys vary."""
        fitted = Fitted.of(case)
        if fitted is None:
            return None
        base = in_si(case).replace({"fitted": None})
        keys = still_fitted(base, fitted, exact)
        notes = [
            f"{name} is not at its fitted value, so it counts as exact in the interval."
            for name in fitted.free
            if name not in [key.name for key in keys]
        ]
        return cls(fitted, base, keys, notes)

    @cached_property
    def _free(self) -> FreeKeys:
        return FreeKeys(self.case, self.keys, measured_kelvins(self.case, self.fitted.measured))

    @cached_property
    def _chart(self) -> Chart:
        return Chart(self._free, np.zeros(len(self.keys)))

    @cached_property
    def covariance(self) -> Array:
        """That of x, for the keys that are still fitted."""
        places = [self.fitted.free.index(key.name) for key in self.keys]
        slopes = self._free.slopes(np.zeros(len(places)))
        return self.fitted.covariance[np.ix_(places, places)] / np.outer(slopes, slopes)  # type: ignore[no-any-return]

    @cached_property
    def _axes(self) -> Array:
        """The steps [coordinate, axis] to the edge of the region.

        The first axis has all the change of Δ. A retention then follows that one alone, and so has
        its true ends even where it saturates.
        """
        inverse = np.linalg.inv(self._chart.directions)
        variances, axes = np.linalg.eigh(inverse @ self.covariance @ inverse.T)
        root = axes * np.sqrt(np.maximum(variances, 0))
        turned = np.linalg.qr((self._chart.barrier_slopes @ root)[:, None], "complete")[0]
        return special.stdtrit(self.fitted.freedom, 0.975) * root @ turned  # type: ignore[no-any-return]

    @cached_property
    def neighbours(self) -> list[Neighbour]:
        """The upper end of each axis, and then the lower end of each."""
        if not self.keys:
            return []
        return [self.towards(end) for sign in (1, -1) for end in sign * np.eye(len(self.keys))]

    def towards(self, direction: Array) -> Neighbour:
        """Return the edge of the region in a direction, which is given along the axes.

        A key that would leave its range stays on its bound, and the others are where that makes
        them likeliest.
        """
        by_key = self._chart.directions @ self._axes
        along = direction / (np.linalg.norm(direction) or 1)
        excess = by_key @ along - (by_key @ along).clip(self._free.low, self._free.high)
        if excess.any():
            along = along - np.linalg.lstsq(by_key[excess != 0], excess[excess != 0], rcond=None)[0]
        for share in 0.5 ** np.arange(HALVINGS + 1):
            if (x := self._chart.moved(share * self._axes @ along)) is not None:
                return Neighbour(self._free.changes(x), float(share))
        raise InputError("fitted.standard_errors: they reach far beyond any cell that can exist.")

    def interval(self, own: Array, others: Array) -> Interval:
        """Combine the case's `own` values [row] with those of its neighbours [neighbour, row]."""
        shares = np.array([neighbour.share for neighbour in self.neighbours])
        moves = (np.reshape(others, (len(shares), len(own))) - own) / shares[:, None]
        up, down = np.split(moves, 2)
        rise = np.linalg.norm(np.maximum(np.maximum(up, down), 0), axis=0)
        fall = np.linalg.norm(np.minimum(np.minimum(up, down), 0), axis=0)
        return Interval(own - fall, own + rise, (up - down)[:, -1] / 2)

    def of_rates(self, rates: Array, are_bounds: Array) -> Interval:
        """Combine probabilities [the case and then its neighbours, row] by their log-odds.

        Where any of them is only an upper bound, the interval begins at 0.
        """
        odds = special.logit(np.clip(rates, 1e-300, 1 - 1e-15))
        low, high, pull = self.interval(odds[0], odds[1:])
        low = np.where(are_bounds.any(axis=0), 0, np.minimum(special.expit(low), rates[0]))
        return Interval(low, np.maximum(special.expit(high), rates[0]), pull)

    def correlations(self, pull: Array) -> Array:
        """Return the size of the correlation of a result with each key."""
        by_key = self._chart.directions @ self._axes
        lengths = np.linalg.norm(by_key, axis=1) * np.linalg.norm(pull)
        return abs(by_key @ pull) / np.maximum(lengths, 1e-300)  # type: ignore[no-any-return]

    def dominant(self, pull: Array) -> str | None:
        """Return the key whose exact value would narrow an interval most; None if no key acts."""
        return self.keys[int(self.correlations(pull).argmax())].name if pull.any() else None

    def may_rest_on_undetermined(self, pull: Array) -> bool:
        """Return whether a result follows a key that the fit left open, or is too small to tell."""
        is_open = np.array([key.name in self.fitted.undetermined for key in self.keys], bool)
        return bool(
            is_open.any() and (not pull.any() or self.correlations(pull)[is_open].max() > FOLLOWS)
        )

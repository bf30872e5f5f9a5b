"""How far a model's predictions lie from a table, or from several."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy import special

from fpsphere.arrays import Array

LEAST_SCATTER = 1e-3
"""No table without counts is trusted further than this, which is about the solver's own error."""


class Likelihood(Protocol):
    @property
    def counted(self) -> bool:
        """Whether the table's counts give its scatter. Otherwise that is estimated."""

    def rough(self, predicted: Array) -> Array:
        """Return residuals on a logarithmic scale, which behave well far from the optimum."""

    def residuals(self, predicted: Array) -> Array:
        """Return those whose squares add up to the deviance."""


@dataclass(frozen=True, eq=False)
class OfRates:
    """Binomial where there are `trials`; otherwise the log-odds have an unknown normal scatter.

    Switching probabilities without a count are read off a `linear` axis, and so is their scatter.
    """

    rates: Array
    trials: Array | None
    floor: float
    linear: bool = False

    @property
    def counted(self) -> bool:
        return self.trials is not None

    def rough(self, predicted: Array) -> Array:
        pad = (1e-2 if self.linear else self.floor) if self.trials is None else 0.5 / self.trials
        top = 1e-2 if self.trials is None else np.maximum(pad, 1e-4)
        ours, theirs = (
            np.log((p + pad) / (1 - p + top)) for p in (predicted.clip(0, 1), self.rates)
        )
        return ours - theirs  # type: ignore[no-any-return]

    def residuals(self, predicted: Array) -> Array:
        if self.trials is None:
            return predicted - self.rates if self.linear else self.rough(predicted)
        p = np.clip(predicted, self.floor / 100, 1 - self.floor / 100)
        divergence = special.kl_div(self.rates, p) + special.kl_div(1 - self.rates, 1 - p)
        return np.sign(p - self.rates) * np.sqrt(2 * self.trials * np.maximum(divergence, 0))  # type: ignore[no-any-return]


@dataclass(frozen=True, eq=False)
class OfDwellTimes:
    """The mean of n exponential times has a gamma distribution. All times are logarithms here."""

    times: Array
    events: Array | None

    @property
    def counted(self) -> bool:
        return self.events is not None

    def rough(self, predicted: Array) -> Array:
        return predicted - self.times

    def residuals(self, predicted: Array) -> Array:
        gap = self.rough(predicted)
        if self.events is None:
            return gap
        divergence = np.expm1(np.minimum(-gap, 100)) + gap
        return np.sign(gap) * np.sqrt(2 * self.events * np.maximum(divergence, 0))  # type: ignore[no-any-return]


class Joint:
    """Several tables, whose predictions stand one after another.

    Beside another table, the residuals of one without counts are divided by its own scatter.
    """

    def __init__(self, parts: Sequence[Likelihood], sizes: Sequence[int]) -> None:
        self._parts = parts
        self._cuts = np.cumsum(sizes)[:-1]
        self.scatters = np.ones(len(parts))
        self.estimates_scatter = len(parts) > 1 and not all(part.counted for part in parts)

    @property
    def counted(self) -> bool:
        return len(self._parts) > 1 or self._parts[0].counted

    def split(self, rows: Array) -> list[Array]:
        return np.split(rows, self._cuts, axis=-1)

    def rough(self, predicted: Array) -> Array:
        pairs = zip(self._parts, self.split(predicted), strict=True)
        return np.concatenate([part.rough(own) for part, own in pairs], axis=-1)

    def residuals(self, predicted: Array) -> Array:
        triples = zip(self._parts, self.split(predicted), self.scatters, strict=True)
        return np.concatenate(
            [part.residuals(own) / scatter for part, own, scatter in triples], axis=-1
        )

    def estimate_scatter(self, predicted: Array) -> None:
        if not self.estimates_scatter:
            return
        for k, (part, own) in enumerate(zip(self._parts, self.split(predicted), strict=True)):
            if not part.counted:
                self.scatters[k] = max(np.sqrt(np.mean(part.residuals(own) ** 2)), LEAST_SCATTER)

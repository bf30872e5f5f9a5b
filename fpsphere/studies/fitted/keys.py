"""The keys that a fit varies, and coordinates for them in which its valley is straight.

Measurements see a cell through its scales: Δ, H_K, τ_d and Ic. H_K is a small difference of large
terms, so the keys Ms and k_i that keep those scales lie on a narrow, curved line. A `Chart` takes
steps that are straight in the logarithms of the scales instead.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from fpsphere.arrays import Array
from fpsphere.case import units
from fpsphere.case.case import Case, reduction
from fpsphere.errors import Impossible, InputError
from fpsphere.studies.parameters import Parameter, spread_of

SPREAD = "variation."
"""A name that begins so is the σ of the key that follows."""
FIELD_SPAN = 0.3
"""A field changes by at least this many H_K for a unit of x, however small it is at first."""
USUAL_SPREAD, LEAST_VARIANCE = 0.05, 1e-6
"""A σ changes by at least the first share of its key for a unit of x. Its variance stays above the
second, in units of x."""
SEEN = 0.05
"""A direction of x counts as one of the scales if it moves their logarithms at least this fast."""
NUDGE, ROUNDS = 1e-6, 30
"""These are the step of the scales' differences, and the most iterations that invert a chart."""


@dataclass(frozen=True)
class FreeKey:
    """A key of the cell, or its σ in [variation]. `value` is in the parameter's unit.

    Its variable x is the logarithm of its ratio to that value; or, if it has a `span`, its shift in
    units of that. For a σ it is the shift of the variance, in which the logarithm of an array's
    small mean rate is linear, and which may go to zero.
    """

    name: str
    parameter: Parameter
    value: float
    span: float | None

    @classmethod
    def of(cls, case: Case, dotted: str) -> "FreeKey":
        first, _, rest = dotted.strip().partition(".")
        if f"{first.lower()}." == SPREAD:
            parameter = Parameter.of(case, rest.replace('"', ""))
            name = f"{SPREAD}{parameter.key}"
            given = str(parameter.key) in case.to_dict().get("variation", {})
            if not (given and (sigma := spread_of(case, parameter))):
                raise InputError(
                    f"{name}: the case gives it no spread to start from. Add one under "
                    f'[variation], like "{parameter.key}" = {{sigma = "5 %"}}.'
                )
            usual = USUAL_SPREAD * parameter.usual_size(case)
            return cls(name, parameter, sigma, 2 * max(sigma, usual) ** 2)
        parameter = Parameter.of(case, dotted)
        span = None if parameter.kind.low > 0 else parameter.usual_size(case)
        if parameter.kind is units.FIELD:
            span = max(abs(parameter.value), FIELD_SPAN * (reduction(case).scales.hk or 1))
        return cls(str(parameter.key), parameter, parameter.value, span)

    @property
    def is_spread(self) -> bool:
        return self.name.startswith(SPREAD)

    @property
    def bounds(self) -> Array:
        """The range of x. A key stays just inside its own, as it is rounded when it is written."""
        ends = np.array([self.parameter.kind.low, self.parameter.kind.high])
        if self.is_spread and self.span:
            return np.array([min(LEAST_VARIANCE - self.value**2 / self.span, 0), np.inf])
        own = (ends - self.value) / self.span if self.span else np.log(ends / self.value)
        return np.array(own * (1 - 1e-9))

    def slope(self, x: float) -> float:
        """Return the derivative of the value by x."""
        if self.is_spread and self.span:
            return self.span / (2 * self.at(x))
        return self.span or self.at(x)

    def at(self, x: float) -> float:
        if self.is_spread and self.span:
            if (variance := self.value**2 + self.span * x) <= 0:
                raise Impossible(f"{self.name}: a variance cannot be negative.")
            return float(np.sqrt(variance))
        return float(self.value + self.span * x if self.span else self.value * np.exp(min(x, 50)))

    def written(self, value: float) -> Any:
        if not self.is_spread:
            return self.parameter.written(value)
        unit = self.parameter.unit
        return {"sigma": f"{value:.12g} {unit}" if unit else float(f"{value:.12g}")}


class FreeKeys:
    """The case as a function of x, which is 0 at its own values.

    The scales are taken at each of the `kelvins`, as a fit to several temperatures fixes them all.
    `evaluations` counts the values of x for which a fit has solved.
    """

    def __init__(self, case: Case, keys: Sequence[FreeKey], kelvins: Sequence[float] = ()) -> None:
        self.case = case
        self.keys = list(keys)
        self.names = [key.name for key in keys]
        self.low, self.high = np.array([key.bounds for key in keys]).T
        self.kelvins = list(kelvins)
        self.evaluations = 0

    def values(self, x: Array) -> Array:
        return np.array([key.at(own) for key, own in zip(self.keys, x, strict=True)])

    def slopes(self, x: Array) -> Array:
        return np.array([key.slope(own) for key, own in zip(self.keys, x, strict=True)])

    def changes(self, x: Array) -> dict[str, Any]:
        pairs = zip(self.keys, self.values(x), strict=True)
        return {key.name: key.written(value) for key, value in pairs}

    def case_at(self, x: Array) -> Case:
        return self.case.replace(self.changes(x))

    def log_scales(self, x: Array) -> Array:
        """Return the logarithms of Δ, H_K, τ_d and each Ic, as far as the cell has them."""
        logs = []
        for heat in [{"device.temperature": kelvin} for kelvin in self.kelvins] or [{}]:
            reduced = reduction(self.case.replace(self.changes(x) | heat))
            if (
                abs(np.dot(reduced.problem.model.pole, reduction(self.case).problem.model.pole))
                < 0.5
            ):
                raise Impossible("device: with these values the layer has another easy axis.")
            scales = reduced.scales
            logs += [scales.delta, scales.hk or 1, scales.tau_d or 1, *scales.ic.values()]
        return np.array(np.log(logs) / np.sqrt(len(self.kelvins) or 1))


class Chart:
    """Coordinates about a point x. A unit step changes a scale, or else a key, by about e.

    `directions` has the derivatives [x, coordinate], and `barrier_slopes` those of ln Δ.
    """

    def __init__(self, keys: FreeKeys, x: Array) -> None:
        self._keys = keys
        self.x = x
        self._logs = keys.log_scales(x)
        slopes = np.column_stack([self._difference(axis) for axis in np.eye(len(x))])
        strengths, axes = np.linalg.eigh(slopes.T @ slopes)
        strengths = np.sqrt(np.maximum(strengths, 0))
        self.directions: Array = (axes / np.maximum(strengths, 1)) @ axes.T
        self.barrier_slopes: Array = slopes[0] @ self.directions
        seen = strengths > SEEN
        # These two matrices turn changes of the scales and of x into the change of x that they
        # would be if all were linear.
        self._by_scales = (axes[:, seen] / strengths[seen] ** 2) @ axes[:, seen].T @ slopes.T
        self._by_keys = axes[:, ~seen] @ axes[:, ~seen].T

    def _difference(self, axis: Array) -> Array:
        for nudge in (NUDGE, -NUDGE):
            try:
                return np.array((self._keys.log_scales(self.x + nudge * axis) - self._logs) / nudge)
            except InputError:
                continue
        return 0 * self._logs

    def moved(self, step: Array) -> Array | None:
        """Return the x of these coordinates, by Broyden's method; None if no cell has them."""
        wanted = self.directions @ step
        x, gap = self.x, -wanted
        jacobian = np.eye(len(x))
        share = 1.0
        for _ in range(ROUNDS):
            if abs(gap).max() <= 1e-7 * abs(wanted).max() + 1e-11:
                break
            trial = x - share * np.linalg.lstsq(jacobian, gap, rcond=None)[0]
            trial = trial.clip(self._keys.low, self._keys.high)
            if not (shift := trial - x).any():
                break
            try:
                new = self._by_scales @ (self._keys.log_scales(trial) - self._logs)
            except InputError:
                share /= 2
                continue
            new += self._by_keys @ (trial - self.x) - wanted
            jacobian += np.outer(new - gap - jacobian @ shift, shift) / (shift @ shift)
            x, gap, share = trial, new, min(2 * share, 1)
        # A step that ends on a bound of a key is shorter than was asked for, and still serves.
        on_bound = ((x == self._keys.low) | (x == self._keys.high)).any()
        return x if on_bound or abs(gap).max() <= 1e-3 * abs(wanted).max() + 1e-11 else None

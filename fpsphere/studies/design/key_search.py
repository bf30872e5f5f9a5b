"""The value of any key at which a rate meets its target, whichever way the rate runs."""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from fpsphere.arrays import Array
from fpsphere.case.case import Case, reduction
from fpsphere.errors import InputError
from fpsphere.studies.parameters import Parameter
from fpsphere.studies.rates import Rates, Request, Solver

STRIDES = 0.1 * 1.7 ** np.arange(10)
"""How far each round looks from the case's value: as logarithms of a factor, up to about 1e5."""
ROUGH, CLOSINGS = 0.1, 12
"""The tolerance while the crossing is far, and the most rounds that close in on it."""
DEPTH = 1e-4
"""Rates are solved down to this share of the target, to have a slope on both sides of it."""
STILL = 1e-5
"""A rate that two rounds change by less than this share does not depend on the key."""
USUAL = {"Hk": 0.05, "Ic": 0.3, "tau": 1.0}
"""The size to begin with for a key that is zero; 0.1 in any other unit."""


class KeySearch:
    """`seen` holds the rates at the case's end, by the values of the key."""

    def __init__(self, case: Case, key: Parameter, rate: str, level: float, solver: Solver) -> None:
        self.case, self.key, self.rate, self.level, self.solver = case, key, rate, level, solver
        self.tolerance = reduction(case).numerics.tolerance
        self.seen: dict[float, Rates] = {}
        self._exact: set[float] = set()

    def _case(self, value: float) -> Case | None:
        try:
            return self.case.replace({str(self.key.key): self.key.written(value)})
        except InputError:
            return None

    def _look(self, values: list[float], tolerance: float) -> None:
        cases = {float(v): case for v in values if (case := self._case(v))}
        floor = self.level * DEPTH
        requests = [
            Request(c, self.rate, np.array([0, reduction(c).end]), tolerance, floor)
            for c in cases.values()
        ]
        self.seen.update(zip(cases, self.solver.rates(requests, str(self.key.key)), strict=True))
        self._exact |= set(cases) if tolerance <= self.tolerance else set()

    def _above(self, value: float) -> float:
        """ln(rate/target). A rate that is lost in its error counts as its upper bound."""
        seen = self.seen[value].values[-1] or np.nan_to_num(self.seen[value].errors[-1])
        return float(np.log(max(seen, self.level * DEPTH) / self.level))

    def curve(self) -> tuple[Array, Rates]:
        x = sorted(self.seen)
        values, errors = np.array([(self.seen[v].values[-1], self.seen[v].errors[-1]) for v in x]).T
        nearest = self.seen[min(x, key=lambda v: abs(self._above(v)))]
        return np.array(x), replace(nearest, values=values, errors=errors)

    def _bracket(self) -> tuple[float, float] | None:
        """The neighbours on both sides of the target that are nearest to the case's value."""
        x, start = sorted(self.seen), self.key.value
        pairs = [(a, b) for a, b in pairwise(x) if (self._above(a) > 0) != (self._above(b) > 0)]
        return min(pairs, key=lambda pair: abs(sum(pair) / 2 - start), default=None)

    def _possible(self, inner: float, outer: float) -> float:
        """`outer`, or a value short of the first on the way to it that no cell can have."""
        if self._case(outer):
            return outer
        near = inner
        for _ in range(12):
            middle = (near + outer) / 2
            near, outer = (middle, outer) if self._case(middle) else (near, middle)
        return inner + 0.8 * (near - inner)

    def _ways(self) -> list[Array]:
        """The values to try on each side. A key keeps its sign, unless it is zero."""
        start, kind = self.key.value, self.key.kind
        if start:
            down = start * np.exp(-STRIDES)
            return [start * np.exp(STRIDES), down if kind.low > 0 else np.append(down[:6], 0)]
        scale = reduction(self.case).scales.unit(str(self.key.key), kind) or 1
        return [
            sign * scale * USUAL.get(kind.device_unit, 0.1) * STRIDES / STRIDES[0]
            for sign in (1, -1)
        ]

    def _widen(self) -> None:
        """Go out on both sides. One that leads clearly away from the target waits for the other."""
        start, rough = self.key.value, max(self.tolerance, ROUGH)
        ways = [[start, *way] for way in self._ways()]
        probe = next(filter(None, (self._case(way[1]) for way in ways)), None)
        here, there = reduction(self.case), probe and reduction(probe)
        if (
            there
            and (there.problem.model, there.end, there.problem.relax)
            == (here.problem.model, here.end, here.problem.relax)
            and self.rate != "energy_J"
        ):
            raise self._idle()
        self._look([start], rough)
        while not self._bracket() and (ways := [way for way in ways if len(way) > 1]):
            hopeful = [
                w for w in ways if abs(self._above(w[0])) < abs(self._above(start)) + 3 * rough
            ]
            if not hopeful:
                break
            for way in hopeful:
                value = self._possible(way[0], way[1])
                way[:] = (
                    [value, *way[2:]] if value == way[1] else [value, *way[1 : 1 + (len(way) > 3)]]
                )
            self._look([way[0] for way in hopeful], rough)
            values = np.array([rates.values[-1] for rates in self.seen.values()])
            unsaturated = self.level * DEPTH < values[0] < 0.49
            if len(values) >= 5 and unsaturated and np.ptp(values) < STILL * values[0]:
                raise self._idle()

    def _idle(self) -> InputError:
        return InputError(
            f"--find: {self.key.key} does not move {self.rate} in this case. Choose another key."
        )

    def find(self) -> tuple[float, float]:
        """The value and its error; NaN if the rate does not cross the target."""
        self._widen()
        for _ in range(CLOSINGS):
            if not (pair := self._bracket()):
                return np.nan, np.nan
            (low, high), (at_low, at_high) = pair, map(self._above, pair)
            share, slope = at_low / (at_low - at_high), abs(at_high - at_low) / (high - low)
            found = low + share * (high - low)
            if set(pair) <= self._exact and abs(at_high - at_low) < 0.5:
                break
            if abs(at_high - at_low) < 3:
                width = min(0.1 / slope, 0.3 * (high - low))
                self._look([found - width, found + width], self.tolerance)
            else:
                self._look(
                    [
                        low + s * (high - low)
                        for s in np.clip([share - 0.1, share + 0.1], (0.05, 0.3), (0.7, 0.95))
                    ],
                    max(self.tolerance, ROUGH),
                )
        ends = [self.seen[value] for value in (low, high)]
        relative = max(end.errors[-1] / max(end.values[-1], self.level) for end in ends)
        # A line through the logarithms is off by a small share of the bracket, the less the nearer
        # an end.
        return found, relative / slope + 0.1 * share * (1 - share) * (high - low) * min(
            abs(at_high - at_low), 10
        )

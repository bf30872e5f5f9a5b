"""The protocol of a swept field, current or voltage.

A row is a bin of the drive. Of the cells that reach it unswitched, a binomial number switch in it.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import special

from fpsphere.arrays import Array
from fpsphere.case.case import Case, reduction
from fpsphere.record import Table
from fpsphere.result import blank
from fpsphere.studies.calibration.columns.settings import START, Settings, other_start
from fpsphere.studies.calibration.protocols import hazard
from fpsphere.studies.calibration.protocols.experiment import (
    LONG,
    ROUGH,
    Experiment,
    Predictor,
    has_two_states,
)
from fpsphere.studies.calibration.protocols.likelihood import Counts
from fpsphere.studies.rates import EXCHANGE, Rates, Request

NODES = 5
"""The escape rate of slow sweeps is solved at this many drives. Its logarithm is nearly a
parabola."""
BEFORE = 0.4
"""Those drives begin this share of the bins' range before the first bin, as cells switch there
too."""
PIECES = 16
"""The rate is integrated over a bin in this many pieces, in each of which its logarithm is
linear."""
QUANTILES = {"10": 0.1, "50": 0.5, "90": 0.9}
"""The model's curves are the levels by which these shares of the cells have switched."""


@dataclass(frozen=True, eq=False)
class Ramp:
    """The cells that were swept at one signed `speed`, under the conditions of the row `source`.

    The `edges` of its bins rise, and are the drive's levels times the speed's sign. The sweep
    starts at the first. So many cells have `reached` each bin, and so many have `switched` in it.
    """

    speed: float
    source: int
    edges: Array
    reached: Array
    switched: Array
    lines: Array

    @property
    def sign(self) -> float:
        return float(np.sign(self.speed))

    @property
    def seconds(self) -> Array:
        return (self.edges - self.edges[0]) / abs(self.speed)  # type: ignore[no-any-return]


class Sweeps(Experiment):
    """The search integrates the escape rate along slow sweeps, and all speeds share its solves.

    With a `roughest` scatter, the counts are nominal.
    """

    kind = "sweeps"
    quantity = "p_switch"

    def __init__(
        self,
        settings: Settings,
        ramps: Sequence[Ramp],
        case: Case,
        words: tuple[str, str],
        roughest: float | None = None,
    ) -> None:
        self.settings = replace(settings, drive=replace(settings.drive, shape=()))
        self.layout, self.understood = words
        self._ramps = ramps
        self._sizes = [len(ramp.reached) for ramp in ramps]
        self.lines = np.concatenate([ramp.lines for ramp in ramps])
        self.drives = np.concatenate([ramp.sign * ramp.edges[1:] for ramp in ramps])
        self.sources = np.repeat([ramp.source for ramp in ramps], self._sizes)
        trials = np.concatenate([ramp.reached for ramp in ramps]).astype(float)
        switched = np.concatenate([ramp.switched for ramp in ramps]).astype(float)
        self.likelihood = self._counts = Counts(switched, trials, roughest)
        self._floor = 1e-3 / trials.max()
        self._changes = [self._changes_of(ramp, case) for ramp in ramps]

        tau_d = reduction(case).scales.tau_d or 1
        steady = (self.settings.case_at(case, changes, 0.0) for changes in self._changes)
        shortest = min(ramp.seconds[-1] for ramp in ramps)
        self._is_slow = shortest >= 10 * LONG * tau_d and all(map(has_two_states, steady))
        # Ramps that differ only in their speed have one path, and so one set of drives.
        names = [repr((ramp.sign, own)) for ramp, own in zip(ramps, self._changes, strict=True)]
        self._paths = [np.flatnonzero(np.array(names) == name) for name in dict.fromkeys(names)]
        self._nodes = [_nodes([ramps[k] for k in path]) for path in self._paths]

    def _changes_of(self, ramp: Ramp, case: Case) -> dict[str, Any]:
        changes = self.settings.changes(ramp.source) | {"time.relax": None}
        if self.settings.holds(case, ramp.source, ramp.sign):
            changes[START] = other_start(case.replace({START: changes.get(START, case.get(START))}))
        return changes

    def requests(self, case: Case) -> list[Request]:
        if not self._is_slow:
            return [replace(own, tolerance=ROUGH, both_ends=False) for own in self.checks(case)]
        return [
            Request(
                self.settings.case_at(case, self._changes[path[0]], level), EXCHANGE, None, ROUGH
            )
            for path, nodes in zip(self._paths, self._nodes, strict=True)
            for level in self._ramps[path[0]].sign * nodes
        ]

    def logs(self, solved: Sequence[Rates]) -> Array:
        if not self._is_slow:
            return self.checked(solved)[0]
        rates = np.reshape([own.values[0] for own in solved], (-1, NODES))
        found = {
            k: _integrated(self._ramps[k], nodes, logs)
            for path, nodes, logs in zip(self._paths, self._nodes, rates, strict=True)
            for k in path
        }
        return np.concatenate([found[k] for k in sorted(found)])

    def _by_ramp(self, rows: Array) -> list[Array]:
        return np.split(rows, np.cumsum(self._sizes)[:-1], axis=-1)

    def hazard_before(self, g: Array) -> Array:
        parts = self._by_ramp(hazard.cumulative(g))
        first = np.zeros_like(g[..., :1])
        sums = [np.concatenate([first, own.cumsum(axis=-1)[..., :-1]], axis=-1) for own in parts]
        return np.concatenate(sums, axis=-1)

    def checks(self, case: Case) -> list[Request]:
        found = []
        for ramp, changes in zip(self._ramps, self._changes, strict=True):
            ends = ramp.sign * ramp.edges[[0, -1]]
            cell = self.settings.swept(case, changes, ends, ramp.seconds[-1])
            times = ramp.seconds / ramp.seconds[-1] * reduction(cell).end
            found.append(Request(cell, "p_switch", times, None, self._floor, both_ends=True))
        return found

    def checked(self, solved: Sequence[Rates]) -> Array:
        """A ramp's errors go together, so a bin has that of the hazard up to its end."""
        found = []
        for rates in solved:
            g, errors = hazard.of_rate(rates.values[1:], rates.errors[1:], True, self._floor / 100)
            within = np.diff(np.exp(g), prepend=0)
            is_lost = within <= 0
            own = np.where(is_lost, np.exp(g), within)
            found.append([np.log(own), np.where(is_lost, np.inf, errors)])
        return np.hstack(found)

    def tables(self, case: Case, g: Array, errors: Array, predict: Predictor) -> list[Table]:
        name = self.settings.column
        ramps = self._ramps
        speeds = np.array([ramp.speed for ramp in ramps])
        table = {
            "sweep_rate": np.repeat(speeds, self._sizes),
            f"{name}_from": np.concatenate([ramp.sign * ramp.edges[:-1] for ramp in ramps]),
            name: self.drives,
            "trials": self._counts.trials if self._counts.is_counted else blank(len(g)),
            "p_switch_measured": self._counts.switched / self._counts.trials,
            "p_switch": hazard.switched(g),
            "p_switch_error": errors * hazard.cumulative(g) * hazard.stayed(g),
            "residual": self.likelihood.residuals(g),
        }
        curves = {"sweep_rate": speeds}
        for label, share in QUANTILES.items():
            for end in ("", "_measured"):
                pairs = zip(ramps, self._by_ramp(table[f"p_switch{end}"]), strict=True)
                curves[f"{name}_{label}{end}"] = np.array([_level(*pair, share) for pair in pairs])
        firsts = np.array([ramp.source for ramp in ramps])
        return [table | self.settings.table(self.sources), curves | self.settings.table(firsts)]


def _nodes(ramps: list[Ramp]) -> Array:
    """Return Chebyshev's points over the bins of the ramps, and some way before them."""
    first = min(ramp.edges[1] for ramp in ramps)
    last = max(ramp.edges[-1] for ramp in ramps)
    origin = min(ramp.edges[0] for ramp in ramps)
    first = max(first - BEFORE * max(last - first, (last - origin) / 4), origin)
    return first + (last - first) * (1 - np.cos(np.linspace(0, np.pi, NODES))) / 2  # type: ignore[no-any-return]


def _integrated(ramp: Ramp, nodes: Array, logs: Array) -> Array:
    """Return the log-hazard of each bin, for the logarithms of the escape rate at the nodes."""
    curve = np.polynomial.Chebyshev.fit(nodes, logs, NODES - 1)
    levels = np.linspace(ramp.edges[:-1], ramp.edges[1:], PIECES + 1)
    # The first bin is far wider than the others, and its cells switch near its end.
    levels[1:, 0] = np.linspace(np.clip(nodes[0], *ramp.edges[:2]), ramp.edges[1], PIECES)
    rises = max(curve.deriv()(nodes[0]), 0)
    rates = curve(np.maximum(levels, nodes[0])) + rises * np.minimum(levels - nodes[0], 0)
    widths = np.diff(levels, axis=0) / abs(ramp.speed)
    shares = widths * special.exprel(-abs(np.diff(rates, axis=0)))
    return special.logsumexp(np.maximum(rates[1:], rates[:-1]), b=shares, axis=0)  # type: ignore[no-any-return]


def _level(ramp: Ramp, chances: Array, share: float) -> float:
    """Return the drive by which a share of the cells has switched; NaN beyond the bins."""
    gone = 1 - np.cumprod(1 - chances)
    return float(ramp.sign * np.interp(share, gone, ramp.edges[1:], left=np.nan, right=np.nan))

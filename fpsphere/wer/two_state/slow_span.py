"""A slow span: the rates along its drive, and the two-state equation through it."""

import time
from dataclasses import replace
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from fpsphere.arrays import Array
from fpsphere.numerics import Numerics
from fpsphere.physics.model import Model
from fpsphere.runtime.pool import Failure, Pool
from fpsphere.runtime.watch import Saved, Watch
from fpsphere.solve.replay import Departed
from fpsphere.wer import choices
from fpsphere.wer.budget import Budget
from fpsphere.wer.estimate import meets
from fpsphere.wer.two_state.equation import Shares, integrate
from fpsphere.wer.two_state.exchange import Exchange, exchange
from fpsphere.wer.two_state.spans import LAG, Span, corners
from fpsphere.wer.two_state.table import Path, path_through

STEPS = 2000
"""The equation takes about this many steps along each path. ln k then changes by under 0.1 in one,
and the error of a step is far below that of the rates."""
ROUNDS, MOST_NODES = 12, 200
"""The table of rates is refined at most this often, and to at most so many solves on a path."""
UNSEEN = 0.02
"""While a share is below this part of the floor, no rate needs to be known better for it."""
TIGHTENING = 5.0
"""The tolerance of the rates falls by this factor, or by its square if once would not do."""
FINEST_TOLERANCE = 2e-4
"""A rate is never solved more exactly. That serves a tail of exp(−30) to the usual tolerance."""


class Course(NamedTuple):
    """The `shares` at the `times`, and the part of their error that the neglected lag causes."""

    times: Array
    shares: Shares
    lag_error: Array

    def at(self, rows: Array) -> Shares:
        index = np.minimum(np.searchsorted(self.times, rows * (1 - 1e-14)), len(self.times) - 1)
        return Shares(*(part[index] for part in self.shares))


def _solved(job: tuple[Model, Array, Numerics, Budget]) -> Exchange:
    """A rate that is a negligible share of the other keeps only that share of the cells."""
    model, levels, numerics, budget = job
    return exchange(model, levels, budget.for_rest(numerics), least=numerics.neglected)


class RateTable:
    """The rates of one model at constant levels. They are the checkpoint of a slow drive."""

    def __init__(self, model: Model, watch: Watch, workers: int | None) -> None:
        self.budget = Budget(time.time())
        self._model = model
        self._watch = watch
        # An axial solve takes less time than a worker's start.
        self._workers = 1 if model.axisymmetric and not model.body else workers
        self.known: dict[str, list[float]] = dict((watch.resumed() or {}).get("exchanges", {}))
        self.levels: list[dict[str, Any]] = []
        """These are the reports of the solves since the job began or was resumed."""

    def fill(self, wanted: list[tuple[Path, float]], numerics: Numerics) -> None:
        """Solve each path at its s."""
        levels = [path.origin + s * path.direction for path, s in wanted]
        # A quadrature takes no tolerance. Older checkpoints have True in its place, beside rates
        # that can be wrong; those are thus solved again.
        accuracy = "quadrature" if self._model.axisymmetric else numerics.tolerance
        keys = [repr((own.round(14).tolist(), accuracy)) for own in levels]
        todo = {key: own for key, own in zip(keys, levels, strict=True) if key not in self.known}
        jobs = [(self._model, own, numerics, self.budget) for own in todo.values()]
        with Pool(_solved, self._workers, self._watch) as pool:
            for k, found in pool.completed(jobs, "rates along the drive", self.tick):
                if isinstance(found, Failure):
                    raise found.error()
                self.levels += found.levels
                numbers = [
                    *found.logs,
                    *found.errors,
                    found.mean,
                    found.mean_error,
                    found.converged,
                ]
                self.known[list(todo)[k]] = list(map(float, numbers))
        for (path, s), key in zip(wanted, keys, strict=True):
            numbers = self.known[key]
            logs, errors = np.reshape(numbers[:4], (2, 2))
            path.solves[s] = Exchange(logs, errors, numbers[4], numbers[5], bool(numbers[6]))

    def tick(self) -> None:
        self._watch.tick(lambda: Saved({"exchanges": self.known}))


class SlowSpan:
    """The grid of times of one span, with the path that each part of it lies on."""

    def __init__(self, model: Model, span: Span, rows: Array) -> None:
        self._model = model
        knots, levels = corners(model, span.end)
        inner = knots[(knots > span.start) & (knots < span.end)]
        edges = np.unique([span.start, *inner, span.end])
        ends = np.array(
            [[signal(edges[:-1]), signal(edges[1:], True)] for signal in model.programme]
        )
        pieces = ends.transpose(2, 1, 0)
        # All pieces share one path where one signal varies, as in a loop or a measured profile.
        shared = path_through(pieces.reshape(-1, levels.shape[1]))
        self.paths = [shared] if shared else []
        self._parts: list[tuple[Path, Array, Array]] = []
        for number, ((first, last), piece) in enumerate(zip(pairwise(edges), pieces, strict=True)):
            path = next((path for path in self.paths if path.holds(piece)), None)
            if path is None:
                self.paths.append(path := Path(piece[0], piece[1] - piece[0]))
            s = path.place(piece)
            count = 2 + int(STEPS * abs(s[1] - s[0]))
            if s[0] != s[1]:  # A run that ends a little after its ramp has one more, level piece.
                count = choices.fixed(f"steps {number}", count)
            times = np.linspace(first, last, count)
            times = np.union1d(times, rows[(rows > first) & (rows < last)])
            self._parts.append((path, times, np.interp(times, [first, last], s)))
        self._rows = rows[(rows > span.start) & (rows <= span.end)]

    def solve(self, first: Shares, table: RateTable, numerics: Numerics, rates: Array) -> Course:
        """Refine the table until the rows meet the tolerance, as far as the lag allows.

        `rates` says whether the starting share and the other are asked for.
        """
        own = replace(numerics, tolerance=numerics.tolerance / 2)
        self._fill(table, self._first_nodes(), own)
        for round_ in range(ROUNDS + 1):
            times, logs, solved, between = self._sampled()
            gaps = np.diff(times)[:, None]
            slopes = abs(np.diff(logs, axis=0)) / np.where(gaps > 0, gaps, np.inf)
            lag = LAG * np.vstack([slopes[:1], slopes])
            start = first._replace(error=first.error + LAG * _flux(first, logs[0]))
            course = integrate(start, times, logs, solved + between + lag)
            of_lag, of_solves, of_table = (
                integrate(first._replace(error=np.array(0.0)), times, logs, part).error
                for part in (lag, solved, between)
            )
            checked = np.searchsorted(times, [*self._rows * (1 - 1e-14), times[-1]])
            values = np.array(course[:2])[rates][:, checked]

            def suffices(
                error: Array, share: float, at: Array = checked, of: Array = values
            ) -> bool:
                return bool(meets(of, error[at] / share, numerics.tolerance, numerics.floor).all())

            if round_ == ROUNDS or choices.are_replayed() or table.budget.has_ended(numerics):
                break
            matters = self._matters(course, times, logs, numerics)
            if not suffices(of_table, 0.2) and self._add_nodes(between * matters, table, own):
                continue
            if suffices(of_solves, 0.6) or own.tolerance <= FINEST_TOLERANCE:
                break
            factor = TIGHTENING ** (1 if suffices(of_solves / TIGHTENING, 0.6) else 2)
            own = replace(own, tolerance=max(own.tolerance / factor, FINEST_TOLERANCE))
            self._fill(table, self._nodes_near(matters.any(axis=1)), own)
        for number, path in enumerate(self.paths):
            choices.keep(f"nodes {number}", sorted(path.solves))
        return Course(times, course, of_lag)

    def _first_nodes(self) -> list[tuple[Path, float]]:
        """Return where the paths are solved first. A replay takes all its nodes at once."""
        found = []
        choices.same("count of paths", len(self.paths))
        for number, path in enumerate(self.paths):
            direction = choices.fixed(f"direction {number}", path.direction)
            if (direction.any() or path.direction.any()) and direction @ path.direction <= 0:
                raise Departed("a slow part of the drive goes another way")
            nodes = choices.fixed(f"nodes {number}", path.first_nodes())
            found += [(path, float(s)) for s in nodes]
        return found

    def _fill(self, table: RateTable, wanted: list[tuple[Path, float]], numerics: Numerics) -> None:
        """Solve each path at its s. Frozen choices belong to a node, whose levels may change, so
        they cannot come from the table."""
        if not choices.are_frozen():
            table.fill(wanted, numerics)
            return
        for path, s in wanted:
            with choices.scope(f"path {self.paths.index(path)} at {s}"):
                path.solves[s] = exchange(self._model, path.origin + s * path.direction, numerics)

    def _sampled(self) -> tuple[Array, Array, Array, Array]:
        """Return the times, ln k, the errors of the solves and those of the interpolation."""
        interpolants = {id(path): path.interpolant() for path in self.paths}
        parts = [(times, *interpolants[id(path)](s)) for path, times, s in self._parts]
        times, logs, solved, between = (
            np.concatenate(column) for column in zip(*parts, strict=True)
        )
        return times, np.minimum(logs, 50), solved, between

    @staticmethod
    def _matters(course: Shares, times: Array, logs: Array, numerics: Numerics) -> Array:
        """Mark where each rate [time, way] moves enough cells to change a share."""
        moved = np.exp(logs) * np.gradient(times)[:, None] * np.column_stack(course[:2])
        smaller = np.minimum(course.start, course.other)[:, None]
        least = 1e-2 * numerics.tolerance * np.maximum(smaller, numerics.floor) / STEPS
        return (moved > least) & (smaller > UNSEEN * numerics.floor)  # type: ignore[no-any-return]

    def _by_path(self, marked: Array) -> list[tuple[Path, Array]]:
        """Return the s of the `marked` times, for each part."""
        cuts = np.cumsum([len(times) for _, times, _ in self._parts])[:-1]
        return [
            (p, s[own]) for (p, _, s), own in zip(self._parts, np.split(marked, cuts), strict=True)
        ]

    def _add_nodes(self, errors: Array, table: RateTable, numerics: Numerics) -> bool:
        """Halve the intervals with the largest `errors`. Return whether there were any."""
        worst = errors.max(axis=1)
        wanted = {
            (path, float(middle))
            for path, s in self._by_path(worst > worst.max() / 10)
            for middle in path.middles(s)
            if len(path.solves) < MOST_NODES
        }
        self._fill(
            table, sorted(wanted, key=lambda pair: (self.paths.index(pair[0]), pair[1])), numerics
        )
        return bool(wanted)

    def _nodes_near(self, marked: Array) -> list[tuple[Path, float]]:
        found: dict[tuple[Path, float], None] = {}
        for path, s in self._by_path(marked):
            nodes = np.array(sorted(path.solves))
            after = np.unique(np.searchsorted(nodes, s))
            near = np.clip(np.union1d(after - 1, after), 0, len(nodes) - 1).astype(int)
            found |= {(path, float(node)): None for node in nodes[near]}
        return list(found)


def _flux(shares: Shares, logs: Array) -> float:
    """Return the rate at which cells move either way. A start delays that by the lag too."""
    return float(np.exp(logs) @ [shares.start, shares.other])

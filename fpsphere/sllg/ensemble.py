"""Run trajectories in batches, and keep only their counts."""

from collections.abc import Iterator
from dataclasses import asdict, dataclass, fields
from typing import Protocol

import numpy as np

from fpsphere import limits
from fpsphere.arrays import Array
from fpsphere.grid import Grid
from fpsphere.physics.problem import Problem
from fpsphere.runtime.comm import Comm
from fpsphere.runtime.watch import Saved, Watch
from fpsphere.sllg.dynamics import Dynamics, Steps
from fpsphere.sllg.start import StartSampler

PATHS, PATH_POINTS = 8, 3000
RELAXATIONS = 20
"""Each trajectory relaxes from at most this many output times; with more, they take turns."""
PAIRED_ROWS = 64


class Engine(Protocol):
    name: str
    batch: int

    def step_size(self, fastest: float, diffusion: float) -> float: ...
    def advance(
        self, dynamics: Dynamics, steps: Steps, m: Array, alive: Array, keys: Array
    ) -> None: ...


@dataclass
class Counts:
    """Numbers of trajectories, by output time unless noted.

    `pairs` counts those that have failed at both of two `paired_rows`. `histograms` is
    [snapshot, cell].
    """

    failed: Array
    settled: Array
    relaxed: Array
    pairs: Array
    histograms: Array


def paired_rows(rows: int) -> Array:
    return np.unique(np.linspace(1, rows - 1, PAIRED_ROWS).round().astype(int))


class Ensemble:
    """`grid` is the whole mesh for the histograms. Its frame need not be the problem's."""

    def __init__(
        self, problem: Problem, grid: Grid, engine: Engine, seed: int, step: float | None = None
    ) -> None:
        self.problem = problem
        self.grid = grid
        self.engine = engine
        self.seed = seed
        model = problem.model
        frame = problem.frame()
        self.driven = Dynamics(model, frame, problem.boundary)
        self.resting = Dynamics(model.at_rest(), frame, problem.boundary)
        self.step = step or self._default_step(self.driven, problem.end)
        self.rest_step = step or self._default_step(self.resting, 1.0)
        steps = problem.end / self.step + (problem.relax or 0) / self.rest_step
        limits.check(
            "time.end",
            steps,
            limits.STEPS,
            "steps a trajectory",
            "Shorten it, or use `run`, which takes long steps.",
        )
        self.sampler = StartSampler(problem)
        self.path_times: list[float] = []
        self.paths: list[Array] = []

    def _default_step(self, dynamics: Dynamics, end: float) -> float:
        size = self.engine.step_size(
            dynamics.fastest(dynamics.model.drive_corners(end)), dynamics.model.diffusion
        )
        return size / 4 if dynamics.walls.present and self.engine.name == "compiled" else size

    def run(self, count: int, comm: Comm, watch: Watch) -> Counts:
        """Batches are cut by `count` alone, and dealt to the ranks in turn."""
        batches = max(-(-count // self.engine.batch), min(count // 4096, 8))
        size = -(-count // batches)
        saved = watch.resumed()
        if saved and len(saved["counts"]["failed"]) != len(self.problem.times):
            saved = None  # format 1 counted nothing after the last whole `every`
        total, done = (Counts(**saved["counts"]), saved["done"]) if saved else (self._nothing(), 0)
        if saved:
            self.path_times = saved["path_times"]
            self.paths = list(saved["paths"])

        def state() -> Saved:
            paths = self.paths if done else []
            return Saved(
                {
                    "counts": asdict(total),
                    "done": done,
                    "path_times": self.path_times[: len(paths)],
                    "paths": np.array(paths),
                }
            )

        while done < batches:
            index = done + comm.rank
            counts = self._nothing()
            for share in self._batch(index, int(np.clip(count - index * size, 0, size)), counts):
                watch.report("trajectories", min((done + share * comm.size) / batches, 1))
                watch.tick(state)
            for field in fields(Counts):
                getattr(total, field.name)[...] += comm.sum(getattr(counts, field.name))
            done += comm.size
        return total

    def _nothing(self) -> Counts:
        rows = len(self.problem.times)
        paired = len(paired_rows(len(self.problem.times)))
        shapes = (
            rows,
            rows,
            rows,
            (paired, paired),
            (len(self.problem.snapshots), self.grid.cells),
        )
        return Counts(*(np.zeros(shape, dtype=np.int64) for shape in shapes))

    def _batch(self, index: int, size: int, counts: Counts) -> Iterator[float]:
        """Fill `counts`. Yields the share done, equally often for any batch, even an empty one."""
        problem = self.problem
        rng = np.random.default_rng([self.seed, index])
        m = self.sampler.draw(size, rng)
        alive = np.ones(size, dtype=bool)
        keys = rng.integers(2**64, size=size, dtype=np.uint64)
        segments = problem.model.segments(problem.end)
        rows = paired_rows(len(problem.times))
        failures = []
        tau = 0.0
        first = 0
        if index == 0:
            self.path_times = [0.0]
            self.paths = [m[:, :PATHS].copy()]
        for stop in np.union1d(problem.times, problem.snapshots):
            for steps in self.driven.steps(segments, tau, stop, self.step, first):
                if size:
                    self._advance(steps, m, alive, keys, traced=index == 0)
                first += len(steps.drives)
                yield steps.end / problem.end
            tau = stop
            for row in np.flatnonzero(problem.times == stop):
                failed = alive.copy() if problem.boundary.absorbing else m[2] > 0
                counts.failed[row] = failed.sum()
                failures += [failed] * int(row in rows)
                if problem.relax:
                    for _ in self._relax(int(row), m, alive, rng, counts):
                        yield tau / problem.end
            for snapshot in np.flatnonzero(problem.snapshots == stop):
                cells = self.grid.cell_at(self.driven.frame @ m[:, alive])
                counts.histograms[snapshot] = np.bincount(cells, minlength=self.grid.cells)
        table = np.array(failures, dtype=np.float32)
        counts.pairs[...] = table @ table.T

    def _advance(self, steps: Steps, m: Array, alive: Array, keys: Array, traced: bool) -> None:
        """The first few trajectories of a `traced` batch pause often, to note where they are."""
        few = slice(PATHS * traced)
        rest = slice(PATHS * traced, None)
        if len(alive[rest]):
            self.engine.advance(self.driven, steps, m[:, rest], alive[rest], keys[rest])
        for part in (
            steps.cut(int(self.problem.end / self.step / PATH_POINTS) + 1) if traced else ()
        ):
            self.engine.advance(self.driven, part, m[:, few], alive[few], keys[few])
            self.path_times.append(part.end)
            self.paths.append(np.where(alive[few], m[:, few], self.paths[-1]))

    def _relax(
        self, row: int, m: Array, alive: Array, rng: np.random.Generator, counts: Counts
    ) -> Iterator[None]:
        """Stop the drive for copies of the trajectories whose turn it is."""
        duration = self.problem.relax or 0.0
        turns = -(-(len(self.problem.times) - 1) // RELAXATIONS)
        m = m[:, row % turns :: turns].copy()
        alive = alive[row % turns :: turns].copy()
        keys = rng.integers(2**64, size=len(alive), dtype=np.uint64)
        for steps in self.resting.steps(
            self.resting.model.segments(duration), 0, duration, self.rest_step, 0
        ):
            if len(alive):
                self.engine.advance(self.resting, steps, m, alive, keys)
            yield
        counts.settled[row] = (alive & (m[2] > 0)).sum()
        counts.relaxed[row] = len(alive)

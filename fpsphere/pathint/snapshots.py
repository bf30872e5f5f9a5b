"""The density ρ and the chance to fail χ at any times, from one level of path integration.

The masses of a `Propagation` have had half a step of diffusion too many, and are known only at the
ends of the steps. So a snapshot takes a step of its own, from the last end that lies at least one
step before it. That step is split as any other, and its last half of the diffusion is still wide
enough for the nodes. χ comes by the transposed steps, from the other side.

If a snapshot lies on the end of a step, its own step is that one, and its error extrapolates as a
rate's does. Elsewhere it is up to twice as long, and its error only falls with the level.
"""

import math
from collections.abc import Iterator
from functools import cache, partial

import numpy as np

from fpsphere.arrays import Array
from fpsphere.pathint.kernel import Diffusion, Threads
from fpsphere.pathint.motions import SUBSTEPS
from fpsphere.pathint.nodes import Nodes, sphere_nodes, starting_masses
from fpsphere.pathint.propagation import Propagation
from fpsphere.pathint.sampling import CellPoints, Sampler
from fpsphere.pathint.schedule import SPACING
from fpsphere.physics.model import Model
from fpsphere.physics.rates import SETTLED
from fpsphere.physics.well import starting_well

FINEST = 3
"""Within a step of the start or the end, a snapshot's own step is short, and gets nodes that are up
to this many times closer. A still shorter one is blurred by a ninth of a step's variance."""
SAME_TIME = 1e-9
"""Two times count as one if they differ by less than this share of the run."""


class Snapshots:
    """Iterate over `advance()` to run it. Then `rho` and `chance` are [time, cell].

    `rho` has the cell means of ρ, none below `least`. `chance` is the chance that a magnet in the
    cell counts towards the rate `failing` at the end: the mean of χ with the weight ρ.
    """

    def __init__(
        self,
        model: Model,
        run: Propagation,
        threads: Threads,
        times: Array,
        points: CellPoints,
        failing: str | None,
        least: float,
    ) -> None:
        self._model = model
        self._run = run
        self._threads = threads
        self._times = times
        self._points = points
        self._failing = failing
        self._least = least
        self._slack = SAME_TIME * run.times[-1]
        self._narrowest = run.motions.variances.min() / 2
        self._nodes = cache(self._closer_nodes)
        self._sampler = cache(lambda closer: Sampler(self._nodes(closer), points))
        self.rho = np.empty((len(times), points.grid.cells))
        self.chance = np.empty((len(times) if failing else 0, points.grid.cells))

    def advance(self) -> Iterator[float]:
        """Yield the share of the work that is done."""
        run = self._run
        passes = 2 if self._failing else 1
        # A snapshot's own step begins where the step that these masses are about to take ends.
        due = np.searchsorted(run.times, self._times + self._slack, "right") - 3
        kept = {}
        for done in run.advance():
            if run.step >= 0 and run.step in due:
                kept[run.step] = run.masses
            yield done / passes
        densities = [
            partial(self._density, tau, step + 1, kept.get(step))
            for tau, step in zip(self._times, due, strict=True)
        ]
        if not self._failing:
            for index, density in enumerate(densities):
                self.rho[index] = self._points.means(density())
                yield 1.0
            return
        last = len(run.times) - 1
        due = np.minimum(np.searchsorted(run.times, self._times - self._slack) + 1, last)
        for step, counts in self._counts(last):
            for index in np.flatnonzero(due == step):
                rho = densities[index]()
                chance = self._chance(self._times[index], step, counts)
                self.rho[index] = self._points.means(rho)
                self.chance[index] = self._points.means(rho * chance) / self.rho[index]
                yield 1 - step / last / 2
            if step == due.min():
                return
            yield 1 - step / last / 2

    def _counts(self, last: int) -> Iterator[tuple[int, Array | None]]:
        assert self._failing is not None
        yield last, None
        yield from self._run.backwards(self._failing)

    def _density(self, tau: float, step: int, masses: Array | None) -> Array:
        """Return ρ at the points. The `masses` are those before the step that precedes `step`."""
        run = self._run
        if tau <= self._slack:
            return self._start()
        start = run.times[max(step, 0)]
        closer, half = self._resolved(run.motions.variance_between(start, tau) / 2)
        nodes = self._nodes(closer)
        if masses is None:
            points, masses = starting_masses(self._model, SPACING * math.sqrt(half))
            points = points.T @ run.frame
            first = half
        else:
            points = run.motions.of(step - 1).of(run.nodes.points.T, self._threads)
            first = half + run.motions.variances[step - 1] / 2
        masses = self._spread(nodes, first, points, masses)
        points = run.motions.between(start, tau, 2 * SUBSTEPS).of(nodes.points.T, self._threads)
        masses = self._spread(nodes, half, points, masses)
        areas = np.repeat(nodes.areas, np.diff(nodes.first))
        return self._sampler(closer)(masses / areas, self._least)

    def _spread(self, nodes: Nodes, variance: float, points: Array, masses: Array) -> Array:
        held = masses > self._least * nodes.areas.min()
        return Diffusion(nodes, variance, self._threads).spread(points[held], masses[held])

    def _start(self) -> Array:
        model = self._model
        m = self._points.directions()
        inside = starting_well(model).margin(m) > 0
        energies = np.where(inside, 2 * model.delta * model.energy(m), np.inf)
        weights = np.exp(energies.min() - energies)
        total = self._points.means(weights) @ self._points.grid.areas
        return np.maximum(weights / total, self._least)  # type: ignore[no-any-return]

    def _chance(self, tau: float, step: int, counts: Array | None) -> Array:
        """Return χ at the points. The `counts` are those before `step`, or None at the end."""
        run = self._run
        assert self._failing is not None
        column = run.rates.index(self._failing)
        end = run.times[step]
        if end - tau <= self._slack and self._failing in SETTLED:
            return self._sampled(1, run.counts(0.0, run.nodes.points.T.copy())[:, column])
        if end - tau <= self._slack:
            m = self._points.directions()
            return run.counts(0.0, m.reshape(3, -1).T @ run.frame)[:, column].reshape(m.shape[1:])
        closer, half = self._resolved(run.motions.variance_between(tau, end) / 2)
        nodes = self._nodes(closer)
        points = np.array(nodes.points.T, order="C")
        landed = run.motions.between(tau, end, 2 * SUBSTEPS).of(points, self._threads)
        if counts is None:
            counts = run.counts(half, landed)[:, column]
        else:
            variance = half + run.motions.variances[step] / 2
            counts = Diffusion(run.nodes, variance, self._threads).means(landed, counts)
        return self._sampled(closer, Diffusion(nodes, half, self._threads).means(points, counts))

    def _sampled(self, closer: int, chances: Array) -> Array:
        return np.minimum(self._sampler(closer)(chances, self._least), 1)  # type: ignore[no-any-return]

    def _resolved(self, variance: float) -> tuple[int, float]:
        """Return how many times closer the nodes of a kernel must be, and the variance to use."""
        variance = max(variance, self._narrowest / FINEST**2)
        return math.ceil(math.sqrt(self._narrowest / variance) - 1e-3), variance

    def _closer_nodes(self, closer: int) -> Nodes:
        nodes = self._run.nodes
        return nodes if closer == 1 else sphere_nodes(np.pi / (closer * len(nodes.theta)))

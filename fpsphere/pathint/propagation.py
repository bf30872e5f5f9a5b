"""One solve by path integration, at one level of refinement.

With A(h) the noiseless motion and D(h) the diffusion over a step h, Strang's splitting is

    ρ(τ + h) = D(h/2) A(h) D(h/2) ρ(τ) + O(h³).

The half steps of diffusion between two motions merge. So the masses at the nodes stand for
D(h/2) ρ, and the last half step is part of the rule by which a point counts towards a rate.
"""

import math
from collections.abc import Generator, Iterator, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from fpsphere.arrays import Array
from fpsphere.numerics import Numerics
from fpsphere.pathint import compiled
from fpsphere.pathint.kernel import Diffusion, Threads, Transition
from fpsphere.pathint.motions import Motions
from fpsphere.pathint.nodes import Nodes, sphere_nodes, starting_masses
from fpsphere.pathint.schedule import MAKING, Schedule, mesh_frame
from fpsphere.physics.coefficients import Coefficients
from fpsphere.physics.rates import RISING, SETTLED

WORTH_STORING = 3
"""A matrix is stored where at least this many steps in a row are alike."""
KEPT_RELAXATIONS = 6
"""A process keeps this many, which are the three levels of both states of a cell."""


@dataclass(frozen=True, eq=False)
class Relaxation:
    """How much a node counts towards each settled rate, before a diffusion of `variance`."""

    nodes: Nodes
    variance: float
    counts: dict[str, Array]


_RELAXATIONS: dict[object, Relaxation] = {}
"""The one that was used last stands last."""


class Propagation:
    """Iterate over `advance()` to run it. Then `values` is [time, rate], at the `times`.

    Masses that are too small to matter are dropped, so that only part of the sphere is worked on.
    `dropped` holds their sum up to each time, which bounds the error that this causes in any rate.
    `work` counts as `Schedule.work` predicts. The nodes hold the `masses` after `step` steps.
    """

    def __init__(
        self,
        schedule: Schedule,
        rest: Schedule | None,
        level: int,
        times: Array,
        rates: Sequence[str],
        numerics: Numerics,
        threads: Threads,
    ) -> None:
        self._schedule = schedule
        self._rest = rest
        self._level = level
        self.rates = rates
        self._threads = threads
        self.frame = mesh_frame(schedule.model)
        self._pole = np.array(schedule.model.pole) @ self.frame
        self._relaxation: Relaxation | None = None
        self.nodes = sphere_nodes(schedule.spacing(level))
        self.times = times
        # Mass is dropped along the rim of the region that holds any, which has about √size nodes.
        self._smallest = numerics.neglected / (10 * len(times) * math.sqrt(self.nodes.size))
        self.values = np.zeros((len(times), len(rates)))
        self.dropped = np.zeros(len(times))
        self.mass_error = 0.0
        self.work = 0.0
        self.motions = Motions(Coefficients(schedule.model, self.frame), times, schedule.end)
        self.masses = np.empty(0)
        self.step = -1

    def advance(self) -> Iterator[float]:
        """Yield the share of the time that is done, after each step."""
        if self._rest:
            yield from self._relax(self._rest)
        self.masses = self._start(self.motions.variances[0])
        self.step = 0
        yield 0.0
        for first, count in self.motions.runs():
            yield from self._steps(first, count)
        self.dropped = self.dropped.cumsum()
        self.mass_error = float(abs(self.masses.sum() + self.dropped[-1] - 1))

    def final(self) -> tuple[Array, Array]:
        """Return the nodes [xyz, node] in the device's axes, and their masses at the end."""
        return self.frame @ self.nodes.points, self.masses

    def _start(self, variance: float) -> Array:
        """Return the masses at the nodes after the first half step of diffusion."""
        spacing = self._schedule.spacing(self._level) / math.sqrt(2)
        points, masses = starting_masses(self._schedule.model, spacing)
        kept, self.dropped[0] = compiled.select(masses, self._smallest)
        masses = masses[kept]
        self.work += MAKING * len(kept) / 2
        points = points.T[kept] @ self.frame
        self.values[0] = masses @ self.counts(0.0, points)
        return Diffusion(self.nodes, variance / 2, self._threads).spread(points, masses)

    def backwards(self, rate: str) -> Iterator[tuple[int, Array]]:
        """Yield each step from the last to the first, and how much a unit mass at each node counts
        towards the `rate` at the end, if it stands there before that step. `advance` must have run.
        """
        motions = self.motions
        points = self.nodes.points.T
        last = len(self.times) - 2
        landed = motions.of(last).of(points, self._threads)
        counts = self.counts(motions.variances[last] / 2, landed)[:, self.rates.index(rate)].copy()
        yield last, counts
        for first, count in reversed(list(motions.runs())):
            motion = motions.of(first)
            variance = motions.variances[first : first + 2].mean()
            diffusion = Diffusion(self.nodes, variance, self._threads)
            stored = Transition(motion, diffusion) if count >= WORTH_STORING else None
            for step in reversed(range(first, min(first + count, last))):
                if stored:
                    counts = stored.backward(counts)
                else:
                    counts = diffusion.means(motion.of(points, self._threads), counts)
                yield step, counts

    def _steps(self, first: int, count: int) -> Iterator[float]:
        """Take `count` steps that are alike."""
        motion = self.motions.of(first)
        own, following = self.motions.variances[first : first + 2]
        diffusion = Diffusion(self.nodes, (own + following) / 2, self._threads)
        readout = partial(self.counts, own / 2)
        stored = Transition(motion, diffusion, readout) if count >= WORTH_STORING else None
        for index in range(first + 1, first + count + 1):
            sources, self.dropped[index] = compiled.select(self.masses, self._smallest)
            if stored:
                self.masses, self.values[index] = stored.forward(sources, self.masses)
            else:
                points = self.nodes.points.T.take(sources, axis=0)
                landed = motion.in_single_precision().of(points, self._threads)
                masses = self.masses[sources]
                self.values[index] = masses @ readout(landed)
                self.masses = diffusion.spread(landed, masses)
            self.work += len(sources) * (1 if stored else MAKING)
            self.step = index
            yield index / (len(self.times) - 1)
        self.work += MAKING * stored.made if stored else 0

    def counts(self, variance: float, points: Array) -> Array:
        """Return how much each point counts towards each rate, after a diffusion of `variance`."""
        found = np.empty((len(points), len(self.rates)))
        shares = self._hemisphere_shares(variance, points)
        for column, rate in enumerate(self.rates):
            if rate in SETTLED:
                assert self._relaxation is not None
                nodes = self._relaxation.nodes
                ahead = self._relaxation.variance
                diffusion = Diffusion(nodes, variance + ahead, self._threads)
                found[:, column] = diffusion.means(points, self._relaxation.counts[rate])
            else:
                found[:, column] = shares[:, int(rate in RISING)]
        return found

    def _hemisphere_shares(self, variance: float, points: Array) -> Array:
        points = np.ascontiguousarray(points)
        return compiled.hemisphere_shares(points, self._pole, variance, self._smallest)  # type: ignore[no-any-return]

    def _relax(self, rest: Schedule) -> Iterator[float]:
        """Carry the hemispheres' shares backwards through the relaxation, on nodes of its own.

        The result does not depend on the drive, so the solves of a study share it.
        """
        times = rest.times(self._level, rest.end)
        rates = tuple(rate for rate in self.rates if rate in SETTLED)
        key = (
            rest.model,
            rest.end,
            len(times),
            rest.spacing(self._level),
            rates,
            self.frame.tobytes(),
        )
        relaxation = _RELAXATIONS.pop(key, None) or (yield from self._relaxed(rest, times, rates))
        _RELAXATIONS[key] = self._relaxation = relaxation
        if len(_RELAXATIONS) > KEPT_RELAXATIONS:
            del _RELAXATIONS[next(iter(_RELAXATIONS))]
        # The work is counted either way, so that the choice of methods does not depend on the past.
        self.work += relaxation.nodes.size * (MAKING + len(rates) * len(times[2:]))

    def _relaxed(
        self, rest: Schedule, times: Array, rates: tuple[str, ...]
    ) -> Generator[float, None, Relaxation]:
        nodes = sphere_nodes(rest.spacing(self._level))
        motions = Motions(Coefficients(rest.model, self.frame), times[:2], times[-1])
        motion = motions.of(0)
        variance = motions.variances[0]
        transition = Transition(motion, Diffusion(nodes, variance, self._threads))
        landed = motion.of(nodes.points.T, self._threads)
        shares = self._hemisphere_shares(variance / 2, landed)
        counts = {rate: shares[:, int(rate in RISING)].copy() for rate in rates}
        before = self.work
        for _ in times[2:]:
            counts = {rate: transition.backward(values) for rate, values in counts.items()}
            self.work += nodes.size * len(counts)  # The caller reports progress by the work.
            yield 0.0
        self.work = before
        return Relaxation(nodes, variance / 2, counts)

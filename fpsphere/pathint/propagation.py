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
from scipy.special import ndtr

from fpsphere.arrays import Array
from fpsphere.numerics import Numerics
from fpsphere.pathint import compiled
from fpsphere.pathint.kernel import Diffusion, Motion, Threads, Transition
from fpsphere.pathint.nodes import Nodes, sphere_nodes, starting_masses
from fpsphere.pathint.schedule import MAKING, Schedule
from fpsphere.physics import llg
from fpsphere.physics.coefficients import Coefficients
from fpsphere.physics.model import Model
from fpsphere.physics.rates import RISING, SETTLED

SUBSTEPS = 8
"""The Runge-Kutta steps in one step's motion. Their error falls with the level, as all other."""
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
    `work` counts as `Schedule.work` predicts.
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
        self._frame = mesh_frame(schedule.model)
        self._pole = np.array(schedule.model.pole) @ self._frame
        self._relaxation: Relaxation | None = None
        self.nodes = sphere_nodes(schedule.spacing(level))
        self.times = times
        # Mass is dropped along the rim of the region that holds any, which has about √size nodes.
        self._smallest = numerics.neglected / (10 * len(times) * math.sqrt(self.nodes.size))
        self.values = np.zeros((len(times), len(rates)))
        self.dropped = np.zeros(len(times))
        self.mass_error = 0.0
        self.work = 0.0
        self._masses = np.empty(0)

    def advance(self) -> Iterator[float]:
        """Yield the share of the time that is done, after each step."""
        if self._rest:
            yield from self._relax(self._rest)
        model = self._schedule.model
        motions = _Motions(Coefficients(model, self._frame), self.times, self._schedule.end)
        self._masses = self._start(motions.variances[0])
        for first, count in motions.runs():
            yield from self._steps(motions, first, count)
        self.dropped = self.dropped.cumsum()
        self.mass_error = float(abs(self._masses.sum() + self.dropped[-1] - 1))

    def final(self) -> tuple[Array, Array]:
        """Return the nodes [xyz, node] in the device's axes, and their masses at the end."""
        return self._frame @ self.nodes.points, self._masses

    def _start(self, variance: float) -> Array:
        """Return the masses at the nodes after the first half step of diffusion."""
        spacing = self._schedule.spacing(self._level) / math.sqrt(2)
        points, masses = starting_masses(self._schedule.model, spacing)
        kept, self.dropped[0] = compiled.select(masses, self._smallest)
        masses = masses[kept]
        self.work += MAKING * len(kept) / 2
        points = points.T[kept] @ self._frame
        self.values[0] = masses @ self._counts(0.0, points)
        return Diffusion(self.nodes, variance / 2, self._threads).spread(points, masses)

    def _steps(self, motions: "_Motions", first: int, count: int) -> Iterator[float]:
        """Take `count` steps that are alike."""
        motion = motions.of(first)
        own, following = motions.variances[first : first + 2]
        diffusion = Diffusion(self.nodes, (own + following) / 2, self._threads)
        readout = partial(self._counts, own / 2)
        stored = Transition(motion, diffusion, readout) if count >= WORTH_STORING else None
        for index in range(first + 1, first + count + 1):
            sources, self.dropped[index] = compiled.select(self._masses, self._smallest)
            if stored:
                self._masses, self.values[index] = stored.forward(sources, self._masses)
            else:
                landed = motion.of(self.nodes.points.T[sources], self._threads)
                masses = self._masses[sources]
                self.values[index] = masses @ readout(landed)
                self._masses = diffusion.spread(landed, masses)
            self.work += len(sources) * (1 if stored else MAKING)
            yield index / (len(self.times) - 1)
        self.work += MAKING * stored.made if stored else 0

    def _counts(self, variance: float, points: Array) -> Array:
        """Return how much each point counts towards each rate, after a diffusion of `variance`."""
        found = np.empty((len(points), len(self.rates)))
        for column, rate in enumerate(self.rates):
            if rate in SETTLED:
                assert self._relaxation is not None
                nodes = self._relaxation.nodes
                ahead = self._relaxation.variance
                diffusion = Diffusion(nodes, variance + ahead, self._threads)
                found[:, column] = diffusion.means(points, self._relaxation.counts[rate])
            else:
                found[:, column] = self._hemisphere_share(rate, variance, points)
        return found

    def _hemisphere_share(self, rate: str, variance: float, points: Array) -> Array:
        latitude = np.arcsin(np.clip(points @ self._pole, -1, 1))
        return ndtr((-1 if rate in RISING else 1) * latitude / math.sqrt(variance + 1e-300))

    def _relax(self, rest: Schedule) -> Iterator[float]:
        """Carry the hemispheres' shares backwards through the relaxation, on nodes of its own.

        The result does not depend on the drive, so the solves of a study share it.
        """
        times = rest.times(self._level, rest.end)
        rates = tuple(rate for rate in self.rates if rate in SETTLED)
        key = (rest.model, rest.end, self._level, rates, self._frame.tobytes())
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
        motions = _Motions(Coefficients(rest.model, self._frame), times[:2], times[-1])
        motion = motions.of(0)
        variance = motions.variances[0]
        transition = Transition(motion, Diffusion(nodes, variance, self._threads))
        landed = motion.of(nodes.points.T, self._threads)
        counts = {rate: self._hemisphere_share(rate, variance / 2, landed) for rate in rates}
        before = self.work
        for _ in times[2:]:
            counts = {rate: transition.backward(values) for rate, values in counts.items()}
            self.work += nodes.size * len(counts)  # The caller reports progress by the work.
            yield 0.0
        self.work = before
        return Relaxation(nodes, variance / 2, counts)


class _Motions:
    """The motion and the variance of each step between the `times`. The drive lasts to `end`."""

    def __init__(self, coefficients: Coefficients, times: Array, end: float) -> None:
        self._coefficients = coefficients
        self._times = times
        segments = coefficients.model.segments(end)
        self._knots = np.concatenate([segment.knots for segment in segments])
        self._values = np.vstack([segment.values for segment in segments])
        # A step's label is the number of the constant segment that holds it, and else unique.
        self._labels = -1 - np.arange(len(times) - 1)
        slack = 1e-9 * np.diff(times)
        for number, segment in enumerate(segments):
            if segment.constant:
                inside = (times[:-1] + slack > segment.start) & (times[1:] - slack < segment.end)
                self._labels[inside] = number
        middles = self._drives((times[:-1] + times[1:]) / 2)
        warming = coefficients.model.features(middles)[:, llg.WARMING]
        variances = 2 * coefficients.model.diffusion * warming * np.diff(times)
        self.variances = np.append(variances, variances[-1])

    def runs(self) -> Iterator[tuple[int, int]]:
        """Yield the first step and the length of each run of steps that are alike."""
        same = np.isclose(self.variances[1:], self.variances[:-1], rtol=1e-8, atol=0)
        alike = (self._labels[1:] == self._labels[:-1]) & same[1:] & same[:-1]
        firsts = np.flatnonzero(np.append(True, ~alike))
        return zip(firsts.tolist(), np.diff(firsts, append=len(self._labels)).tolist(), strict=True)

    def of(self, step: int) -> Motion:
        """Substeps end at every knot of the drive, so a trace is followed sample by sample."""
        start, end = self._times[step : step + 2]
        inner = self._knots[self._knots.searchsorted(start) : self._knots.searchsorted(end)]
        edges = np.union1d(np.linspace(start, end, SUBSTEPS + 1), inner)
        sizes = np.diff(edges)
        # The ends are taken from just inside, where the drive may jump.
        times = edges[:-1, None] + sizes[:, None] * [1e-9, 0.5, 1 - 1e-9]
        coefficients = self._coefficients
        drives = self._drives(times)
        return Motion(
            coefficients.cell, coefficients.rows(drives), sizes, coefficients.residuals(drives)
        )

    def _drives(self, times: Array) -> Array:
        return np.stack([np.interp(times, self._knots, s) for s in self._values.T], axis=-1)


def mesh_frame(model: Model) -> Array:
    """Return the mesh's axes as columns. The rings lie about the axis of the strongest anisotropy.

    The precession then shears along them, which does not spoil the quadrature.
    """
    frame = model.frame()
    if model.hard_field < 1 or abs(np.dot(model.hard_axis, model.pole)) > 0.5:
        return frame
    return frame[:, [1, 2, 0]]

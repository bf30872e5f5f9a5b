"""One solve by path integration, at one level of refinement.

With A(h) the noiseless motion and D(h) the diffusion over a step h, Strang's splitting is

    ρ(τ + h) = D(h/2) A(h) D(h/2) ρ(τ) + O(h³).

The half steps of diffusion between two motions merge. So the masses at the nodes stand for
D(h/2) ρ, and the last half step is part of the rule by which a point counts towards a rate.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from fpsphere.arrays import Array
from fpsphere.numerics import Numerics
from fpsphere.pathint import compiled
from fpsphere.pathint.kernel import Diffusion, Threads, Transition
from fpsphere.pathint.motions import Motions, Run
from fpsphere.pathint.nodes import sphere_nodes, starting_masses
from fpsphere.pathint.relaxation import Relaxation, relaxation
from fpsphere.pathint.schedule import MAKING, READING, UNSTORED, Schedule, mesh_frame
from fpsphere.physics.coefficients import Coefficients
from fpsphere.physics.rates import RISING, SETTLED
from fpsphere.physics.well import starting_well

RIM_MARGIN = 10.0
"""The share that crosses in the first steps is at most this many times Arrhenius' factor."""


class Propagation:
    """Iterate over `advance()`, and call `finish`. Then `values` is [time, rate], at the `times`.

    Masses that would not matter by the end, or by a later `horizon`, are dropped. So only part of
    the sphere is worked on. `dropped` holds those of each step; their sum up to a time bounds the
    error that this causes in any rate.

    The start is that of a Δ which is `narrowing` times the model's. `work` counts as
    `Schedule.work` predicts. The nodes hold the `masses` after `step` steps.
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
        horizon: float = 0.0,
        narrowing: float = 1.0,
    ) -> None:
        self._schedule = schedule
        self._start_model = schedule.model
        if narrowing != 1:
            self._start_model = replace(schedule.model, delta=narrowing * schedule.model.delta)
        self._rest = rest
        self._level = level
        self.rates = rates
        self._numerics = numerics
        self._threads = threads
        self.frame = mesh_frame(schedule.model)
        self.pole = np.array(schedule.model.pole) @ self.frame
        self._relaxation: Relaxation | None = None
        self.nodes = sphere_nodes(schedule.spacing(level))
        self.times = times
        # Mass is dropped along the rim of the region that holds any, which has about √size nodes.
        steps = len(times) * max(horizon / times[-1], 1)
        self._smallest = max(numerics.neglected / (10 * steps * math.sqrt(self.nodes.size)), 1e-300)
        self.values = np.zeros((len(times), len(rates)))
        self.dropped = np.zeros(len(times))
        self.mass_error = 0.0
        self.work = 0.0
        coefficients = Coefficients(schedule.model, self.frame)
        self.motions = Motions(coefficients, times, schedule.end, schedule.error_of_sharing(level))
        self.has_shared = False
        """Whether any steps under a varying drive have shared a matrix."""
        self._first_step: tuple[Array, Array] | None = None
        self._last: Transition | None = None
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
            run = self.motions.run(first, count)
            self.has_shared |= count > 1 and not run.is_constant
            yield from self._steps(run)

    def finish(self) -> None:
        """End the run at the step that it has reached."""
        self._last = None
        self.times, self.values, self.dropped = (
            own[: self.step + 1] for own in (self.times, self.values, self.dropped)
        )
        self.mass_error = float(abs(self.masses.sum() + self.dropped.sum() - 1))

    def final(self) -> tuple[Array, Array]:
        """Return the nodes [xyz, node] in the device's axes, and their masses at the end."""
        return self.frame @ self.nodes.points, self.masses

    def _start(self, variance: float) -> Array:
        """Return the masses at the nodes after the first half step of diffusion."""
        spacing = self._schedule.spacing(self._level) / math.sqrt(2)
        points, masses = starting_masses(self._start_model, spacing, self._smallest)
        kept, self.dropped[0] = compiled.select(masses, self._smallest)
        masses = masses[kept]
        self.work += MAKING * len(kept) / 2
        points = points.T[kept] @ self.frame
        self.values[0] = masses @ self.counts(0.0, points)
        if self._is_cut_off():
            self._first_step = self._on_closer_nodes(points, masses)
        return Diffusion(self.nodes, variance / 2, self._threads).spread(points, masses)

    def _is_cut_off(self) -> bool:
        """Return whether the start's density at the rim of its well can show above the floor."""
        model = self._start_model
        well = starting_well(model)
        rise = model.energy(well.rim_points()).min() - model.energy(well.minimum)
        is_seen = RIM_MARGIN * np.exp(-2 * model.delta * max(rise, 0)) > self._numerics.floor
        return bool(is_seen) and not self._schedule.is_fixed

    def _on_closer_nodes(self, points: Array, masses: Array) -> tuple[Array, Array]:
        """Return the masses and the rates after the first step.

        The usual nodes resolve a whole step of diffusion, and a smooth start after half a step. The
        edge of one that is cut off would be wrong by 1 % on them.
        """
        nodes = sphere_nodes(self._schedule.spacing(self._level) / math.sqrt(2))
        run = self.motions.run(0, 1)
        masses = Diffusion(nodes, run.own, self._threads).spread(points, masses)
        held = np.flatnonzero(masses)
        landed = run.motion.of(nodes.points.T.take(held, axis=0), self._threads)
        self.work += (UNSTORED + READING) * len(held)
        after = Diffusion(self.nodes, run.variance, self._threads).spread(landed, masses[held])
        return after, masses[held] @ self.counts(run.own, landed)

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
            run = motions.run(first, count)
            diffusion = Diffusion(self.nodes, run.variance, self._threads)
            stored = Transition(run.motion, diffusion) if count > 1 else None
            for step in reversed(range(first, min(first + count, last))):
                if stored:
                    counts = stored.backward(counts)
                else:
                    counts = diffusion.means(run.motion.of(points, self._threads), counts)
                yield step, counts

    def _steps(self, run: Run) -> Iterator[float]:
        motion = run.motion if run.is_constant else run.motion.in_single_precision()
        diffusion = Diffusion(self.nodes, run.variance, self._threads)
        readout = partial(self.counts, run.own)
        stored = None
        if run.steps > 1:
            stored = self._last = Transition(motion, diffusion, readout, self._last)
        making = (MAKING if run.is_constant else UNSTORED - 1) + READING * bool(self._rest)
        for index in range(run.first + 1, run.first + run.steps + 1):
            sources, self.dropped[index] = compiled.select(self.masses, self._smallest)
            made = len(sources)
            if index == 1 and self._first_step:
                self.masses, self.values[index] = self._first_step
                self.dropped[index] = made = 0
            elif stored:
                before = stored.made
                self.masses, self.values[index] = stored.forward(sources, self.masses)
                made = stored.made - before
            else:
                landed = motion.of(self.nodes.points.T.take(sources, axis=0), self._threads)
                masses = self.masses[sources]
                self.values[index] = masses @ readout(landed)
                self.masses = diffusion.spread(landed, masses)
            self.work += len(sources) + making * made
            self.step = index
            yield index / (len(self.times) - 1)

    def counts(self, variance: float, points: Array) -> Array:
        """Return how much each point counts towards each rate, after a diffusion of `variance`."""
        found = np.empty((len(points), len(self.rates)))
        points = np.ascontiguousarray(points)
        shares = compiled.hemisphere_shares(points, self.pole, variance, self._smallest)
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

    def _relax(self, rest: Schedule) -> Iterator[float]:
        rates = tuple(rate for rate in self.rates if rate in SETTLED)
        solving = relaxation(rest, self._level, rates, self.frame, self._numerics, self._threads)
        try:
            while True:
                self.work = next(solving)  # The caller reports progress by the work.
                yield 0.0
        except StopIteration as end:
            self._relaxation = end.value
        # The work is counted either way, so that the choice of methods does not depend on the past.
        assert self._relaxation is not None
        self.work = self._relaxation.work

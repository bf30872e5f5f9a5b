"""The derivatives of a rate's last row, from one pass forwards and one backwards.

Let p_i be the mass at node i before a step, X_i the place where it lands, K its column, and χ_j how
much a unit mass at node j counts towards the rate R after that step. Then

    dR = Σ_steps Σ_i p_i (∂/∂X_i · dX_i + ∂/∂σ² dσ²) Σ_j K_ji χ_j,

and the start and the readout add terms of their own. Here d is the difference to a nearby cell. It
takes only that cell's noiseless motion, at the nodes that the failing cells pass. So any key can be
varied, and many cost little more than one. A rest after the drive is stepped as the drive is.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import groupby, pairwise
from typing import NamedTuple

import numpy as np

from fpsphere.arrays import Array
from fpsphere.pathint import compiled
from fpsphere.pathint.kernel import Diffusion, Threads, Transition
from fpsphere.pathint.nodes import starting_masses
from fpsphere.pathint.schedule import Schedule, mesh_frame
from fpsphere.pathint.stage import Nearby, Stage
from fpsphere.physics.model import Model

NEGLIGIBLE = 1e-8
"""A node gets no derivative in a step if less than this share of the failing cells passes it."""
KEPT_MASSES = 2e7
"""The masses of at most about this many nodes and steps are kept for the backward pass, which is
250 MB. Those of a longer solve are found again, part by part."""


class _Run(NamedTuple):
    """So many `steps` of a stage from its `first` on, which have one matrix.

    `number` is that of the first among the steps of all stages.
    """

    stage: int
    first: int
    steps: int
    number: int


class _Held(NamedTuple):
    """The nodes that hold any mass before a step, and their masses."""

    nodes: Array
    masses: Array


class Adjoint:
    """One level of the `schedules` of a drive and of any rest after it.

    `nearby` has the other cells, for each schedule. A `rising` rate counts the cells that have left
    the starting hemisphere. Masses are dropped as far as they add up to `neglected`.
    """

    def __init__(
        self,
        schedules: Sequence[Schedule],
        nearby: Sequence[Sequence[Nearby]],
        level: int,
        rising: bool,
        neglected: float,
        threads: Threads,
    ) -> None:
        self._models = [schedules[0].model, *(other.model for other in nearby[0])]
        self._frame = mesh_frame(self._models[0])
        self._start_spacing = schedules[0].spacing(level) / math.sqrt(2)
        self._stages = [
            Stage(schedule, level, self._frame, others)
            for schedule, others in zip(schedules, nearby, strict=True)
        ]
        self._rising = rising
        self._threads = threads
        # The half steps of diffusion between two motions merge, as in `propagation.py`.
        halves = np.hstack([stage.variances for stage in self._stages]) / 2
        self._first_variances = halves[:, 0]
        self._variances = halves + np.pad(halves[:, 1:], [(0, 0), (0, 1)])
        nodes = max(stage.nodes.size for stage in self._stages)
        self._smallest = max(neglected / (10 * halves.shape[1] * math.sqrt(nodes)), 1e-300)
        self._part_length = math.ceil(KEPT_MASSES / nodes)
        self._rate = 0.0
        self._changes = np.zeros(len(self._models) - 1)

    def solve(self) -> tuple[float, Array]:
        """Return the rate, and by how much that of each nearby cell exceeds it."""
        *runs, last = self._runs()
        parts = [list(own) for _, own in groupby(runs, lambda run: run.number // self._part_length)]
        points, masses = self._start(0)
        diffusion = Diffusion(self._stages[0].nodes, self._first_variances[0], self._threads)
        starts = [diffusion.spread(points, masses)]
        for part in parts:
            held, masses = self._forward(part, starts[-1])
            starts.append(masses)
        counts = self._read_out(last, starts.pop())
        if not (len(self._changes) and self._rate):
            return self._rate, self._changes

        for part in reversed(parts):
            if part is not parts[-1]:
                held, _ = self._forward(part, starts[-1])
            starts.pop()
            for run in reversed(part):
                counts = self._backward(run, held.pop(), counts)
        self._add_start(counts)
        return self._rate, self._changes

    def _runs(self) -> list[_Run]:
        """The last step of a stage is a run of its own, as it lands on other nodes or on none."""
        runs = []
        before = 0
        for index, stage in enumerate(self._stages):
            parts = range(-before % self._part_length, stage.steps, self._part_length)
            cuts = sorted({*stage.firsts(), *parts, stage.steps - 1, stage.steps})
            runs += [_Run(index, low, high - low, before + low) for low, high in pairwise(cuts)]
            before += stage.steps
        return runs

    def _start(self, cell: int) -> tuple[Array, Array]:
        """Return the points [point, xyz] at which one of the cells starts, and their masses."""
        facing = self._models[0].frame()[:, 0]
        model = self._models[cell]
        points, masses = starting_masses(model, self._start_spacing, self._smallest, facing)
        kept = masses >= self._smallest
        return points.T[kept] @ self._frame, masses[kept]

    def _diffusion(self, run: _Run) -> Diffusion:
        is_last = run.first + run.steps == self._stages[run.stage].steps
        nodes = self._stages[run.stage + 1 if is_last else run.stage].nodes
        return Diffusion(nodes, self._variances[0, run.number], self._threads)

    def _forward(self, runs: list[_Run], masses: Array) -> tuple[list[list[_Held]], Array]:
        """Return what is held before each step of each run, and the masses after the last."""
        held: list[list[_Held]] = []
        stored = None
        for run in runs:
            stage = self._stages[run.stage]
            motion, diffusion = stage.motions.of(run.first), self._diffusion(run)
            if run.steps > 1:
                stored = Transition(motion, diffusion, spent=stored)
            held.append([])
            for _ in range(run.steps):
                sources, _ = compiled.select(masses, self._smallest)
                if len(self._changes):
                    held[-1].append(_Held(sources.astype(np.int32), masses[sources]))
                if stored and run.steps > 1:
                    masses, _ = stored.forward(sources, masses)
                else:
                    landed = motion.of(stage.nodes.points.T[sources], self._threads)
                    masses = diffusion.spread(landed, masses[sources])
        return held, masses

    def _read_out(self, run: _Run, masses: Array) -> Array:
        """Take the last step with every cell. Return how much each node counts before it."""
        stage = self._stages[-1]
        sources, _ = compiled.select(masses, self._smallest)
        motions = {-1: stage.motions.of(run.first), **dict(stage.other_motions(run.first))}
        shares = {}
        for k, motion in motions.items():
            landed = motion.of(stage.nodes.points.T[sources], self._threads)
            pole = np.array(self._models[k + 1].pole) @ self._frame
            both = compiled.hemisphere_shares(landed, pole, self._variances[k + 1, -1], 1e-300)
            shares[k] = both[:, int(self._rising)]
        counts = np.zeros(len(masses))
        counts[sources] = shares.pop(-1)
        self._rate = float(masses @ counts)
        for k, own in shares.items():
            self._changes[k] += masses[sources] @ (own - counts[sources])
        return counts

    def _backward(self, run: _Run, held: list[_Held], counts: Array) -> Array:
        """Carry the counts back through a run, and add what the run changes in the rate."""
        stage, diffusion = self._stages[run.stage], self._diffusion(run)
        is_held = np.zeros(stage.nodes.size, bool)
        for own in held:
            is_held[own.nodes] = True
        columns = is_held.cumsum() - 1
        points = stage.nodes.points.T[is_held]
        landed = stage.motions.of(run.first).of(points, self._threads)
        spans, storage = np.zeros(len(points) + 1, int), diffusion.storage(len(points))
        diffusion.fill(landed, spans, storage)

        # The derivatives by the place and by σ² are summed over the steps, which move alike.
        sums = np.zeros((len(points), 4))
        onto = diffusion.nodes.points.T
        for nodes, masses in reversed(held):
            used = columns[nodes]
            means = np.empty(len(used))
            compiled.gather(counts, spans[used], spans[used + 1], *storage, means)
            matters = np.flatnonzero(masses * means > NEGLIGIBLE * self._rate)
            used = used[matters]
            matrix = spans[used], spans[used + 1], *storage
            slopes = compiled.gather_slopes(counts, onto, landed[used], means[matters], matrix)
            sums[used] += masses[matters, None] * slopes
            counts = np.zeros(stage.nodes.size)
            counts[nodes] = means

        variance, *others = self._variances[:, run.number]
        self._changes += sums[:, 3].sum() / variance**2 * (np.array(others) - variance)
        passed = np.flatnonzero(sums[:, 3])
        pulls = sums[passed, :3] * (1 / variance - 1 / 6)
        points, landed = points[passed], landed[passed]
        for k, motion in stage.other_motions(run.first):
            self._changes[k] += np.vdot(pulls, motion.of(points, self._threads) - landed)
        return counts

    def _add_start(self, counts: Array) -> None:
        """Add what another Boltzmann density changes, and another first half step."""

        def rate(cell: int) -> float:
            points, masses = self._start(cell)
            nodes = self._stages[0].nodes
            diffusion = Diffusion(nodes, self._first_variances[cell], self._threads)
            return float(masses @ diffusion.means(points, counts))

        starts = list(zip(map(_as_rested, self._models), self._first_variances, strict=True))
        unlike = [cell for cell, start in enumerate(starts) if start != starts[0]]
        own = rate(0) if unlike else 0.0
        for cell in unlike:
            self._changes[cell - 1] += rate(cell) - own


def _as_rested(model: Model) -> tuple[Model, object]:
    """Return all that the starting density depends on."""
    return replace(model, field=(), sources=(), junction=None, heat=None), model.first_field

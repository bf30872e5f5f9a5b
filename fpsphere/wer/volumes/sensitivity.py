"""Where on the mesh a finished solve lost its accuracy.

The error of a rate at the time t is an integral over t′ < t, of the density at t′ and of the
adjoint, which says how much each cell counts towards the rate after t − t′ more. One backward solve
gives the adjoint for every such lag. That is exact under a constant drive, and near enough under
any other to place cells by.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from fpsphere.arrays import Array
from fpsphere.fvm import schemes
from fpsphere.fvm.diagnostics import at_cells
from fpsphere.fvm.faces import OnFaces, face_lengths
from fpsphere.fvm.grading import ErrorMap
from fpsphere.grid import Grid
from fpsphere.physics.model import Model
from fpsphere.physics.rates import SETTLED
from fpsphere.physics.waveform import Segment
from fpsphere.solve.goal import Goal
from fpsphere.solve.krylov import is_above_noise
from fpsphere.solve.march import ChosenSteps, FixedSteps, long_step
from fpsphere.solve.slow import LONG
from fpsphere.solve.step import Position
from fpsphere.solve.system import System
from fpsphere.wer.volumes.evolution import Evolution
from fpsphere.wer.volumes.system import speed_bound

SAMPLES = np.linspace(0, 1, 17)[1:] ** 2
"""A solve keeps its density at these fractions of its time. They crowd where it changes fastest."""
ROWS = 12
"""The errors of at most this many rows are added up. Neighbouring rows have like sources."""
PIECES = 3
"""For the backward solve, a drive that varies throughout is cut into this many constant pieces."""
ROUGH = 0.1
"""This is the tolerance of the backward solve. It places cells, so it needs no digits."""


def error_map(run: Evolution, rate: str, rows: Array) -> ErrorMap:
    """Return where the relative errors at `rows` arise. The run must have kept its `SAMPLES`."""
    problem = run.problem
    column = run.rates.index(rate)
    floor = run.outputs.floor
    rows = np.unique(rows[np.linspace(0, len(rows) - 1, ROWS).round().astype(int)])
    times = problem.times[rows]
    values = abs(np.array(run.state.values)[rows, column])
    densities = np.array(run.state.snapshots)
    errors = ErrorMap(replace(run.grid, rank=0, ranks=1), schemes.reach(run.discretisation.scheme))

    backwards = _backwards(problem.model.segments(problem.end))
    lags = np.unique(times / problem.end * backwards[-1].end)
    run.system.transposed = True
    adjoints = _sampled(run, run.system, backwards, run.counted[column], densities[0], lags)
    pairs = _pairs(run, densities, adjoints, times / problem.end, np.maximum(values, floor))
    _add(errors, run, problem.model, densities, adjoints, problem.end * pairs)
    if rate in SETTLED:
        assert run.rest is not None
        assert problem.relax is not None
        model = problem.model.at_rest()
        rest = run.rest
        end = np.array([problem.relax])
        nearest = abs(problem.snapshots - times[:, None]).argmin(axis=1)
        stored = (1 / np.maximum(values, floor)) @ densities[nearest]
        last = run.hemisphere(rate)
        adjoints = _sampled(run, rest, model.segments(problem.relax), last, stored, end)
        rest.transposed = False
        densities = _sampled(run, rest, model.segments(problem.relax), stored, last, end)
        pairs = len(rows) * _pairs(run, densities, adjoints, np.ones(1), np.array([len(rows)]))
        _add(errors, run, model, densities, adjoints, problem.relax * pairs)
    return errors


def _backwards(segments: list[Segment]) -> list[Segment]:
    """Return the drive from its end backwards, in constant pieces, which need no short steps.

    A long constant segment is cut short, as the adjoint has settled.
    """
    found = []
    gone = 0.0
    whole = sum(min(s.end - s.start, LONG if s.constant else np.inf) for s in segments)
    for segment in reversed(segments):
        length = segment.end - segment.start
        count = 1 if segment.constant else math.ceil(PIECES * length / whole)
        for end, start in pairwise(np.linspace(segment.end, segment.start, count + 1)):
            mean = segment.smoothed(start, end, np.array([0.5, 0.5]))
            kept = min(length, LONG) if segment.constant else end - start
            found.append(Segment(np.array([gone, gone + kept]), mean))
            gone += kept
    return found


def _sampled(
    run: Evolution,
    system: System,
    drives: Sequence[Segment],
    state: Array,
    probe: Array,
    times: Array,
) -> Array:
    """Return the states at the `SAMPLES` of a solve whose product with `probe` is about right."""
    goal = Goal((probe * system.mass)[None], times, ROUGH, run.outputs.floor)
    samples = SAMPLES * drives[-1].end
    at = Position()
    found = list[Array]()
    steps: FixedSteps | ChosenSteps = ChosenSteps()
    if not is_above_noise(system, state, goal):
        steps = FixedSteps(
            long_step, drives[-1].end / (len(SAMPLES) if drives[-1].end < LONG else 3)
        )
    for step in filter(None, steps.march(system, drives, state, goal, at)):
        due = samples[len(found) : np.searchsorted(samples, at.tau * (1 + 1e-12), "right")]
        found.extend(step.at(due) if len(due) else [])
    return np.array(found)


def _pairs(run: Evolution, densities: Array, adjoints: Array, ends: Array, values: Array) -> Array:
    """Return the weight [density, adjoint] of each pair of samples, in integrals up to `ends`."""
    products = abs(run.comm.sum(densities * run.system.mass @ adjoints.T))
    weights = np.zeros_like(products)
    edges = (1 - np.cos(np.linspace(0, np.pi, len(SAMPLES) + 1))) / 2
    middles = (edges[:-1] + edges[1:]) / 2
    for end, value in zip(ends, values, strict=True):
        i, j = (abs(SAMPLES - end * x[:, None]).argmin(axis=1) for x in (middles, 1 - middles))
        # The two times of a pair only nearly add up to the row's, so its own product is its scale.
        np.add.at(weights, (i, j), end * np.diff(edges) / np.maximum(products[i, j], value))
    return weights


def _add(
    errors: ErrorMap, run: Evolution, model: Model, densities: Array, adjoints: Array, pairs: Array
) -> None:
    grid = errors.grid
    density, adjoint = (
        np.hstack(run.comm.gather(states[:, :-1])) for states in (densities, adjoints)
    )
    function = run.discretisation.weight
    weight = grid.averages(function) if function else np.ones(grid.cells)
    errors.add(density, adjoint, pairs, weight, _conductances(model, grid, run.problem.end))


def _conductances(model: Model, grid: Grid, end: float) -> tuple[Array, Array]:
    """Return (|v| + D/Δs) × face length, in θ and in φ, at the cells."""
    speed = speed_bound(model, grid, end, 1)
    lengths = face_lengths(grid)
    down, around = at_cells(
        OnFaces(*(v[..., 0] * length for v, length in zip(speed, lengths, strict=True)))
    )
    shape = np.sin(grid.centres()[1]) * np.diff(grid.phi) / np.diff(grid.theta)[:, None]
    return down + model.diffusion * shape, around + model.diffusion / shape

"""Which parts of a drive are slow enough for the two-state equation."""

from typing import NamedTuple

import numpy as np

from fpsphere.arrays import Array
from fpsphere.physics.model import Model
from fpsphere.physics.problem import Problem
from fpsphere.physics.waveform import on_both_sides

LAG = 10.0
"""The density within a well follows a change of the drive with a delay of at most about this many
τ. The two-state equation neglects it, which changes a rate k by LAG × dk/dτ."""
LAG_SHARE = 0.4
"""A piece of the drive is slow where that error is expected within this share of the tolerance."""
LONGEST_FAST = 1e7
"""A longer piece, in τ, is taken as slow in any case. The full equation would take minutes."""
LEAD, TRAIL = 100.0, 500.0
"""The full equation starts this many τ before a fast piece, so that the density has settled under
the drive. It goes on for so many after it, until the density has settled in the wells again."""
SHORTEST_SLOW = 1e4
"""A shorter slow span, in τ, is left to the full equation, which takes it with ease."""


class Span(NamedTuple):
    start: float
    end: float
    slow: bool


def corners(model: Model, end: float) -> tuple[Array, Array]:
    """Return the times and the levels [corner, signal] of the programme. A step has two."""
    knots = np.unique(np.concatenate([[0.0, end], *(signal.times for signal in model.programme)]))
    knots = knots[(knots >= 0) & (knots <= end)]
    levels = on_both_sides(model.programme, knots)
    kept = np.append(
        True, np.diff(levels, axis=0).any(axis=1) | (np.arange(len(levels) - 1) % 2 == 1)
    )
    kept[-1] = False  # A step at the very end has no effect.
    return np.repeat(knots, 2)[kept], levels[kept]


def spans(problem: Problem, tolerance: float, also_fast: list[tuple[float, float]]) -> list[Span]:
    """Cut the time into slow and fast spans. The intervals `also_fast` are fast in any case."""
    model, end = problem.model, problem.end
    times, levels = corners(model, end)
    lengths = np.diff(times)
    changes = abs(np.diff(levels, axis=0)) @ sensitivities(model)
    fast = (LAG * changes > LAG_SHARE * tolerance * lengths) & (lengths < LONGEST_FAST)
    intervals = [*zip(times[:-1][fast], times[1:][fast], strict=True), *also_fast]
    early = problem.times[(problem.times > 0) & (problem.times < SHORTEST_SLOW)]
    intervals += [(0.0, early[-1])] if len(early) else []

    warming = 10 * model.heat.time_constant if model.heat else 0.0
    merged: list[list[float]] = []
    for first, last in sorted(intervals):
        margin = max(warming, 1e-12 * last)  # The second keeps a late span above rounding.
        first, last = first - LEAD - margin, last + TRAIL + margin
        if merged and first < merged[-1][1] + SHORTEST_SLOW:
            merged[-1][1] = max(merged[-1][1], last)
        else:
            merged.append([first if first >= SHORTEST_SLOW else 0.0, last])
    found, now = [], 0.0
    for first, last in merged:
        found += [Span(now, first, True)] * bool(first > now)
        now = last if last < end - SHORTEST_SLOW else end
        found.append(Span(first, now, False))
    return found + [Span(now, end, True)] * bool(now < end)


def has_slow_change(problem: Problem, tolerance: float) -> bool:
    """Return whether the drive changes within a slow span."""
    if problem.end < SHORTEST_SLOW or problem.model.is_steady:
        return False
    times, levels = corners(problem.model, problem.end)
    changing = np.diff(levels, axis=0).any(axis=1)
    return any(
        (changing & (times[1:] > span.start) & (times[:-1] < span.end)).any()
        for span in spans(problem, tolerance, [])
        if span.slow
    )


def last_change(problem: Problem) -> float:
    times, levels = corners(problem.model, problem.end)
    return float(times[1:][np.diff(levels, axis=0).any(axis=1)].max(initial=0))


def sensitivities(model: Model) -> Array:
    """Return about the most that ln k changes by, for a unit change of each signal."""
    found = [1.0, 1.0, 1.0]
    for source in model.sources:
        along = abs(np.dot(source.direction, model.pole))
        found.append(abs(source.damping_like) * (along / model.alpha + 1))
    if junction := model.junction:
        volts = 1.0 if junction.by_voltage else junction.resistance
        found[3] = volts * (found[3] / junction.resistance + abs(junction.vcma[0]))
    if model.heat and model.heat.profile:
        found.append(1 / model.heat.ambient)
    return 2 * model.delta * np.array(found)

"""How much each node counts towards a settled rate: the backward equation of the cell at rest."""

from collections.abc import Generator
from dataclasses import dataclass

import numpy as np

from fpsphere.arrays import Array
from fpsphere.numerics import Numerics
from fpsphere.pathint import compiled
from fpsphere.pathint.kernel import Diffusion, Threads, Transition
from fpsphere.pathint.motions import Motions
from fpsphere.pathint.nodes import Nodes, sphere_nodes
from fpsphere.pathint.schedule import MAKING, Schedule
from fpsphere.physics.coefficients import Coefficients
from fpsphere.physics.rates import RISING

KEPT = 6
"""A process keeps this many relaxations, which are the three levels of both states of a cell."""
LOOKS = 40
"""The counts are looked at this many times in a relaxation, to see whether they are steady."""
BENDING = 0.01
"""They are then continued in a straight line, if that errs by less than this share of the
tolerance. It is within what the error bar allows for the quadrature."""


@dataclass(frozen=True, eq=False)
class Relaxation:
    """How much a node counts towards each settled rate, before a diffusion of `variance`.

    `work` is what it took to find that, in the unit of `Schedule.work`.
    """

    nodes: Nodes
    variance: float
    counts: dict[str, Array]
    work: float


_KEPT: dict[object, Relaxation] = {}
"""The one that was used last stands last."""


def relaxation(
    rest: Schedule,
    level: int,
    rates: tuple[str, ...],
    frame: Array,
    numerics: Numerics,
    threads: Threads,
) -> Generator[float, None, Relaxation]:
    """Yield the work so far. The result does not depend on the drive, so a study's solves share it.

    A schedule that `is_fixed` is followed to its end, so that the result is smooth in the keys.
    """
    steps = rest.steps(level)
    accuracy = (0.0, 0.0) if rest.is_fixed else (BENDING * numerics.tolerance, numerics.floor)
    key = (rest.model, rest.end, steps, rest.spacing(level), rates, frame.tobytes(), accuracy)
    found = _KEPT.pop(key, None)
    if found is None:
        found = yield from _solved(rest, level, rates, frame, accuracy, threads)
    _KEPT[key] = found
    if len(_KEPT) > KEPT:
        del _KEPT[next(iter(_KEPT))]
    return found


def _solved(
    rest: Schedule,
    level: int,
    rates: tuple[str, ...],
    frame: Array,
    accuracy: tuple[float, float],
    threads: Threads,
) -> Generator[float, None, Relaxation]:
    """Carry the hemispheres' shares backwards by the transposed matrix, on nodes of their own.

    Once the cell has settled in a well, only the slow escape from it changes them. The second
    difference of the counts then bounds the error of a straight line through the rest of the time.
    """
    steps = rest.steps(level)
    nodes = sphere_nodes(rest.spacing(level))
    first_step = np.array([0, rest.end / steps])
    motions = Motions(Coefficients(rest.model, frame), first_step, rest.end)
    motion = motions.of(0)
    variance = motions.variances[0]
    transition = Transition(motion, Diffusion(nodes, variance, threads))
    landed = motion.of(nodes.points.T, threads)
    pole = np.array(rest.model.pole) @ frame
    shares = compiled.hemisphere_shares(landed, pole, variance / 2, 1e-300)
    counts = np.array([shares[:, int(rate in RISING)] for rate in rates])

    # The weights are rounded by 1e-8, which a straight line would carry on as a false escape.
    sums = transition.backward(np.ones(nodes.size))
    tolerance, floor = accuracy
    window = max(round(min(rest.end, rest.settling) / first_step[1] / LOOKS), 1)
    earlier = [counts]
    work = nodes.size * MAKING
    for step in range(1, steps):
        counts = np.array([transition.backward(own) / sums for own in counts])
        work += counts.size
        yield work
        if step % window or not tolerance:
            continue
        earlier = [*earlier[-2:], counts]
        if len(earlier) == 3:
            windows = (steps - 1 - step) / window
            line = counts + windows * (counts - earlier[1])
            bend = abs(counts - 2 * earlier[1] + earlier[0]) * windows * (windows + 1) / 2
            if (bend <= tolerance * (line + floor)).all():
                counts = line.clip(0)
                break
    return Relaxation(nodes, variance / 2, dict(zip(rates, counts, strict=True)), work)

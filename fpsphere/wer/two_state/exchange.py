"""The rates at which a cell goes between its two hemispheres, under a constant drive.

With λ the slowest decay rate, and P_start and P_other the stationary shares, they are

    k_out = λ P_other,     k_back = λ P_start.

Those give the right stationary state and the right slowest decay for any barrier. Their
inverses are the mean dwell times only if the next mode decays much faster. Otherwise the magnet
spends much of its time between the wells, and a trace of it has no two states.
"""

import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from fpsphere import wall
from fpsphere.arrays import Array
from fpsphere.errors import InputError, ThirdWell
from fpsphere.numerics import Numerics
from fpsphere.physics.barrier import barrier_height, damping_left, held_damping
from fpsphere.physics.model import Model, spread_points
from fpsphere.physics.problem import Problem
from fpsphere.physics.well import starting_well
from fpsphere.runtime.watch import Watch
from fpsphere.wer import choices, plan
from fpsphere.wer.budget import Budget
from fpsphere.wer.refinement import Refinement
from fpsphere.wer.replay.solves import frozen_history
from fpsphere.wer.replay.volumes import SolverOf
from fpsphere.wer.requirement import Requirement
from fpsphere.wer.solver import History
from fpsphere.wer.two_state.axial import axial_mode
from fpsphere.wer.volumes.escape import NO_RATE, EscapeSolver
from fpsphere.wer.volumes.formulation import FLAT_FIELD
from fpsphere.wer.volumes.solver import FiniteVolumes
from fpsphere.wer.volumes.stationary import (
    DECAY_SCALE,
    MEAN_SHIFT,
    CorrelationSolver,
    StationarySolver,
    tilt_decay,
)

DEEP = 25.0
"""From this Δ on, a cell that holds is settled in each well, and one escape solve gives a rate."""
WELL_APART = 20.0
"""The two-state picture holds if the next mode decays at least this many times faster than the
slowest. That takes a barrier of about 4 kT."""
OWN_MODE, LOW_BARRIER = 3.0, 4.0
"""In an in-plane cell, the exchange is a mode of its own if it takes this many times as long as the
tilt out of the plane. Over a barrier of more than so many kT, it always does."""
FAIR_SHARE = 0.2
"""The correlation of m is that of the exchange if each hemisphere holds more than this share."""
ROUND, NO_WELL = 100.0, 1.0
"""A disc is all but round from this hard field on, in H_K. With barriers below so many kT, it has
no well to leave."""
NO_TWO_STATES = (
    f"The two-state picture fails, as the next mode decays less than {WELL_APART:g} times faster "
    "than the slowest. The lifetime and the dwell times then only restate the relaxation time, "
    "which is the correlation time of m along the easy axis. They are not the mean "
    "times between the flips of a trace."
)
LEAST_SHARE = 1e-10
"""A stationary share is solved to the tolerance down to this, which is far above its rounding."""


class Exchange(NamedTuple):
    """`logs` has ln k_out and ln k_back, in 1/τ, and `errors` their absolute errors.

    `mean` is the stationary ⟨m·pole⟩. A rate whose share is below the floor may have any error.
    `separation` is the next decay rate over λ. `levels` has a report of each solve that it took.
    """

    logs: Array
    errors: Array
    mean: float
    mean_error: float
    converged: bool
    separation: float = np.inf
    levels: tuple[dict[str, Any], ...] = ()

    @property
    def has_two_states(self) -> bool:
        return self.separation >= WELL_APART

    def mirrored(self) -> "Exchange":
        return self._replace(logs=self.logs[::-1], errors=self.errors[::-1], mean=-self.mean)


def exchange(model: Model, levels: Array, numerics: Numerics, least: float = 0.0) -> Exchange:
    """Solve it for constant `levels` of the model's programme.

    Without axial symmetry, a rate below the `least` share of the other is given as that share, with
    an error of all of it. That spares its solve, and keeps its logarithm smooth in the levels.

    A cell that may reverse by a wall leaves each well over that well's own solved barrier.
    """
    cell, speed = model.frozen(levels)
    ends = [wall.as_scaled(cell), wall.as_scaled(cell.mirrored()).mirrored()]
    out = _of_macrospin(ends[0], numerics, least if ends[0] == ends[1] else 0.0)
    if ends[0] != ends[1]:
        with choices.scope("far well"):
            back = _of_macrospin(ends[1], numerics, 0.0)
        logs = np.array([out.logs[0], back.logs[1]])
        errors = np.array([out.errors[0], back.errors[1]])
        with choices.scope("both wells"):
            both = _of_settled_wells([ends[0], ends[1].mirrored()], logs, errors, errors.sum())
        out = both._replace(
            converged=out.converged and back.converged,
            separation=min(out.separation, back.separation),
            levels=out.levels + back.levels,
        )
    return out._replace(logs=out.logs + np.log(speed))


def steady_exchange(model: Model, numerics: Numerics) -> Exchange:
    """Solve it for a model whose own drive is constant."""
    return exchange(model, model.first_levels, numerics)


def _of_macrospin(model: Model, numerics: Numerics, least: float) -> Exchange:
    if choices.same("axial symmetry", model.axisymmetric):
        mode, errors = axial_mode(model)
        logs = mode.decay + np.array([mode.other, mode.start])
        spreads = errors.decay + np.array([errors.other, errors.start])
        separation = _ratio(mode.next_decay - mode.decay)
        return Exchange(logs, spreads, mode.mean, errors.mean, True, separation)
    # The weight of the finite volumes needs a well to start from.
    if not starting_well(model).stable and starting_well(model.mirrored()).stable:
        with choices.scope("mirrored"):
            return _of_macrospin(model.mirrored(), numerics, least).mirrored()
    found = (
        _by_escapes(model, numerics, least)
        or _by_correlation(model, numerics)
        or _by_stationary_state(StationarySolver.of, model, numerics)
    )
    if not least:
        return found
    logs = np.logaddexp(found.logs, np.log(least) + found.logs[::-1])
    own = np.exp(found.logs - logs)
    return found._replace(logs=logs, errors=own * found.errors + 1 - own)


def _ratio(log: float) -> float:
    """Return exp(log), or infinity where that would overflow."""
    return float(np.exp(log)) if log < 700 else np.inf


def has_current(model: Model) -> bool:
    return any(any(source.current.values) for source in model.sources)


def _by_escapes(model: Model, numerics: Numerics, least: float = 0.0) -> Exchange | None:
    """Deep wells are solved each on its own, as the emptier one's share is lost in rounding.

    The well that the drive damps less is left faster, and goes first.
    """
    ends = [model, model.mirrored()][: 1 + has_current(model)]
    problems = [Problem(end, np.array([0.0, 1.0])) for end in ends]
    if model.delta < DEEP or not all(map(held_damping, problems)):
        return None
    rates = {}
    converged = True
    levels = []
    floor = NO_RATE
    for way in np.argsort([held_damping(problem) for problem in problems]):
        solver_of = partial(EscapeSolver.of, problems[way])
        with choices.scope(f"escape {way}"):
            history, met = _refined(solver_of, numerics, Requirement(numerics.tolerance, floor))
        if history.warnings and not history.values.any():
            raise InputError(str(ThirdWell()))
        rate, error = history.values[-1, 0], history.errors[-1, 0]
        if floor > NO_RATE and abs(rate) + error < floor:
            rate = error = floor / 2
        if not rate > 0:
            return None
        rates[way] = rate, error
        floor = max(least * rate, NO_RATE)
        converged &= met
        levels += history.levels
    found = from_escapes(model, [rates[way] for way in range(len(problems))])
    return found._replace(converged=converged, levels=tuple(levels))


def with_escape_back(model: Model, out: tuple[float, float], numerics: Numerics) -> Exchange | None:
    """Complete a known k_out and its error, for a deep well under a steady current.

    Return None where the far well has no escape rate. The model's drive must be constant.
    """
    cell, speed = model.frozen(model.first_levels)
    far = Problem(cell.mirrored(), np.array([0.0, 1.0]))
    if model.body or model.axisymmetric or cell.delta < DEEP or not held_damping(far):
        return None
    requirement = Requirement(numerics.tolerance, NO_RATE)
    history, converged = _refined(partial(EscapeSolver.of, far), numerics, requirement)
    back = history.values[-1, 0], history.errors[-1, 0]
    if not back[0] > 0:
        return None
    found = from_escapes(cell, [(out[0] / speed, out[1] / speed), back])
    return found._replace(logs=found.logs + np.log(speed), converged=converged)


def from_escapes(model: Model, rates: list[tuple[float, float]]) -> Exchange:
    """`rates` has k_out and its error, and then k_back and its error if there is a current.

    Without a current the stationary density is Boltzmann's, which gives k_back.
    """
    logs = np.log([rate for rate, _ in rates])
    errors = np.array([error / rate for rate, error in rates])
    wells = [model, model.mirrored()]
    if len(rates) == 2:
        return _of_settled_wells(wells, logs, errors, errors.sum())
    start, other = (special.logsumexp(_boltzmann(well)[1]) for well in wells)
    return _of_settled_wells(wells, logs + np.array([0, start - other]), errors.repeat(2), 0.0)


def _of_settled_wells(
    wells: list[Model], logs: Array, errors: Array, odds_error: float
) -> Exchange:
    """Complete the rates out of two `wells`, each of which is its model's starting one.

    Under a current, a well's density is nearly Boltzmann's at the share of the damping that is
    left. The whole of that correction counts as the error of the mean. A well relaxes at about that
    share of 1/τ or faster, which stands for the next decay rate.
    """
    dampings = [damping_left(well, 1.0) if has_current(well) else 1.0 for well in wells]
    shares = special.softmax(-logs)
    mean = at_rest = 0.0
    for weight, well, damping in zip(shares * [1, -1], wells, dampings, strict=True):
        heights, exponents = _boltzmann(well)
        mean += weight * heights @ special.softmax(damping * exponents)
        at_rest += weight * heights @ special.softmax(exponents)
    error = abs(mean - at_rest) + 2 * shares.prod() * odds_error + 1e-4
    separation = min(dampings) * _ratio(-special.logsumexp(logs)) if min(dampings) else 0.0
    return Exchange(logs, errors, float(mean), float(error), True, separation)


def _boltzmann(model: Model) -> tuple[Array, Array]:
    """Return m·pole and −E/kT at points that cover the starting hemisphere evenly."""
    count = 2 * int(max(10_000, 50 * model.delta * model.stiffness))
    m = model.frame() @ spread_points(choices.fixed("points of a well", count))
    m = m[:, : m.shape[1] // 2]
    return np.array(model.pole) @ m, -2 * model.delta * model.energy(m)


def _refined(
    solver_of: SolverOf, numerics: Numerics, requirement: Requirement
) -> tuple[History, bool]:
    """Return the last history of the solver, or of the other method if better, and whether that
    meets the requirement."""
    if choices.are_frozen():
        return frozen_history(solver_of, numerics, requirement)
    solver = solver_of(numerics)
    task = replace(plan.figure_task(solver, threads=1), requirement=requirement)
    refinement = Refinement(Watch(), Budget(time.time()))
    refinement.run([task])
    histories = [refinement.history(own) for own in task.solvers]
    history = min(histories, key=lambda own: own.errors[-1, 0])
    history = replace(history, levels=[level for own in histories for level in own.levels])
    return history, not solver.unmet(history, requirement).any()


def _by_correlation(model: Model, numerics: Numerics) -> Exchange | None:
    """Return None unless the exchange is so fast that it is no mode of its own.

    Where one well holds nearly all cells, the correlation is that of the motion within it. The
    other well may still be left slowly, unless it is hardly one at all.
    """
    if not choices.fixed("is flat", model.hard_field >= FLAT_FIELD):
        return None
    barrier = max(barrier_height(well) or 0 for well in (model, model.mirrored()))
    if not choices.fixed("is low", barrier < LOW_BARRIER):
        return None
    with choices.scope("correlation"):
        found = _by_stationary_state(CorrelationSolver.of, model, numerics)
    separation = tilt_decay(model) / np.exp(found.logs).sum()
    is_shared = special.softmax(found.logs).min() > FAIR_SHARE
    is_round = model.hard_field > ROUND and barrier < NO_WELL
    is_fast = bool(separation < OWN_MODE and (is_shared or is_round))
    return found._replace(separation=separation) if choices.fixed("is fast", is_fast) else None


def _by_stationary_state(
    solver_of: Callable[[Model, Numerics], FiniteVolumes], model: Model, numerics: Numerics
) -> Exchange:
    requirement = Requirement(numerics.tolerance / 2, max(numerics.floor, LEAST_SHARE))
    history, converged = _refined(partial(solver_of, model), numerics, requirement)
    values = np.maximum(history.values[-1], np.maximum(history.errors[-1] / 10, 1e-300))
    decay, start, other, mean = values
    relative = history.errors[-1] / values
    return Exchange(
        np.log(decay) - np.log(DECAY_SCALE) + np.log([other, start]),
        relative[0] + relative[[2, 1]],
        mean - MEAN_SHIFT,
        history.errors[-1, 3],
        converged,
        history.state.get("next_decay", np.inf) * DECAY_SCALE / decay,
        tuple(history.levels),
    )

"""Frozen numerics: a rate as a smooth function of the keys, for fits and optimisers.

With chosen numerics a rate jumps by up to its tolerance wherever a key changes a mesh, a step or a
method. `freeze` solves once and records those choices, and `Frozen.solve` replays them for a nearby
problem. `wer/choices.py` keeps the record, and `wer/replay/` has what each method puts in it. Where
it does not serve, the solve is a chosen one, and its result says that it is not smooth.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from fpsphere.arrays import Array
from fpsphere.errors import InputError
from fpsphere.numerics import Numerics
from fpsphere.physics.model import Model
from fpsphere.physics.problem import Problem
from fpsphere.solve.replay import Departed
from fpsphere.wer import choices, job
from fpsphere.wer.estimate import Estimate
from fpsphere.wer.replay.key import digest
from fpsphere.wer.two_state.exchange import Exchange, steady_exchange

T = TypeVar("T")

FARTHEST = 1.3
"""α, Δ and the durations may differ from the reference's by this factor. Farther off, the error of
the reference's mesh is no guide."""
NUDGE = 2e-8
"""A recording is tried once with α and Δ changed by this share. That stirs every rounding, those in
single precision too, and changes the logarithm of a rate of 1e-40 by only 2e-6."""
NOISIEST = 1e-5
"""The logarithm of a rate may change by this much in that trial. It would put an error of 0.05 into
a central difference with a relative step of 1e-4."""


@dataclass(frozen=True, eq=False)
class FrozenEstimate(Estimate):
    """If it came from a chosen solve, `reason` says why the frozen numerics did not serve."""

    reason: str = ""

    @property
    def is_smooth(self) -> bool:
        return not self.reason


@dataclass(frozen=True, eq=False)
class FrozenRates:
    """The `exchange` of a nearby cell. `reason` is as in a `FrozenEstimate`."""

    exchange: Exchange
    reason: str = ""

    @property
    def is_smooth(self) -> bool:
        return not self.reason


@dataclass(frozen=True, eq=False)
class _Recording:
    """The `choices` of one solve by name. If they cannot be replayed, `reason` says why."""

    numerics: Numerics
    choices: Mapping[str, Any]
    reason: str

    @property
    def is_smooth(self) -> bool:
        return not self.reason

    @cached_property
    def key(self) -> str:
        """A digest of all fields. Two recordings with one key give the same for any problem."""
        return digest(self)

    def _replayed(self, solve: Callable[[], T]) -> tuple[T, str]:
        """Return the result of a replay; or else that of a chosen solve, and the reason."""
        if self.reason:
            return solve(), self.reason
        try:
            with choices.replaying(self.choices):
                return solve(), ""
        except Departed as departure:
            reason = f"The problem is too far from the frozen one: {departure}."
        return solve(), reason


@dataclass(frozen=True, eq=False)
class Frozen(_Recording):
    """The numerics of one rate, or of one `figure`. `reference` is that of the frozen problem."""

    figure: str | None
    reference: Estimate

    def solve(self, problem: Problem) -> FrozenEstimate:
        """Solve a nearby problem, which has as many rows."""
        if len(problem.times) != len(self.reference.values):
            raise ValueError("a frozen solve needs as many rows as the problem that was frozen")
        found, reason = self._replayed(lambda: _estimate(problem, self.numerics, self.figure))
        return FrozenEstimate(found.values, found.errors, found.methods, reason)


@dataclass(frozen=True, eq=False)
class FrozenExchange(_Recording):
    """The numerics of `steady_exchange`. `reference` is that of the frozen cell."""

    reference: Exchange

    def solve(self, model: Model) -> FrozenRates:
        return FrozenRates(*self._replayed(lambda: _exchange(model, self.numerics)))


def freeze(problem: Problem, numerics: Numerics, figure: str | None = None) -> Frozen:
    """Solve for the first of the rates with chosen numerics, and keep those.

    With a `figure`, such as the energy, that is solved for instead. The solve is never a rough one,
    as its error must be estimated once.
    """
    numerics = replace(numerics, rates=(numerics.rates or problem.rates)[:1], rough=False)
    try:
        if numerics.pinned:
            raise Departed("the case has pinned its own")
        with choices.recording() as made:
            reference = _estimate(problem, numerics, figure)
        with choices.replaying(made):
            again = _estimate(replace(problem, model=_nudged(problem.model)), numerics, figure)
        seen = reference.values > (0 if figure else numerics.floor)
        _check_noise(again.values[seen] / reference.values[seen] - 1)
    except Departed as departure:
        reference = _estimate(problem, numerics, figure)
        return Frozen(numerics, {}, _refusal(departure), figure, reference)
    return Frozen(numerics, made, "", figure, reference)


def freeze_exchange(model: Model, numerics: Numerics) -> FrozenExchange:
    """Solve for the rates between the wells under a constant drive, and keep the numerics."""
    try:
        with choices.recording() as made:
            reference = _exchange(model, numerics)
        with choices.replaying(made):
            again = _exchange(_nudged(model), numerics)
        # A logarithm of several hundred changes visibly with the nudge itself.
        changes = abs(again.logs - reference.logs) - NUDGE * abs(reference.logs)
        _check_noise(np.maximum(changes, 0)[reference.errors < 1])
    except Departed as departure:
        return FrozenExchange(numerics, {}, _refusal(departure), _exchange(model, numerics))
    return FrozenExchange(numerics, made, "", reference)


def _estimate(problem: Problem, numerics: Numerics, figure: str | None) -> Estimate:
    _check_near("duration", float(problem.times[-1]))
    _check_near("rest", problem.relax or 0.0)
    choices.same("boundary", problem.boundary)
    problem = replace(problem, model=_as_frozen(problem.model), snapshots=np.empty(0))
    if figure is None:
        return job.solve(problem, numerics).estimates[numerics.rates[0]]
    figures = job.solve(problem, numerics, figures=[figure]).figures
    if figure not in figures:
        raise InputError(f"{figure}: the two-state equation of a slow drive does not give it.")
    return figures[figure]


def _exchange(model: Model, numerics: Numerics) -> Exchange:
    """The reports of the solves are left out, as their times would change the key."""
    return steady_exchange(_as_frozen(model), numerics)._replace(levels=())


def _as_frozen(model: Model) -> Model:
    """Check that a cell is near the frozen one, and give it that one's cells for a domain wall."""
    _check_near("damping", model.alpha)
    _check_near("barrier", model.delta)
    choices.same("domain wall", model.body is not None and model.body.has_walls)
    if model.body is None or not model.body.has_walls:
        return model
    cells = choices.fixed("cells of the layer", model.body.cells)
    return replace(model, body=replace(model.body, cells=cells))


def _check_near(name: str, value: float) -> None:
    recorded = choices.fixed(name, value)
    if not recorded / FARTHEST <= value <= recorded * FARTHEST:
        raise Departed(f"its {name} differs by more than a factor of {FARTHEST}")


def _nudged(model: Model) -> Model:
    return replace(model, alpha=model.alpha * (1 + NUDGE), delta=model.delta * (1 + NUDGE))


def _check_noise(changes: Array) -> None:
    noise = abs(changes).max(initial=0)
    if not noise <= NOISIEST:
        raise Departed(f"rounding changes the logarithm of a value by {noise:.1g}")


def _refusal(departure: Departed) -> str:
    return f"These numerics cannot be frozen: {departure}."

"""The slopes of ln(rate) in the last row, along any changes of a case.

Where path integration pays, its adjoint gives all slopes at once. Otherwise they are differences on
frozen numerics; and where those are not smooth, differences of whole solves over a longer step. The
caller does not see which.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from fpsphere.arrays import Array
from fpsphere.case.case import reduction
from fpsphere.errors import InputError
from fpsphere.pathint.extrapolation import correction
from fpsphere.physics.rates import RATES
from fpsphere.studies.rates import (
    Rates,
    Request,
    Solver,
    cell_rates,
    freezing_rates,
    hashed,
    posed,
)
from fpsphere.studies.response import sample_of
from fpsphere.wer.gradient import by_adjoint, has_adjoint

STEP, LONG_STEP = 1e-4, 1e-2
"""These are the distances of a difference, on smooth numerics and between whole solves."""
LEAST_SLOPE = 2.5
"""A slope is wanted to twice the tolerance, as a share of itself or of this, whichever is more. By
default that is 2 % or 0.05."""
FINEST_LEVEL = 5
"""The adjoint is refined up to this level, which costs 36 times the coarsest."""
APART = 4.0
"""Differences are taken at two tolerances, which are this factor apart. Their gap is the error."""
UNSEEN = 0.1
"""An error is at least this share of the tolerance, as two solves can share their last mesh."""
SEARCH_TOLERANCE = 0.05
"""Finite volumes on the whole sphere get this tolerance while a search compares many cases."""

Direction = Callable[[float], Request]
"""It gives the request at a distance from the case, or raises an `InputError`. A distance of 1 is a
large change, such as a key's own size. Where one side serves, it is the negative one. So let that
shorten the run, as a longer run may take in a step of the drive that lies on the present end."""


class Question(NamedTuple):
    """Differences on frozen numerics take so many `sides`. One serves where there is no kink."""

    request: Request
    directions: Sequence[Direction]
    sides: int = 2


class Slopes(NamedTuple):
    """One entry for each direction. It is NaN if the case cannot be moved that way."""

    values: Array
    errors: Array

    def missed(self, tolerance: float) -> Array:
        return np.array(self.errors > 2 * tolerance * np.maximum(abs(self.values), LEAST_SLOPE))


@dataclass(frozen=True, eq=False)
class _Differences(Request):
    """Its values are the rate, and then the ln(rate) of each `nearby` request less its own.

    They come from the adjoint if it has a `level`. One that is not smooth is NaN.
    """

    nearby: tuple[Request, ...] = ()
    level: int | None = None

    @classmethod
    def of(cls, request: Request, nearby: Sequence[Request], level: int | None) -> "_Differences":
        own = {field.name: getattr(request, field.name) for field in fields(Request)}
        return cls(**own, nearby=tuple(nearby), level=level)

    @cached_property
    def _plain(self) -> Request:
        return Request(**{field.name: getattr(self, field.name) for field in fields(Request)})

    @cached_property
    def digest(self) -> str:
        return hashed([self._plain.digest, [other.digest for other in self.nearby], self.level])

    @cached_property
    def cache_key(self) -> str:
        return self.digest

    def solved(self) -> Rates:
        changes = np.full(len(self.nearby), np.nan)
        converged = True
        if self.level is not None:
            problem, numerics = posed(self)
            others = [posed(other)[0] for other in self.nearby]
            rate, more = by_adjoint(problem, others, numerics, self.level)
            changes = more / rate if rate else changes
        else:
            own, request = freezing_rates(self._plain)
            rate = own.values[-1]
            # The error of a frozen solve includes its gap to the chosen one.
            tolerance = max(self.accuracy[0], reduction(self.case).numerics.tolerance)
            converged = bool(own.errors[-1] <= 2 * tolerance * max(rate, self.accuracy[1]))
            for k, other in enumerate(self.nearby if own.is_smooth and rate > 0 else ()):
                found = cell_rates(replace(other, frozen=request.frozen))
                if found.is_smooth and found.values[-1] > 0:
                    changes[k] = np.log(found.values[-1] / rate)
        return Rates(np.append(rate, changes), np.zeros(len(changes) + 1), converged, [])


def takes_adjoint(request: Request, level: int = 1) -> bool:
    """Return whether slopes come from the adjoint. Their error takes the first two levels."""
    return request.rate in RATES and not request.two_state and has_adjoint(*posed(request), level)


def rough_logs(requests: Sequence[Request], solver: Solver, label: str) -> Array:
    """Return the logarithms whose slopes `rough_slopes` gives. None is below that of its floor."""
    asked = [_Differences.of(r, (), 0) if takes_adjoint(r) else _for_search(r) for r in requests]
    solved = zip(asked, solver.rates(asked, label), strict=True)
    return np.log([max(rates.values[-1], request.accuracy[1]) for request, rates in solved])


def rough_slopes(questions: Sequence[Question], solver: Solver, label: str) -> list[Array]:
    """Return slopes with no error estimate: from the coarsest level, or from one side."""
    asked = []
    sides = []
    for request, directions, _ in questions:
        level = 0 if takes_adjoint(request) else None
        sides.append(_one_side(directions))
        nearby = [_for_search(side.request) for side in sides[-1].values()]
        shares = 1 if level == 0 else -(-solver.width // len(questions))
        asked.append(_shared_out(_for_search(request), nearby, level, shares))
    found = []
    for question, own, changes in zip(
        questions, sides, _changes(asked, solver, label), strict=True
    ):
        slopes = np.zeros(len(question.directions))
        slopes[list(own)] = changes / [side.distance for side in own.values()]
        if len(left := np.flatnonzero(np.isnan(slopes))):
            directions = [question.directions[k] for k in left]
            whole = _by_whole_solves(question.request, directions, solver, label, None)
            slopes[left] = np.nan_to_num(whole.values)
        found.append(slopes)
    return found


def fine_slopes(questions: Sequence[Question], solver: Solver, label: str) -> list[Slopes]:
    """Return slopes with their errors. Those that a symmetry makes zero are exactly so."""
    found = [Slopes(*np.zeros((2, len(question.directions)))) for question in questions]
    acting = [[k for k, d in enumerate(own.directions) if not _is_even(d)] for own in questions]
    questions = [
        own._replace(directions=[own.directions[k] for k in places])
        for own, places in zip(questions, acting, strict=True)
    ]
    adjoint = [k for k, own in enumerate(questions) if acting[k] and takes_adjoint(own.request)]
    refined = _by_levels([questions[k] for k in adjoint], solver, label)
    solved = dict(zip(adjoint, refined, strict=True))
    for k, question in enumerate(questions):
        if acting[k]:
            own = solved.get(k) or _by_frozen(question, solver, label)
            found[k].values[acting[k]], found[k].errors[acting[k]] = own
    return found


class _Side(NamedTuple):
    distance: float
    request: Request


def _sides(direction: Direction, step: float, most: int = 2) -> list[_Side]:
    """Return the requests a step to each side, the lower first, as far as they exist."""
    found: list[_Side] = []
    for distance in (-step, step):
        try:
            found += [_Side(distance, direction(distance))] if len(found) < most else []
        except InputError:
            continue
    return found


def _one_side(directions: Sequence[Direction]) -> dict[int, _Side]:
    return {k: side for k, own in enumerate(directions) for side in _sides(own, STEP, 1)}


def _is_even(direction: Direction) -> bool:
    """Return whether a rotation, or nothing at all, takes one side into the other."""
    keys = [side.request.cache_key for side in _sides(direction, LONG_STEP)]
    return len(keys) == 2 and keys[0] == keys[1]


def _for_search(request: Request) -> Request:
    """A line of cells is no cheaper at a looser tolerance, and an energy is not."""
    if request.rate not in RATES or posed(request)[0].axisymmetric:
        return request
    return replace(request, tolerance=max(request.accuracy[0], SEARCH_TOLERANCE))


def _shared_out(
    request: Request, nearby: Sequence[Request], level: int | None, shares: int = 1
) -> list[_Differences]:
    """Each share has a worker of its own, which repeats the request's own solve."""
    if request.rate not in RATES:  # Frozen numerics serve only a rate.
        return [_Differences.of(request, nearby, level)]
    size = max(-(-len(nearby) // shares), 1)
    starts = range(0, len(nearby), size)
    return [_Differences.of(request, nearby[low : low + size], level) for low in starts]


def _changes(asked: Sequence[list[_Differences]], solver: Solver, label: str) -> list[Array]:
    """Solve all shares side by side, and join those of each list."""
    shares = [share for own in asked for share in own if share.rate in RATES]
    solved = dict(zip(shares, solver.rates(shares, label), strict=True))

    def changes(share: _Differences) -> Array:
        return solved[share].values[1:] if share in solved else np.full(len(share.nearby), np.nan)

    return [np.concatenate([np.empty(0), *map(changes, own)]) for own in asked]


def _by_levels(questions: Sequence[Question], solver: Solver, label: str) -> list[Slopes]:
    """Refine the adjoint until its slopes meet the tolerance, and extrapolate them as a rate is."""
    sides = [_one_side(question.directions) for question in questions]
    found = [Slopes(*np.full((2, len(own.directions)), np.nan)) for own in questions]
    levels: list[list[Array]] = [[] for _ in questions]
    todo = [(k, level) for level in (0, 1) for k in range(len(questions))]
    while todo:
        asked = [
            _shared_out(questions[k].request, [side.request for side in sides[k].values()], level)
            for k, level in todo
        ]
        for (k, _), changes in zip(todo, _changes(asked, solver, label), strict=True):
            levels[k].append(changes / [side.distance for side in sides[k].values()])
        todo = []
        for k, (*coarser, finest) in enumerate(levels):
            request, level = questions[k].request, len(coarser)
            change, error = correction([finest - other for other in coarser[:-3:-1]], level)
            found[k].values[list(sides[k])] = finest + change
            found[k].errors[list(sides[k])] = error + UNSEEN * request.accuracy[0] * abs(finest)
            is_missed = found[k].missed(request.accuracy[0]).any()
            if is_missed and level < FINEST_LEVEL and takes_adjoint(request, level + 1):
                todo.append((k, level + 1))
    return found


def _by_frozen(question: Question, solver: Solver, label: str) -> Slopes:
    """Take central differences. Half of the gap between the two sides joins the error."""
    request, directions, most = question
    tolerance = request.accuracy[0]
    fine = tolerance / APART if posed(request)[0].axisymmetric else tolerance
    sides = [_sides(direction, STEP, most) for direction in directions]
    listed = [side for own in sides for side in own]
    asked = []
    for each in (fine, min(APART * fine, 0.5)):
        nearby = [replace(side.request, tolerance=each) for side in listed]
        asked.append(_shared_out(replace(request, tolerance=each), nearby, None, solver.width))
    quotients = np.array(_changes(asked, solver, label)) / [side.distance for side in listed]

    found = Slopes(*np.full((2, len(directions)), np.nan))
    for k, own in enumerate(np.split(quotients, np.cumsum(list(map(len, sides)))[:-1], axis=1)):
        own = own[:, np.isfinite(own).all(axis=0)]
        if own.size:
            value, coarse = own.mean(axis=1)
            found.values[k] = value
            found.errors[k] = abs(value - coarse) + np.ptp(own[0]) / 2
            found.errors[k] += UNSEEN * tolerance * abs(value)
    if len(left := np.flatnonzero(np.isnan(found.values) | found.missed(tolerance))):
        whole = _by_whole_solves(
            request, [directions[k] for k in left], solver, label, fine / APART
        )
        is_better = np.isfinite(whole.values) & ~(found.errors[left] <= whole.errors)
        found.values[left[is_better]] = whole.values[is_better]
        found.errors[left[is_better]] = whole.errors[is_better]
    return found


def _by_whole_solves(
    request: Request,
    directions: Sequence[Direction],
    solver: Solver,
    label: str,
    tolerance: float | None,
) -> Slopes:
    """Take differences over the long step. Half of the gap between the sides joins their errors.

    A side whose rate is under the floor is left out.
    """
    sides = [_sides(direction, LONG_STEP) for direction in directions]
    requests = [request, *(side.request for own in sides for side in own)]
    requests = [replace(own, tolerance=tolerance or own.tolerance) for own in requests]
    samples = map(sample_of, solver.rates(requests, label), requests)
    centre = next(samples)
    found = Slopes(*np.full((2, len(directions)), np.nan))
    for k, own in enumerate(sides):
        pairs = [(side.distance, next(samples)) for side in own]
        pairs = [pair for pair in pairs if not (pair[1].is_bound or centre.is_bound)]
        if pairs:
            quotients = [(sample.log - centre.log) / distance for distance, sample in pairs]
            errors = [sample.error for _, sample in pairs] + [centre.error]
            found.values[k] = np.mean(quotients)
            found.errors[k] = sum(errors[:2]) / (len(pairs) * LONG_STEP) + np.ptp(quotients) / 2
    return found

"""A constant segment in one Krylov space, or in a few where one does not reach its end.

A space grows until two of its sizes agree at every wanted time. If the largest does not get there,
the next space starts from the latest state that it has right. That happens while the precession
rings, and where a tail has fallen to the rounding of a peak that stays.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from fpsphere.arrays import Array
from fpsphere.errors import Unstable
from fpsphere.solve.arnoldi import KrylovSpace, Projection
from fpsphere.solve.goal import Goal
from fpsphere.solve.step import Drive, Position, Step
from fpsphere.solve.system import System

SIZES = (12, 17, 23, 30, 39, 50, 64, 80)
"""A space is tried with these counts of vectors. Each is compared with the one before, whose error
is several times its own. Beyond the last, orthogonalising costs as much as solving."""
SHIFTS_A_LAG = 20.0
"""γ is the geometric mean of the first and the last wanted lag over this. The cost is flat within
a factor of three of it."""
FAR_REACH = 40.0
"""γ grows after a space has lasted this many γ, as the shift then limits it, and not ringing."""
RESCALING = 4.0
"""γ changes by this factor, and only if at least this many more spaces would be needed without."""
BLOWN_UP = 1e3
"""A state that has grown by this much, in the sum of its magnitudes, is unstable."""
ALIKE = 0.1
"""The states of two sizes of a space may differ by at most this share. Otherwise a small rate
could agree only because neither has yet carried the peak into the hemisphere that counts."""
REACH = 3.0
"""n vectors hold the motion of the state for about this many times nγ, as the Laguerre functions
that they stand for end at 4nγ. At later lags a space extrapolates. That is sound for a tail which
decays, but one that is on its way can be missing from every size alike."""
SEEN = 0.25
"""So beyond that reach, two sizes must agree on the change of each sum to this share of that
change, however small it is."""
NOISE = {True: 3e-3, False: 1e-13}
"""A space gives a sum to 0.1 % down to this share of the state, with ringing and without it.
Ringing that it has not resolved is spread over all cells, at some 1e-6 of the peak."""
ROUNDING = 2e-14
"""A sum is rounded by this share of the magnitudes of its terms. Two sizes can share that error,
so their difference does not show it."""


def is_above_noise(system: System, state: Array, goal: Goal, settled: bool = False) -> bool:
    """Return whether every wanted sum stands above a space's noise; if `settled`, its rounding."""
    noise = NOISE[system.oscillates and not settled]
    rows = np.vstack([goal.probes @ state[:, None], system.mass[:-1] @ abs(state[:-1])])
    *sums, whole = abs(system.backend.comm.sum(rows))[:, 0]
    if not sums:  # the whole state is wanted, and is checked at each level down to the floor
        return goal.floor >= NOISE[False]
    return bool(max(min(sums), goal.floor) >= noise * whole)


def krylov_steps(
    system: System, drive: Drive, state: Array, goal: Goal, at: Position, scale: float = 1.0
) -> Iterator[Step | None]:
    """Yields None while a space grows, so that the run can be watched. `scale` multiplies γ."""
    level = drive.at(drive.start)
    shift = at.shift or _first_shift(system, level, goal, at.tau, drive.end, scale)
    while at.tau < drive.end:
        projections = _Projections(
            system, KrylovSpace(system, system.factorise(level, shift), state, SIZES[-1])
        )
        yield from projections.grow(goal, at.tau, drive.end)
        step = projections.best(goal, at.tau, drive.end)
        if step is None:
            if shift < system.fastest / RESCALING:
                raise Unstable
            shift /= RESCALING
            continue
        total = system.backend.comm.sum
        if not total(abs(step.after) @ system.mass) <= BLOWN_UP * total(abs(state) @ system.mass):
            raise Unstable
        left = drive.end - at.tau - step.size
        if step.size > FAR_REACH * shift and left > RESCALING * step.size:
            shift = min(RESCALING**2 * shift, left / SHIFTS_A_LAG)
        # A space that starts from a tail below its rounding would hold that tail still.
        goes_on = left > 0 and is_above_noise(system, step.after, goal, settled=True)
        state = step.after
        at.tau = drive.end - max(left, 0)
        at.shift = shift * goes_on
        at.size = 0.0
        yield step
        if not goes_on:
            return


def _first_shift(
    system: System, level: Array, goal: Goal, start: float, end: float, scale: float
) -> float:
    first = _lags(goal.times, start, end).min(initial=end - start)
    shift = scale * float(np.sqrt(first * (end - start))) / SHIFTS_A_LAG
    kept = system.factorisation
    if kept and (kept.drive == level).all() and 1 / RESCALING < kept.shift / shift < RESCALING:
        return kept.shift
    return shift


def _lags(times: Array, start: float, end: float) -> Array:
    inside = times[(times > start * (1 + 1e-12)) & (times <= end * (1 + 1e-12))]
    return np.minimum(inside, end) - start


def _within(share: float, states: Array, gaps: Array) -> Array:
    return np.linalg.norm(gaps, axis=1) <= share * np.linalg.norm(states, axis=1)


class _Projections:
    """The projections of one space at its growing sizes, and how far each pair of them agrees."""

    def __init__(self, system: System, space: KrylovSpace) -> None:
        self.system = system
        self.space = space
        self._pairs: list[tuple[float, Projection, Projection]] = []
        """Each entry has the first lag at which two sizes disagree, and their two projections."""
        self._counted = np.empty((0, 0))
        """This holds the product of each vector with each probe."""
        self._uncounted = np.empty((0, 0))
        """This holds its product with the rest of the mass, which the probe does not count."""

    def grow(self, goal: Goal, start: float, end: float) -> Iterator[None]:
        space = self.space
        lags = _lags(goal.times, start, end)
        rough = None
        rough_states = np.empty(0)
        for size in SIZES:
            space.grow(size)
            fine = space.projection()
            counted = self._counted = space.comm.sum(space.vectors @ goal.probes.T)
            self._uncounted = space.comm.sum(space.vectors @ (self.system.mass - goal.probes).T)
            states = fine.at(lags, space.size)
            if space.complete:
                rough = fine
                rough_states = states
            if rough:
                with np.errstate(all="ignore"):
                    gaps = states.copy()
                    gaps[:, : rough_states.shape[1]] -= rough_states
                    allowed = goal.allowed(states @ counted)
                    rounding = self._rounding(states)
                    agree = (abs(gaps @ counted) <= np.maximum(allowed, rounding)).all(axis=1)
                    agree &= _within(ALIKE, states, gaps) & self._reaches(lags, states, gaps, rough)
                    right = agree & (rounding <= allowed).all(axis=1)
                self._pairs.append((lags[~right].min(initial=np.inf), fine, rough))
                if agree.all() and not right.all() and self.best(goal, start, end):
                    return  # more vectors would only add rounding
            rough = fine
            rough_states = states
            if self._pairs and self._serves(goal, start, end - start, *self._pairs[-1], last=True):
                return
            if space.complete:
                return
            yield None

    def _rounding(self, states: Array) -> Array:
        return ROUNDING * abs(states) @ abs(self._counted)

    def _reaches(self, lags: Array, states: Array, gaps: Array, rough: Projection) -> Array:
        """Return whether the space knows of all that arrives by each lag. Of a sum and the rest of
        the mass, the smaller is looked at, as the other's change is lost in rounding."""
        within = lags <= REACH * len(rough.initial) * self.space.factorisation.shift
        if self.space.complete or self.system.transposed:
            return np.ones_like(within)
        changes = states.copy()
        changes[:, : len(rough.initial)] -= rough.initial
        sides = (self._counted, self._uncounted)
        counted, uncounted = (abs(gaps @ side) < SEEN * abs(changes @ side) for side in sides)
        is_smaller = abs(states @ self._counted) <= abs(states @ self._uncounted)
        return within | np.where(is_smaller, counted, uncounted).all(axis=1)  # type: ignore[no-any-return]

    def best(self, goal: Goal, start: float, end: float) -> Step | None:
        """Return the longest step over which some pair of sizes agrees."""
        span = end - start
        shift = self.space.factorisation.shift
        stops = span * 2 ** (-np.arange(max(2 * np.log2(span / shift), 0) + 1) / 2)
        for stop in stops:
            for pair in reversed(self._pairs):
                if self._serves(goal, start, stop, *pair, last=stop == span):
                    return _step(self.space, goal.tolerance, start, stop, *pair[1:])
        return None

    def _serves(
        self,
        goal: Goal,
        start: float,
        stop: float,
        wrong_from: float,
        fine: Projection,
        rough: Projection,
        last: bool,
    ) -> bool:
        if stop >= wrong_from:
            return False
        lags = _lags(goal.whole, start, start + stop)
        if not last or start + stop < goal.times.max(initial=0) * (1 - 1e-12):
            lags = np.append(lags, stop)
        vectors = self.space.vectors
        with np.errstate(all="ignore"):
            states = fine.at(lags, len(vectors))
            gaps = states - rough.at(lags, len(vectors))
            return bool(self._reaches(lags, states, gaps, rough).all()) and all(
                (self._rounding(y) <= goal.allowed(y @ self._counted)).all()
                and goal.misfit(self.system, y @ vectors, gap @ vectors) <= 1
                for y, gap in zip(states, gaps, strict=True)
            )


@dataclass(frozen=True)
class FixedSpace:
    """A step in a Krylov space of a fixed size, whose shift γ is a fixed share of the step.

    The space has `fine` vectors. Its first `rough` ones give the error.
    """

    shift_share: float
    fine: int
    rough: int
    tolerance: float

    def __call__(
        self, system: System, drive: Drive, state: Array, start: float, size: float
    ) -> Step:
        factorisation = system.factorise(drive.at(start), self.shift_share * size)
        space = KrylovSpace(system, factorisation, state, self.fine)
        space.grow(self.rough - 1)
        rough = space.projection()
        space.grow(self.fine - 1)
        return _step(space, self.tolerance, start, size, space.projection(), rough)


def _step(
    space: KrylovSpace,
    tolerance: float,
    start: float,
    size: float,
    fine: Projection,
    rough: Projection,
) -> Step:
    vectors = space.vectors

    def weights(fractions: Array) -> Array:
        return fine.at(fractions * size, len(vectors))

    def error_weights(fractions: Array) -> Array:
        """Two sizes that both miss the ringing give like sums, but their states differ."""
        states = weights(fractions)
        gaps = states - rough.at(fractions * size, len(vectors))
        alike = _within(tolerance, states, gaps)
        return np.where(alike[:, None], gaps, states)

    last = weights(np.ones(1))[0]
    after = last @ vectors
    with np.errstate(all="ignore"):  # The smaller size may overflow after the last wanted time.
        error = (last - rough.at(np.array([size]), len(vectors))[0]) @ vectors
    shift_share = space.factorisation.shift / size
    return Step(
        start,
        size,
        0 * after,
        after,
        vectors,
        weights,
        error=error,
        error_weights=error_weights,
        mass_error=space.leak * size,
        retake=FixedSpace(shift_share, len(fine.initial), len(rough.initial), tolerance),
    )

"""The largest stray field, of any direction, in which every rate keeps to its limit."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import compress

import numpy as np

from fpsphere.arrays import Array
from fpsphere.case.case import reduction
from fpsphere.signoff import stray
from fpsphere.signoff.limit_search import SATURATED, Excess, Limit, LimitSearch, tolerance_for
from fpsphere.signoff.requirements import HEADROOM, Check, varies
from fpsphere.signoff.stray import Directions
from fpsphere.signoff.verdicts import not_outdone
from fpsphere.studies.drives import Corner
from fpsphere.studies.rates import Solver

FIRST_GUESS = 0.55
"""A field h raises ln(rate) by about 2Δh. So a rate that lies a factor e^x under its limit is first
tried at this multiple of x/Δ, which is a little too much."""
NEAR_ENOUGH = 0.15
"""A search ends once the secant's next step is at most this share of that first guess. That
is for a cell that holds. The rate of a write bends more, and gets a fifth of this or none."""
UNSEARCHED = 0.03
"""For a cell that holds, the direction is the first guess. This share of the field is added to the
error for that: it is what a direction that is 14° off would cost."""
PREFACTOR = 2.0
"""A field changes ln(rate) by less than this, beyond what it does to the barrier."""
OUT_OF_REACH = 3.0
"""A corner whose ln(rate) lies this far under another's is not solved again. A write that lies
this far from its limit needs no search for its worst direction."""


class FieldMargin:
    """One check at its `places`, against the size of the field. `plain` is its excess without."""

    def __init__(self, check: Check, places: list[Corner], plain: Excess, solver: Solver) -> None:
        assert check.limit is not None
        self.check = check
        self.worst = places[0]
        self.known = {0.0: plain}
        self._limit = check.limit
        self._floor = HEADROOM * check.limit
        self._tolerance = tolerance_for(plain)
        self._places = places
        self._direction: Array | None = None
        self._solver = solver
        scales = reduction(places[0].case).scales
        self.strongest = scales.hk or 1.0
        self.guess = self.strongest * min(FIRST_GUESS * max(-plain.log, 0.1) / scales.delta, 0.5)
        self._axial = reduction(places[0].case).problem.axisymmetric
        # Only the write of a single axial cell has a cliff in the size, and a narrow peak in the
        # direction. The spread of an array widens both.
        self._is_smooth = check.holds or varies(places[0].case) or not self._axial
        self.near_enough = NEAR_ENOUGH * (1 if check.holds else self._is_smooth / 5)
        # The guess says little of an axial write, which a weak field hardly moves.
        self.rank = (self._axial and not check.holds, self.guess)

    def _contenders(self, size: float) -> tuple[list[Corner], Array | None]:
        """Return the corners to solve, and the direction if that is known.

        The write of an axial array is worst along the axis or across it. A few of its cells show
        which, and at which corners.
        """
        array = self._axial and varies(self._places[0].case) and not self.check.holds
        if not array or self._direction is not None:
            return self._places, self._direction
        turned = {replace(c, stray=size * u): c for c in self._places for u in (stray.X, stray.Z)}
        cells = [self.check.cell(corner.cell) for corner in turned]
        requests = [self.check.request(cell, self._tolerance, self._floor) for cell in cells]
        kept = list(compress(turned, not_outdone(requests, self._solver)))
        across = all(corner.stray is not None and corner.stray[0] for corner in kept)
        return list(dict.fromkeys(turned[corner] for corner in kept)), stray.X if across else None

    def excess(self, size: float) -> Excess:
        places, direction = self._contenders(size)
        searches = [Directions(self.check, c, size, self._tolerance, self._solver) for c in places]
        for search in searches:
            search.floor = self._floor
        stage = Directions.first_guess if direction is None else lambda _: iter([[direction]])
        stray.advance(searches, stage, self._solver)
        worst = max(searches, key=lambda search: search.highest)
        near = abs(worst.highest - np.log(self._limit)) < OUT_OF_REACH
        if near and not self._is_smooth:
            stray.advance([worst], Directions.refined, self._solver)
        log = worst.highest - np.log(self._limit)
        if worst.is_resolved:
            self.worst = worst.corner
            self._places = [s.corner for s in searches if s.highest > worst.highest - OUT_OF_REACH]
            if self._is_smooth and not self.check.holds:  # Such a write keeps its direction.
                alike = all(
                    s.worst @ worst.worst > 0.9 for s in searches if s.corner in self._places
                )
                self._direction = worst.worst if alike else None
        return Excess(log, worst.error, worst.is_resolved and log < np.log(SATURATED / self._limit))

    def is_safe(self, size: float) -> bool:
        """Whether the barrier alone shows that a cell that holds passes in this field.

        A field lowers the barrier by at most 2Δ times its size times the distance from the minimum
        to the saddle, which is under 2. Arrays are left to a solve, as their Δ varies.
        """
        if not self.check.holds or varies(self._places[0].case):
            return False
        delta = max(reduction(corner.case).scales.delta for corner in self._places)
        return self.known[0.0].log + 4 * delta * size / self.strongest + PREFACTOR < 0


def largest_field(margins: Sequence[FieldMargin]) -> tuple[Limit, FieldMargin | None]:
    """Return the field, and the check that a larger one fails. None does if H_K itself passes.

    The check that is likely to bind is searched first. The others need then only pass there.
    """
    best = Limit(min(margin.strongest for margin in margins), 0.0, False)
    binding = None
    for margin in sorted(margins, key=lambda margin: margin.rank):
        if margin.is_safe(best.value):
            continue
        search = LimitSearch(margin.excess, margin.known, margin.guess, margin.near_enough)
        limit = search.largest(0.0, best.value, at_top=binding is not None)
        if limit.is_crossing:
            best, binding = limit, margin
    return best._replace(error=best.error + UNSEARCHED * best.value), binding

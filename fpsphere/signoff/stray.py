"""The direction in which a stray field of a given size does most harm.

Directions are unit vectors u in the cell's own frame, whose z is the starting pole. A weak field
changes an energy, and so the logarithm of a rate, by a term that is linear in u. That term gives
the first guess: for a cell that holds, it points from the well's minimum to its saddle. Along any
great circle, three solves then fix a + b cos φ + c sin φ, whose top is solved next.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from fpsphere.arrays import Array
from fpsphere.case.case import reduction
from fpsphere.physics.barrier import lowest_saddle, tangents
from fpsphere.physics.well import starting_well
from fpsphere.signoff.requirements import DEEPEST, HEADROOM, Check, varies
from fpsphere.studies import drives as corners
from fpsphere.studies.design.columns import of_cells
from fpsphere.studies.design.variation import array_mean
from fpsphere.studies.drives import Corner
from fpsphere.studies.rates import Rates, Request, Solver

SEARCHING = 0.2
"""This tolerance serves to compare directions. Their errors are much alike, and cancel."""
PROBES = {True: np.radians(25), False: np.radians(10)}
"""The rate is tried this far to each side of the worst direction: for a cell that holds, and for a
write, whose floor of errors in a transverse field is a narrow peak."""
NEAREST = np.radians(1.5)
"""No direction is solved that lies nearer than this to another."""
REST_VARIES = 0.25
"""The rest after a read raises its rate by some factor. Where the cell is not axial, the logarithm
of that factor is taken to change by up to this share within a search."""
LEAST_GAIN = 0.02
"""A search ends when it would raise the logarithm of the rate by less than this."""
ROUNDS = 4
X, Y, Z = np.eye(3)
Steps = Iterator[list[Array]]


class Directions:
    """The rates of one check at one corner, by the direction of a field of this `size`.

    An array that holds is stood for by the cell that fails most often, and a read by one without
    its rest. The rates of that stand-in are scaled so that it has the true one in a field along the
    easy axis. A write has no stand-in, as other cells fail it in a field across the axis.
    """

    def __init__(
        self, check: Check, corner: Corner, size: float, tolerance: float, solver: Solver
    ) -> None:
        self.check = check
        self.corner = corner
        self.size = size
        self.floor: float | None = None
        self.seen: dict[tuple[float, ...], Rates] = {}
        self._tolerance = tolerance
        # This end of the axis opposes the bit in a rest or a read, and holds it in a write.
        self._adverse = -Z if check.holds else Z
        self._cell = check.cell(replace(corner, stray=size * self._adverse).cell)
        self.axial = reduction(self._cell).problem.axisymmetric
        self._scale = self._scale_error = 0.0
        if check.holds and (varies(self._cell) or check.read is not None):
            self._take_stand_in(solver)

    def _take_stand_in(self, solver: Solver) -> None:
        true = None
        if varies(self._cell):
            # The rate in the worst direction may lie decades above this one.
            floor = max(HEADROOM * self.check.floor(self._cell), DEEPEST)
            mean = array_mean(
                of_cells(self.check.request(self._cell, self._tolerance, floor)), solver
            )
            true = mean.rates
            self._cell = self._cell.replace(mean.likeliest_to_fail() | {"variation": None})
        requests = [self.check.request(self._cell, self._tolerance)]
        if self.check.read is not None:
            self._cell = self._cell.replace({"time.relax": None})
        (own,) = solver.rates([self.check.request(self._cell, self._tolerance)], "directions")
        if not _is_resolved(own):
            return
        (settled,) = solver.rates(requests, "directions")
        true = true or settled
        if _is_resolved(true) and _is_resolved(settled):
            rest = np.log(settled.values[-1] / own.values[-1])
            # In an oblique field, precession takes the cells that will switch across the equator
            # sooner. The rest then adds less: its factor lies between 1 and that along the axis.
            self._scale = np.log(true.values[-1] / own.values[-1]) - self.axial * rest / 2
            doubt = abs(rest) * (0.5 if self.axial else REST_VARIES)
            self._scale_error = true.errors[-1] / true.values[-1] + doubt

    def request(self, direction: Array) -> Request:
        added = self.corner.turned(self.size * (direction - self._adverse))
        return self.check.request(corners.in_field(self._cell, added), self._tolerance, self.floor)

    def level(self, direction: Array) -> float:
        """Return the logarithm of the rate, which counts as no smaller than its error."""
        rates = self.seen[_key(direction)]
        return float(np.log(max(rates.values[-1], rates.errors[-1], 1e-300)) + self._scale)

    @property
    def worst(self) -> Array:
        return np.array(max(self.seen, key=lambda key: self.level(np.array(key))))

    @property
    def highest(self) -> float:
        return self.level(self.worst)

    @property
    def error(self) -> float:
        """The relative error of the highest rate."""
        rates = self.seen[_key(self.worst)]
        own = rates.errors[-1] / max(rates.values[-1], rates.errors[-1], 1e-300)
        return float(own + self._scale_error)

    def worst_corner(self) -> Corner:
        return replace(self.corner, stray=self.size * self.worst / np.linalg.norm(self.worst))

    def along_the_axis(self) -> Steps:
        yield [Z, -Z]

    def along_each_axis(self) -> Steps:
        """An axial cell that holds is never worst across its axis, where a solve is costly."""
        across = [X] * (not self.check.holds) if self.axial else [X, -X, Y, -Y]
        yield [*across, Z, -Z]

    def _to_the_saddle(self) -> Array:
        """Return the direction that lowers the barrier most: from the minimum to the saddle.

        A field moves both points, so they are found again in that direction.
        """
        if self.axial:
            return (X - Z) / np.sqrt(2)  # type: ignore[no-any-return]
        direction = 0 * Z
        for _ in range(2):
            model = reduction(replace(self.corner, stray=self.size * direction).cell).problem.model
            if (saddle := lowest_saddle(model)) is None:
                return direction if direction.any() else -Z
            way = (saddle - starting_well(model).minimum) @ self.corner.turned(np.eye(3))
            direction = way / np.linalg.norm(way)
        return direction

    def first_guess(self) -> Steps:
        if self.check.holds:
            yield [self._to_the_saddle()]
            return
        if self.axial:  # A field holds the cell along the axis, or leaves it a floor across it.
            yield [X, Z]
            return
        yield from self.along_each_axis()
        pairs = [(axis, -axis) for axis in (X, Y, Z)]
        # The mean of two opposite directions stands for the rate without the field.
        base = min(np.mean([self.level(u) for u in pair]) for pair in pairs)
        ends = [max(pair, key=self.level) for pair in pairs]
        slope = np.sum([max(self.level(u) - base, 0) * u for u in ends], axis=0)
        if np.linalg.norm(slope) > LEAST_GAIN and self.is_resolved:
            guess = slope / np.linalg.norm(slope)
            yield [guess] * bool(guess @ self.worst < np.cos(NEAREST))

    def refined(self) -> Steps:
        yield from self.first_guess()
        if self.axial and self.check.holds:
            yield [Z, -Z]
            yield from self._climb(Z, X)
            return
        if self.axial:
            yield [(X + Z) / np.sqrt(2), -Z]
        probe = PROBES[self.check.holds]
        for _ in range(ROUNDS * self.is_resolved):
            before = self.worst
            for k in range(1 if self.axial else 2):
                start = self.worst
                tangent = np.cross(Y, start) if self.axial else tangents(start)[k]
                sides = [np.cos(probe) * start + sign * np.sin(probe) * tangent for sign in (1, -1)]
                yield [u for u in sides if not (self.axial and u[0] < 0)]
                yield from self._climb(*((Z, X) if self.axial else (start, tangent)))
            if self.worst @ before > np.cos(0.9 * probe):  # The probes have enclosed the top.
                break

    @property
    def is_resolved(self) -> bool:
        return _is_resolved(self.seen[_key(self.worst)])

    def _climb(self, first: Array, second: Array) -> Steps:
        """Go to the top of the great circle through two perpendicular directions."""
        for _ in range(ROUNDS * self.is_resolved):
            on_circle = [
                u for u in map(np.array, self.seen) if abs(u @ np.cross(first, second)) < 1e-4
            ]
            on_circle.sort(key=lambda u: np.arctan2(u @ second, u @ first))
            levels = np.array([self.level(u) for u in on_circle])
            k = int(np.clip(levels.argmax(), 1, len(levels) - 2))
            basis = [[1, u @ first, u @ second] for u in on_circle[k - 1 : k + 2]]
            mean, b, c = np.linalg.lstsq(basis, levels[k - 1 : k + 2], rcond=None)[0]
            c = max(c, 0) if self.axial else c  # An axial cell has only this half of the circle.
            if mean + np.hypot(b, c) < levels.max() + LEAST_GAIN:
                return
            top = (b * first + c * second) / np.hypot(b, c)
            if max(top @ u for u in on_circle) > np.cos(NEAREST):
                return
            yield [top]


def _is_resolved(rates: Rates) -> bool:
    return bool(rates.values[-1] > rates.errors[-1])


def _key(direction: Array) -> tuple[float, ...]:
    return tuple((direction.round(6) + 0.0).tolist())


def advance(
    searches: Sequence[Directions], stage: Callable[[Directions], Steps], solver: Solver
) -> None:
    """Take all searches through one stage side by side, so that their solves share the cores."""
    running = [(search, stage(search)) for search in searches]
    while running:
        steps = [(search, own, next(own, None)) for search, own in running]
        wanted = [(s, _key(u)) for s, _, step in steps for u in step or () if _key(u) not in s.seen]
        requests = [search.request(np.array(key)) for search, key in wanted]
        for (search, key), rates in zip(wanted, solver.rates(requests, "directions"), strict=True):
            search.seen[key] = rates
        running = [(search, own) for search, own, step in steps if step is not None]


def in_worst_directions(
    jobs: Sequence[tuple[Check, list[Corner]]],
    size: float,
    solver: Solver,
    floor: float | None = None,
) -> list[list[Corner]]:
    """Return for each check the corners that may be its worst, each in its own worst direction.

    All corners are tried along the axes. A corner is then searched only if it could overtake the
    worst by gaining twice as much as any has gained by a search, and a factor e besides. Rates are
    resolved down to the `floor`, or else as far as it takes to find the worst.
    """
    groups = [[Directions(check, c, size, SEARCHING, solver) for c in own] for check, own in jobs]
    searches = [search for group in groups for search in group]
    for search in searches:
        search.floor = floor
    if floor is None:
        advance([search for search in searches if search.axial], Directions.along_the_axis, solver)
    for group in groups:
        # The worst rate is no lower than these, so nothing far below them need be resolved.
        least = [s.seen[_key(s.worst)].values[-1] / 10 for s in group if s.seen]
        for search in group if least else ():
            search.floor = float(f"{max(*least, DEEPEST):.1g}")
    advance(searches, Directions.along_each_axis, solver)
    on_axes = {search: search.highest for search in searches}
    done: list[Directions] = []
    chosen = [max(group, key=on_axes.__getitem__) for group in groups]
    while chosen:
        advance(chosen, Directions.refined, solver)
        done += chosen
        chosen = []
        for group in groups:
            reach = 1 + 2 * max(s.highest - on_axes[s] for s in group)
            top = max(s.highest for s in group)
            chosen += [s for s in group if s not in done and on_axes[s] + reach > top]
    contenders = []
    for group in groups:
        top = max(s.highest for s in group)
        contenders.append([s.worst_corner() for s in group if s.highest > top - 2 * SEARCHING])
    return contenders

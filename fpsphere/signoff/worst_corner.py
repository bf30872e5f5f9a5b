"""The worst corner of a scenario: over its states, its temperatures and every stray field.

A rate need not rise steadily with the size of the field. So the fields fill a ball, and not only
its surface. `search/worst.py` does the searching.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np

from fpsphere.arrays import Array
from fpsphere.case.case import reduction
from fpsphere.errors import InputError
from fpsphere.physics.symmetry import turns
from fpsphere.search.regions import RADII, Ball, Grid, Region
from fpsphere.search.sample import Sample
from fpsphere.search.worst import Candidate, Worst, worst_case
from fpsphere.signoff.barrier_bound import BarrierBound
from fpsphere.signoff.scenarios import HEADROOM, Conditions, Corner, Scenario
from fpsphere.studies.design.variation import unlike_cells
from fpsphere.studies.rates import Solver

FOR_VERDICT, FOR_LIMIT = 0.03, 0.1
"""The direction is refined until ln(rate) may rise by less than this: for a verdict, and where it
is only asked whether a limit holds. What is left joins the error."""
CLEARLY = 1.0
"""A limit is missed so clearly that no other corner need be tried, if by this much in ln(rate)."""
WIDEST_BALL = 0.2
"""A ball of fields of over this many H_K is covered again at a third of its size. A write's ridge
is about 0.05 H_K wide in any field, and could else lie between the points."""
LEAST_FLOOR = 1e-60
"""A rate without the field is resolved down to this at most, to bound the rates in the field."""


@dataclass(frozen=True, eq=False)
class Corners:
    """The corners to search. Region k holds the stray fields of `centres[k]`, over `sizes[k]`."""

    scenario: Scenario
    centres: list[Corner]
    sizes: list[float]
    regions: list[Region]

    @classmethod
    def covering(
        cls, scenario: Scenario, conditions: Conditions, suspects: Sequence[Corner] = ()
    ) -> "Corners":
        sizes = [conditions.field]
        while sizes[0] > WIDEST_BALL * scenario.hk:
            sizes.insert(0, sizes[0] / 3)
        balls = list(product(sizes, scenario.corners(conditions)))
        regions = [_region(scenario, centre, size, suspects, RADII) for size, centre in balls]
        return cls(scenario, [centre for _, centre in balls], [size for size, _ in balls], regions)

    def at(self, candidate: Candidate) -> Corner:
        size = self.sizes[candidate.region]
        x, y, z = (size * part for part in candidate.position or (0.0, 0.0, 0.0))
        return self.centres[candidate.region]._replace(stray=(x, y, z))

    def worst(self, solver: Solver, floor: float, precision: float, **options: Any) -> "Finding":
        """The `options` are those of `worst_case`. An `InputError` names a corner with no case."""
        response = self.scenario.response(solver, floor)

        def sampled(candidates: Sequence[Candidate], fine: bool) -> list[Sample]:
            corners = [self.at(candidate) for candidate in candidates]
            samples = response(corners, fine)
            for corner, sample in zip(corners, samples, strict=True):
                if sample.refusal:
                    place = f"At {corner.kelvin:.4g} K: " if corner.kelvin else ""
                    raise InputError(place + sample.refusal)
            return samples

        bounds = self._bounds(solver, floor) if self.scenario.holds else {}
        found = worst_case(
            sampled, self.regions, precision, bounds=bounds, width=solver.width, **options
        )
        return Finding(self, floor, found)

    def _bounds(self, solver: Solver, floor: float) -> dict[Candidate, float]:
        """Return the bounds on ln(rate) that the barrier gives, from the rates without a field."""
        scenario = self.scenario
        rises: dict[Candidate, float] = {}
        for k, (centre, region) in enumerate(zip(self.centres, self.regions, strict=True)):
            if len(region.cover) > 1 and BarrierBound.applies(case := scenario.case_at(centre)):
                bound = BarrierBound(case, scenario.in_device_axes(centre.start, np.eye(3)))
                candidates = [Candidate(k, position) for position in region.cover]
                rises |= {c: bound.rise(self.at(c).stray) for c in candidates}
        if not rises:
            return {}
        # The floor is rounded down to a multiple of five decades, so that these solves are reused.
        decades = np.log10(floor) - max(rises.values()) / np.log(10)
        deeper = max(float(10 ** (5 * np.floor(decades / 5))), LEAST_FLOOR)
        plain = scenario.response(solver, deeper)(self.centres, False)
        return {c: plain[c.region].upper + rise for c, rise in rises.items()}


@dataclass(frozen=True, eq=False)
class Finding:
    """What a search of the `corners` has seen, with rates resolved down to the `floor`."""

    corners: Corners
    floor: float
    worst: Worst

    @property
    def scenario(self) -> Scenario:
        return self.corners.scenario

    @property
    def corner(self) -> Corner:
        return self.corners.at(self.worst.tops[0].candidate)

    @property
    def sample(self) -> Sample:
        return self.worst.tops[0].sample

    def in_whole_field(self) -> Iterator[tuple[Array, Sample]]:
        """Yield each direction that was seen, in the state and at the temperature of the worst.

        Directions are in the device's axes, and come with all that are equivalent to them.
        """
        corners = self.corners
        centre = corners.centres[self.worst.tops[0].candidate.region]
        for (k, position), sample in self.worst.seen.items():
            region = corners.regions[k]
            is_whole = corners.sizes[k] * np.linalg.norm(position) > (1 - 1e-6) * corners.sizes[-1]
            if isinstance(region, Ball) and is_whole and corners.centres[k] == centre:
                for image in region.images(position):
                    yield self.scenario.in_device_axes(centre.start, image), sample

    @property
    def failing(self) -> list[Corner]:
        """The local worst corners whose rates are over the limit, the worst first."""
        log_limit = np.log(self.scenario.limit or 1)
        tops = [top for top in self.worst.tops if top.sample.log > log_limit]
        return [self.corners.at(top.candidate) for top in tops]


def worst_corner(scenario: Scenario, solver: Solver, suspects: Sequence[Corner] = ()) -> Finding:
    """Find the highest rate under the scenario's conditions, to the case's tolerance.

    The `suspects` are tried too.
    """
    floor = scenario.deepest
    if scenario.conditions.field:
        # The worst rate is no lower than that without a field, so nothing far below is resolved.
        plain = scenario.response(solver, floor)(scenario.corners(), False)
        decade = np.floor(np.nanmax([np.log(floor), *(s.log for s in plain)]) / np.log(10))
        floor = float(np.clip(10 ** (decade - 1), floor, scenario.floor))
    search = Corners.covering(scenario, scenario.conditions, suspects)
    return search.worst(solver, floor, FOR_VERDICT, least=np.log(floor))


def failing_corners(scenario: Scenario, conditions: Conditions, solver: Solver) -> Finding:
    """Find roughly where the scenario misses its limit under other conditions, if it does.

    In a field, the search ends at the first clear miss, and its `upper` is then infinite.
    """
    least = np.log(scenario.limit or 1)
    search = Corners.covering(scenario, conditions)
    floor = limit_floor(scenario)
    enough = least + CLEARLY if conditions.field else np.inf
    return search.worst(solver, floor, FOR_LIMIT, fine=False, least=least, enough=enough)


def worst_near(scenario: Scenario, corner: Corner, field: float, solver: Solver) -> Corner:
    """Return the top that a climb from one corner reaches, in fields of up to this size."""
    centre = corner._replace(stray=(0.0, 0.0, 0.0))
    search = Corners(scenario, [centre], [field], [_region(scenario, centre, field, [corner], ())])
    return search.worst(solver, limit_floor(scenario), FOR_LIMIT, fine=False).corner


def limit_floor(scenario: Scenario) -> float:
    """Return the floor that serves where it is only asked whether the limit holds."""
    return HEADROOM * (scenario.limit or 1)


def _region(
    scenario: Scenario,
    centre: Corner,
    field: float,
    suspects: Sequence[Corner],
    radii: tuple[float, ...],
) -> Region:
    """Return the stray fields of a corner, up to the symmetry that all cells of an array have."""
    if not field or scenario.refusal(centre):
        return Grid()
    orders = [turns(reduction(cell).problem) for cell in unlike_cells(scenario.case_at(centre))]
    points = [np.array(corner.stray) / field for corner in suspects if corner.start == centre.start]
    extra = tuple(tuple(point / max(np.linalg.norm(point), 1)) for point in points)
    return Ball(int(np.gcd.reduce(orders)), extra, radii)

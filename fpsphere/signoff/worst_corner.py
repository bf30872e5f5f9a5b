"""The worst corner of a scenario: over its states, its temperatures and every stray field.

A rate need not rise steadily with the size of the field. So the fields fill a ball, and not only
its surface. `search/worst.py` does the searching.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from fpsphere.case.case import reduction
from fpsphere.errors import InputError
from fpsphere.physics.symmetry import turns
from fpsphere.search.regions import Ball, Grid, Position, Region
from fpsphere.search.sample import Sample
from fpsphere.search.worst import Candidate, Worst, worst_case
from fpsphere.signoff.barrier_bound import BarrierBound
from fpsphere.signoff.scenarios import HEADROOM, Conditions, Corner, Scenario
from fpsphere.studies.design.variation import unlike_cells
from fpsphere.studies.rates import Solver

FOR_VERDICT, FOR_LIMIT = 0.03, 0.1
"""The direction is refined until ln(rate) may rise by less than this: for a verdict, and where it
is only asked whether a limit holds. What is left joins the error."""
CLEARLY = 3.0
"""A limit is missed so clearly that no other corner need be tried, if by this much in ln(rate)."""
LEAST_FLOOR = 1e-60
"""A rate without the field is resolved down to this at most, to bound the rates in the field."""


@dataclass(frozen=True, eq=False)
class Finding:
    """What a search has seen. The rate was resolved down to the `floor`.

    Region k of the search holds the stray fields of the corner `centres[k]`, over the size `field`.
    """

    scenario: Scenario
    centres: list[Corner]
    regions: list[Region]
    field: float
    floor: float
    worst: Worst

    def corner_of(self, candidate: Candidate) -> Corner:
        return _corner(self.centres, self.field, candidate)

    @property
    def corner(self) -> Corner:
        return self.corner_of(self.worst.tops[0].candidate)

    @property
    def sample(self) -> Sample:
        return self.worst.tops[0].sample

    @property
    def failing(self) -> list[Corner]:
        """The local worst corners whose rates are over the limit, the worst first."""
        log_limit = np.log(self.scenario.limit or 1)
        tops = [top for top in self.worst.tops if top.sample.log > log_limit]
        return [self.corner_of(top.candidate) for top in tops]


def worst_corner(scenario: Scenario, solver: Solver, suspects: Sequence[Corner] = ()) -> Finding:
    """Find the highest rate under the scenario's conditions, to the case's tolerance.

    The `suspects` are tried too. An `InputError` says why a corner cannot be solved.
    """
    floor = scenario.deepest
    if scenario.conditions.field:
        # The worst rate is no lower than that without a field, so nothing far below is resolved.
        plain = scenario.response(solver, floor)(scenario.corners(), False)
        decade = np.floor(np.nanmax([np.log(floor), *(s.log for s in plain)]) / np.log(10))
        floor = float(np.clip(10 ** (decade - 1), floor, scenario.floor))
    return _search(scenario, scenario.conditions, floor, solver, suspects, is_verdict=True)


def failing_corners(scenario: Scenario, conditions: Conditions, solver: Solver) -> Finding:
    """Find roughly where the scenario misses its limit under other conditions, if it does.

    The search ends at the first corner that clearly misses, and its `upper` is then infinite.
    """
    return _search(scenario, conditions, limit_floor(scenario), solver, (), is_verdict=False)


def limit_floor(scenario: Scenario) -> float:
    """Return the floor that serves where it is only asked whether the limit holds."""
    return HEADROOM * (scenario.limit or 1)


def _search(
    scenario: Scenario,
    conditions: Conditions,
    floor: float,
    solver: Solver,
    suspects: Sequence[Corner],
    is_verdict: bool,
) -> Finding:
    centres = scenario.corners(conditions)
    field = conditions.field
    response = scenario.response(solver, floor)

    def sampled(candidates: Sequence[Candidate], fine: bool) -> list[Sample]:
        samples = response([_corner(centres, field, c) for c in candidates], fine)
        if refusal := next((sample.refusal for sample in samples if sample.refusal), ""):
            raise InputError(refusal)
        return samples

    regions = [_region(scenario, centre, field, suspects) for centre in centres]
    log_limit = np.log(scenario.limit or 1)
    worst = worst_case(
        sampled,
        regions,
        FOR_VERDICT if is_verdict else FOR_LIMIT,
        fine=is_verdict,
        least=np.log(floor) if is_verdict else log_limit,
        enough=np.inf if is_verdict else log_limit + CLEARLY,
        bound=_bound(scenario, centres, regions, field, floor, solver),
        width=solver.width,
    )
    return Finding(scenario, centres, regions, field, floor, worst)


def _corner(centres: list[Corner], field: float, candidate: Candidate) -> Corner:
    x, y, z = (field * part for part in candidate.position or (0.0, 0.0, 0.0))
    return centres[candidate.region]._replace(stray=(x, y, z))


def _region(scenario: Scenario, centre: Corner, field: float, suspects: Sequence[Corner]) -> Region:
    """Return the stray fields of a corner, up to the symmetry that all cells of an array have."""
    if not field or scenario.refusal(centre):
        return Grid()
    orders = [turns(reduction(cell).problem) for cell in unlike_cells(scenario.case_at(centre))]
    own = [corner.stray for corner in suspects if corner.start == centre.start]
    extra: tuple[Position, ...] = tuple(tuple(part / field for part in stray) for stray in own)
    return Ball(int(np.gcd.reduce(orders)), extra)


def _bound(
    scenario: Scenario,
    centres: list[Corner],
    regions: list[Region],
    field: float,
    floor: float,
    solver: Solver,
) -> Callable[[Candidate], float] | None:
    """Return the bound on ln(rate) that the barrier gives, from the rates without a field."""
    if not scenario.holds:
        return None
    rises: dict[Candidate, float] = {}
    for k, centre in enumerate(centres):
        if isinstance(regions[k], Ball) and BarrierBound.applies(case := scenario.case_at(centre)):
            bound = BarrierBound(case, scenario.in_device_axes(centre.start, np.eye(3)))
            for candidate in (Candidate(k, position) for position in regions[k].cover):
                rises[candidate] = bound.rise(_corner(centres, field, candidate).stray)
    if not rises:
        return None
    # The floor is rounded to whole steps of five decades, so that a margin reuses these solves.
    decades = np.log10(floor) - max(rises.values()) / np.log(10)
    deeper = max(10 ** (5 * np.floor(decades / 5)), LEAST_FLOOR)
    plain = scenario.response(solver, float(deeper))(centres, False)
    return lambda c: plain[c.region].upper + rises[c] if c in rises else np.inf

"""The worst direction of a field, between the points of a sweep over its angles."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fpsphere.case.case import Case, reduction
from fpsphere.search.regions import Grid
from fpsphere.search.sample import Sample
from fpsphere.search.worst import Candidate, worst_case
from fpsphere.studies.rates import Solver
from fpsphere.studies.response import at_end

ANGLES = ("field.theta", "field.phi")
TURN = 2 * np.pi
SAME = 1e-6
"""Angles within this many radians are the same. A step there and back is not exact."""


@dataclass(frozen=True)
class Solved:
    """The rate at the end of one solve. `angles` are in radians, and `others` are as written."""

    angles: dict[str, float]
    others: dict[str, Any]
    value: float
    error: float

    def case_from(self, base: Case) -> Case:
        angles = {name: float(np.fmod(angle, TURN)) for name, angle in self.angles.items()}
        return base.replace(self.others | angles)

    @property
    def sample(self) -> Sample:
        """A rate under the floor keeps its value, as the sweep's own worst point does."""
        error = float(np.nan_to_num(self.error))
        if self.value > 0:
            return Sample(float(np.log(self.value)), float(np.log1p(error / self.value)))
        return Sample(float(np.log(np.maximum(error, np.finfo(float).tiny))), is_bound=True)


def worst_direction(
    case: Case, swept: Sequence[Solved], rate: str, solver: Solver
) -> dict[str, Any] | None:
    """Climb every top of the `swept` points that may be the worst; None if they span no angle.

    Each combination of the other swept keys is a region of its own. The search keeps within the
    range of the angles, unless φ goes all the way round. Every solve is a fine one, because it is
    compared with those of the sweep.
    """
    names, grid = _grid(swept)
    if not names:
        return None
    regions = list({repr(point.others): point for point in swept}.values())
    indices = {repr(point.others): k for k, point in enumerate(regions)}
    solved = {
        _rounded(Candidate(indices[repr(p.others)], tuple(p.angles[n] for n in names)), grid): p
        for p in swept
    }
    # A point of the sweep that failed is not tried again. It counts as no top.
    lowest = Sample(min(point.sample.log for point in swept), is_bound=True)
    covers = {_rounded(Candidate(k, p), grid) for k in indices.values() for p in grid.cover}
    failed = covers - solved.keys()

    def samples(candidates: Sequence[Candidate], fine: bool) -> list[Sample]:
        keys = [_rounded(candidate, grid) for candidate in candidates]
        new = {}
        for key, (region, position) in zip(keys, candidates, strict=True):
            if key not in solved and key not in failed:
                angles = regions[region].angles | dict(zip(names, position, strict=True))
                new[key] = Solved(angles, regions[region].others, np.nan, np.nan)
        requests = [at_end(point.case_from(case), rate) for point in new.values()]
        for key, rates in zip(new, solver.rates(requests, "directions"), strict=True):
            solved[key] = replace(new[key], value=rates.values[-1], error=rates.errors[-1])
        return [lowest if key in failed else solved[key].sample for key in keys]

    tolerance = reduction(case).numerics.tolerance
    worst = worst_case(samples, [grid] * len(regions), tolerance, width=solver.width)
    top = worst.tops[0]
    found = solved[_rounded(top.candidate, grid)]
    degrees = {name: f"{np.degrees(angle):.5g} deg" for name, angle in found.angles.items()}
    return {
        "angles": found.angles,
        # The top was higher than both sides at twice its last step.
        "angle_errors": {name: 2 * top.step * grid.spacing(k) for k, name in enumerate(names)},
        "point": found.others | degrees,
        "quantity": rate,
        "value": found.value,
        "error": np.maximum(found.error, np.exp(worst.upper) - found.value),
    }


def _grid(swept: Sequence[Solved]) -> tuple[list[str], Grid]:
    """Return the angles that take several values, and their grid."""
    axes = {}
    periods = []
    for name in swept[0].angles:
        axis = np.unique([point.angles[name] for point in swept])
        is_closed = (
            name == "field.phi" and np.ptp(axis) + np.diff(axis).max(initial=0) > TURN - SAME
        )
        period = TURN if is_closed else 0.0
        if period:
            axis = np.sort(axis % period)
            axis = axis[np.diff(axis, append=axis[0] + period) > SAME]
        if len(axis) > 1:
            axes[name] = axis.tolist()
            periods.append(period)
    return list(axes), Grid(list(axes.values()), periods)


def _rounded(candidate: Candidate, grid: Grid) -> Candidate:
    """Return the key by which a solved point is known when it is met again."""
    counts = []
    for angle, period in zip(candidate.position, grid.periods, strict=True):
        if period:
            counts.append(round(angle % period / SAME) % round(period / SAME))
        else:
            counts.append(round(angle / SAME))
    return Candidate(candidate.region, tuple(counts))

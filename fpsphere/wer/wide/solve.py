"""Solve a wide cell whose drive has an edge: both of its macrospins, and then their combination."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from fpsphere.numerics import Numerics
from fpsphere.physics.problem import Problem
from fpsphere.physics.rates import RISING
from fpsphere.runtime.watch import PartOf, Watch
from fpsphere.solve.work import total_work
from fpsphere.wer import choices, report
from fpsphere.wer.budget import TIME
from fpsphere.wer.estimate import Estimate
from fpsphere.wer.macrospin import solve_macrospin
from fpsphere.wer.solution import Solution
from fpsphere.wer.volumes.energy import ENERGY
from fpsphere.wer.volumes.escape import ESCAPE
from fpsphere.wer.wide.timeline import Timeline, mixed, nearness
from fpsphere.wer.wide.writes import LONGEST_WRITE, writes

SCALED, WHOLE = "scaled", "whole"
FINEST_TOLERANCE = 5e-4
"""The macrospins share the tolerance between the intervals of time, down to this."""
DEEPER = 1e-9
"""After a write, `wer` falls by the same factor as the scaled macrospin's, which can be far lower.
So that macrospin's floor is lower by this factor on a line of cells, where it costs little."""
DEEPEST = 1e-30
"""No solve is asked for a lower floor."""

Estimates = Mapping[str, Estimate]


class Part(NamedTuple):
    """What is asked of one macrospin."""

    problem: Problem
    numerics: Numerics
    figures: list[str]


@dataclass(frozen=True, eq=False)
class Plan:
    """The last of the `parts` gives the snapshots, and the mesh that the summary describes."""

    problem: Problem
    numerics: Numerics
    timeline: Timeline
    parts: dict[str, Part]

    @classmethod
    def of(
        cls,
        problem: Problem,
        numerics: Numerics,
        figures: Sequence[str] = (),
        both_ends: bool = False,
    ) -> "Plan | None":
        """Return None if one macrospin gives all that is asked for."""
        model = problem.model
        if not (model.body and model.body.has_walls):
            return None
        rising = [name for name in numerics.rates if name in RISING]
        falling = [name for name in numerics.rates if name not in RISING]
        means = [name for name in figures if name != ESCAPE]
        if not (falling or means or len(problem.snapshots)):
            return None
        intervals = writes(model, float(problem.times[-1]))
        if not intervals:
            return None
        timeline = Timeline.of(problem.times, intervals)
        whole = replace(numerics, rates=tuple(falling or ["wer"]))
        scaled = replace(numerics, rates=tuple(rising))
        own_figures = [name for name in figures if name == ESCAPE]
        if not timeline.is_one_write:
            # Each cut brings two more values into `wer`, and so their errors.
            terms = 2 * timeline.parts - 1
            tolerance = min(max(numerics.tolerance / terms, FINEST_TOLERANCE), numerics.tolerance)
            rates = tuple(dict.fromkeys([*whole.rates, "wer"]))
            whole = replace(whole, rates=rates, tolerance=tolerance, floor=numerics.floor / terms)
            scaled = replace(whole, rates=(*rates, *rising))
            if problem.axisymmetric:
                scaled = replace(scaled, floor=min(max(DEEPER * whole.floor, DEEPEST), whole.floor))
            own_figures = list(figures)
        if both_ends:
            whole, scaled = whole.with_complements(), scaled.with_complements()

        both = replace(problem, times=timeline.times, snapshots=np.empty(0))
        parts = {WHOLE: Part(replace(both, model=replace(model, body=None)), whole, means)}
        if scaled.rates:
            parts = {SCALED: Part(both, scaled, own_figures)} | parts
        if len(problem.snapshots):
            in_write = any(a <= problem.snapshots[-1] <= b * (1 + 1e-12) for a, b in intervals)
            name = WHOLE if in_write or timeline.is_one_write else SCALED
            if problem.failing in rising:
                name = SCALED
            part = parts.pop(name)
            parts[name] = part._replace(problem=replace(part.problem, snapshots=problem.snapshots))
        return cls(problem, numerics, timeline, parts)

    def rates(self, found: Mapping[str, Estimates]) -> dict[str, Estimate]:
        """Return each rate at the problem's rows, from what was `found` for each macrospin."""
        rates = {}
        for name in self.numerics.rates:
            if name in RISING:
                estimate = found[SCALED][name]
            elif self.timeline.is_one_write:
                estimate = found[WHOLE][name]
            else:
                estimate = self.timeline.wer(name, found[SCALED], found[WHOLE])[0]
            rates[name] = self.timeline.at_rows(estimate)
        return rates


class _Unannounced(PartOf):
    """The watch of one macrospin. A rate that it has found need not be the cell's."""

    def found(self, rate: str, value: float, error: float, others: list[str]) -> None:
        pass


def solve_wide(plan: Plan, watch: Watch, workers: int | None) -> Solution:
    """A checkpoint holds the results of the first macrospin, and the state of the one under way."""
    saved = watch.resumed() or {}
    if "macrospins" not in saved:  # An earlier release solved one macrospin, for all rates.
        saved = {}
    done: dict[str, Any] = saved.get("macrospins", {})
    for name, part in plan.parts.items():
        if name not in done:
            own = _Unannounced(watch, {"macrospins": dict(done)}, saved)
            with choices.scope(name):
                last = solve_macrospin(part.problem, part.numerics, own, workers, part.figures)
            done[name] = _kept(last)
            saved = {}

    found, figures = ({n: _estimates(done[n][key]) for n in done} for key in ("rates", "figures"))
    rates = plan.rates(found)
    summary = last.report | {
        "rungs": [level for kept in done.values() for level in kept["rungs"]],
        "warnings": [warning for kept in done.values() for warning in kept["warnings"]],
    }
    # An earlier release's checkpoint has the first macrospin's work only in its rungs.
    summary |= total_work(kept.get("work") or total_work(kept["rungs"]) for kept in done.values())
    summary["warnings"] += _cautions(plan)
    numerics = plan.numerics
    doubtful = np.any([kept["doubtful"] for kept in done.values()], axis=0)[plan.timeline.rows]
    verdicts = [kept["converged"] for kept in done.values()]
    converged = False if False in verdicts else verdicts[-1]
    solved = _figures(plan.timeline, found, figures)
    is_rough = any(kept.get("is_rough", False) for kept in done.values())
    if not (numerics.pinned or is_rough or plan.timeline.is_one_write):
        # The macrospins were asked for more than the cell's rates may need, so those are judged.
        missed = {name: ~e.meets(numerics.tolerance, numerics.floor) for name, e in rates.items()}
        for macrospin in (name for name in done if not done[name]["converged"]):
            for name, estimate in figures[macrospin].items():
                if name != ESCAPE:
                    rows = ~estimate.meets(numerics.tolerance, 0.0)[plan.timeline.rows]
                    missed[name] = rows | missed.get(name, False)
        doubtful = np.any(list(missed.values()), axis=0)
        if ESCAPE in solved:
            missed[ESCAPE] = ~solved[ESCAPE].meets(numerics.tolerance, 0.0)
        # A budget can be to blame only if a macrospin has missed its own tolerance.
        limits = [] if all(kept["converged"] for kept in done.values()) else [TIME]
        shortfall = report.shortfall(plan.problem, numerics, limits, missed)
        summary["warnings"] = shortfall + report.without_shortfall(summary["warnings"])
        converged = not shortfall and last.report.get("snapshots", {}).get("converged", True)
        rates = {name: estimate.presentable() for name, estimate in rates.items()}
    return replace(
        last,
        estimates=rates,
        doubtful=doubtful,
        converged=converged,
        report=summary,
        figures=solved,
        too_coarse=any(kept["too_coarse"] for kept in done.values()),
        macrospins=found,
        is_rough=is_rough,
    )


def _cautions(plan: Plan) -> list[str]:
    """Return a warning for each output that comes from one macrospin where two would be needed."""
    problem = plan.problem
    found = []
    pictured = list(plan.parts)[-1]
    if len(problem.snapshots) and (pictured == SCALED or not plan.timeline.is_one_write):
        found.append(
            f"output.snapshots: all are of this wide cell's {pictured} macrospin, as suits the "
            "main rate at the last one's time. They need not integrate to wer, which follows both."
        )
    if (problem.relax or 0) > LONGEST_WRITE and "wer_settled" in plan.numerics.rates:
        found.append(
            "time.relax: wer_settled follows the whole macrospin through all of so long a rest, "
            "and so leaves out the bits that a domain wall loses. Put that rest into the waveform."
        )
    return found


def _figures(
    timeline: Timeline, rates: Mapping[str, Estimates], figures: Mapping[str, Estimates]
) -> dict[str, Estimate]:
    """The escape rate is the scaled macrospin's. The energy and the moments go with `wer`."""
    scaled = figures.get(SCALED, {})
    found = {ESCAPE: scaled[ESCAPE]} if ESCAPE in scaled else {}
    means = figures[WHOLE]
    if means and not timeline.is_one_write:
        wer, weights = timeline.wer("wer", rates[SCALED], rates[WHOLE])
        narrow, whole = (rates[macrospin]["wer"].values for macrospin in (SCALED, WHOLE))
        weights = nearness(wer.values, narrow, whole, weights)
        means = {
            name: mixed(scaled[name], estimate, weights, accumulates=name == ENERGY)
            for name, estimate in means.items()
        }
    return found | {name: timeline.at_rows(estimate) for name, estimate in means.items()}


def _kept(solution: Solution) -> dict[str, Any]:
    """Return what the combination needs of a solution, in the types that a checkpoint holds."""

    def plain(estimates: Estimates) -> dict[str, list[Any]]:
        return {name: [e.values, e.errors, e.methods] for name, e in estimates.items()}

    return {
        "rates": plain(solution.estimates),
        "figures": plain(solution.figures),
        "doubtful": solution.doubtful,
        "converged": solution.converged,
        "too_coarse": solution.too_coarse,
        "is_rough": solution.is_rough,
        "rungs": solution.report.get("rungs", []),
        "work": total_work([solution.report]),
        "warnings": solution.report["warnings"],
    }


def _estimates(kept: Mapping[str, list[Any]]) -> dict[str, Estimate]:
    return {name: Estimate(*arrays) for name, arrays in kept.items()}

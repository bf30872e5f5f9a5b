"""A design that full solves have confirmed: its goal, and the datasheet's verdicts on it."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from fpsphere.case.case import reduction
from fpsphere.errors import InputError
from fpsphere.optimum.design import RESTING, Design
from fpsphere.optimum.goal import Goal, length_of
from fpsphere.optimum.space import END, Space
from fpsphere.optimum.terms import Arrays, Ask, Part, Term
from fpsphere.signoff import verdicts
from fpsphere.signoff.chip import chip_losses
from fpsphere.signoff.report import Datasheet
from fpsphere.signoff.scenarios import Corner
from fpsphere.signoff.worst_corner import Finding
from fpsphere.studies.design.columns import of_cells
from fpsphere.studies.design.variation import code_of
from fpsphere.studies.parameters import Parameter
from fpsphere.studies.rates import Rates, Request, Solver
from fpsphere.studies.response import sample_of

VOLTAGE, WORDS = "max_voltage", "words_lost"
RATE_UNIT, VOLTAGE_UNIT = 20.0, 0.1
"""A miss is measured in these changes of the logarithm: of a rate, and of the voltage. The second
is so small that the design which is nearest to the requirements keeps to the voltage."""
UNSOLVED = 200.0
"""A requirement that cannot be solved counts as missed by this much, in the logarithm."""


def unit_of(name: str) -> float:
    return VOLTAGE_UNIT if name == VOLTAGE else RATE_UNIT


@dataclass(frozen=True, eq=False)
class Assessment:
    """`sheet` is None if there are no requirements."""

    design: Design
    goal: Rates
    verdicts: list[dict[str, Any]]
    sheet: Datasheet | None

    @property
    def value(self) -> float:
        return float(self.goal.values[-1])

    @property
    def missed(self) -> list[str]:
        return [entry["name"] for entry in self.verdicts if entry["verdict"] != verdicts.MET]

    @property
    def rank(self) -> tuple[bool, float, float]:
        """The better of two designs has the lower rank."""
        missed = [entry for entry in self.verdicts if entry["name"] in self.missed]
        misses = [max(excess_of(entry), 0) / unit_of(entry["name"]) for entry in missed]
        return bool(missed), sum(misses), self.value or float(self.goal.errors[-1])


def excess_of(verdict: dict[str, Any]) -> float:
    """Return ln(value/limit), at the upper end of the value's error and of a fit's interval."""
    if verdict["value"] is None:
        return UNSOLVED
    upper = verdict["bound"] or verdict["value"] + verdict["error"]
    return float(np.log(max(upper, verdict.get("high") or 0, 1e-300) / verdict["limit"]))


class Assessor:
    """It remembers each corner that has been the worst at any design, for the search to see."""

    def __init__(self, space: Space, goal: Goal, solver: Solver) -> None:
        self._space = space
        self._goal = goal
        self._solver = solver
        self._arrays = Arrays(solver)
        self.corners: dict[str, list[Corner]] = {}

    def assess(self, design: Design, label: str) -> Assessment:
        """The verdicts are those that `report` gives. One that the case cannot have is an error."""
        sheet = Datasheet(design.case, self._solver) if design.limits else None
        entries = []
        if sheet:
            sheet.find_worst_corners(self.corners)
            entries = sheet.verdicts()
            for name, found in sheet.findings.items():
                known = [*self.corners.get(name, []), found.corner, *found.failing]
                self.corners[name] = list(dict.fromkeys(known))
        for entry in entries:
            if entry["value"] is None and entry["name"] not in (sheet.unsolved if sheet else ()):
                raise InputError(f"requirements.{entry['name']}: {entry['reason']}")
        return Assessment(
            design, self._goal.solved(design.case, self._solver, label), entries, sheet
        )

    def terms(self, anchor: Assessment) -> list[Term]:
        """Return the goal's term, and then those of the requirements."""
        found = [self._goal_term(anchor)]
        for entry in anchor.verdicts:
            if entry["name"] == VOLTAGE:
                found += self._voltage_terms()
            elif entry["name"] == WORDS:
                found += self._chip_terms(anchor, entry)
            else:
                found += self._corner_terms(anchor, entry)
        return found

    def _goal_term(self, anchor: Assessment) -> Term:
        goal = self._goal
        if goal.name == END:
            return Term(END, 0.0, exactly=lambda design: length_of(design.case))
        log = sample_of(anchor.goal, goal.request(anchor.design.case)).log
        parts = self._arrays.parts(lambda design: goal.request(design.case), anchor.design, "goal")
        return Term(goal.column, log, tuple(parts))

    def _voltage_terms(self) -> list[Term]:
        """The highest of a shape's points is no smooth function, so each has a term of its own."""
        points = [
            (key.name, point)
            for key in self._space.keys
            if key.shape and key.parameter.key.table in ("stt", "sot")
            for point in range(len(key.starts) + 2)
        ]
        terms = [Term(VOLTAGE, 0.0, exactly=partial(_voltage_at, *point)) for point in points]
        return terms or [Term(VOLTAGE, 0.0, exactly=lambda design: design.voltage)]

    def _corner_terms(self, anchor: Assessment, verdict: dict[str, Any]) -> list[Term]:
        """What the verdict adds to the rate at its own corner is added at the others too."""
        assert anchor.sheet is not None
        name = verdict["name"]
        scenario = anchor.design.scenarios[name]
        found = anchor.sheet.findings.get(name)
        floor, corners, added = scenario.floor, scenario.corners(), 0.0
        if found:
            floor, corners = found.floor, self.corners[name]
            added = max(excess_of(verdict) + np.log(verdict["limit"]) - found.sample.upper, 0)
        terms = self._at_corners(anchor.design, name, corners, floor, added)
        has_rest = reduction(scenario.starts[0].case).problem.relax
        if name == "wer" and scenario.conditions.field and not has_rest:
            resting = self._at_corners(anchor.design, RESTING, corners, scenario.floor, 0.0)
            terms += [replace(term, name=name) for term in resting]
        return terms

    def _at_corners(
        self, design: Design, name: str, corners: list[Corner], floor: float, added: float
    ) -> list[Term]:
        """A corner that has no case at this design has no confirmed value either."""
        scenario = design.scenarios[name]
        terms = []
        samples = scenario.response(self._solver, floor)(corners, True)
        for corner, sample in zip(corners, samples, strict=True):
            ask = partial(_at_corner, name, corner, floor)
            if scenario.refusal(corner):
                terms.append(Term(name, np.nan, (Part(partial(_of_nominal, ask)),)))
            else:
                parts = self._arrays.parts(ask, design, (name, corner))
                terms.append(Term(name, sample.upper + added, tuple(parts)))
        return terms

    def _chip_terms(self, anchor: Assessment, verdict: dict[str, Any]) -> list[Term]:
        """A word is lost to one more error than its code corrects, which sets the rates' powers."""
        sheet = anchor.sheet
        if not (sheet and sheet.chip and verdict["value"] is not None):
            return []
        losses = chip_losses(sheet.chip, sheet.cell, sheet.asked, sheet.scenarios, self._solver)
        errors = code_of(sheet.cell)[1] + 1
        parts = []
        for name, loss in (losses or {}).items():
            power = sheet.chip.attempts if name == "by_write" else 1
            rates = [_share_of_limit(found) for found in loss.findings]
            for k, found in enumerate(loss.findings):
                if found.scenario.refusal(found.corner):
                    continue
                ask = partial(_at_corner, f"{name} {k}", found.corner, found.floor)
                share = max(loss.words + loss.error, 1e-300) * rates[k] / sum(rates)
                own = self._arrays.parts(ask, anchor.design, (name, k), power)
                parts += [Part(part.ask, share * part.share, errors * power) for part in own]
        whole = sum(part.share for part in parts)
        parts = [part._replace(share=part.share / whole) for part in parts]
        log = excess_of(verdict) + np.log(verdict["limit"])
        return [Term(WORDS, log, tuple(parts))] if parts else []


def _share_of_limit(found: Finding) -> float:
    return float(np.exp(found.sample.log) / (found.scenario.limit or 1))


def _at_corner(name: str, corner: Corner, floor: float, design: Design) -> Request:
    return design.scenarios[name].request(corner, floor)


def _of_nominal(ask: Ask, design: Design) -> Request:
    request = of_cells(ask(design))
    return replace(request, case=request.case.replace({"variation": None}))


def _voltage_at(key: str, point: int, design: Design) -> float:
    return design.voltage * abs(Parameter.of(design.case, key).shape[point][1])

"""The tables, the summary and the warnings of a refinement study."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from fpsphere.arrays import Array
from fpsphere.record import Table
from fpsphere.studies.validation.assessment import (
    Assessment,
    Verdict,
    deepest_row,
    rows_above_floor,
)
from fpsphere.studies.validation.convergence_index import BY_ORDER, is_lost, is_near
from fpsphere.studies.validation.ladder import shape_of
from fpsphere.studies.validation.levels import Solved
from fpsphere.wer.estimate import meets


@dataclass(frozen=True, eq=False)
class Study:
    """The rate of this `name` by each scheme. `asked` is the row that the user wants, if any."""

    name: str
    tau: Array
    seconds: Array
    schemes: list[Assessment]
    reference: Solved
    floor: float
    asked: int | None

    @cached_property
    def verdicts(self) -> dict[Assessment, list[Verdict]]:
        """Each scheme's finest level, in each row."""
        return {scheme: scheme.verdicts() for scheme in self.schemes}

    @cached_property
    def eligible(self) -> Array:
        """The reference says which rows are above the floor, as a coarse level's tail is false."""
        curves = [self.reference, *(scheme.levels[scheme.finest] for scheme in self.schemes)]
        return rows_above_floor(next(c.curve for c in curves if not c.failure), self.floor)

    @cached_property
    def row(self) -> int:
        """The row that is studied. It is the same for all schemes, so that they can be compared."""
        if self.asked is not None:
            return self.asked
        return deepest_row(list(self.verdicts.values()), self.eligible)

    def deepest_tau(self, scheme: Assessment) -> float | None:
        """Return the last time above the floor at which this scheme has an estimate."""
        rows = [row for row in self.eligible if self.verdicts[scheme][row].found.asymptotic]
        return float(self.tau[rows[-1]]) if rows else None


def level_table(study: Study) -> Table:
    """Return refine.csv: each level of each scheme, in the row that is studied."""
    lines = []
    for scheme in study.schemes:
        finest = study.verdicts[scheme][study.row]
        best = finest.found.limit if finest.found.asymptotic else finest.value
        for k, (numerics, level) in enumerate(
            zip(scheme.ladder.levels, scheme.levels, strict=True)
        ):
            verdict = scheme.verdict(k, study.row)
            n_phi, n_theta = shape_of(numerics)
            stands_for_limit = k == scheme.finest and finest.found.basis != BY_ORDER
            error = np.nan if stands_for_limit else abs(verdict.value - best)
            lines.append(
                {
                    "level": k,
                    "n_phi": n_phi,
                    "n_theta": n_theta,
                    "cells": n_phi * n_theta,
                    "dt": numerics.dt or np.nan,
                    "steps": level.report.get("steps", np.nan),
                    "seconds": level.report.get("seconds", np.nan),
                    "tau": study.tau[study.row],
                    study.name: verdict.value,
                    "observed_order": verdict.found.order,
                    "richardson": verdict.found.limit,
                    "error": error,
                    "relative_error": error / (abs(best) or np.nan),
                    "scheme": scheme.ladder.scheme,
                    "h": scheme.ladder.h[k],
                    "asymptotic": int(verdict.found.asymptotic),
                    "gci": verdict.found.index,
                    "true_error": verdict.true_error,
                    "ranks": level.report.get("ranks", np.nan),
                }
            )
    return _columns(lines)


def order_table(study: Study) -> Table:
    """Return orders.csv: each scheme's finest level, in each row."""
    return _columns(
        [
            {
                "scheme": scheme.ladder.scheme,
                "tau": study.tau[row],
                "time_s": study.seconds[row],
                study.name: verdict.value,
                "observed_order": verdict.found.order,
                "richardson": verdict.found.limit,
                "asymptotic": int(verdict.found.asymptotic),
                "gci": verdict.found.index,
                "true_error": verdict.true_error,
                "refuted": int(verdict.refuted is not None),
            }
            for scheme, verdicts in study.verdicts.items()
            for row, verdict in enumerate(verdicts)
        ]
    )


def curve_table(study: Study) -> Table:
    """Return curves.csv: every level's curve, and the reference."""
    table = {"tau": study.tau, "time_s": study.seconds}
    for scheme in study.schemes:
        prefix = f"{scheme.ladder.scheme}_" if len(study.schemes) > 1 else ""
        table |= {f"{prefix}level_{k}": level.curve for k, level in enumerate(scheme.levels)}
    return table | {"reference": study.reference.curve, "reference_error": study.reference.errors}


def _columns(lines: list[dict[str, Any]]) -> Table:
    return {key: np.array([line[key] for line in lines]) for key in lines[0]}


def summary(study: Study) -> dict[str, Any]:
    """Its own keys describe the first scheme and its finest level. `schemes` has them for each."""
    first = study.schemes[0]
    reference = study.reference
    failed = [
        {"scheme": scheme.ladder.scheme, "level": k, "message": level.failure}
        for scheme in study.schemes
        for k, level in enumerate(scheme.levels)
        if level.failure
    ]
    value, error = reference.curve[study.row], reference.errors[study.row]
    is_checked = meets(value, error, first.numerics.tolerance, study.floor)
    warnings = [line for scheme in study.schemes for line in _warnings(study, scheme)]
    return {
        **first.levels[first.finest].report,
        "scheme": first.ladder.scheme,
        "quantity": study.name,
        "tau": study.tau[study.row],
        **_estimate(study, first),
        "reference": value,
        "reference_error": error,
        "reference_methods": reference.report.get("methods"),
        "schemes": {scheme.ladder.scheme: _estimate(study, scheme) for scheme in study.schemes},
        "failed": failed,
        "converged": None if is_checked and not failed else False,
        "warnings": warnings + _of_reference(reference),
        "notes": _notes(study),
    }


def _estimate(study: Study, scheme: Assessment) -> dict[str, Any]:
    verdict = study.verdicts[scheme][study.row]
    found = verdict.found
    return {
        "ladder": scheme.ladder.name,
        "finest": verdict.value,
        "asymptotic": found.asymptotic,
        "basis": found.basis or None,
        "formal_order": _formal_order(scheme, verdict),
        "observed_order": found.order if found.asymptotic else None,
        "richardson": found.limit,
        "gci": found.index,
        "true_error": verdict.true_error,
        "deepest_tau": study.deepest_tau(scheme),
        "level_warnings": [level.report.get("warnings", []) for level in scheme.levels],
    }


def _formal_order(scheme: Assessment, verdict: Verdict) -> float:
    """Of several formal orders, return the one that was observed, or else the lowest."""
    orders = scheme.ladder.orders
    if verdict.found.basis != BY_ORDER:
        return min(orders)
    return min(orders, key=lambda order: abs(verdict.found.order / order - 1))


def _warnings(study: Study, scheme: Assessment) -> list[str]:
    ladder = scheme.ladder
    found = [
        f"{ladder.label(k)} failed, and is left out: {level.failure}"
        for k, level in enumerate(scheme.levels)
        if level.failure
    ]
    if not scheme.kept:
        return found
    own = scheme.levels[scheme.finest].report["warnings"]
    found += [f"{ladder.label(scheme.finest)}: {warning}" for warning in own]
    verdicts = study.verdicts[scheme]
    if not verdicts[study.row].found.asymptotic:
        found.append(_no_estimate(study, scheme))
    refuted = [row for row, verdict in enumerate(verdicts) if verdict.refuted is not None]
    if refuted:
        last = verdicts[refuted[-1]]
        found.append(
            f"{ladder.scheme}: the reference refutes the levels' own index in {len(refuted)} of "
            f"{len(verdicts)} rows, which get no estimate. In the last, at tau = "
            f"{study.tau[refuted[-1]]:.4g}, that index is {last.refuted:.2g}, but "
            f"{_distance(study, last, refuted[-1])}."
        )
    if ladder.fixed:
        found.append(
            f"{ladder.name} does not refine {' or '.join(ladder.fixed)}, so its limit and its "
            "index leave that error out. Only true_error includes it."
        )
    return found


def _no_estimate(study: Study, scheme: Assessment) -> str:
    """Say why the studied row has no estimate, how far off it is, and what may help."""
    verdict = study.verdicts[scheme][study.row]
    order = verdict.found.order
    formal = " or ".join(f"{own:g}" for own in scheme.ladder.orders)
    advice = "Add finer levels with --ladder."
    if len(scheme.kept) < 3:
        cause = "an order needs three levels"
    elif verdict.refuted is not None:
        cause = "the reference refutes the levels' own index"
    elif not 0 < verdict.value < 1:
        cause = "the finest level's value is not between 0 and 1"
    elif is_lost(verdict.value, scheme.criteria(scheme.finest)):
        cause = "the rate is far below numerics.floor, or within rounding of 1"
        advice = "Lower numerics.floor, or name another rate in numerics.rates."
    elif any(is_near(order, own) for own in scheme.ladder.orders):
        cause = "the levels are too far apart for one order to describe their error"
    elif np.isnan(order):
        cause = "the last three levels do not approach a limit steadily"
    else:
        cause = f"the observed order is {order:.3g} where the scheme's is {formal}"
    deepest = study.deepest_tau(scheme)
    if deepest is not None:
        remedy = f"Its deepest estimate is at tau = {deepest:.4g}."
    else:
        remedy = f"No row above the floor has one. {advice}"
    return (
        f"{scheme.ladder.scheme}: no estimate at tau = {study.tau[study.row]:.4g}, as {cause}. "
        f"There {_distance(study, verdict, study.row)}. {remedy}"
    )


def _distance(study: Study, verdict: Verdict, row: int) -> str:
    """Say how far the finest level is from the reference."""
    truth = study.reference.curve[row]
    gives = f"the finest level gives {verdict.value:.5g}"
    if study.reference.failure:
        return gives
    if truth == 0:
        return f"{gives}, and the reference is below {study.reference.errors[row]:.1g}"
    if verdict.value > 2 * truth:
        return f"{gives}, which is {verdict.value / truth:.3g} times the reference of {truth:.5g}"
    return f"{gives}, which is {100 * verdict.true_error:.3g} % off the reference of {truth:.5g}"


def _of_reference(reference: Solved) -> list[str]:
    if reference.failure:
        return [f"The reference failed, so nothing checks the levels: {reference.failure}"]
    return [f"The reference: {warning}" for warning in reference.report["warnings"]]


def _notes(study: Study) -> list[str]:
    """A coarse level is expected to warn, so its warnings are only pointed to."""
    coarser = [scheme.levels[k] for scheme in study.schemes for k in scheme.kept[:-1]]
    if any(level.report["warnings"] for level in coarser):
        return ["Coarser levels have warnings too. They are in summary.json, as level_warnings."]
    return []

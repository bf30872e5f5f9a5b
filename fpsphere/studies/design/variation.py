"""`[variation]`: the error rate of an array whose cells differ."""

import time
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import special

from fpsphere.arrays import Array
from fpsphere.case import units
from fpsphere.case.case import Case, CaseLike, as_case, reduction
from fpsphere.case.keys import whole_number
from fpsphere.errors import InputError
from fpsphere.io import store
from fpsphere.physics.rates import COMPLEMENT, RISING
from fpsphere.record import Table
from fpsphere.result import Result
from fpsphere.runtime.watch import PartOf, Progress, Watch, watching
from fpsphere.studies import binomial
from fpsphere.studies.curve import run
from fpsphere.studies.design import rare_cells
from fpsphere.studies.design.rare_cells import Cells, Variable
from fpsphere.studies.effect import check_acts
from fpsphere.studies.fitted.curves import add_remarks, kept_on_failure, rate_interval, summary_of
from fpsphere.studies.fitted.spread import Spread
from fpsphere.studies.parameters import Parameter, held_fixed, in_si, spread_of
from fpsphere.studies.rates import Rates, Request, Solver, should_hold, stored_rate
from fpsphere.studies.summary import result_of

VARIABLES, ROUNDS = 6, 14
CORNERS = {"plus_3_sigma": 3, "minus_3_sigma": -3, "plus_6_sigma": 6, "minus_6_sigma": -6}


def variation(
    case: CaseLike,
    *,
    workers: int | None = None,
    progress: Progress = False,
    _watch: Watch | None = None,
) -> Result:
    """Find the error rate of an array, whose cells differ as the case's [variation] says.

    Args:
        case: A `Case`, or the path of a case file.
        workers: The count of processes; by default, one a core.
        progress: True for a bar, or a function that is given a label and the share done.

    Returns:
        A `Result` with the mean rate, the chance that a word fails, and the ±3σ and ±6σ cells.
        Those are the worst (+) and best (−) within that distance, at the end of the pulse. The rate
        is `p_switch` for a cell that should hold, and else `wer`.

    Example:
        >>> cell = Case(device={"alpha": 0.01, "delta": 60}, stt={"current": "-2 Ic"},
        ...             time={"end": "10 tau"})
        >>> array = variation(cell.replace({"variation.stt.current": {"sigma": "3 %"}}))
        >>> bool(array.wer_mean[-1] > array.wer_median[-1])
        True
    """
    with watching(progress, _watch) as watch, Solver(workers, watch) as solver:
        return _array_result(as_case(case), solver)


def run_with_variation(
    case: Case, workers: int | None, watch: Watch, escape: bool = True, **options: Any
) -> Result:
    """The nominal cell's result, with the files and the summary of the array's beside it.

    The `options` are those of `run`.
    """
    with Solver(workers, watch) as solver:
        array = _array_result(case, solver)
    part = PartOf(watch, {"solved": solver.known}, watch.resumed())
    result = run(case, workers=workers, _watch=part, _escape=escape, **options)
    own = (
        "quantity",
        "solves",
        "mean_by_round",
        "cells",
        "corner_sigmas",
        "share_without_barrier",
        "held_fixed",
        "ecc",
        "timings",
        *(["interval"] if "interval" in array.summary else []),
    )
    at_end = store.jsonable({name: column[-1] for name, column in array.table.items()})
    result.summary["variation"] = {key: array.summary[key] for key in own} | {"at_end": at_end}
    warnings = dict.fromkeys(result.warnings + array.warnings)
    result.summary["warnings"] = [
        w
        for w in warnings
        if not w.startswith(
            ("[variation] is", "[sweep] is not used by `var", "output.snapshots is")
        )
    ]
    result.summary["notes"] = result.summary.get("notes", []) + array.summary["notes"]
    result.summary["notes"] = list(dict.fromkeys(result.summary["notes"]))
    if array.converged is False:
        result.summary["converged"] = False
    result.tables["variation"] = array.table
    return result


@dataclass(frozen=True, eq=False)
class Mean:
    """The mean of a rate over an array, and the cells that it was found from."""

    rates: Rates
    unsettled: Array
    by_round: list[float]
    soft_share: float
    cells: Cells


def cells_of(request: Request, solver: Solver) -> Cells:
    """`request` names a cell's rate, and its case has the [variation]."""
    case = request.case
    base = in_si(case).replace(dict.fromkeys(("variation", "sweep", "output", "fitted")))
    if request.times is None:
        request = replace(request, times=reduction(case).problem.times)
    base = base.replace({"time.every": None})  # A cell's own pulse may be shorter than that.
    tolerance = request.accuracy[0]
    return Cells(replace(request, case=base, tolerance=tolerance), variables_of(case, base), solver)


def unlike_cells(case: Case) -> list[Case]:
    """Return the nominal cell, and one off in each varied key, which may have less symmetry."""
    if not case.to_dict().get("variation"):
        return [case]
    base = in_si(case).replace({"variation": None})
    moved = [(v.parameter, v.parameter.value + v.sigma / 10) for v in variables_of(case, base)]
    return [base, *(base.replace({str(key.key): key.written(value)}) for key, value in moved)]


def array_mean(request: Request, solver: Solver) -> Mean:
    """`request` names a cell's rate, and its case has the [variation]."""
    return mean_of(cells_of(request, solver))


def mean_of(cells: Cells) -> Mean:
    """Add cells until the last three means agree; for a rough request, the last two."""
    request = cells.request
    variables = cells.variables
    tolerance = request.accuracy[0]
    spread, weights = rare_cells.quadrature(len(variables), cells.floor, cells.is_rough)
    nominal = cells.solve(rare_cells.first_design(len(variables)))[0]
    means: list[Array] = []
    for _ in range(ROUNDS):
        rate = cells.interpolant(slice(None))
        nodes = cells.softened(spread)
        parts = np.array_split(np.arange(len(nodes)), 32)
        means.append(np.sum([weights[part] @ rate(nodes[part]) for part in parts], axis=0))
        moved = np.ones_like(cells.times)
        if len(means) >= 3:
            moved = np.ptp(means[-3:], axis=0)
        if request.rough and len(means) >= 2:
            moved = 2 * abs(means[-1] - means[-2])  # One difference may be small by chance.
        unsettled = moved > tolerance * np.maximum(means[-1], cells.floor)
        if not unsettled.any():
            break
        cells.solve(rare_cells.next_design(cells, nodes, weights, np.flatnonzero(unsettled)))

    warnings = list(nominal.warnings)
    soft = float(weights[(nodes != spread).any(axis=1)].sum())
    if soft > max(tolerance * means[-1][-1], cells.floor):
        warnings.append(
            f"{soft:.1g} of the cells have a barrier under {rare_cells.SOFTEST:g} kT, or none, and "
            "cannot hold a bit. They count as the softest cell that can be solved"
            + (
                ", which the drive holds written: they are no part of the WER."
                if request.rate == "wer"
                and cells.rates[int(np.argmin(cells.deltas))].values[-1] < 0.01
                else "."
            )
        )
    if cells.impossible:
        warnings.append(
            "Cells that cannot exist count as failing. The nearest tried is at "
            f"{min(cells.impossible)}"
        )
    if unsettled.any():
        warnings.append(
            f"The mean over the cells has not settled after {len(cells.z)} solves; see the "
            "doubtful rows."
        )
    if missed := sum(not rates.converged for rates in cells.rates):
        warnings.append(
            f"{missed} of the cells missed the tolerance; the mean's error includes theirs."
        )
    error = moved + rare_cells.mean_solver_error(cells, means[-1])
    found = Rates(means[-1], error, not (unsettled.any() or missed), warnings)
    return Mean(found, unsettled, [mean[-1] for mean in means], soft, cells)


def word_failure(case: Case, mean: Rates) -> Rates:
    bits, correctable = code_of(case)
    low, high = (
        binomial.at_least(correctable + 1, bits, np.clip(mean.values + k * mean.errors, 0, 1))
        for k in (0, 1)
    )
    if np.isnan(mean.errors).any():
        low = binomial.at_least(correctable + 1, bits, mean.values)
    return Rates(low, high - low, mean.converged, mean.warnings)


def bit_rate_for(case: Case, word_rate: float) -> float:
    """Return the rate of a bit at which a word fails so often."""
    bits, correctable = code_of(case)
    return float(special.betaincinv(correctable + 1, bits - correctable, min(word_rate, 0.5)))


def _array_result(case: Case, solver: Solver) -> Result:
    began = time.perf_counter()
    (bits, correctable) = code_of(case)
    variables_of(case, in_si(case))
    name = stored_rate(case, should_hold(case))
    mean = array_mean(Request(case, name), solver)
    cells = mean.cells
    family = name.removesuffix("_settled")
    warnings = mean.rates.warnings
    points = np.array([rare_cells.corner(cells, distance) for distance in CORNERS.values()])
    columns = {"mean": mean.rates, "median": cells.rates[0]} | dict(
        zip(CORNERS, cells.solve(points), strict=True)
    )
    sigmas = dict(zip(CORNERS, np.linalg.norm(points, axis=1), strict=True))
    warnings += [
        f"The {'worst' if wanted > 0 else 'best'} cell within {abs(wanted)} sigma is the "
        f"one at {sigmas[label]:.2g} sigma. "
        "Those beyond it are too soft to hold a bit, or no further out in their rate."
        for label, wanted in CORNERS.items()
        if sigmas[label] < 0.99 * abs(wanted)
    ]

    table: Table = {"tau": cells.times, "time_s": cells.reduced.seconds(cells.times)}
    if name in RISING:  # the best cell at holding is the worst at being written
        for label in columns:
            other = columns[
                label.replace("plus", "*").replace("minus", "plus").replace("*", "minus")
            ]
            table |= {
                f"{COMPLEMENT[family]}_{label}": 1 - other.values,
                f"{COMPLEMENT[family]}_{label}_error": other.errors,
            }
    own = {
        f"{family}_{label}{end}": part
        for label, r in columns.items()
        for end, part in (("", r.values), ("_error", r.errors))
    }
    words = word_failure(case, mean.rates)
    rest = {
        "word_failure": words.values,
        "word_failure_error": words.errors,
        "doubtful": mean.unsettled.astype(float),
    }
    table |= rest | own if name in RISING else own | rest
    report: dict[str, Any] = {
        "quantity": name,
        "solves": len(cells.z),
        "mean_by_round": mean.by_round,
        "cells": {label: cells.settings(z) for label, z in zip(CORNERS, points, strict=True)},
        "corner_sigmas": sigmas,
        "share_without_barrier": mean.soft_share,
        **held_fixed(case, list(case.to_dict()["variation"])),
        "ecc": {"word_bits": bits, "correctable": correctable},
        "converged": mean.rates.converged,
        "warnings": warnings,
    }
    if spread := Spread.of(case):
        add_remarks(report, spread, name in RISING)
        request = Request(spread.case.replace({"time.every": None}), name, cells.times)
        with kept_on_failure(report):
            found = rate_interval(
                spread,
                request,
                mean.rates,
                lambda each: [array_mean(r, solver).rates for r in each],
            )
            table |= {f"{family}_mean_low": found.low, f"{family}_mean_high": found.high}
            report["interval"] = summary_of(spread, f"{family}_mean", found)
    return result_of("variation", "variation.csv", case, began, table, solver.judged(report))


def variables_of(case: Case, base: Case) -> list[Variable]:
    """Return the checked keys of [variation]. `base` is the case in SI."""
    table = case.to_dict().get("variation") or {}
    variables = []
    if not 0 < len(table) <= VARIABLES:
        raise InputError(
            f'variation: give from 1 to {VARIABLES} keys, each like "device.diameter" = '
            f'{{sigma = "5 %"}}.'
        )
    for name, spec in table.items():
        parameter = Parameter.of(base, name)
        sigma = spread_of(case, parameter)
        number, unit = units.split(next(iter(spec.values())), name, parameter.kind)
        if unit == "%" and number and not sigma:
            raise InputError(
                f"variation.{name}: the key is zero, so a share of it is no spread. Give sigma "
                f"with a unit, like {parameter.kind.example}."
            )
        check_acts(f"variation.{name}", [base.replace({"time.every": None})], parameter, True)
        variables.append(Variable(parameter, sigma))
    return variables


def code_of(case: Case) -> tuple[int, int]:
    """Return the bits of a word, and how many of them can be corrected."""
    correctable = whole_number(case.get("ecc.correctable"), "ecc.correctable", 0)
    return whole_number(case.get("ecc.word_bits"), "ecc.word_bits", correctable + 1), correctable

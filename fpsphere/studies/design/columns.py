"""Any column of wer.csv or variation.csv, as a rate that a study can ask for."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from fpsphere.case.case import Case, reduction
from fpsphere.case.keys import spelling
from fpsphere.case.reduction import rate_of
from fpsphere.errors import InputError
from fpsphere.io.text import did_you_mean
from fpsphere.physics.rates import HEMISPHERES, RATES
from fpsphere.studies.design import rare_cells
from fpsphere.studies.design.variation import CORNERS, array_mean, word_failure
from fpsphere.studies.rates import (
    EXCHANGE,
    OF_CELLS,
    Rates,
    Request,
    Solver,
    should_hold,
    stored_rate,
)

_OF_ARRAYS = [f"{f}_{part}" for f in HEMISPHERES for part in ("mean", "median", *CORNERS)]
WORDS = "word_failure"


def column_name(case: Case, raw: str | None, rising: bool | None = None) -> str:
    """By default the rate that is a failure, and its mean where the case has [variation]."""
    varies = bool(case.to_dict().get("variation"))
    if raw is None:
        name = stored_rate(case, should_hold(case) if rising is None else rising)
        return f"{name.removesuffix('_settled')}_mean" if varies else name
    name = spelling(raw)
    reduced = reduction(case)
    if name in (*_OF_ARRAYS, WORDS):
        if not varies:
            raise InputError(f"--rate: {name} is a rate of an array. Add a [variation] table.")
        return name
    if name == "energy_j":
        if not reduced.has_energy:
            raise InputError(
                "--rate: energy_J needs the resistance of the [junction] or of the [sot] track "
                "that is driven, and a device with a time scale."
            )
        return "energy_J"
    if name not in RATES:
        raise InputError(
            f"--rate: {raw!r} is not a rate. {did_you_mean(name, [*RATES, *_OF_ARRAYS, WORDS])}"
        )
    return rate_of(name, "--rate", reduced.problem)


def is_rising(case: Case, name: str) -> bool:
    """Whether the column grows with the time."""
    return should_hold(case) if name == WORDS else not name.startswith("wer")


def word_column(rising: bool) -> str:
    """`word_failure` with its sense fixed, so that a search cannot change it on the way."""
    return f"{HEMISPHERES[rising]}_words"


class ColumnSolver(Solver):
    """It also answers for an array. Its cells are shared out and checkpointed like any solve."""

    def rates(self, requests: Sequence[Request], label: str) -> list[Rates]:
        single = [request for request in requests if request.rate in (*OF_CELLS, EXCHANGE)]
        solved = dict(zip(single, super().rates(single, label), strict=True))
        return [solved.get(request) or self._of_array(request) for request in requests]

    def _of_array(self, request: Request) -> Rates:
        request = self._serving(request)
        digest = request.digest
        if digest not in self.known:
            self._keep(digest, _array_rates(request, self))
        return self._answer(digest)


def of_cells(request: Request) -> Request:
    """Return the request for the rate of single cells that a column of an array is made from."""
    return replace(request, rate=stored_rate(request.case, request.rate.startswith("p_switch")))


def _array_rates(request: Request, solver: Solver) -> Rates:
    part = request.rate.removeprefix("p_switch_").removeprefix("wer_")
    request = of_cells(request)
    if part == "median":
        return solver.rates([request], "cells")[0]
    # Without a code, a word fails about 100 times as often as a cell, so cells need a lower floor.
    if part == "words" and request.floor:
        request = replace(request, floor=request.floor / 100)
    mean = array_mean(request, solver)
    if part in CORNERS:
        (cell,) = mean.cells.solve(np.array([rare_cells.corner(mean.cells, CORNERS[part])]))
        converged = cell.converged and mean.rates.converged
        return replace(cell, converged=converged, warnings=cell.warnings + mean.rates.warnings)
    return word_failure(request.case, mean.rates) if part == "words" else mean.rates

"""The keys of a [sweep] table, and their values."""

import itertools
import json
import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from fpsphere import limits
from fpsphere.arrays import Array
from fpsphere.case import units
from fpsphere.case.case import Case, reduction
from fpsphere.case.keys import parse_key, spelling, whole_number
from fpsphere.errors import InputError
from fpsphere.studies.effect import idle, posed
from fpsphere.studies.parameters import OF_THE_CELL, number_of

TABLE_ROWS = 20_000_000


@dataclass(frozen=True, eq=False)
class SweptKey:
    """The values as written, as the table's `column`, and as the numbers `shown` on an axis."""

    name: str
    values: list[Any]
    column: Array
    column_unit: str
    shown: Array | None
    shown_unit: str


def swept_keys(case: Case) -> list[SweptKey]:
    table = case.to_dict().get("sweep")
    if not table:
        raise InputError(
            'sweep: missing. Add a [sweep] table, with a line such as "stt.current" = ["-2 Ic", '
            '"-3 Ic"].'
        )
    specs = {
        name: _range(name, spec) if isinstance(spec, dict) else spec for name, spec in table.items()
    }
    for name, spec in specs.items():
        if not isinstance(spec, list) or not spec:
            raise InputError(
                f"sweep.{name}: expected a list of values, or "
                f"{{from = ..., to = ..., count = ...}}."
            )
    points = math.prod(map(len, specs.values()))
    limits.check("sweep", points, limits.SWEEP_POINTS, "points", "Use fewer values.")
    limits.check(
        "sweep",
        points * len(reduction(case).problem.times),
        TABLE_ROWS,
        "rows",
        "Use fewer values, or a longer time.every.",
    )
    for name in specs:
        _check_acts(case.replace({"sweep": None}), name, specs)
    return [_swept_key(case, name, values) for name, values in specs.items()]


def _check_acts(case: Case, name: str, specs: dict[str, list[Any]]) -> None:
    """Refuse a key whose values all pose one problem, whatever the other keys are.

    A value that is refused counts as an effect, as its point will be named among the failed.
    """
    table = parse_key(name).table
    if table in ("requirements", "chip", "fitted", "output") or (
        table == "ecc" and "variation" not in case.to_dict()
    ):
        raise idle("sweep", name)
    values = list({repr(value): value for value in specs[name]}.values())
    if table not in (*OF_THE_CELL, "boundary") or len(values) < 2:
        return
    others = {
        key: [own[-1], own[len(own) // 2], own[0]] for key, own in specs.items() if key != name
    }
    for point in itertools.islice(itertools.product(*others.values()), 81):
        changes = dict(zip(others, point, strict=True))
        try:
            cases = (case.replace(changes | {name: value}) for value in values)
            problems = ((posed(c), reduction(c).problem.times.tolist()) for c in cases)
            first = next(problems)
            if any(problem != first for problem in problems):
                return
        except InputError:
            return
    raise idle("sweep", name)


def _range(name: str, written: dict[str, Any]) -> list[Any]:
    spec = {spelling(k): v for k, v in written.items()}
    key = f"sweep.{name}"
    kind = parse_key(name).kind
    if set(spec) != {"from", "to", "count"} or kind is None:
        raise InputError(f"{key}: a range has exactly from, to and count, and needs a numeric key.")
    count = whole_number(spec["count"], f"{key}.count", 1)
    limits.check(key, count, limits.SWEEP_POINTS, "points", "Use fewer values.")
    (low, low_unit), (high, high_unit) = (
        units.split(spec[end], key, kind) for end in ("from", "to")
    )
    unit = high_unit or (low_unit if not high else "")
    if low_unit != unit and (low or low_unit):
        low, high = (units.to_si(n, u, key, kind) for n, u in ((low, low_unit), (high, high_unit)))
        unit = kind.unit
    numbers = [float(f"{value:.12g}") for value in np.linspace(low, high, count)]
    return [f"{number:.12g} {unit}" for number in numbers] if unit else numbers


def _swept_key(case: Case, name: str, values: list[Any]) -> SweptKey:
    """The column holds SI numbers, and plots keep the unit that the values were written in."""
    key = parse_key(name)
    texts = np.array(
        [v if isinstance(v, str) else json.dumps(v, ensure_ascii=False) for v in values]
    )
    if key.kind is None:
        return SweptKey(name, values, texts, "", None, "")
    try:
        numbers, si_units = zip(*(number_of(case, key, value) for value in values), strict=True)
        written = [units.split(value, name, key.kind) for value in values]
    except InputError:  # waveforms, vectors, or a slip that will fail its own point
        return SweptKey(name, values, texts, "", None, "")
    shared = {unit for number, unit in written if number or unit}
    shown = (
        (np.array([n for n, _ in written]), shared.pop() or si_units[0])
        if len(shared) == 1
        else (np.array(numbers), si_units[0])
    )
    return SweptKey(name, values, np.array(numbers), si_units[0], *shown)

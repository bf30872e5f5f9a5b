"""The numeric keys of a cell and its drive, and what their spreads do to the rate."""

from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import numpy as np

from fpsphere.arrays import Array
from fpsphere.case import schema, units
from fpsphere.case.case import Case, reduction
from fpsphere.case.keys import Key
from fpsphere.case.requirements import kelvin_of
from fpsphere.errors import InputError
from fpsphere.record import Table
from fpsphere.studies.effect import check_acts
from fpsphere.studies.fitted.spread import Spread
from fpsphere.studies.parameters import OF_THE_CELL, Parameter, spread_of


def numeric_keys(case: Case, cell: Case) -> tuple[list[Parameter], list[str]]:
    """Return the keys, and a note on each number that cannot be varied.

    `cell` is the `case` in SI. A key that is left at its default counts if it acts and is a single
    number other than zero, a component of `field.h`, or has a spread.
    """
    tables = case.to_dict()
    spread = {*tables.get("variation", ()), *tables.get("fitted", {}).get("free", ())}
    found, notes = [], []
    for key in _all_keys(cell):
        raw = cell.get(str(key))
        is_written = key.name in tables.get(key.table, {})
        is_usual = key.name == "h" or (key.component is None and raw != 0) or str(key) in spread
        if not (_holds_numbers(raw, key) and (is_written or is_usual)):
            continue
        try:
            parameter = Parameter.of(cell, str(key))
        except InputError as error:
            # A reduced device has a default temperature, which is no part of it.
            notes += [f"There is no slope for {error}"] if is_written or kelvin_of(cell) else []
            continue
        with suppress(InputError):
            if not is_written:
                check_acts("", [cell], parameter)
            found.append(parameter)
    return found, notes


def _all_keys(cell: Case) -> Iterator[Key]:
    for table in OF_THE_CELL:
        model = schema.TABLES[table]
        for name in model.model_fields if table in reduction(cell).tables else ():
            key = Key(table, name)
            raw = cell.get(str(key))
            if not model.kind(name):
                continue
            if name == "h" or (isinstance(raw, list) and key.kind not in units.SIGNALS):
                yield from (Key(table, name, component) for component in range(len(raw)))
            else:
                yield key


def _holds_numbers(raw: Any, key: Key) -> bool:
    """A word such as "exact" is no number, and neither is a key that is not given."""
    if isinstance(raw, list):
        return True
    assert key.kind is not None
    try:
        units.split(raw, str(key), key.kind)
    except InputError:
        return False
    return True


def spread_columns(case: Case, keys: list[Parameter], slopes: Array) -> Table:
    """Return each key's spread, and the standard deviation of ln(rate) that it accounts for.

    Fitted keys are correlated, and their effects can cancel. With the covariance C and the slopes
    g, an exact value of key k takes (Cg)_k²/C_kk off the variance of ln(rate). Its root is given.
    """
    names = [str(parameter.key) for parameter in keys]
    columns: Table = {}
    if varied := case.to_dict().get("variation"):
        sigmas = [spread_of(case, key) if str(key.key) in varied else np.nan for key in keys]
        columns |= {"sigma": np.array(sigmas), "sigma_effect": abs(slopes * sigmas)}
    if spread := Spread.of(case):
        fitted = [key.name for key in spread.keys if key.name in names]
        rows = [names.index(name) for name in fitted]
        places = [spread.fitted.free.index(name) for name in fitted]
        covariance = spread.fitted.covariance[np.ix_(places, places)]
        errors, effects = np.full((2, len(keys)), np.nan)
        errors[rows] = np.sqrt(np.diag(covariance))
        effects[rows] = abs(covariance @ slopes[rows]) / np.maximum(errors[rows], 1e-300)
        columns |= {"standard_error": errors, "fit_effect": effects}
    return columns

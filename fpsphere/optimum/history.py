"""history.csv: every design that the search has solved, in turn."""

from collections.abc import Mapping

import numpy as np

from fpsphere.arrays import Array
from fpsphere.case.requirements import LIMITS
from fpsphere.optimum.assessment import VOLTAGE, WORDS, Assessment
from fpsphere.optimum.goal import Goal
from fpsphere.optimum.space import Space
from fpsphere.physics.rates import RATES
from fpsphere.record import Table

_RATES = {*RATES, *(f"{name}_mean" for name in RATES), *LIMITS} - {VOLTAGE, WORDS}
"""These figures are probabilities, which an error bar must not take beyond 1."""


class History:
    def __init__(self, space: Space, goal: Goal) -> None:
        self._space = space
        self._goal = goal
        self._rows: list[dict[str, float]] = []
        self.round = 0

    def add_confirmed(self, found: Assessment) -> None:
        rates = {entry["name"]: entry["bound"] or entry["value"] for entry in found.verdicts}
        figures = found.value, float(found.goal.errors[-1])
        self._add(found.design.x, *figures, rates, is_rough=False, is_met=not found.missed)

    def add_rough(
        self, names: list[str], limits: Mapping[str, float], x: Array, logs: Array
    ) -> None:
        """`logs` are those of the terms with these `names`, of which the first is the goal."""
        values = np.exp(logs.clip(max=[0 if name in _RATES else 700 for name in names]))
        rates: dict[str, float] = {}
        for name, value in zip(names[1:], values[1:], strict=True):
            rates[name] = max(rates.get(name, 0), value)
        is_met = all(value <= limits[name] for name, value in rates.items())
        self._add(x, values[0], np.nan, rates, is_rough=True, is_met=is_met)

    def _add(
        self,
        x: Array,
        value: float,
        error: float,
        rates: Mapping[str, float | None],
        is_rough: bool,
        is_met: bool,
    ) -> None:
        column = self._goal.column
        row = {
            "step": len(self._rows),
            "round": self.round,
            column: value,
            f"{column}_error": error,
        }
        row |= {"rough": float(is_rough), "meets": float(is_met)}
        row |= {
            f"requirements.{name}": np.nan if own is None else own for name, own in rates.items()
        }
        for (key, _), numbers in zip(
            self._space.split(x), self._space.in_si(x).values(), strict=True
        ):
            names = (
                [f"{key.name}.{k + 2}" for k in range(len(numbers))] if key.shape else [key.name]
            )
            row |= dict(zip(names, numbers, strict=True))
        self._rows.append(row)

    def table(self) -> Table:
        rows = self._rows
        return {name: np.array([row.get(name, np.nan) for row in rows], float) for name in rows[0]}

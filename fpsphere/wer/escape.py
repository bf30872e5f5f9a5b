"""The rate at which a cell leaves its well under a constant drive, on a ladder of its own."""

from dataclasses import dataclass, replace

import numpy as np

from fpsphere.arrays import Array
from fpsphere.numerics import HIGH_ORDER, Numerics
from fpsphere.physics.problem import Problem
from fpsphere.solve.slow import LONG
from fpsphere.wer.evolution import Evolution
from fpsphere.wer.form import Form
from fpsphere.wer.ladder import Climb, Ladder

ESCAPE = "escape_rate"
NO_RATE = 1e-250
MEMORY_SHARE = 0.25
"""Of the budget. The curve should not wait long for this figure."""
SETTLING, RETURNING = 50.0, 0.01
"""A cell has escaped, and is drained, where its chance to come back within so many τ is below this
share of the tolerance."""


def has_escape(problem: Problem) -> bool:
    low, high = problem.model.drive_range(problem.end)
    electrical = slice(len(problem.model.signals))
    return bool((low == high)[electrical].all() and Form(problem).damping)


def escape_notes(figure: Array | None, tolerance: float) -> list[str]:
    if figure is None or figure[1, -1] <= max(tolerance * figure[0, -1], NO_RATE):
        return []
    return [
        "The escape rate missed the tolerance, and is left out if it is lost in its error. Raise "
        "numerics.memory_budget or numerics.time_budget."
    ]


@dataclass(frozen=True, eq=False)
class EscapeLadder(Ladder):
    """Its last row is the rate in 1/τ, or 0 where the cell has no second well to stay in."""

    @classmethod
    def of(cls, problem: Problem, numerics: Numerics, began: float) -> "EscapeLadder":
        heat = problem.model.heat
        model = replace(problem.model, heat=heat and replace(heat, time_constant=0.0))
        eased = Form.eased(Problem(model, np.array([0, SETTLING])), RETURNING * numerics.tolerance)
        form = replace(eased.for_tail(1), problem=Problem(model, np.array([0, 50 * LONG])))
        chosen = replace(numerics, scheme=HIGH_ORDER, rates=(), floor=NO_RATE)
        return cls(
            form, replace(chosen, memory_budget=MEMORY_SHARE * numerics.memory_budget), began
        )

    def _solved(self, climb: Climb) -> tuple[str, ...]:
        return ("p_switch",)

    def _found(self, climb: Climb, run: Evolution) -> tuple[Array, Array]:
        return np.array([[0], [run.state.escape or 0]]), np.zeros((2, 1))

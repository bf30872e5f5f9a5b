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
MEMORY = 6e8
"""The bytes that this figure may take. The curve does not wait long for it."""


def has_escape(problem: Problem) -> bool:
    low, high = problem.model.drive_range(problem.end)
    electrical = slice(len(problem.model.signals))
    return bool((low == high)[electrical].all() and Form(problem).damping)


@dataclass(frozen=True, eq=False)
class EscapeLadder(Ladder):
    """Its last row is the rate in 1/τ, or 0 where the cell has no second well to stay in."""

    @classmethod
    def of(cls, problem: Problem, numerics: Numerics, began: float) -> "EscapeLadder":
        heat = problem.model.heat
        model = replace(problem.model, heat=heat and replace(heat, time_constant=0.0))
        form = Form.eased(Problem(model, np.array([0, 50 * LONG])))
        chosen = replace(numerics, scheme=HIGH_ORDER, rates=(), floor=1e-250)
        return cls(form, replace(chosen, memory_budget=min(numerics.memory_budget, MEMORY)), began)

    def _solved(self, climb: Climb) -> tuple[str, ...]:
        return ("p_switch",)

    def _found(self, climb: Climb, run: Evolution) -> tuple[Array, Array]:
        return np.array([[0], [run.state.escape or 0]]), np.zeros((2, 1))

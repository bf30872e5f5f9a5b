"""The rate at which a cell leaves its well under a constant drive."""

from dataclasses import dataclass, replace

import numpy as np

from fpsphere.arrays import Array
from fpsphere.errors import Impossible, Unstable
from fpsphere.numerics import HIGH_ORDER, Numerics
from fpsphere.physics.barrier import held_damping
from fpsphere.physics.problem import Problem
from fpsphere.physics.waveform import Waveform, segments
from fpsphere.solve.slow import LONG
from fpsphere.wer.solver import History
from fpsphere.wer.volumes import formulation
from fpsphere.wer.volumes.evolution import Evolution
from fpsphere.wer.volumes.orientation import Orientation
from fpsphere.wer.volumes.solver import FiniteVolumes

ESCAPE = "escape_rate"
NO_RATE = 1e-250
MEMORY_SHARE = 0.25
"""The escape rate may take this share of the memory budget, so that it does not hold a run up."""
SETTLING, RETURNING = 50.0, 0.01
"""A cell has escaped, and is absorbed, where its chance to come back within so many τ is below this
share of the tolerance."""


def has_escape(problem: Problem) -> bool:
    model = problem.model
    given = np.vstack([segment.values for segment in segments(model.programme, problem.end)])
    if np.ptp(given, axis=0).any() or not held_damping(problem):
        return False
    try:
        model.frozen(model.first_levels)
    except Impossible:  # A short pulse need not reach the temperature that it tends to.
        return False
    return True


@dataclass(frozen=True, eq=False)
class EscapeSolver(FiniteVolumes):
    """Its last row is the rate in 1/τ, or 0 where the cell has no second well to stay in."""

    @classmethod
    def of(cls, problem: Problem, numerics: Numerics) -> "EscapeSolver":
        heat = problem.model.heat
        noise = problem.model.added_noise
        model = replace(
            problem.model,
            heat=heat and replace(heat, time_constant=0.0),
            added_noise=noise and Waveform.constant(noise.values[-1]),
        )
        settling = Problem(model, np.array([0, SETTLING]))
        form = formulation.for_escape(settling, RETURNING * numerics.tolerance)
        long = Problem(model, np.array([0, 50 * LONG]))
        orientation: Orientation = replace(form.orientation, problem=long)
        memory = MEMORY_SHARE * numerics.memory_budget
        numerics = replace(numerics, scheme=HIGH_ORDER, floor=NO_RATE, memory_budget=memory)
        return cls(long, numerics, (ESCAPE,), replace(form, orientation=orientation))

    @property
    def _rates(self) -> tuple[str, ...]:
        return ("p_switch",)

    @property
    def _further(self) -> float:
        """The rate takes no time steps, so all of its meshes cost about as much as a first
        answer."""
        return 0.0

    def _with_third_well(self, history: History, failure: Unstable) -> History:
        """The rates of a short run are still good."""
        warning = "The cell has more than two wells, so no single escape rate is given."
        nothing = np.zeros_like(history.values)
        return replace(history, values=nothing, errors=nothing, warnings=[warning])

    def _results(self, run: Evolution) -> tuple[Array, Array]:
        return np.array([[0], [run.state.escape or 0]]), np.zeros((2, 1))

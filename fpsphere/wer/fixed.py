"""One discretisation of a problem, held fixed so that it can be solved in several ways."""

from dataclasses import dataclass, replace

import numpy as np

from fpsphere.errors import InputError
from fpsphere.numerics import PATH_INTEGRAL, Numerics
from fpsphere.physics.problem import Problem
from fpsphere.runtime.watch import Watch
from fpsphere.solve.linear import Backend
from fpsphere.solve.march import ChosenSteps
from fpsphere.wer import pinned
from fpsphere.wer.requirement import Requirement
from fpsphere.wer.scaled_volume import scaled
from fpsphere.wer.two_state import solve as two_state
from fpsphere.wer.volumes.evolution import Discretisation, Evolution, Outputs
from fpsphere.wer.volumes.solver import FiniteVolumes


@dataclass(frozen=True, eq=False)
class FixedSolve:
    """`warnings` says if a chosen mesh misses the tolerance.

    If the density is `weighted`, each solve makes its own weight, which could not be pickled.
    """

    problem: Problem
    discretisation: Discretisation
    outputs: Outputs
    warnings: list[str]
    weighted: bool = False

    def evolution(self, backend: Backend) -> Evolution:
        own = self.discretisation
        if self.weighted and own.formulation.weight:
            own = replace(own, weight=own.formulation.weight.on(own.grid, self.outputs.least))
        return Evolution(self.problem, own, self.outputs, backend)


def fixed_solve(problem: Problem, numerics: Numerics, watch: Watch) -> FixedSolve:
    """Return the solve of pinned numerics, or else the last that refines the main rate."""
    if numerics.method == PATH_INTEGRAL:
        raise InputError(
            "numerics.method: path integration has no linear solves to compare. Leave the key out."
        )
    problem = replace(problem, snapshots=np.empty(0))
    numerics = replace(numerics, rates=numerics.rates or problem.rates)
    if two_state.applies(problem, numerics) and two_state.is_too_slow(problem, numerics):
        raise InputError(
            "time.end: so slow a drive is solved by the two-state equation, which has no one mesh "
            "to compare solvers on. Hold the drive constant at one of its values."
        )
    problem = scaled(problem)
    outputs = Outputs(numerics.rates, problem.times, numerics.tolerance, numerics.floor)
    if numerics.pinned:
        discretisation, missed = pinned.discretised(problem, numerics, watch)
        return FixedSolve(problem, discretisation, outputs, missed)

    rates = numerics.rates if problem.axisymmetric else numerics.rates[:1]
    solver = FiniteVolumes.of_rates(problem, numerics, rates)
    requirement = Requirement(numerics.tolerance, numerics.floor, rates)
    history, missed = pinned.refined_alone(solver, requirement, watch)
    steps = ChosenSteps(len(history.levels) - 1)
    grid = solver.last_grid(history)
    discretisation = Discretisation(solver.formulation, grid, numerics.scheme, steps)
    outputs = replace(outputs, rates=rates, least=float(abs(history.values).min()) / 2)
    return FixedSolve(problem, discretisation, outputs, missed, history.state["weighted"])

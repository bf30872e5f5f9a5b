"""The means of m and of the junction's resistance, against time."""

from dataclasses import dataclass, replace

import numpy as np

from fpsphere.arrays import Array
from fpsphere.numerics import Numerics
from fpsphere.physics.junction import NODES, TO_POLYNOMIAL
from fpsphere.physics.problem import Problem
from fpsphere.solve.linear import Backend
from fpsphere.wer.requirement import Requirement
from fpsphere.wer.solver import History
from fpsphere.wer.volumes import formulation
from fpsphere.wer.volumes.energy import SEEN
from fpsphere.wer.volumes.evolution import Evolution, Outputs
from fpsphere.wer.volumes.solver import FiniteVolumes

MOMENTS = "moments"
COMPONENTS, RESISTANCE = ("mx", "my", "mz"), "resistance_ohm"
SHIFT = 2.0
"""This is added to each component while it is solved, so that a relative tolerance applies."""


@dataclass(frozen=True, eq=False)
class MomentSolver(FiniteVolumes):
    """With an absorbing wall or a sink, the means are over the cells that are left."""

    @classmethod
    def of(cls, problem: Problem, numerics: Numerics) -> "MomentSolver":
        problem = replace(problem, relax=None, snapshots=np.empty(0))
        names = (*COMPONENTS, RESISTANCE) if problem.has_resistance else COMPONENTS
        numerics = replace(numerics, tolerance=numerics.tolerance / (1 + SHIFT))
        return cls(problem, numerics, names, formulation.for_density(problem))

    @property
    def _grades(self) -> bool:
        return False

    def _set_start(self, history: History) -> None:
        """The first row is solved for like any other."""

    def _evolution(self, history: History, requirement: Requirement, backend: Backend) -> Evolution:
        times = self.problem.times
        outputs = Outputs(("wer",), times, requirement.tolerance, SEEN, whole=times)
        problem = replace(self.problem, snapshots=times)
        return Evolution(problem, self._discretisation(history), outputs, backend)

    def _results(self, run: Evolution) -> tuple[Array, Array]:
        model, grid = self.problem.model, run.grid
        masses = np.array(run.state.snapshots)[:, :-1] * grid.areas
        left = run.comm.sum(masses.sum(axis=1))
        masses /= np.where(left > 0, left, np.nan)[:, None]
        m = np.array([grid.averages(lambda points, k=k: points[k]) for k in range(3)])  # type: ignore[misc]
        if grid.n_phi == 1:  # A ring's mean lies on the axis.
            m = np.outer(model.pole, model.pole @ m)
        found = SHIFT + run.comm.sum(masses @ m.T)
        if junction := model.junction:
            source = model.sources[0]
            c = grid.averages(lambda points: np.tensordot(source.direction, points, 1))
            shares = run.comm.sum(masses @ np.vander(c, len(NODES)) @ TO_POLYNOMIAL.T)
            voltages = junction.bias(NODES, source.current(self.problem.times)[:, None])[1]
            voltages = np.where(voltages == 0, 1e-12, voltages)
            ohms = voltages / junction.current(NODES, voltages) / junction.amperes
            found = np.column_stack([found, (shares * ohms).sum(axis=1)])
        elif readout := self.problem.readout:
            ohms = grid.averages(lambda m: readout.ohms(np.tensordot(readout.direction, m, 1)))
            found = np.column_stack([found, run.comm.sum(masses @ ohms)])
        return found, np.zeros_like(found)

"""A solve by finite volumes on the last mesh of a refinement, with recorded time steps."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from fpsphere.arrays import Array
from fpsphere.errors import Unstable
from fpsphere.numerics import Numerics
from fpsphere.solve.march import ChosenSteps
from fpsphere.solve.replay import Departed, Part, RecordingSteps, ReplayedSteps
from fpsphere.wer.replay.formulation import FrozenFormulation
from fpsphere.wer.replay.reference import Reference
from fpsphere.wer.requirement import Requirement
from fpsphere.wer.solver import History
from fpsphere.wer.volumes.meshes import Edges
from fpsphere.wer.volumes.solver import FiniteVolumes

SolverOf = Callable[[Numerics], FiniteVolumes]
"""This makes the solver of one problem, for any numerics."""

SLIVER = 0.01
"""A last segment that the reference did not have may take this share of the duration."""
LEAST_IN_SPACE = 3e-8
"""Where the peak of the switched cells is not absorbed, Krylov spaces are used only if no wanted
value is smaller. Their rounding is then under 1e-6 of each, which a narrow difference can bear."""
FINER_STEPS = 5
"""The rational steps that replace a space are those of so many levels further on. Their errors add
up over a whole write, to 1 % without this, and no second solve is there to show that."""
LENIENCY = 10.0
"""A replay may neglect this many times as much as a chosen solve. That is the tolerance of the
floor, or a tenth of the tolerance of the smallest rate."""


@dataclass(frozen=True, eq=False)
class FrozenVolumes:
    """The last mesh of a refinement of so many `solves`, and the time steps on it.

    It solves the rows that are `wanted`. `sizes` are the values [row, quantity] that the goal of
    the steps and the weight are made for.
    """

    edges: Edges
    weighted: bool
    solves: int
    formulation: FrozenFormulation
    wanted: Array
    sizes: Array
    tolerance: float
    floor: float
    steps: tuple[Part, ...] = ()

    @classmethod
    def recorded(
        cls, solver: FiniteVolumes, history: History, wanted: Array, reference: Reference
    ) -> tuple["FrozenVolumes", Array]:
        """Solve the last mesh once more. Return its record, and its values in the `wanted` rows.

        The refinement's own last solve cannot serve, as it was accurate only in the rows that
        missed the tolerance then.
        """
        frozen = cls(
            history.state["last"],
            history.state["weighted"],
            len(history.levels),
            FrozenFormulation.of(solver.formulation),
            wanted,
            reference.values,
            reference.tolerance,
            reference.floor,
        )
        smallest = abs(reference.values[wanted]).clip(reference.floor).min()
        steps = RecordingSteps(frozen.solves - 1)
        if smallest < LEAST_IN_SPACE and not solver.formulation.absorption.region:
            steps = RecordingSteps(steps.level + FINER_STEPS, spaces_allowed=False)
        values = frozen._solved(solver, np.arange(len(wanted)), steps)
        if not reference.agrees(values, np.flatnonzero(wanted)).all():
            raise Departed("the last mesh alone does not give all rows to the tolerance")
        return replace(frozen, steps=tuple(steps.parts)), values

    def replayed(self, solver_of: SolverOf, numerics: Numerics, rows: Array) -> Array:
        """Return a nearby problem's values in its wanted rows. `rows` has the reference's rows."""
        solver = solver_of(numerics)
        if not self.formulation.is_proven_by(solver.formulation):
            floor = max(numerics.floor, float(abs(self.sizes[self.wanted]).min()) / LENIENCY)
            lenient = replace(numerics, tolerance=LENIENCY * numerics.tolerance, floor=floor)
            solver = replace(solver, formulation=solver_of(lenient).formulation)
        solver = replace(solver, formulation=self.formulation.in_place_of(solver.formulation))
        steps = ReplayedSteps(parts=list(self.steps), sliver=SLIVER * solver.problem.end)
        return self._solved(solver, rows, steps)

    def _solved(self, solver: FiniteVolumes, rows: Array, steps: ChosenSteps) -> Array:
        """The solver is given the history from which it would solve this mesh for these rows."""
        wanted = self.wanted[rows]
        history = solver.start()
        history.values = self.sizes[rows]
        history.errors = np.full_like(history.values, np.inf)
        history.levels = [{}] * (self.solves - 1)
        history.state = {"last": self.edges, "weighted": self.weighted}
        masks = dict.fromkeys(solver.quantities, wanted)
        requirement = Requirement(self.tolerance, self.floor, rows=masks)
        try:
            return solver.solved_once(history, requirement, steps)[np.flatnonzero(wanted)]
        except Unstable:
            raise Departed("the solve is unstable") from None

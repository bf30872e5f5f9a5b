"""The warning for a write that seems to succeed only because its drive is still on."""

import numpy as np

from fpsphere.arrays import Array
from fpsphere.physics.problem import Problem
from fpsphere.runtime.comm import Comm

SETTLED = 50.0
"""After this many τ with no current and a constant field, no cell is left to swing back."""


def unsettled_warning(
    problem: Problem, points: Array, masses: Array, wer: float, comm: Comm
) -> list[str]:
    """Warn where far more cells than `wer` end with the energy to swing back.

    The final `masses` lie at the `points` [xyz, point], and are shared among the ranks of `comm`.
    """
    if problem.boundary.absorbing or problem.relax:
        return []
    rest = problem.model.at_rest()
    last = problem.model.segments(problem.end)[-1]
    currents = last.values[:, 3 : len(problem.model.signals)]
    if last.constant and last.end - last.start > SETTLED and not currents.any():
        return []
    loose = (rest.energy(points) > rest.barrier()) & (np.array(rest.pole) @ points < 0)
    held, noise = comm.sum(np.array([masses @ loose, np.maximum(-masses, 0).sum()]))
    if held < max(3 * wer if held > 0.5 else 30 * wer, 10 * noise):
        return []
    return [
        f"At the end the drive holds {100 * min(held, 1):.3g} % of the cells past the equator but "
        "above the energy barrier. They count as switched, yet many will fall back once the drive "
        'stops. Set time.relax (such as "5 tau") and read wer_settled.'
    ]

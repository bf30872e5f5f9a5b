"""What a result must say about domain walls."""

from fpsphere import wall
from fpsphere.case.drive import body_for
from fpsphere.case.reduction import Reduction
from fpsphere.physics.barrier import held_damping

USUAL_STIFFNESS = 10e-12
"""This exchange stiffness, in J/m, is at the low end of those of CoFeB free layers."""
SLOW_RUN = 1e4
"""A run of more τ than these is taken to be about thermal switching, whatever its drive."""


def _is_thermal(reduced: Reduction) -> bool:
    """Return whether the barrier decides the rates, as at rest, in a read or in a slow ramp."""
    problem = reduced.problem
    return held_damping(problem) > 0 or (problem.end >= SLOW_RUN and not problem.model.is_steady)


def holding_warnings(reduced: Reduction) -> list[str]:
    """Return the warning for a rate that rests on the barrier, if a wall may lower that."""
    model, scales = reduced.problem.model, reduced.scales
    if model.body and (
        wall.barrier_share(model) < 1 or (model.body.has_walls and not model.is_steady)
    ):
        return [
            "This cell can reverse by a domain wall, so its retention, read disturb and slow ramps "
            "are estimates. They, and p_switch at any drive, are those of a macrospin whose volume "
            "is scaled to the solved barrier. Only a write's wer is that of the whole macrospin, "
            "so in a write the two do not add up to 1."
        ]
    if model.body or not (scales.outline and scales.has_easy_axis):
        return []
    body = body_for(scales, USUAL_STIFFNESS)
    if body.length <= body.coherent_length:
        return []
    largest = max(scales.outline[:2]) * body.coherent_length / body.length
    return [
        f"device.exchange: with a usual stiffness of 10 pJ/m, a cell over {largest * 1e9:.3g} nm "
        "reverses by a domain wall. The macrospin's barrier is then too high, and the bit is lost "
        'sooner than stated. Give the stiffness, like "15 pJ/m".'
    ]


def reversal_warnings(reduced: Reduction, stays: bool = False) -> list[str]:
    """`stays` says that most cells were found not to switch, so that the drive is no write."""
    if reduced.problem.model.body or stays or _is_thermal(reduced):
        return holding_warnings(reduced)
    return []

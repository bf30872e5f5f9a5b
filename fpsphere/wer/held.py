"""A cell that should hold its bit, and may lose it by a domain wall."""

from dataclasses import replace

import numpy as np

from fpsphere import wall
from fpsphere.physics.barrier import held_damping
from fpsphere.physics.problem import Problem


def held(problem: Problem) -> Problem:
    """Return the problem with the solved barrier, if its cell holds. A write stays as it is."""
    model = problem.model
    if model.body is None or not held_damping(problem):
        return problem
    fields = np.unique(np.array(model.drive_corners(problem.end))[:, :3], axis=0)
    return replace(problem, model=wall.as_held(model, fields))

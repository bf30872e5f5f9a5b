"""The choice of an absorbing region in the far well. `physics/absorbing.py` has the proof."""

from dataclasses import dataclass

import numpy as np

from fpsphere.physics.absorbing import AbsorbingRegion, find_region
from fpsphere.physics.barrier import held_damping
from fpsphere.physics.problem import Problem
from fpsphere.physics.waveform import half_way


@dataclass(frozen=True, eq=False)
class Absorption:
    """Mass in the `region` is removed from the time `onset` on, and counts as switched."""

    region: AbsorbingRegion | None = None
    onset: float = 0.0

    @classmethod
    def of(cls, problem: Problem, neglected: float) -> "Absorption":
        """Return the widest absorption that moves no probability by more than `neglected`."""
        if not problem.is_own or problem.axisymmetric:
            return cls()
        model = problem.model
        drives = model.drives(problem.end)
        varies = np.ptp(drives, axis=0).any()
        if problem.relax:
            rest = np.pad(model.at_rest().drive(), (0, drives.shape[1] - 3))
            if model.added_noise:
                rest[len(model.signals)] = model.added_noise_at_rest
            drives = np.vstack([drives, rest])
        duration = problem.end + (problem.relax or 0)
        region = find_region(model, drives, duration, neglected)
        if region or not varies:
            return cls(region)
        if not (held_damping(problem) or problem.relax):
            # A write that rises from rest holds the far well only once it is under way.
            onset, later = half_way(model.segments(problem.end))
            if region := find_region(model, later, duration, neglected):
                return cls(region, onset)
        return cls()

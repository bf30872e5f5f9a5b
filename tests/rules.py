"""For each rule of the accuracy control, a context in which it is switched off."""

from functools import partial
from unittest.mock import patch

import numpy as np

from fpsphere.solve import laguerre
from fpsphere.wer.volumes import absorption

VOLUMES = "fpsphere.wer.volumes"


def _off(target, value):
    return partial(patch, target, value)


def _without_late_absorption():
    whole = absorption.Absorption.of

    def of(problem, neglected):
        found = whole(problem, neglected)
        return absorption.Absorption() if found.onset else found

    return patch.object(absorption.Absorption, "of", of)


RULES = {
    "slow convergence": _off(f"{VOLUMES}.convergence.SLOW_FACTOR", 1),
    "inherited errors": _off(f"{VOLUMES}.solver.inherited", lambda changes, values: 0 * changes),
    "confirming meshes": _off(
        f"{VOLUMES}.convergence.Convergence.expected", lambda s, a, b: 1 + abs(a)
    ),
    "a read's first mesh": _off(f"{VOLUMES}.meshes.FIRST_STEP", np.inf),
    "a return's weight": _off(f"{VOLUMES}.weight.Weight.of_return", lambda *_: None),
    "the pole on the minimum": _off(f"{VOLUMES}.formulation.TILTS", (0, 0)),
    "late absorption": _without_late_absorption,
    "negative mass as an excuse": _off("fpsphere.solve.goal.NOISY", 0.0),
    "alike states": _off("fpsphere.solve.krylov.ALIKE", np.inf),
    "longer shifts": _off("fpsphere.solve.krylov.FAR_REACH", np.inf),
    "damping steps": _off("fpsphere.solve.laguerre.DAMPING", laguerre.ACCURATE),
}

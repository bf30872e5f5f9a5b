"""Whether the fitted model describes its tables, which rows it misses, and what may be the cause.

A table is judged by what the fitted model itself would give. The deviance of few events is far from
χ², so its mean and variance are worked out for the model's own chances. Without counts, a table
misfits if it scatters more than a measurement plausibly would. The solver's error is first taken
off each row's gap.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from fpsphere.arrays import Array
from fpsphere.studies.calibration.model import Point
from fpsphere.studies.calibration.protocols import hazard
from fpsphere.studies.calibration.protocols.experiment import Experiment
from fpsphere.studies.calibration.protocols.measurements import BAKE

UNLIKELY = 1e-3
"""A right model is taken for a wrong one this rarely, by its deviance or by its worst row."""
NEGLIGIBLE = 0.1
"""No row is missed if its odds are off by less than this share, however many cells it counts."""
BEYOND_WIDEST = 3.0
"""A row without counts is missed if it is off by this many times its widest scatter."""


class Judgement(NamedTuple):
    """For each table, whether it `is_misfit`, and its deviance over the expected as `excess`."""

    missed: Array
    is_misfit: list[bool]
    excess: list[float]


def _nearest(point: Point) -> list[Array]:
    """Return each table's log-hazards, moved towards the measured ones by the solver's error."""
    measured = np.concatenate([own.likelihood.measured for own in point.model.experiments])
    return point.model.split(measured.clip(point.g - point.errors, point.g + point.errors))


def missed_rows(point: Point) -> Array:
    rare = -special.ndtri(UNLIKELY / 2 / len(point.g))
    found = []
    for experiment, g in zip(point.model.experiments, _nearest(point), strict=True):
        likelihood = experiment.likelihood
        matters = abs(hazard.log_odds(g) - hazard.log_odds(likelihood.measured)) > NEGLIGIBLE
        limit = rare if likelihood.is_counted else BEYOND_WIDEST
        found.append(matters & (likelihood.scores(g) > limit))
    return np.concatenate(found)


def judged(point: Point, used: Array, leverages: Array) -> Judgement:
    model = point.model
    is_misfit, excess = [], []
    parts = zip(_nearest(point), model.split(used), model.split(leverages), strict=True)
    for experiment, (g, kept, shares) in zip(model.experiments, parts, strict=True):
        likelihood = experiment.likelihood
        deviance = ((likelihood.residuals(g) / likelihood.widest(g))[kept] ** 2).sum()
        mean, variance = likelihood.deviance_moments(g)[:, kept].sum(axis=1)
        # Each fitted key takes one degree of freedom. The rest is taken to have a gamma law.
        mean, variance = max(mean - shares.sum(), 1), max(variance - 2 * shares.sum(), 2)
        chance = special.gammaincc(mean**2 / variance, deviance * mean / variance)
        is_misfit.append(bool(chance < UNLIKELY / len(model.experiments)))
        excess.append(float(deviance / mean))
    return Judgement(missed_rows(point), is_misfit, excess)


def cause(experiment: Experiment, g: Array, missed: Array, is_array: bool) -> str:
    """Return a sentence on what would give these missed rows, or else on what to check."""
    switches_more = (experiment.likelihood.measured > g)[missed]
    drives = abs(experiment.drives)
    is_write = experiment.kind == "pulses" and experiment.settings.drive.key.table != "field"
    is_floor = not switches_more.any() and (hazard.stayed(g[missed]) < 0.1).all()
    if is_write and is_floor and missed[drives == drives.max()].any():
        return (
            "More writes fail at the strongest drives than the model allows. Such a floor is "
            "back-hopping or a like fault, which a single free layer cannot show."
        )
    if missed.sum() == 1 and len(missed) > 5:
        return "The other rows agree, so check that line for a slip."
    is_early = switches_more.all() and (hazard.switched(g[missed]) < 0.5).all()
    if experiment.of_many_cells and not is_array and (is_early or experiment.layout == BAKE):
        return (
            "If these are many cells, the weakest switch first: give their spread in [variation], "
            "and free it."
        )
    if experiment.kind == "dwell times":
        return "Check which state is P, the sign of the bias, and any offset of the field."
    return "Check the table's units and the keys that are held fixed, or free other keys."

"""The mean over an array's cells, as a smooth function of the keys.

A few cells are solved, at fixed multiples of each σ. An experiment's smooth logarithms are
interpolated between them, and its chances are averaged over the normal density. The checks then
correct that mean by the adaptive one of `run`.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import cache

import numpy as np
from scipy import special

from fpsphere.arrays import Array
from fpsphere.case.case import Case, reduction
from fpsphere.errors import Impossible, InputError
from fpsphere.physics.rates import RISING
from fpsphere.studies.calibration.protocols import hazard
from fpsphere.studies.calibration.protocols.experiment import Experiment
from fpsphere.studies.design import rare_cells
from fpsphere.studies.design.variation import variables_of
from fpsphere.studies.parameters import Parameter, spread_of
from fpsphere.studies.rates import Rates, Request

REACHES = (4.0, 3.0, 2.0, 1.5, 1.0)
"""The outermost cells lie the first of these counts of σ out at which they can all exist."""


class Population:
    """The cells whose `keys` vary as [variation] says, solved out to a `reach` in σ.

    Without keys it is the nominal cell alone.
    """

    def __init__(self, keys: Sequence[str], reach: float = REACHES[0]) -> None:
        self.keys = tuple(keys)
        self.reach = reach

    def requests(self, nominal: Sequence[Request]) -> list[Request]:
        """Return the requests of each cell in turn. Raise `Impossible` if one is too soft."""
        if not self.keys:
            return list(nominal)
        design = self.reach * _design(len(self.keys))
        by_request = [self._cells(request, design) for request in nominal]
        return [cells[k] for k in range(len(design)) for cells in by_request]

    def _cells(self, request: Request, design: Array) -> list[Request]:
        base = reduction(request.case)
        parameters = [Parameter.of(request.case, key) for key in self.keys]
        sigmas = [spread_of(request.case, parameter) for parameter in parameters]
        found = []
        for z in design:
            triples = zip(parameters, sigmas, z, strict=True)
            changes = {str(key.key): key.written(key.value + s * x) for key, s, x in triples}
            cell = request.case.replace(changes | {"variation": None})
            reduced = reduction(cell)
            is_turned = abs(np.dot(reduced.problem.model.pole, base.problem.model.pole)) < 0.5
            if is_turned or reduced.scales.delta < min(rare_cells.SOFTEST, base.scales.delta / 2):
                raise Impossible("variation: the spread leaves many cells without a barrier.")
            times = None if request.times is None else request.times * reduced.end / base.end
            found.append(replace(request, case=cell, times=times))
        return found

    def hazards(self, experiment: Experiment, solved: Sequence[Rates]) -> Array:
        """Return the log-hazard of each row, among the cells that reach its interval."""
        if not self.keys:
            return experiment.hazards(experiment.logs(solved))
        shares, weights = _interpolation(len(self.keys), self.reach)
        each = len(solved) // shares.shape[1]
        logs = [experiment.logs(solved[k : k + each]) for k in range(0, len(solved), each)]
        g = experiment.hazards(shares @ logs)
        reaching = np.log(weights)[:, None] - experiment.hazard_before(g)
        gone = special.logsumexp(reaching + np.log(hazard.switched(g)), axis=0)
        left = special.logsumexp(reaching - hazard.cumulative(g), axis=0)
        return hazard.of_log_odds(gone - left)

    def of_mean(self, check: Request) -> Request:
        """Return the request for the array's mean. It has the case's own tolerance, as in `run`."""
        keys = acting_spreads([check.case]) if self.keys else []
        spreads = check.case.to_dict().get("variation", {})
        case = check.case.replace({"variation": {key: spreads[key] for key in keys} or None})
        if not keys:
            return replace(check, case=case)
        name = "p_switch_mean" if check.rate in RISING else "wer_mean"
        return replace(check, case=case, rate=name, tolerance=None)


def acting_spreads(cases: Sequence[Case]) -> list[str]:
    """Return the keys of [variation] that move any of the cases. A current's does not in a bake."""

    def acts(case: Case, key: str, spread: object) -> bool:
        alone = case.replace({"variation": {key: spread}})
        try:
            return bool(variables_of(alone, alone)[0].sigma)
        except InputError:
            return False

    spreads = cases[0].to_dict().get("variation", {})
    return [key for key, own in spreads.items() if any(acts(case, key, own) for case in cases)]


def _design(dimension: int) -> Array:
    """Return the cells, with the outermost at a distance of 1."""
    if dimension == 1:
        return np.linspace(-1, 1, 7)[:, None]
    return rare_cells.first_design(dimension) / rare_cells.FAR


@cache
def _interpolation(dimension: int, reach: float) -> tuple[Array, Array]:
    """Return each cell's share in each node [node, cell], and the nodes' weights."""
    from scipy.interpolate import RBFInterpolator

    design = reach * _design(dimension)
    nodes, weights = rare_cells.quadrature(dimension, 1e-12, rough=True)
    return RBFInterpolator(design, np.eye(len(design)), kernel="quintic")(nodes), weights

"""What every table offers to a fit, whatever its layout was: a protocol, and what it counted."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence

import numpy as np

from fpsphere.arrays import Array
from fpsphere.case.case import Case, reduction
from fpsphere.record import Table
from fpsphere.studies.calibration.columns.settings import Settings
from fpsphere.studies.calibration.protocols.likelihood import Likelihood
from fpsphere.studies.rates import Rates, Request

ROUGH = 0.1
"""This tolerance serves the solves that lead the search, as the checks correct their values."""
AXIAL_GAIN = 30
"""In one dimension it costs little to be this much more exact, as large counts need."""
LONG = 1e4
"""Over at least this many τ, a cell switches at the rate of its escape, to 0.1 %."""

Predictor = Callable[["Experiment"], Array]
"""This gives the log-hazards of any experiment, for the fitted cell."""


class Experiment(ABC):
    """Each row is an interval of a protocol, in which a cell may switch.

    Two sets of solves predict the rows' log-hazards. The `requests` are cheap and smooth in the
    keys, and lead the search. The `checks` are the solves that `run` would make, and correct them.

    For each row, `lines` has a line of the file, `drives` the drive's level, and `sources` the row
    of the `settings` that holds its conditions. `layout` and `understood` say how the table was
    read. `residual_sign` turns a residual into the model less the measurement, of the quantity in
    `tables`. Only a table `of_many_cells` can be that of an array. `time_unit` is that of its
    widths, with its size.
    """

    kind: str
    quantity: str
    layout: str
    understood: str
    settings: Settings
    likelihood: Likelihood
    lines: Array
    drives: Array
    sources: Array
    residual_sign = 1
    of_many_cells = True
    time_unit: tuple[str, float] | None = None

    @abstractmethod
    def requests(self, case: Case) -> list[Request]:
        """Raise an `InputError` where a row's cell cannot exist."""

    @abstractmethod
    def logs(self, solved: Sequence[Rates]) -> Array:
        """Return, from the requests' answers, logarithms that are smooth in the keys."""

    def hazards(self, logs: Array) -> Array:
        """Return g [..., row] for the `logs` [..., any]."""
        return logs

    def hazard_before(self, g: Array) -> Array:
        """Return the hazard that a cell has survived when each row's interval begins."""
        return np.zeros_like(g)

    @abstractmethod
    def checks(self, case: Case) -> list[Request]:
        """If the table is `of_many_cells`, these ask for rates, as only those have a mean."""

    @abstractmethod
    def checked(self, solved: Sequence[Rates]) -> Array:
        """Return g and its error, as two rows."""

    def guide(self, case: Case) -> "Experiment":
        """Return the experiment that leads the search while it is far from the optimum."""
        return self

    def reweigh(self, predict: Predictor) -> None:  # noqa: B027
        """Set any weights of the likelihood that depend on the cell."""

    @abstractmethod
    def tables(self, case: Case, g: Array, errors: Array, predict: Predictor) -> list[Table]:
        """Return the measurements beside the model, and any curves of the model."""

    def measured_ranges(self) -> dict[str, Array]:
        """Return the values that the protocol gave to the keys of its drive and duration."""
        return {str(self.settings.drive.key): self.drives}


def tolerance_for(case: Case) -> float:
    """Return the tolerance of a check."""
    reduced = reduction(case)
    return reduced.numerics.tolerance / (AXIAL_GAIN if reduced.problem.axisymmetric else 1)


def has_two_states(case: Case) -> bool:
    """Return whether the rates between the wells are all that a long drive needs."""
    reduced = reduction(case)
    problem = reduced.problem
    is_plain = problem.model.is_steady and problem.boundary.whole_sphere
    return is_plain and not (problem.relax or reduced.numerics.pinned)

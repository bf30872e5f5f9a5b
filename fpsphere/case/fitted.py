"""[fitted]: what a fit has learnt of a case's keys, and where its model was measured and missed."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from fpsphere.arrays import Array
from fpsphere.case.case import Case
from fpsphere.case.keys import parse_key
from fpsphere.errors import InputError

_DAMAGED = (
    "`fit` writes this table, with plain numbers in SI. Fit again, or remove [fitted] to take all "
    "values as exact."
)


@dataclass(frozen=True)
class MissedRow:
    """A row that the model could not follow, at this level of the drive `key`, in SI.

    It is `early` if more cells switched than the model allows. `table` is a digest of its table.
    """

    file: str
    line: int
    key: str
    drive: float
    early: bool
    table: str

    @classmethod
    def of(cls, row: dict[str, Any]) -> "MissedRow":
        place = str(row["file"]), int(row["line"])
        drive = str(parse_key(row["key"])), float(row["drive"])
        return cls(*place, *drive, bool(row.get("early")), str(row.get("table", "")))


@dataclass(frozen=True, eq=False)
class Fitted:
    """The `free` keys had these `values`, with this `covariance`, all in SI.

    `freedom` is that of Student's t, and infinite for counted data. The errors of the
    `undetermined` keys are no more than a stand-in. `measured` has the range of each key that the
    tables set, and `doubts` what the fit had to say against itself.
    """

    free: list[str]
    values: Array
    covariance: Array
    freedom: float
    undetermined: list[str]
    measured: dict[str, tuple[float, float]]
    missed: list[MissedRow]
    doubts: list[str]
    converged: bool = True

    @classmethod
    def of(cls, case: Case) -> "Fitted | None":
        table = case.to_dict().get("fitted")
        if not table:
            return None
        try:
            return cls._read(table)
        except KeyError as error:
            raise InputError(f"fitted.{error.args[0]}: missing. {_DAMAGED}") from None
        except (AttributeError, TypeError, ValueError) as error:
            raise InputError(f"fitted: {error}. {_DAMAGED}") from None

    @classmethod
    def _read(cls, table: dict[str, Any]) -> "Fitted":
        free = [str(name) for name in table["free"]]
        values, errors = (np.array(table[name], float) for name in ("values", "standard_errors"))
        correlations = np.array(table.get("correlations", np.eye(len(free))), float)
        if not values.shape == errors.shape == (len(free),) or len(set(free)) < len(free):
            raise ValueError("it needs one value and one standard error for each free key")
        if correlations.shape != (len(free),) * 2 or not _is_correlation(correlations):
            raise ValueError("its correlations are not those of any covariance")
        freedom = float(table.get("degrees_of_freedom", np.inf))
        if not (np.isfinite([values, errors]).all() and (errors >= 0).all() and freedom > 0):
            raise ValueError("its errors and degrees of freedom must be positive numbers")
        ranges = table.get("measured", {})
        return cls(
            free,
            values,
            correlations * np.outer(errors, errors),
            freedom,
            [str(name) for name in table.get("undetermined", [])],
            {key: (float(low), float(high)) for key, (low, high) in ranges.items()},
            list(map(MissedRow.of, table.get("missed", []))),
            [str(doubt) for doubt in table.get("doubts", [])],
            bool(table.get("converged", True)),
        )

    def table(self) -> dict[str, Any]:
        errors = np.sqrt(np.diag(self.covariance))
        correlations = self.covariance / np.outer(errors, errors)
        entries = {
            "free": self.free,
            "values": [float(f"{value:.12g}") for value in self.values],
            "standard_errors": [float(f"{error:.12g}") for error in errors],
            # Keys that the data hardly separate need all the digits of their correlation.
            "correlations": ((correlations + correlations.T) / 2).round(15).tolist(),
            "degrees_of_freedom": round(self.freedom, 2) if np.isfinite(self.freedom) else None,
            "undetermined": self.undetermined,
            "measured": {k: [float(f"{x:.6g}") for x in ends] for k, ends in self.measured.items()},
            "missed": [vars(row) for row in self.missed],
            "doubts": self.doubts,
        }
        return {name: value for name, value in entries.items() if value} | {
            "converged": self.converged
        }


def _is_correlation(matrix: Array) -> bool:
    if not (np.isfinite(matrix).all() and abs(matrix - matrix.T).max(initial=0) < 1e-6):
        return False
    has_ones = abs(np.diag(matrix) - 1).max(initial=0) < 1e-6
    return bool(has_ones and np.linalg.eigvalsh(matrix).min(initial=0) > -1e-6)

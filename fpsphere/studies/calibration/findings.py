"""What a fit's summary says of each table, and its warnings."""

from typing import Any

import numpy as np

from fpsphere.arrays import Array
from fpsphere.case import units
from fpsphere.case.case import reduction
from fpsphere.case.fitted import MissedRow
from fpsphere.studies.calibration import inference, misfit
from fpsphere.studies.calibration.columns.sheet import Sheet
from fpsphere.studies.calibration.optimum import Optimum
from fpsphere.studies.calibration.protocols.likelihood import Probabilities

LISTED = 20
"""A warning lists this many missed lines, and counts the rest."""
SAME_UNIT = 0.01
"""A unit of the device counts as the same within this share."""
AT_LIMIT = 1e-3
"""A key is at the end of its range if its x is within this of it."""


class Findings:
    """`residuals` are those of the reported deviance.

    Beside other tables, one without counts is divided by its own scatter.
    """

    def __init__(self, best: Optimum, sheets: list[Sheet]) -> None:
        self._best, self._sheets = best, sheets
        self._paths = paths = [sheet.path for sheet in sheets]
        self._model = model = best.point.model
        self.residuals = inference.residuals(model, best.point.g)
        if len(paths) > 1:
            self.residuals /= inference.scatters(best.point, best.used)
        self.deviance = float((self.residuals[best.used] ** 2).sum())
        self.freedom = max(int(best.used.sum()) - len(model.keys.names), 1)
        self._missed = model.split(best.judgement.missed)
        self._used = model.split(best.used)

    @property
    def widening(self) -> Array:
        """The factor on each row's scatter. It exceeds 1 for counts that the model misfits."""
        judgement = self._best.judgement
        triples = zip(self._model.experiments, judgement.is_misfit, judgement.excess, strict=True)
        factors = [np.sqrt(x) if bad and e.likelihood.is_counted else 1.0 for e, bad, x in triples]
        return np.repeat(factors, list(map(len, self._used)))

    def entries(self) -> list[dict[str, Any]]:
        model = self._model
        found = []
        for k, (own, residuals) in enumerate(
            zip(model.experiments, model.split(self.residuals), strict=True)
        ):
            settings = own.settings
            found.append(
                {
                    "file": str(self._paths[k]),
                    "kind": own.kind,
                    "layout": own.layout,
                    "understood": self._understood(k),
                    "quantity": own.quantity,
                    "key": str(settings.drive.key),
                    "unit": list(settings.unit),
                    "time_unit": own.time_unit,
                    "conditions": list(settings.conditions),
                    "counted": own.likelihood.is_counted,
                    "rows": len(residuals),
                    "deviance": float((residuals[self._used[k]] ** 2).sum()),
                    "misfit": self._best.judgement.is_misfit[k],
                    "missed_lines": sorted(set(own.lines[self._missed[k]].tolist())),
                    "left_out": not self._used[k].all(),
                }
            )
        return found

    def _understood(self, number: int) -> str:
        experiment = self._model.experiments[number]
        settings = experiment.settings

        def named(key: str) -> str:
            if key == "field.magnitude":
                return "a field beside the case's field.h"
            return f"an addition to {key}" if key in settings.added else key

        parts = [f"{experiment.layout}: {experiment.understood}."]
        has_drive = experiment.drives.any() or settings.drive.key.table != "field"
        parts.append(
            f"The drive is {named(str(settings.drive.key))}." if has_drive else "It has no drive."
        )
        if settings.conditions:
            parts.append(f"Rows also set {' and '.join(map(named, settings.conditions))}.")
        if spreads := self._model.spreads[number]:
            parts.append(f"Its cells differ in {' and '.join(spreads)}.")
        elif self._model.keys.case.to_dict().get("variation"):
            parts.append("[variation] has no part in it, so it is the nominal cell's.")
        return " ".join(parts)

    def missed_rows(self) -> list[MissedRow]:
        model = self._model
        found = []
        parts = zip(self._sheets, model.experiments, model.split(self._best.point.g), strict=True)
        for (sheet, own, g), missed in zip(parts, self._missed, strict=True):
            for row in np.flatnonzero(missed):
                place = sheet.path.name, int(own.lines[row])
                drive = str(own.settings.drive.key), float(f"{own.drives[row]:.6g}")
                is_early = bool(own.likelihood.measured[row] > g[row])
                found.append(MissedRow(*place, *drive, is_early, sheet.digest))
        return found

    def unit_warnings(self) -> list[str]:
        """Warn of a table in a unit of the device whose size the fit has changed."""
        keys = self._model.keys
        first, last = (reduction(c).scales for c in (keys.case, keys.case_at(self._best.point.x)))
        found = []
        for path, own in zip(self._paths, self._model.experiments, strict=True):
            key = own.settings.drive.key
            assert key.kind is not None
            written = [(own.settings.unit[0], key.kind), ((own.time_unit or ("",))[0], units.TIME)]
            for unit, kind in written:
                sizes = [scales.unit(str(key), kind) or 1.0 for scales in (first, last)]
                if unit == kind.device_unit and abs(sizes[1] / sizes[0] - 1) > SAME_UNIT:
                    found.append(
                        f"{path}: its unit {unit} is that of the first guess, which the fit has "
                        f"changed by {sizes[1] / sizes[0] - 1:+.0%}. Give the table in SI."
                    )
        return found

    @property
    def converged(self) -> bool:
        return self._best.converged and not self.at_limit()

    def at_limit(self) -> list[str]:
        """Return the keys that can go no further in one direction."""
        point, keys = self._best.point, self._model.keys
        near = np.minimum(point.x - keys.low, keys.high - point.x) < AT_LIMIT
        near &= [not key.is_spread for key in keys.keys]  # Cells that are all alike can exist.
        if not (near.any() or self._best.converged):
            blocked = np.isnan(point.sides(1) + point.sides(-1)).any(axis=0)
            near = abs(point.chart.directions[:, blocked]).max(axis=1, initial=0) > 0.5
        return [name for name, is_near in zip(keys.names, near, strict=True) if is_near]

    def doubts(self) -> list[str]:
        """Return what is wrong with the fit as a whole. Later jobs repeat it."""
        found = []
        for k, path in enumerate(self._paths):
            if self._best.judgement.is_misfit[k]:
                found.append(
                    f"The model does not describe the data of {path.name}: {self._excess(k)}"
                )
        if at_limit := self.at_limit():
            found.append(
                f"The fit has taken {' and '.join(at_limit)} to the end of what a cell can have, "
                "so this is no optimum. Check the table's units and signs, or free other keys."
            )
        elif not self._best.converged:
            found.append("The fit did not settle. Start nearer the answer, or free fewer keys.")
        return found

    def _excess(self, number: int) -> str:
        excess = self._best.judgement.excess[number]
        likelihood = self._model.experiments[number].likelihood
        biased = "A wrong model can bias the values."
        if likelihood.is_counted:
            return (
                f"its deviance is {excess:.3g} times what the model itself would give. The "
                f"standard errors are widened to match. {biased}"
            )
        if isinstance(likelihood, Probabilities):
            g = self._model.split(self._best.point.g)[number]
            return (
                f"it is up to {abs(likelihood.residuals(g)).max():.2g} off in probability, which "
                f"{likelihood.trials} trials a row would not give. If there were fewer, add a "
                f"column of trials. {biased}"
            )
        return f"it scatters {np.sqrt(excess):.2g} times more than such data plausibly do. {biased}"

    def row_warnings(self) -> list[str]:
        model = self._model
        found = []
        for k, (experiment, g) in enumerate(
            zip(model.experiments, model.split(self._best.point.g), strict=True)
        ):
            lines = sorted(set(experiment.lines[self._missed[k]].tolist()))
            if not lines:
                continue
            listed = ", ".join(map(str, lines[:LISTED]))
            listed += f" and {len(lines) - LISTED} more" if len(lines) > LISTED else ""
            fate = "It follows no majority of the rows, so all are in the fit."
            if not self._used[k].all():
                fate = "It follows the other rows, and the values are those of these alone."
            cause = misfit.cause(experiment, g, self._missed[k], bool(model.spreads[k]))
            found.append(
                f"{self._paths[k]}: the model misses {'lines' if lines[1:] else 'line'} {listed}, "
                f"which the column `missed` marks. {fate} {cause}"
            )
        return found

"""What a fit hands on in [fitted]: its covariance, the measured ranges, and the missed rows."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from fpsphere.arrays import Array
from fpsphere.case.case import Case
from fpsphere.case.fitted import Fitted
from fpsphere.case.keys import parse_key
from fpsphere.studies.calibration.columns.settings import START
from fpsphere.studies.calibration.columns.sheet import Sheet
from fpsphere.studies.calibration.findings import Findings
from fpsphere.studies.calibration.inference import Uncertainty
from fpsphere.studies.calibration.model import FitModel, Point
from fpsphere.studies.calibration.protocols.experiment import Experiment
from fpsphere.studies.fitted.keys import FreeKeys
from fpsphere.studies.fitted.spread import still_fitted
from fpsphere.studies.fitted.validity import ambient_of
from fpsphere.studies.parameters import number_of

Ranges = dict[str, tuple[float, float]]


def measured_ranges(experiments: Sequence[Experiment], case: Case) -> Ranges:
    """Return the ends of each key that the tables set, in SI. The temperature is always one."""
    found: Ranges = {}
    for experiment in experiments:
        values: dict[str, Array | list[float]] = dict(experiment.measured_ranges())
        if kelvin := ambient_of(case):
            values["device.temperature"] = [kelvin]
        for key, written in experiment.settings.conditions.items():
            if key != START:
                values[key] = [number_of(case, parse_key(key), raw)[0] for raw in set(written)]
        found = _joined(found, {key: (min(own), max(own)) for key, own in values.items()})
    return found


def _joined(one: Ranges, other: Ranges) -> Ranges:
    ends = {key: (*one.get(key, ()), *other.get(key, ())) for key in one | other}
    return {key: (float(min(own)), float(max(own))) for key, own in ends.items()}


def learnt(point: Point, found: Uncertainty, findings: Findings) -> Fitted:
    keys = point.model.keys
    slopes = keys.slopes(point.x)
    return Fitted(
        keys.names,
        keys.values(point.x),
        found.covariance * np.outer(slopes, slopes),
        found.freedom,
        [keys.names[k] for group in found.inseparable for k in group],
        measured_ranges(point.model.experiments, keys.case),
        findings.missed_rows(),
        findings.doubts(),
        findings.converged,
    )


def with_earlier(
    own: Fitted, earlier: Fitted, point: Point, found: Uncertainty, sheets: Sequence[Sheet]
) -> Fitted:
    """Add what the fit that gave the first guess has learnt.

    A row that it missed stays missed, unless its table has been fitted again. The keys that it
    found, and that are now held at those values, pass their errors on to the new ones.
    """
    model = point.model
    digests = [sheet.digest for sheet in sheets]
    own = replace(own, missed=own.missed + [r for r in earlier.missed if r.table not in digests])
    held = [key for key in still_fitted(model.keys.case, earlier) if key.name not in own.free]
    if not held:
        return own
    keys = FreeKeys(model.keys.case_at(point.x), held)
    moved = FitModel(keys, model.experiments, model.pool, model.solver).at(np.zeros(len(held)))
    by_value = moved.slopes[: len(moved.g)] @ np.linalg.inv(moved.chart.directions)
    by_value /= keys.slopes(moved.x)
    follows = -model.keys.slopes(point.x)[:, None] * found.gains @ by_value
    places = [earlier.free.index(key.name) for key in held]
    both = np.vstack([follows, np.eye(len(held))])
    covariance = both @ earlier.covariance[np.ix_(places, places)] @ both.T
    covariance[: len(own.free), : len(own.free)] += own.covariance
    return replace(
        own,
        free=own.free + keys.names,
        values=np.append(own.values, earlier.values[places]),
        covariance=covariance,
        freedom=min(own.freedom, earlier.freedom),
        undetermined=own.undetermined + [k for k in earlier.undetermined if k in keys.names],
        measured=_joined(own.measured, earlier.measured),
        doubts=list(dict.fromkeys(own.doubts + earlier.doubts)),
        converged=own.converged and earlier.converged,
    )

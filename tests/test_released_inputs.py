"""What an earlier release read is still read, and gives the same numbers.

data/release/inputs.jsonl has a line for each input of the releases' own tests, and for some tables
that only the earlier ones read. An input is a `file` of the repository, the `text` of one, or the
`tables` of a case. Each of its `readings` holds what it was read as, the keys that were given, and
the `digest` of what the first release to read it found. A reading that was wrong is left out.
"""

import json
from pathlib import Path

import numpy as np
import pytest
from helpers import DATA, ROOT, assert_close, case, measurements

import fpsphere
from fpsphere.case import traces, units
from fpsphere.case.case import reduction

ENTRIES = list(map(json.loads, (DATA / "release" / "inputs.jsonl").read_text().splitlines()))
SIGNALS = {
    "current": units.CURRENT,
    "field": units.FIELD,
    "voltage": units.VOLTAGE,
    "temperature": units.TEMPERATURE,
}
FITTED = {"fit by current": "calibration", "fit by voltage": "junction/voltage"}


def digest(rows):
    """Return the count of rows, and each column's sum with the rows' numbers as weights."""
    return [len(rows), *(np.arange(1, len(rows) + 1) @ np.nan_to_num(rows))]


def in_si(points, *kinds):
    """Return the points as numbers. A device's unit or a current density has no scale here."""

    def number(raw, kind):
        value, unit = units.split(raw, "key", kind)
        if unit == kind.device_unit or "m^2" in unit:
            return value
        return units.to_si(value, unit, "key", kind)

    return [list(map(number, point, kinds)) for point in points]


def figures(cell):
    """Return a case's scales and axes, and its drives at three times, as one row."""
    reduced = reduction(cell)
    model, scales = reduced.problem.model, reduced.scales
    drives = [*model.field, *(source.current for source in model.sources)]
    row = [model.alpha, model.delta, scales.hk or 0, scales.tau_d or 0]
    row += [scales.ic.get("stt", 0), scales.ic.get("sot", 0), reduced.problem.times[-1]]
    row += [model.hard_field, *model.pole, *(model.hard_field * np.abs(model.hard_axis))]
    return [row + [float(drive(tau)) for tau in (0.0, 0.5, 3.0) for drive in drives]]


def read(path, use, keys):
    spec = {"file": str(path), **keys}
    if use == "case":
        return figures(fpsphere.load_case(path))
    if use == "access":
        return in_si(traces.access_points(spec, "key", Path()), units.VOLTAGE, units.CURRENT)
    if use in SIGNALS:
        points = traces.waveform_points(spec, "key", SIGNALS[use], Path())
        return in_si(points, units.TIME, SIGNALS[use])
    found = measurements(path, case(FITTED[use]))
    trials = np.zeros(len(found.rates)) if found.trials is None else found.trials
    return np.column_stack([found.settings.levels, found.widths, found.rates, trials])


@pytest.mark.parametrize("entry", ENTRIES, ids=lambda entry: entry["name"])
def test_an_input_of_a_release_gives_the_same_numbers(entry):
    path = ROOT / entry["file"] if "file" in entry else Path(entry["name"])
    if "text" in entry:
        path.write_bytes(entry["text"].encode("latin-1"))  # Each character stands for one byte.
    for use, keys, expected in entry["readings"]:
        if "tables" in entry:
            rows = figures(fpsphere.Case(**entry["tables"]))
        else:
            rows = read(path, use, keys)
        assert_close(digest(rows), expected, rtol=1e-8)

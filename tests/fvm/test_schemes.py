"""The two-point schemes against the curves of the paper's mesh."""

import csv

import numpy as np
import pytest
from helpers import DATA, assert_close, case

import fpsphere


@pytest.mark.parametrize(
    ("name", "scheme", "mesh"),
    [
        *(("stt-axial", scheme, [1, 1024]) for scheme in ("central", "sg", "upwind")),
        ("stt-field", "sg", [128, 1024]),
        ("stt-field", "hybrid", [128, 1024]),
        ("sot", "upwind", [128, 1024]),
        ("sot", "central", [128, 1024]),
    ],
)
def test_two_point_schemes_on_the_papers_mesh(name, scheme, mesh):
    with (DATA / "schemes-128x1024.csv").open() as file:
        rows = [r for r in csv.DictReader(file) if (r["case"], r["scheme"]) == (name, scheme)]
    numerics = {"scheme": scheme, "mesh": mesh, "dt": "0.125 tau"}
    result = fpsphere.run(case(name, numerics=numerics, time__end=f"{rows[-1]['tau']} tau"))
    found = [result.wer[round(2 * float(row["tau"]))] for row in rows]
    assert_close(found, [float(row["wer"]) for row in rows], rtol=0.02)
    assert np.isnan(result.wer_error).all()

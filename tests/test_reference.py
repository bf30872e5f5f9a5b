"""The solver against curves that were computed in other ways."""

import csv

import numpy as np
import pytest
from helpers import DATA, assert_close, case, near, reference

import fpsphere
from fpsphere.studies.info import info


@pytest.mark.parametrize("name", sorted(path.stem for path in DATA.glob("*.toml")))
def test_default_numerics_meet_the_reference_within_their_error_bar(name):
    result = fpsphere.run(case(name))
    tau, truth = reference(name.removesuffix("-si"))
    quantity = "wer_settled" if name.endswith("settled") else "wer"
    values, errors = (result.table[quantity + end][1:] for end in ("", "_error"))
    above = truth >= 1e-12
    assert result.converged
    assert result.summary["backend"] == "petsc"
    assert_close(result.tau[1:], tau)
    assert_close(values[above], truth[above], rtol=0.01)
    assert (abs(values - truth) <= 2 * errors + 0.002 * truth).all()
    assert any("time.relax" in w for w in result.warnings) == (name in ("sot", "sot-si"))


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


@pytest.mark.parametrize(
    ("name", "percent"), [("stt-axial", 13.1), ("stt-field", 7.6), ("sot", 14.5)]
)
def test_blended_fractions_are_the_papers(name, percent):
    assert 100 * info(case(name))["blended_fraction"] == near(percent, margin=0.3)


def test_the_papers_step_has_a_cfl_number_far_above_its_claim():
    precession = 1e-3 / 0.0086 * 128 / (2 * np.pi)
    spiralling = 1e-3 * 3.35 * 1024 / np.pi
    assert precession < info(case("stt-axial"))["cfl_max"] < precession + spiralling


@pytest.mark.parametrize(
    ("name", "table"),
    [
        ("stt-si", {"hk": 2.234e5, "delta": 58.98, "tau_d": 2.354e-9, "ic_stt": 2.128e-5}),
        ("sot-si", {"hk": 2.116e5, "delta": 17.02, "tau_d": 2.484e-9, "ic_sot": 1.12e-3}),
    ],
)
def test_the_papers_parameter_table(name, table):
    derived = info(case(name))["derived"]
    assert {key: derived[key] for key in table} == near(table, rel=0.003)

"""The figures that `info` gives."""

import numpy as np
import pytest
from cells import brief_case
from helpers import DATA, case, invoke, near, sets

import fpsphere
from fpsphere.studies.info import info


def test_info_prints_both_states():
    printed = invoke("info", DATA / "junction/voltage.toml").stdout
    assert "5 kΩ at zero bias; driven, -78.571 µA at -0.3929 V" in printed
    assert "12.5 kΩ" in printed


def test_an_in_plane_p_bit_is_given_a_relaxation_time_and_no_dwell_time():
    done = invoke("info", DATA / "dear" / "round-p-bit.toml", *sets(device__hk="50 Oe"))
    assert "two-state picture fails" in done.stderr
    assert "relaxation time: 4.18" in done.stdout
    assert "dwell" not in done.stdout
    assert "lifetime" not in done.stdout


def test_a_read_that_holds_the_cell_fast_keeps_its_lifetime_and_has_no_warning():
    found = fpsphere.info(brief_case({"alpha": 0.01, "delta": 20}, stt={"current": "0.8 Ic"}))
    assert found["lifetime_tau"] > 1e20
    assert not found["warnings"]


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

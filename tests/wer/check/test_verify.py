"""The second opinion of `--verify`."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from helpers import DATA, assert_close, assert_meets_reference, case, invoke, sets

import fpsphere
from fpsphere.case.case import reduction
from fpsphere.studies import curve
from fpsphere.wer.check.chain import chain_rates
from fpsphere.wer.two_state import exchange
from fpsphere.wer.two_state.axial import axial_mode

PATHS, VOLUMES = "path-integral", "finite-volume"


def test_verify_confirms_a_right_run():
    printed = invoke("run", DATA / "high-damping.toml", "--out", "out", "--verify").stdout
    result = fpsphere.load_result("out")
    assert (result.summary["verified"], result.summary["verified_share"]) == (True, 1)
    both = result.tables["verify"]
    assert_close(both["wer"][1:], both["wer_other"][1:], rtol=0.01)
    assert (both["wer"][1:] != both["wer_other"][1:]).all()
    assert "confirms 100% of the rows" in printed


@pytest.mark.parametrize("method", [PATHS, VOLUMES])
def test_verify_is_false_for_a_run_that_is_three_per_cent_wrong(method, monkeypatch):
    solve = curve.solve

    def spoilt(*arguments):
        solution = solve(*arguments)
        right = solution.estimates["wer"]
        wrong = replace(right, values=right.values * np.where(right.values < 1e-4, 1.03, 1))
        return replace(solution, estimates=solution.estimates | {"wer": wrong})

    monkeypatch.setattr(curve, "solve", spoilt)
    result = fpsphere.run(case("high-damping", numerics__method=method), verify=True, workers=1)
    assert result.summary["verified"] is False
    np.testing.assert_array_equal(result.doubtful == 1, result.wer < 1e-4)


def test_verify_exits_with_3_for_a_coarse_mesh_and_is_null_where_it_cannot_check():
    coarse = sets(numerics__mesh="[16, 64]", numerics__scheme="sg")
    done = invoke("run", DATA / "high-damping.toml", "--verify", *coarse, status=3)
    assert "disagree" in done.stderr
    result = fpsphere.run(case("first-passage"), verify=True)
    assert (result.summary["verified"], result.summary["verified_share"]) == (None, 0)
    assert any("checked nothing" in warning for warning in result.warnings)


def test_verify_looks_closer_before_it_objects():
    """At the usual tolerance, the finite volumes are 1.4 % low here, with a bar of 0.8 %."""
    cell = fpsphere.Case(
        device={
            "alpha": 0.02202,
            "delta": 39.69,
            "easy_axis": [0, 1, 0],
            "hard_axis": [0, 0, 1],
            "hard_field": "4.072 Hk",
        },
        sot={"current": "-0.1591 Ic"},
        field={"h": ["0.0514 Hk", "-0.0327 Hk", "0.1957 Hk"]},
        time={"end": "1.78 tau"},
        numerics={"rates": ["wer"], "method": PATHS},
    )
    assert fpsphere.run(cell, verify=True, workers=1).summary["verified"]


def test_the_second_method_meets_a_reference_by_itself():
    reduced = reduction(case("deep/middle-ramp"))
    found = chain_rates(reduced.problem, reduced.numerics, np.inf, lambda: None)
    table = {"tau": reduced.problem.times}
    for name, estimate in found.items():
        table |= {name: estimate.values, f"{name}_error": estimate.errors}
    assert_meets_reference(SimpleNamespace(table=table, converged=True), "deep/middle-ramp")


def test_verify_is_false_where_the_rates_of_a_slow_drive_are_three_per_cent_wrong(monkeypatch):
    def spoilt(model):
        mode, errors = axial_mode(model)
        return mode._replace(decay=mode.decay + 0.03), errors

    monkeypatch.setattr(exchange, "axial_mode", spoilt)
    assert fpsphere.run(case("slow/field-ramp"), verify=True).summary["verified"] is False


def oblique(field, **numerics):
    return fpsphere.Case(
        device={"alpha": 0.3, "delta": 30},
        field={"h": ["0.1 Hk", 0, field]},
        time={"end": "1e7 tau", "every": "5e6 tau"},
        numerics=numerics,
    )


def test_verify_checks_the_rows_of_a_long_hold_without_symmetry():
    right = fpsphere.run(oblique("-0.05 Hk"), verify=True, workers=1).summary
    assert (right["verified"], right["verified_share"]) == (True, 1)
    coarse = oblique("-0.05 Hk", mesh=[16, 32], scheme="upwind")
    assert fpsphere.run(coarse, verify=True, workers=1).summary["verified"] is False


@pytest.mark.parametrize("wrong", [0, 0.1])
def test_verify_checks_the_escape_rate_of_a_slow_drive_without_symmetry(wrong, monkeypatch):
    solve = exchange._of_macrospin

    def spoilt(*arguments):
        right = solve(*arguments)
        return right._replace(logs=right.logs + wrong)

    monkeypatch.setattr(exchange, "_of_macrospin", spoilt)
    ramp = [["0 tau", "-0.04 Hk"], ["1e7 tau", "-0.05 Hk"]]
    summary = fpsphere.run(oblique(ramp, tolerance=0.03), verify=True, workers=1).summary
    assert [check["agrees"] for check in summary["verified_escapes"]] == [not wrong] * 2
    assert summary["verified"] is (False if wrong else None)


def test_the_second_method_keeps_to_its_allowance_between_two_rows():
    rng = np.random.default_rng(0)
    trace = [[f"{2 * k} tau", f"{level} Ic"] for k, level in enumerate(rng.normal(size=3000) / 9)]
    time = {"end": "6000 tau", "every": "6000 tau"}
    reduced = reduction(case("axial-classic", stt__current=trace, time=time))
    steps = []
    found = chain_rates(reduced.problem, reduced.numerics, 0.1, lambda: steps.append(1))
    assert np.isnan(found["wer"].values[-1])
    assert len(steps) < 200

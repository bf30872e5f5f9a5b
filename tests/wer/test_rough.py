"""A rough solve is one level of path integration, whose a-priori bar covers a converged solve."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import assert_close, case

import fpsphere
from fpsphere.case.case import reduction
from fpsphere.wer.job import solve

READ = {
    "device": {"alpha": 0.08, "delta": 40},
    "stt": {"current": "-0.2 Ic"},
    "field": {"h": ["0.15 Hk", 0, "-0.1 Hk"]},
    "time": {"end": "3 tau", "relax": "5 tau"},
}


def asked(cell, rate, **changes):
    """Return the problem of a case with two rows, and the numerics of a rough solve."""
    reduced = reduction(cell)
    problem = replace(reduced.problem, times=reduced.problem.times[[0, -1]])
    numerics = replace(reduced.numerics, rates=(rate,), tolerance=0.3, floor=1e-19, rough=True)
    return problem, replace(numerics, **changes)


def wide_pulse():
    """Return a wide cell whose write ends before the run does, so that both macrospins count."""
    pulse = [["0 tau", "0 Ic"], ["12 tau", "0 Ic"], ["12 tau", "-3 Ic"]]
    device = {"ms": "1000 kA/m", "alpha": 0.15, "thickness": "1.2 nm", "diameter": "50 nm"}
    return fpsphere.Case(
        device=device | {"hk": "200 kA/m", "exchange": "10 pJ/m"},
        stt={"current": pulse, "polarization": 0.6},
        field={"h": ["0.1 Hk", 0, 0]},
        time={"end": "16 tau"},
    )


@pytest.mark.parametrize(
    ("cell", "rate", "solves"),
    [
        (lambda: fpsphere.Case(**READ), "p_switch_settled", 1),
        (lambda: case("inputs/sot-design"), "wer_settled", 1),
        (wide_pulse, "wer", 2),
    ],
    ids=["read", "sot write", "wide"],
)
def test_one_level_has_a_narrow_bar_that_covers_the_converged_rate(cell, rate, solves):
    problem, numerics = asked(cell(), rate)
    rough = solve(problem, numerics)
    true = solve(problem, replace(numerics, rough=False, tolerance=0.03, method="path-integral"))
    assert rough.is_rough
    assert rough.converged
    assert not true.is_rough
    assert len(rough.report["rungs"]) == solves
    value, error = rough.values[rate][-1], rough.errors[rate][-1]
    assert abs(np.log(value / true.values[rate][-1])) < np.log1p(error / value) < 0.25


def test_a_value_is_kept_where_its_bar_is_wider_than_itself(monkeypatch):
    monkeypatch.setattr("fpsphere.wer.rough.LEAST_BAR", 2.0)
    rough = solve(*asked(fpsphere.Case(**READ), "p_switch_settled"))
    assert 0 < rough.values["p_switch_settled"][-1] < rough.errors["p_switch_settled"][-1]
    assert rough.converged


def test_a_rate_far_below_the_floor_is_zero_with_a_bound():
    problem, numerics = asked(fpsphere.Case(**READ), "p_switch_settled")
    value = solve(problem, numerics).values["p_switch_settled"][-1]
    rough = solve(problem, replace(numerics, floor=1e5 * value))
    assert rough.values["p_switch_settled"][-1] == 0
    assert value < rough.errors["p_switch_settled"][-1] < 1e5 * value


@pytest.mark.parametrize(
    ("changes", "rate"),
    [
        ({"field": {"h": [0, 0, "-0.1 Hk"]}}, "p_switch_settled"),
        ({"time": {"end": "1e9 tau"}}, "p_switch"),
        ({"time": {"end": "3000 tau"}}, "p_switch"),
        (
            {
                "device": {"alpha": 0.01, "delta": 60},
                "stt": {"current": "-2 Ic"},
                "time": {"end": "12 tau"},
            },
            "wer",
        ),
    ],
    ids=["axial", "retention", "long read", "absorbed write"],
)
def test_the_usual_solve_serves_where_it_is_cheaper(changes, rate):
    problem, numerics = asked(fpsphere.Case(**READ | changes), rate, floor=1e-12)
    found = solve(problem, numerics)
    assert not found.is_rough
    assert_close(found.values[rate], solve(problem, replace(numerics, rough=False)).values[rate])

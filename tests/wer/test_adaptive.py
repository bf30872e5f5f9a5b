"""Floors and budgets: what the refinement does with a row that it cannot meet."""

import numpy as np
import pytest
from helpers import DATA, case, cli, invoke, reference, sets

import fpsphere

PATHS, VOLUMES = "path-integral", "finite-volume"


def test_a_missed_tolerance_is_marked_and_exits_with_3():
    tight = sets(numerics__memory_budget="30MB", numerics__method="finite-volume")
    done = cli("run", DATA / "sot.toml", "--out", "out", *tight, status=3)
    result = fpsphere.load_result("out")
    assert "numerics.memory_budget" in done.stderr
    assert result.converged is False
    assert result.doubtful[-1] == 1
    assert (result.wer >= 0).all()
    assert (abs(result.wer[1:] - reference("sot")[1]) <= 2 * result.wer_error[1:]).all()


def test_noise_under_the_floor_is_given_as_a_bound():
    result = fpsphere.run(
        case("high-damping", device__delta=60, stt__current="-4 Ic", time__end="12 tau")
    )
    assert result.converged
    assert result.wer[-1] == 0 < result.wer_error[-1] <= 1e-12


@pytest.mark.parametrize(
    ("name", "budget"),
    [("deep/middle-ramp", {}), ("tails/sot-z", {"numerics__memory_budget": "2MB"})],
)
def test_rows_beyond_the_budgets_are_marked(name, budget):
    options = sets(numerics__method=PATHS, **budget)
    done = invoke("run", DATA / f"{name}.toml", "--out", "out", *options, status=3)
    assert ("memory_budget" if budget else "time_budget") in done.stderr
    assert fpsphere.load_result("out").doubtful[1:].all()


def test_the_time_budget_holds_from_the_first_solve_on(monkeypatch):
    monkeypatch.setattr("fpsphere.wer.budget.GRACE", 0.0)
    monkeypatch.setattr("fpsphere.wer.budget.BRIEF", 0.0)
    result = fpsphere.run(case("deep/middle-ramp", numerics__time_budget=1e-6))
    assert not result.summary["rungs"]
    assert result.doubtful[1:].all()
    assert (result.wer_error[1:] == 1).all()
    assert "Raise numerics.time_budget" in result.warnings[0]


def test_a_slow_drive_keeps_to_the_time_budget_too():
    usual, hurried = (
        fpsphere.run(case("deep/deep-ramp", numerics__time_budget=budget)) for budget in (300, 1e-6)
    )
    assert hurried.summary["rate_solves"] == 7 < usual.summary["rate_solves"]
    assert "Raise numerics.time_budget" in hurried.warnings[0]


def test_a_budget_is_not_blamed_for_what_it_cannot_mend(monkeypatch):
    monkeypatch.setattr("fpsphere.wer.two_state.slow_span.ROUNDS", 0)
    result = fpsphere.run(case("deep/deep-ramp"))
    assert "A larger budget would not help" in result.warnings[0]


def test_finite_volumes_mark_the_tail_that_they_cannot_reach():
    numerics = {"method": VOLUMES, "rates": ["wer"], "memory_budget": "150 MB"}
    result = fpsphere.run(case("tails/sot-z", numerics=numerics, time__every="0.012 tau"))
    truth = np.genfromtxt(DATA / "tails/sot-z.csv", delimiter=",", names=True)[6:]
    rows = np.rint(truth["tau"] / 0.012).astype(int)
    assert result.converged is False
    assert ((abs(result.wer[rows] / truth["wer"] - 1) < 0.01) | (result.doubtful[rows] == 1)).all()

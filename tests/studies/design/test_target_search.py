"""The searches of `target`, with a formula in the place of the solver."""

import numpy as np
import pytest
from helpers import case, near

import fpsphere
from fpsphere.case.case import reduction
from fpsphere.studies import rates

LEVEL = 1e-9


@pytest.fixture
def found(monkeypatch):
    """Return a function that searches for the current, given ln(rate/LEVEL) against |I|/Ic.

    A rough solve is off by the `bias` in the logarithm, and claims the `bar`.
    """

    def search(excess, bias=lambda current: 0.0, bar=0.5, find="current"):
        def solve(request):
            current = -reduction(request.case).problem.model.sources[0].current.values[0]
            log = excess(current) + (bias(current) if request.rough else 0)
            value = min(LEVEL * np.exp(log), 1)
            error = value * (np.expm1(bar) if request.rough else 1e-3)
            return rates.Rates(np.array([1, value]), np.array([0, error]), True, [])

        monkeypatch.setattr(rates, "cell_rates", solve)
        # An axial cell is never solved roughly.
        cell = case("axial-classic", stt__current="-2 Ic", field__h=["0.1 Hk", 0, 0])
        return fpsphere.target(cell, LEVEL, find=find, rate="wer", workers=1)

    return search


def assert_at(result, current):
    summary = result.summary
    assert abs(summary["current_Ic"] + current) <= summary["current_Ic_error"] < 0.01 * current
    assert result.converged


@pytest.mark.parametrize("find", ["current", "stt.current"])
@pytest.mark.parametrize("bias", [-0.8, 0.8])
@pytest.mark.parametrize("root", [0.05, 1.3, 2.01, 7.0])
def test_the_root_does_not_move_with_the_rough_solves(found, root, bias, find):
    assert_at(found(lambda i: 15 * (1 - i / root), lambda i: bias, 0.9, find), root)


def test_a_shallow_crossing_that_rough_solves_hide_is_found(found):
    assert_at(found(lambda i: max(6 * (2.1 - i), -0.3), lambda i: 0.45, find="stt.current"), 2.1)


def test_a_crossing_that_only_rough_solves_show_is_not_reached(found):
    summary = found(lambda i: max(6 * (2.1 - i), 0.3), lambda i: -0.45).summary
    assert not summary["reached"]
    assert summary["best"]["wer"] == near(LEVEL * np.exp(0.3))


def test_the_scan_goes_on_after_a_false_crossing(found):
    result = found(
        lambda i: max(6 * (2 - i), min(0.2, 6 * (5 - i))), lambda i: -0.3 if i < 3 else 0, bar=0.01
    )
    assert_at(result, 5)


def test_a_rate_is_not_met_throughout_by_rough_solves_alone(found):
    result = found(lambda i: min(-6 * (2.3 - i), 0.3), lambda i: -0.45, find="stt.current")
    assert not result.summary["met_throughout"]
    assert_at(result, 2.3)


def test_a_window_between_two_drives_comes_before_a_later_crossing(found):
    # The scan has 2 and 2.4 Ic. The window is from 2.15 to 2.25 Ic.
    assert_at(found(lambda i: min(400 * (i - 2.2) ** 2 - 1, 40 * (6 - i)) / 2), 2.15)


def test_the_best_of_an_unreachable_target_is_a_fine_solve_at_the_lowest_dip(found):
    result = found(
        lambda i: 8 + min(9 * np.log(i / 2.2) ** 2, 0.3 + 9 * np.log(i / 6) ** 2),
        lambda i: 0.4 if i < 4 else -0.4,
    )
    best = result.summary["best"]
    assert best["wer"] == near(LEVEL * np.exp(8), rel=0.005)
    assert best["current_Ic"] == near(-2.2, rel=0.02)
    assert not result.rough[result.wer.argmin()]


def test_the_table_holds_what_the_solves_gave(found):
    result = found(lambda i: 10 * (2.5 - i), lambda i: 0.4)
    true = LEVEL * np.exp(10 * (2.5 + result.current_Ic))
    assert 0 < result.rough.sum() < len(true)
    assert result.summary["best"]["wer"] == near(true.min())
    assert result.wer == near(np.minimum(true * np.where(result.rough, np.exp(0.4), 1), 1))
    assert "rough solve" in result.plot().axes[0].get_legend_handles_labels()[1]


def test_a_search_that_does_not_close_in_says_so(found):
    result = found(lambda i: 9.0 if i < 2.3 else -7.0)
    assert result.converged is False
    assert "may jump" in result.warnings[0]
    assert abs(result.summary["current_Ic"] + 2.3) <= result.summary["current_Ic_error"] < 0.01


def test_a_steep_rate_in_a_wide_bracket_is_no_jump(found):
    assert_at(found(lambda i: 15 * np.tanh(1 - i / 0.0003)), 0.0003)


@pytest.mark.parametrize("root", [1.1, 1.5, 3.4, 4.7])
def test_the_error_covers_the_root_of_a_shallow_power_law(found, root):
    result = found(lambda i: 0.5 * np.log(root / (i + 1e-9)), bar=0.001, find="stt.current")
    error = result.summary["current_Ic_error"]
    assert abs(result.summary["current_Ic"] + root) <= error
    assert 0.5 * error / root < 0.01  # That is the error's effect on the rate.

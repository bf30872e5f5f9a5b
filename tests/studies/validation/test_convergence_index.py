"""The grid convergence index, on formulas with known answers."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import assert_close, near

from fpsphere.studies.validation.assessment import Verdict, deepest_row, rows_above_floor
from fpsphere.studies.validation.convergence_index import (
    BY_ORDER,
    Convergence,
    Criteria,
    convergence,
)

SIZES = np.array([2.25, 1.5, 1.0])
SECOND_ORDER = Criteria(orders=(2,), tolerance=0.01)


def test_a_power_law_on_an_uneven_ladder_gives_its_order_its_limit_and_roaches_index():
    sizes = np.array([1, 0.7, 0.3, 0.2])
    values = 0.25 + 0.1 * sizes**1.8
    found = convergence(sizes, values, SECOND_ORDER)
    assert_close([found.order, found.limit], [1.8, 0.25])
    assert found.index * values[-1] == near(1.25 * (values[-1] - 0.25))


@pytest.mark.parametrize("values", [1e-25 * (1 + 0.01 * SIZES**2), 1 - 1e-14 * (9 + SIZES**2)])
def test_a_value_that_the_solve_cannot_hold_has_no_estimate(values):
    criteria = replace(SECOND_ORDER, step_error=1e-5, floor=1e-12)
    assert not convergence(SIZES, values, criteria).asymptotic


def test_the_index_takes_no_credit_for_an_order_above_the_formal_one():
    values = 0.25 + 0.01 * SIZES**2.4
    found = convergence(SIZES, values, SECOND_ORDER)
    assert found.order == near(2.4)
    assert found.index * values[-1] == near(1.25 * (values[-2] - values[-1]) / (1.5**2 - 1))


@pytest.mark.parametrize(
    "values",
    [
        4e-10 + 1e-14 * SIZES**15,
        0.25 + 0.01 * SIZES,
        1e-9 * (1 + 5 * SIZES**2),
        -1e-6 * (1 + 0.01 * SIZES**2),
        np.array([0.26, 0.24, 0.255]),
        0.25 * (1 - 0.002 / SIZES**2),
        1 - 1e-5 * np.array([30, 8, 7]),
        np.array([0.25, 0.25]),
    ],
    ids=["steep", "slow", "far off", "negative", "oscillating", "drifting", "near 1", "two levels"],
)
def test_no_estimate_stands_outside_the_asymptotic_range(values):
    found = convergence(SIZES[: len(values)], values, SECOND_ORDER)
    assert not found.asymptotic
    assert np.isnan([found.limit, found.index]).all()


def test_levels_that_agree_count_as_converged_whatever_their_order():
    values = 1e-9 * (1 + 1e-4 * SIZES**2)
    found = convergence(SIZES, values, Criteria(orders=(7,), tolerance=0.01, step_error=1e-4))
    assert (found.basis, found.limit) == ("agreement", values[-1])
    assert found.index == near(3 * 1e-4 * (2.25**2 - 1) / (2.25 - 1) + 1e-4, rel=1e-3)
    assert not convergence(SIZES, values, Criteria(orders=(7,), tolerance=1e-4)).asymptotic


def test_levels_that_are_nearly_one_mesh_do_not_agree_by_that_alone():
    sizes = 1 / np.array([100, 101, 102])
    assert not convergence(sizes, 0.1 + 100 * sizes**2, Criteria((7,), 0.01)).asymptotic


def test_the_index_covers_errors_that_have_higher_terms_too():
    rng = np.random.default_rng(0)
    covered = []
    for _ in range(400):
        leading = rng.choice([-1, 1]) * 10 ** rng.uniform(-4, -0.5)
        values = 1e-6 * np.exp(leading * (SIZES**2 + rng.uniform(-0.1, 0.3) * SIZES**3))
        found = convergence(SIZES, values, SECOND_ORDER)
        if found.asymptotic:
            covered.append(abs(values[-1] - 1e-6) <= found.index * values[-1])
    assert len(covered) > 200
    assert all(covered)


def test_the_row_studied_is_the_deepest_above_the_floor_in_which_most_schemes_qualify():
    def verdicts(marks):
        return [Verdict(0.1, Convergence(basis=BY_ORDER if x == "+" else ""), 0) for x in marks]

    rows = rows_above_floor(10.0 ** -np.arange(0, 18, 3), floor=1e-13)
    assert deepest_row([verdicts("++-+-+")], rows) == 3
    assert deepest_row([verdicts("++-+-+"), verdicts("+++-++")], rows) == 1
    assert deepest_row([verdicts("+----+")], rows) == 4

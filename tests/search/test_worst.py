"""The worst case, on formulas with known maxima."""

import numpy as np
import pytest
from helpers import near

from fpsphere.search.regions import GAP, Ball, Grid
from fpsphere.search.sample import Sample
from fpsphere.search.worst import Candidate, worst_case


def sampled(log, calls=None, floor=-np.inf):
    """`log` takes the region's index and the position. Rough samples are 0.2 too low."""

    def function(candidates, fine):
        if calls is not None:
            calls.extend([(c, fine) for c in candidates])
        logs = [log(c.region, np.array(c.position)) - (0 if fine else 0.2) for c in candidates]
        error = 0.001 if fine else 0.3
        return [Sample(y, error) if y > floor else Sample(floor, is_bound=True) for y in logs]

    return function


def directions(count, seed=0):
    vectors = np.random.default_rng(seed).normal(size=(count, 3))
    return vectors / np.linalg.norm(vectors, axis=1, keepdims=True)


@pytest.mark.parametrize("turns", [0, 1, 2])
def test_the_cover_leaves_no_gap(turns):
    ball = Ball(turns)
    points = np.vstack([ball.images(position) for position in ball.cover])
    surface = points[np.linalg.norm(points, axis=1) > 0.999]
    assert (directions(50_000) @ surface.T).max(axis=1).min() > np.cos(GAP)


@pytest.mark.parametrize("seed", range(30))
def test_a_narrow_peak_beside_a_broad_one_is_found(seed):
    """The narrow one falls by e in 10°, so the broad one is mostly the higher on the cover."""
    narrow, other = directions(2, seed)
    broad = np.cross(narrow, other) / np.linalg.norm(np.cross(narrow, other))
    narrow *= 1 if seed % 2 else 0.6

    def log(_, x):
        return max(12 * x @ broad - 9, 3.5 - np.sum((x - narrow) ** 2) / np.radians(10) ** 2)

    worst = worst_case(sampled(log), [Ball(1)], 0.03)
    assert worst.tops[0].sample.log == near(3.5, rel=0.02)
    assert 3.5 <= worst.upper - 0.1 < 3.56  # Half of the rough samples' error joins the bar.


@pytest.mark.parametrize("turns", [0, 2])
def test_a_ridge_about_the_axis_is_followed_to_its_top(turns):
    def log(_, x):
        return 4 * x[2] - ((np.hypot(x[0], x[1]) - 0.47) / 0.1) ** 2 + turns * x[0] * x[1]

    true = max(log(0, x) for x in directions(40_000) if x[2] > 0.8)
    worst = worst_case(sampled(log, floor=-3), [Ball(turns)], 0.03)
    assert true - 0.05 < worst.tops[0].sample.log < true + 0.01 < worst.upper + 0.02


def test_only_candidates_that_reach_the_worst_are_refined():
    calls = []
    logs = [-5.0, -1.0, -1.05, -9.0]
    worst = worst_case(sampled(lambda k, _: logs[k], calls), [Grid()] * 4, 0.03)
    assert [c.region for c, fine in calls if fine] == [1, 2]
    assert (worst.tops[0].candidate.region, worst.tops[0].sample.log) == (1, -1.0)


def test_a_true_bound_saves_evaluations_and_a_false_one_is_dropped():
    def log(_, x):
        return 20 * x[0]

    def bounds(formula):
        return {Candidate(0, position): formula(position) for position in Ball(1).cover}

    calls = []
    worst = worst_case(sampled(log, calls), [Ball(1)], 0.03, bounds=bounds(lambda x: 2 + 20 * x[0]))
    assert worst.tops[0].sample.log == near(20, rel=0.002)
    assert len(calls) < len(Ball(1).cover) / 3
    worst = worst_case(sampled(log), [Ball(1)], 0.03, bounds=bounds(lambda x: 9 * x[1] - 30))
    assert worst.tops[0].sample.log == near(20, rel=0.002)


def test_values_that_are_all_bounds_give_a_bound():
    worst = worst_case(sampled(lambda *_: -50, floor=-30), [Ball(0)], 0.03)
    assert worst.tops[0].sample.is_bound
    assert worst.upper == -30


def test_a_search_can_end_at_the_innermost_point_that_is_high_enough():
    worst = worst_case(sampled(lambda _, x: 9 * x @ x), [Ball(1)], 0.03, enough=2)
    assert np.linalg.norm(worst.tops[0].candidate.position) == near(2 / 3, rel=1e-6)


def test_a_grid_closes_on_itself_and_keeps_within_its_ends():
    grid = Grid([np.linspace(0, 1, 3), np.arange(6)], [0, 6])
    worst = worst_case(sampled(lambda _, x: x[0] + np.cos((x[1] - 5.7) * np.pi / 3)), [grid], 1e-4)
    assert worst.tops[0].candidate.position == near((1, 5.7), rel=0.01)


def test_a_top_just_inside_the_edge_of_a_grid_is_found():
    def function(candidates, fine):
        return [Sample(-4 * (candidate.position[0] - 1.8) ** 2) for candidate in candidates]

    worst = worst_case(function, [Grid([[0, 1, 2]], [0])], 0.01)
    assert -0.01 < worst.tops[0].sample.log <= 0 <= worst.upper

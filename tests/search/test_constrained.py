"""The constrained search, on functions whose minima are known."""

import numpy as np
import pytest
from helpers import assert_close, near

from fpsphere.search.constrained import Search


class Bowl:
    """The squared distance from `centre`, under the linear constraints `rows` x ≤ `limits`."""

    def __init__(self, centre, rows=(), limits=(), refused=lambda x: False):
        self.centre, self.refused = np.array(centre), refused
        self.rows, self.limits = np.reshape(rows, (-1, len(centre))), np.array(limits)

    def values(self, x):
        if self.refused(x):
            return None
        return np.append(((x - self.centre) ** 2).sum(), self.rows @ x - self.limits)

    def slopes(self, x):
        return np.vstack([2 * (x - self.centre), self.rows])


def best(model, start, **options):
    search = Search(model, np.full(len(model.limits), 1e-6), 1e-7, **options)
    search.descend(np.array(start, float))
    return search.best


def test_a_minimum_beyond_the_box_is_found_on_its_face():
    assert_close(best(Bowl([0.3, 1.5]), [0.9, 0.1]).x, [0.3, 1], atol=1e-3)


def test_a_constraint_binds_from_either_side():
    for start in ([0.1, 0.2], [1, 0.9]):
        found = best(Bowl([0.8, 0.8], [[1, 1]], [1]), start)
        assert_close(found.x, [0.5, 0.5], atol=1e-3)
        assert not found.violation


class Slope(Bowl):
    """A plane whose slopes are `centre`."""

    def values(self, x):
        return np.append(self.centre @ x, self.rows @ x - self.limits)

    def slopes(self, x):
        return np.vstack([self.centre, self.rows])


@pytest.mark.parametrize(
    ("rows", "limits", "start"), [([], [], [0, 0.5]), ([[-1, 0]], [-0.3], [0.3, 0.5])]
)
def test_a_weak_coordinate_moves_where_a_strong_one_is_held(rows, limits, start):
    search = Search(Slope([4, 0.01], rows, limits), np.full(len(rows), 1e-3), 2e-3)
    search.descend(np.array(start))
    assert_close(search.best.x, [start[0], 0], atol=1e-3)


def test_constraints_that_contradict_the_box_give_the_nearest_point():
    found = best(Bowl([0.9, 0.9], [[1, 1]], [-0.5]), [0.7, 0.4])
    assert_close(found.x, [0, 0], atol=1e-3)
    assert found.violation == near(0.5, 1e-2)


def test_the_search_turns_back_from_points_without_values():
    found = best(Bowl([0.9, 0.5], refused=lambda x: x[0] > 0.6), [0.1, 0.5])
    assert 0.55 < found.x[0] <= 0.6


def test_the_search_ends_once_it_is_low_enough_and_tells_each_gain():
    seen = []
    found = best(Bowl([0.9, 0.9]), [0, 0], enough=1.2, improved=seen.append)
    assert 0.1 < found.objective <= 1.2
    assert [point.objective for point in seen] == [near(1.62), found.objective]

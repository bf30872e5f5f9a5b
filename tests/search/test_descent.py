"""The least squares of formulas whose minima are known."""

from dataclasses import dataclass

import numpy as np
from helpers import assert_close

from fpsphere.search.descent import descend


@dataclass
class Place:
    function: object
    x: np.ndarray
    slope_factor: float = 1.0

    @property
    def values(self):
        return np.array(self.function(*self.x))

    @property
    def slopes(self):
        steps = 1e-6 * np.eye(len(self.x))
        rises = [
            np.subtract(self.function(*(self.x + s)), self.function(*(self.x - s))) for s in steps
        ]
        return self.slope_factor * np.array(rises).T / 2e-6

    def moved(self, step):
        other = Place(self.function, self.x + step, self.slope_factor)
        return other if np.isfinite(other.values).all() else None


def descended(function, *start, slope_factor=1.0):
    return descend(Place(function, np.array(start), slope_factor), lambda _: lambda v: v, 1e-4)


def test_a_narrow_curved_valley_is_followed():
    found = descended(lambda x, y: [1000 * (y - x**2), 10 * (1 - x)], -1.2, 1.0)
    assert found.converged
    assert_close(found.place.x, [1, 1], rtol=5e-3)


def test_short_steps_are_not_taken_for_convergence():
    assert not descended(lambda x: [10 * (x - 3)], 0.0, slope_factor=-1.0).converged


def test_a_minimum_beyond_the_last_place_with_values_is_not_claimed():
    found = descended(lambda x: [10 * (x - 3) if x < 1 else np.nan], 0.0)
    assert not found.converged
    assert 0.99 < found.place.x[0] < 1


def test_a_direction_that_nothing_sees_is_left_alone():
    found = descended(lambda x, y: [100 * (x + y - 1), 100 * (x + y - 1.01)], 0.0, 0.0)
    assert found.converged
    assert_close(found.place.x, [0.5025, 0.5025], rtol=1e-3)

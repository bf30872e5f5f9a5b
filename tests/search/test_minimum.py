"""The bounded minimum, on formulas with known minima."""

import numpy as np
import pytest

from fpsphere.search.minimum import bounded_minimum


@pytest.mark.parametrize("true", [-2.3, 0.1, 1.96, 5.0])
def test_a_minimum_is_found_inside_the_bounds_or_on_one(true):
    def function(x):
        return 1 + (x - true) ** 2

    found = bounded_minimum(function, {0.0: function(0)}, (-4, 2), 0.3, 0.01)
    assert abs(found.x - min(true, 2)) < 0.02
    assert (found.x == 2) == (true > 2)


def test_a_function_may_have_no_value_on_one_side_or_at_all():
    def function(x):
        return np.inf if x < 1.1 else 1 / (x - 1.1) + 25 * x

    assert abs(bounded_minimum(function, {0.0: np.inf}, (-4, 3), 0.3, 0.01).x - 1.3) < 0.02
    assert np.isinf(bounded_minimum(function, {0.0: np.inf}, (-4, 1), 0.3, 0.01).value)

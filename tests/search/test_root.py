"""The root search, on formulas with known roots."""

import numpy as np
import pytest
from helpers import near

from fpsphere.search.root import RootSearch, outwards
from fpsphere.search.sample import Sample


def sampled(log, floor=-np.inf, bias=0.0, calls=None):
    """Return a function whose rough samples are off by the `bias`, and bounds below the floor."""

    def function(points, fine):
        if calls is not None:
            calls.extend([(x, fine) for x in points])
        error = 0.001 if fine else 0.01 + 1.5 * abs(bias)
        logs = [log(x) + (0 if fine else bias) for x in points]
        return [Sample(y, error) if y > floor else Sample(floor, is_bound=True) for y in logs]

    return function


def searched(function, level, end=10.0, **options):
    search = RootSearch(function, level)
    search.scan([0, *outwards(0, end, 0.5)])
    return search.root(**options)


@pytest.mark.parametrize("seed", range(40))
def test_the_error_covers_the_root_of_a_random_curve(seed):
    rng = np.random.default_rng(seed)
    root, slope, power = rng.uniform(0.2, 8), rng.uniform(3, 40), rng.uniform(0.5, 2.5)
    sign, bias = rng.choice([-1, 1]), rng.uniform(-0.4, 0.4)
    calls = []
    function = sampled(
        lambda x: min(-20 + sign * slope * ((x / root) ** power - 1), 0), -27, bias, calls
    )
    found = searched(function, np.exp(-20))
    assert abs(found.value - root) <= found.error < 0.01 * root
    assert found.slope == near(sign * slope * power / root, rel=0.1)
    assert len(calls) < 25


def test_rough_samples_serve_where_they_are_precise_enough():
    calls = []
    function = sampled(lambda x: 10 * (x - 3), bias=0.2, calls=calls)
    found = searched(function, 1.0, precision=0.1)
    assert 0.01 < abs(found.value - 3) <= found.error < 0.1
    assert not any(fine for _, fine in calls)


def test_the_first_of_several_crossings_is_found():
    found = searched(sampled(lambda x: -5 * np.cos(x)), 1.0)
    assert found.value == near(np.pi / 2, rel=1e-3)


def test_a_jump_is_named_and_covered():
    found = searched(sampled(lambda x: -7.0 if x < 3.3 else 9.0), 1.0)
    assert found.is_jump
    assert abs(found.value - 3.3) <= found.error < 0.01


def test_a_scan_ends_where_the_function_does():
    def function(points, fine):
        return [Sample(x - 9) if x < 4 else Sample.refused("too far") for x in points]

    search = RootSearch(function, 1.0)
    search.scan(outwards(0, 100, 1))
    assert search.root() is None
    assert list(search.refusals.values()) == ["too far"]


def test_the_error_covers_a_root_beside_a_minimum():
    search = RootSearch(sampled(lambda x: (x - 1) ** 2 - 0.09), 1.0)
    search.look([0, 0.5, 0.95], fine=True)
    found = search.root()
    assert abs(found.value - 0.7) <= found.error < 0.3


def test_the_error_covers_the_root_of_a_shallow_bent_curve():
    found = searched(sampled(lambda x: 0.3 * (4 * x**2 - 0.25)), 1.0, precision=0.1)
    assert abs(found.value - 0.25) <= found.error < 0.1


def test_a_scan_goes_on_where_fine_samples_refute_a_crossing():
    search = RootSearch(sampled(lambda x: max(-0.1 - 3 * (1 - min(x, 1)), x - 6), bias=0.2), 1.0)
    found = search.first_root([0, *outwards(0, 10, 0.5)])
    assert abs(found.value - 6) <= found.error < 1

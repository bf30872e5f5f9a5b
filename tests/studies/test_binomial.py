"""The statistics of counted failures."""

import numpy as np
from helpers import assert_close, near

from fpsphere.studies import binomial


def test_binomial_intervals_are_exact():
    from scipy.stats import binomtest

    for k in (0, 3, 50):
        assert_close(binomial.interval(np.array(k), 50), binomtest(k, 50).proportion_ci())


def test_the_verdict_allows_for_correlated_times():
    same = np.full((20, 20), 500)
    independent = np.full((20, 20), 250) + 250 * np.eye(20)
    assert binomial.chance_of_worst(2.0, same, 1000) == near(0.0455, margin=0.004)
    assert binomial.chance_of_worst(2.0, independent, 1000) == near(1 - 0.9545**20, margin=0.01)

"""The likelihood of counts, against SciPy's binomial law and against draws from it."""

import numpy as np
import pytest
from helpers import assert_close, near
from scipy import linalg, stats

from fpsphere.studies.calibration.protocols import hazard
from fpsphere.studies.calibration.protocols.likelihood import Counts, trials_shown

TRIALS = np.array([1.0, 1.0, 12.0, 300.0, 1e6, 1e6])
CHANCES = np.array([0.5, 0.03, 0.9, 0.004, 2e-7, 0.3])
G = hazard.of_shares(CHANCES, 1 - CHANCES)


def test_the_deviance_is_that_of_the_binomial_law():
    switched = np.array([1, 0, 12, 3, 0, 300_500.0])
    best, own = (stats.binom.logpmf(switched, TRIALS, p) for p in (switched / TRIALS, CHANCES))
    assert_close(Counts(switched, TRIALS).residuals(G) ** 2, 2 * (best - own), rtol=1e-6)


def test_the_deviance_of_few_events_has_its_own_mean_and_variance():
    draws = np.random.default_rng(0).binomial(TRIALS.astype(int), CHANCES, (200_000, 6))
    deviances = Counts(draws.astype(float), TRIALS).residuals(G) ** 2
    mean, variance = Counts(0 * TRIALS, TRIALS).deviance_moments(G)
    assert_close(mean, deviances.mean(axis=0), rtol=0.02)
    assert_close(variance[1:], deviances.var(axis=0)[1:], rtol=0.05)


def test_the_weights_are_the_root_of_fishers_information():
    slopes = (hazard.switched(G + 1e-6) - hazard.switched(G - 1e-6)) / 2e-6
    expected = TRIALS * slopes**2 / (CHANCES * (1 - CHANCES))
    assert_close(Counts(0 * TRIALS, TRIALS).weights(G) ** 2, expected, rtol=1e-6)


@pytest.mark.parametrize(("out", "back"), [(1e-9, 1e-3), (0.3, 2.0), (40.0, 1e-12)])
def test_two_states_keep_both_tails(out, back):
    stayed, switched = linalg.expm([[-out, back], [out, -back]])[:, 0]
    g = hazard.of_two_states(np.log(out), np.log(back))
    assert (hazard.switched(g), hazard.stayed(g)) == near((switched, stayed), rel=1e-6)


@pytest.mark.parametrize(
    ("shares", "trials"),
    [
        ([0.1, 0.3, 0.8], 10),
        ([0.03, 0.07, 0.17, 0.43, 0.57, 0.83, 0.9, 0.97], 30),
        ([0.02, 0.08, 0.3, 0.55, 0.7, 0.05, 0.2, 0.85], 100),
    ],
)
def test_the_steps_of_shares_show_their_trials(shares, trials):
    assert trials_shown(np.array(shares), 100) == trials

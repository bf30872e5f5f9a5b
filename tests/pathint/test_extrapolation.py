"""Interpolation between the steps, and extrapolation in their size."""

import numpy as np
from helpers import assert_close
from scipy.special import ndtr

from fpsphere.pathint.extrapolation import Curve, extrapolated
from fpsphere.pathint.interpolation import interpolated


def test_interpolation_keeps_away_from_a_corner():
    times, rows = np.linspace(0, 2, 21), np.array([0.93, 1.04])
    found, errors = interpolated(times, np.exp(-abs(times - 1)), rows)
    assert_close(found, np.exp(-abs(rows - 1)), atol=1e-7)
    assert errors.max() < 1e-6


def test_a_rate_that_leaps_within_one_step_is_still_interpolated_and_extrapolated():
    def probit(times, step):
        return 12 * np.sin(3 * times) * (1 + step**2)

    times = [np.linspace(0, 2, n + 1) for n in (32, 24, 16)]
    rows = np.linspace(0.9, 1.2, 14)
    found, errors = extrapolated([Curve(t, probit(t, t[1])) for t in times], 2, rows)
    true = ndtr(probit(rows, 0))
    assert_close(found, true, rtol=1e-4)
    assert (abs(found - true) <= errors).all()

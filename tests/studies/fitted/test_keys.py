"""The coordinates in which a fit steps."""

import numpy as np
from helpers import assert_close, case

from fpsphere.studies.fitted.keys import Chart, FreeKey, FreeKeys


def test_a_long_step_is_straight_in_the_scales_and_not_in_the_keys():
    cell = case("inputs/fits/stack")
    keys = FreeKeys(cell, [FreeKey.of(cell, name) for name in ("device.ms", "device.ki")])
    chart = Chart(keys, np.zeros(2))
    step = np.array([0.9, -0.4])
    half, whole = (chart.moved(share * step) for share in (0.5, 1))
    start, middle, end = map(keys.log_scales, (chart.x, half, whole))
    assert_close(2 * (middle - start), end - start, rtol=1e-5)
    assert abs(2 * half - whole).max() > 0.005


def test_a_step_ends_on_the_bound_of_a_key():
    cell = case("inputs/fits/stack")
    keys = FreeKeys(cell, [FreeKey.of(cell, "stt.polarization")])
    assert_close(keys.values(Chart(keys, np.zeros(1)).moved(np.array([2.0]))), [2], rtol=1e-6)

"""The mean rate of an array of cells that vary."""

import numpy as np
import pytest
from cells import YEAR, resting
from helpers import assert_close, case, near
from scipy.stats import binom

import fpsphere
from fpsphere import InputError


@pytest.mark.parametrize(("delta", "sigma"), [(80, 4), (70, 9), (120, 8)])
def test_retention_of_an_array_reaches_its_weakest_cells(delta, sigma):
    cell = resting(
        device__delta=delta, variation={"device.delta": {"sigma": sigma}}, numerics__floor=1e-30
    )
    z = np.linspace(-14, 8, 20_001)
    deltas = np.maximum(delta + sigma * z, 2)
    rates = np.sqrt(deltas / np.pi) * np.exp(-deltas) / (1 + 1 / deltas + 1.75 / deltas**2)
    truth = np.average(-np.expm1(-2 * rates * 10 * YEAR / 2e-9) / 2, weights=np.exp(-(z**2) / 2))
    result = fpsphere.variation(cell, workers=1)
    assert result.converged
    assert result.p_switch_mean[-1] == near(truth, rel=0.02)


def test_the_mean_over_cells_matches_a_brute_force_integral():
    common = {"time__end": "20 ns", "time__every": "5 ns"}
    result = fpsphere.variation(
        case("variation", variation={"device.diameter": {"sigma": "5 %"}}, **common), workers=1
    )
    z = np.arange(-6, 8.1, 0.5)
    cells = np.array(
        [
            fpsphere.run(case("variation", device__diameter=36e-9 * (1 + 0.05 * x), **common)).wer
            for x in z
        ]
    )
    assert result.converged
    assert_close(result.wer_mean, np.average(cells, axis=0, weights=np.exp(-(z**2) / 2)), rtol=0.02)
    assert result.wer_mean[-1] > 30 * result.wer_median[-1]
    assert_close(result.wer_plus_6_sigma, cells[z == 6][0], rtol=0.02)
    assert_close(result.word_failure, binom.sf(1, 72, result.wer_mean), rtol=1e-9)


def test_two_variables_that_act_as_one():
    """Small spreads in the current and in Ic add in quadrature."""
    spreads = (
        {"stt.current": {"sigma": "0.5 %"}},
        {"stt.current": {"sigma": "0.3 %"}, "stt.critical_current": {"sigma": "0.4 %"}},
    )
    one, two = (
        fpsphere.variation(
            case("sweep-current", variation=v, time__end="20 ns", time__every="10 ns"), workers=1
        )
        for v in spreads
    )
    assert_close(two.wer_mean, one.wer_mean, rtol=0.005)
    assert_close(two.wer_plus_3_sigma, one.wer_plus_3_sigma, rtol=0.02)


@pytest.mark.parametrize("sigma", [0, "0.001 %"])
def test_the_mean_tends_to_the_nominal_cell(sigma):
    result = fpsphere.variation(
        case("variation", variation={"device.ki": {"sigma": sigma}}, time__end="20 ns"), workers=1
    )
    assert_close(result.wer_mean, result.wer_median, rtol=1e-3)


def test_a_varied_pulse_width_acts():
    result = fpsphere.variation(case("inputs/varied-width"))
    assert result.wer_mean[-1] == near(9.5e-8, rel=0.02)


def test_a_fault_of_the_case_inside_a_variation_is_an_error():
    with pytest.raises(InputError, match=r"junction\.access"):
        fpsphere.variation(case("1t1mtj", variation={"stt.voltage": {"sigma": "35 %"}}))
    oval = case("axial-classic", device__hard_axis=[1, 0, 0])
    with pytest.raises(InputError, match="cannot be varied"):
        fpsphere.variation(oval.replace({"variation.device.hard_field": {"sigma": "0.1 Hk"}}))

"""Sweeps, targets, variation and fits."""

import os
from pathlib import Path

import numpy as np
import pytest
from helpers import DATA, RUNS, assert_close, case, cli, near
from scipy.stats import binom

import fpsphere
from fpsphere import InputError
from fpsphere.runtime.pool import Failure, Pool
from fpsphere.runtime.watch import Watch


def test_a_sweeps_rows_are_single_runs_and_a_bad_point_spares_the_rest():
    grid = {
        "stt.current": {"from": "-50 uA", "to": "-0.07 mA", "count": 2},
        "device.delta": [40, -1, 60],
    }
    result = fpsphere.sweep(case("sweep-current", sweep=grid), workers=2)
    assert list(result.table)[:3] == ["stt.current", "device.delta", "tau"]
    assert [f["point"]["device.delta"] for f in result.summary["failed"]] == [-1, -1]
    assert result.converged is False
    rows = (result.table["stt.current"].round(12) == -70e-6) & (result.table["device.delta"] == 60)
    single = fpsphere.run(case("sweep-current", stt__current="-70 uA", device__delta=60))
    assert_close(result.wer[rows], single.wer, rtol=1e-9)


def test_immunity_names_the_worst_direction():
    grid = {"field.magnitude": ["0.1 Hk"], "field.theta": ["0 deg", "90 deg", "180 deg"]}
    result = fpsphere.sweep(case("high-damping", field=None, sweep=grid), workers=1)
    assert result.summary["worst"]["point"]["field.theta"] == "0 deg"
    across = abs(result.table["field.theta"] - np.pi / 2) < 1e-9
    assert_close(result.wer[across], fpsphere.run(case("high-damping")).wer, rtol=1e-6)


def test_users_text_stays_text():
    grid = {"numerics.petsc_options": ['-x $\\frac{a,"b"', "-y <&>"]}
    fpsphere.sweep(case("axial-classic", sweep=grid), workers=1).save("out")
    assert set(fpsphere.load_result("out").table["numerics.petsc_options"]) == set(
        grid["numerics.petsc_options"]
    )
    assert "\n'-y <&>," in Path("out/sweep.csv").read_text()


def _dies_on_two(item):
    return os._exit(9) if item == 2 else item


def test_a_dying_worker_loses_only_its_point():
    with Pool(_dies_on_two, 2, Watch()) as pool:
        found = pool.map(range(6), "")
    assert [None if isinstance(v, Failure) else v for v in found] == [0, 1, None, 3, 4, 5]


def test_the_pulse_for_a_target():
    summary = fpsphere.target(case("stt-field"), 1e-9).summary
    assert summary["tau"] == near(9.00, margin=0.02)
    assert 0 < summary["tau_error"] < 0.02


def test_an_unreachable_target_gives_the_best_there_is():
    summary = fpsphere.target(case("sot-settled"), 1e-9).summary
    assert (summary["reached"], summary["tau"]) == (False, None)
    assert "cannot be reached" in summary["message"]
    assert summary["best"]["wer_settled"] == near(0.65, margin=0.005)


def test_a_rising_edge_lengthens_the_pulse_by_less_than_itself():
    pulse = [[0, 0], ["1 tau", "-3 Ic"]]
    edge, square = (
        fpsphere.target(case("axial-classic", stt__current=drive), 1e-4).summary["tau"]
        for drive in (pulse, "-3 Ic")
    )
    assert square < edge < square + 1


@pytest.mark.parametrize("start", ["-50 uA", "-400 uA"])
def test_the_current_for_a_target(start):
    summary = fpsphere.target(
        case("sweep-current", stt__current=start), 1e-9, find="current", workers=1
    ).summary
    assert summary["current_A"] == near(30e-6 * summary["current_Ic"])
    check = fpsphere.run(case("sweep-current", stt__current=summary["current_A"]))
    assert check.wer[-1] == near(1e-9, rel=0.02)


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


def test_a_fit_recovers_the_cell_from_40_percent_off():
    start = (
        "--set",
        "device.delta=77",
        "--set",
        "device.tau_d=1.2 ns",
        "--set",
        "stt.critical_current=42 uA",
    )
    free = "device.delta,device.tau_d,stt.critical_current"
    cli(
        "fit",
        RUNS / "calibration.toml",
        DATA / "fit-counts.csv",
        "--free",
        free,
        *start,
        "--out",
        "fit",
    )
    summary = fpsphere.load_result("fit").summary
    truth = dict(zip(free.split(","), (55, 2e-9, 30e-6), strict=True))
    assert summary["parameters"] == near(truth, rel=0.02)
    for key, value in truth.items():
        assert (
            abs(summary["parameters"][key] - value)
            < 4 * summary["standard_errors"][key]
            < 0.02 * value
        )
    assert not summary["warnings"]
    assert fpsphere.run(fpsphere.load_case("fit/fitted.toml")).summary["derived"]["delta"] == near(
        55, rel=0.02
    )


def test_a_fit_to_rates_names_what_the_data_cannot_separate():
    true = case("variation", variation=None, time__end="12 ns", time__every="3 ns")
    rates = fpsphere.run(true).wer[1:] * [1, 1.01, 0.99, 1]
    Path("rates.csv").write_text(
        "I (µA),pulse_width_ns,WER\n"
        + "".join(f"-55,{3 * k},{r}\n" for k, r in enumerate(rates, 1))
    )
    start = true.replace({"stt.polarization": 0.5})
    alone = fpsphere.fit(start, "rates.csv", ["stt.polarization"], workers=1).summary
    assert alone["parameters"]["stt.polarization"] == near(0.6, rel=0.005)
    blind = fpsphere.fit(
        start, "rates.csv", ["stt.polarization", "stt.field_like"], workers=1
    ).summary
    assert blind["inseparable"] == [["stt.field_like"]]
    tied = true.replace({"device.ki": None, "device.hk": "223 kA/m", "device.ms": "800 kA/m"})
    both = fpsphere.fit(tied, "rates.csv", ["device.ms", "device.thickness"], workers=1).summary
    assert both["inseparable"] == [["device.ms", "device.thickness"]]
    assert both["standard_errors"]["device.ms"] is None


@pytest.mark.parametrize(
    ("rows", "words"),
    [
        ("current (uA),width (ns),errors,trials\n50,5,1,10\n60,5,1,10\n", "opposite sign"),
        ("current,width (ns),errors,trials\n-50,5,1,10\n-60,5,1,10\n", "without a unit"),
        ("current (uA),width (ns),errors,trials\n-50,5,11,10\n-60,5,1,10\n", "line 2"),
        ("current (uA),width (ns),wer\n-50,5,0\n-60,5,0.1\n", "trials"),
        ("current (uA),errors,trials\n-50,1,10\n", "pulse width"),
    ],
)
def test_unusable_measurements_are_refused(rows, words):
    Path("data.csv").write_text(rows)
    with pytest.raises(InputError, match=words):
        fpsphere.fit(case("calibration"), "data.csv", ["device.delta"])

"""`sweep`, and its worst direction."""

from pathlib import Path

import numpy as np
from cells import resting
from helpers import assert_close, case

import fpsphere


def test_the_p_bit_example_draws_a_sigmoid():
    found = fpsphere.sweep(case("p-bit"))
    assert found.converged
    assert found.plot("sweep-mean").axes


def test_the_worst_direction_lies_between_the_points():
    grid = {"field.theta": ["90 deg", "120 deg", "150 deg", "180 deg"]}
    cell = resting(
        device={"alpha": 0.3, "delta": 15},
        field={"magnitude": "0.2 Hk"},
        time={"end": "1e4 tau", "every": "1e4 tau"},
        numerics={"rates": ["p_switch"]},
        sweep=grid,
    )
    summary = fpsphere.sweep(cell.replace({"device.delta": 25})).summary
    between = summary["worst_direction"]
    assert 122 < np.degrees(between["angles"]["field.theta"]) < 148
    assert between["value"] > 1.02 * summary["worst"]["value"]


def test_a_sweep_of_an_array_says_what_stays_fixed():
    changes = {
        "stt__current": "-5.4 MA/cm^2",
        "variation": {"device.diameter": {"sigma": "3 %"}},
        "time": {"end": "12 ns", "every": "4 ns"},
    }
    swept = fpsphere.sweep(case("variation", sweep={"device.temperature": [300, 350]}, **changes))
    single = fpsphere.variation(case("variation", **changes))
    assert_close(swept.wer_mean[:4], single.wer_mean)
    assert swept.summary["worst"]["quantity"] == "wer_mean"
    assert "density" in single.summary["held_fixed"]["stt.current"]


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


def test_a_sweep_of_the_device_says_that_its_drive_follows():
    result = fpsphere.sweep(
        case("inputs/tables/guess", stt__current="-2 Ic", sweep={"device.delta": [40, 50]})
    )
    assert any("stt.current is written in" in note for note in result.summary["notes"])

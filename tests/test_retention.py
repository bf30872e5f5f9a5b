"""Long times, deep floors, and the searches and arrays that build on them."""

import numpy as np
import pytest
from helpers import DATA, assert_close, assert_meets_reference, case, near
from scipy.integrate import cumulative_trapezoid

import fpsphere
from fpsphere import InputError
from fpsphere.case.case import reduction

YEAR = 365.25 * 86400


def resting(**changes):
    return case("long/retention-axial", **changes)


@pytest.mark.parametrize("name", ["retention-axial", "retention-field", "read-deep"])
def test_the_long_references(name):
    result = fpsphere.run(case(f"long/{name}"))
    assert_meets_reference(result, f"long/{name}", floor=1e-30)
    if name == "retention-field":
        assert result.summary["escape_rate_per_s"] == near(6.1557e-9 / YEAR, rel=0.01)
        turn = np.linspace(0, np.pi / 2, 100_001)
        energy = -(np.cos(turn) ** 2) / 2 - 0.08 * np.sin(turn) + 0.06 * np.cos(turn)
        assert result.summary["barrier_kT"] == near(160 * np.ptp(energy), rel=1e-6)


@pytest.mark.parametrize("delta", [20, 60, 120])
def test_the_escape_rate_meets_browns_series(delta):
    found = fpsphere.info(resting(device__delta=delta))
    series = (
        np.sqrt(delta / np.pi)
        * np.exp(-delta)
        / (1 + 1 / delta + 7 / (4 * delta**2) + 9 / (2 * delta**3))
    )
    assert abs(found["escape_rate"] - series) <= min(2 * found["escape_rate_error"], 0.01 * series)
    assert found["barrier_kT"] == near(delta)
    assert found["lifetime_s"] == near(2e-9 / series, rel=0.01)


@pytest.mark.parametrize(
    ("delta", "current", "field"), [(70, -0.3, 0.0), (45, -0.1, -0.15), (100, -0.45, 0.1)]
)
def test_a_read_escapes_at_the_mean_first_passage_rate(delta, current, field):
    z = np.linspace(-0.95, 1, 200_001)[:-1]
    weight = np.exp(delta * ((z + current + field) ** 2 - (1 + current + field) ** 2))
    above = -cumulative_trapezoid(weight[::-1], z[::-1], initial=0)[::-1]
    beyond = z > -(current + field) - 0.5
    passage = (
        2 * delta * cumulative_trapezoid((above / (weight * (1 - z**2)))[beyond], z[beyond])[-1]
    )
    cell = resting(
        device__delta=delta, stt={"current": f"{current} Ic"}, field={"h": [0, 0, f"{field} Hk"]}
    )
    assert fpsphere.info(cell)["escape_rate"] == near(1 / passage, rel=0.01)


def test_the_transient_joins_the_escape_and_the_return_on_a_logarithmic_clock():
    cell = resting(
        device__delta=14, field={"h": [0, 0, "0.05 Hk"]}, time={"end": "1e25 tau", "spacing": "log"}
    )
    result = fpsphere.run(cell)
    z = np.linspace(-1, 1, 200_000)
    weight = np.exp(14 * (z**2 + 0.1 * z))
    final, rate = weight[z < 0].sum() / weight.sum(), result.summary["escape_rate"]
    late = result.tau > 1000
    assert result.converged
    assert (len(result.tau), result.tau[1]) == (252, near(1))
    assert_close(
        result.p_switch[late], -final * np.expm1(-rate / final * result.tau[late]), rtol=0.01
    )
    assert (np.diff(result.p_switch) > -1e-3 * result.p_switch[1:]).all()


def test_the_cost_does_not_grow_with_the_duration():
    short, long = (
        fpsphere.run(resting(time={"end": f"{n} years"})).summary["linear_solves"]
        for n in (10, 1e6)
    )
    assert long <= 1.3 * short


def test_a_write_and_then_years_at_rest():
    drive = [[0, "-2 Ic"], ["6 tau", "-2 Ic"], ["6 tau", 0]]
    result = fpsphere.run(resting(device__delta=45, stt={"current": drive}))
    written = fpsphere.run(
        resting(
            device__delta=45, stt={"current": "-2 Ic"}, time={"end": "6 tau", "relax": "20 tau"}
        )
    )
    lost = fpsphere.run(resting(device__delta=45))
    assert_close(result.wer[1:], written.wer_settled[-1] + lost.p_switch[1:], rtol=0.01)


def test_a_soft_cell_agrees_with_trajectories():
    cell = resting(
        device={"alpha": 0.3, "delta": 10},
        field={"h": ["0.15 Hk", 0, "-0.05 Hk"]},
        time={"end": "60 tau", "every": "20 tau"},
    )
    solved, counted = fpsphere.run(cell), fpsphere.trajectories(cell, 20_000)
    assert (abs(counted.wer - solved.wer) <= counted.wer_high - counted.wer_low).all()
    assert counted.p_switch[-1] > 0.02


def test_a_settled_read_is_summed_on_its_own():
    stopped = [[0, "-0.15 Ic"], ["10 tau", "-0.15 Ic"], ["10 tau", 0]]
    settled = fpsphere.run(
        case("long/read-deep", time__relax="8 tau", numerics__rates=["p_switch_settled"])
    )
    forward = fpsphere.run(case("long/read-deep", stt__current=stopped, time__end="18 tau"))
    assert 1e-24 < settled.p_switch_settled[-1] == near(forward.p_switch[-1], rel=0.01)


def test_a_write_falls_straight_down_to_the_lowest_floor():
    result = fpsphere.run(case("axial-classic", stt__current="-3 Ic", numerics__floor=1e-30))
    tail = result.wer[4:][result.wer[4:] > 1e-30]
    assert result.converged
    assert tail[-1] < 1e-28
    assert_close(np.diff(np.log(tail), 2), 0, atol=0.02)


@pytest.mark.parametrize(
    ("name", "changes", "key", "level"),
    [
        ("long/retention-axial", {}, "device.delta", 1e-15),
        ("long/retention-axial", {"device__delta": 20}, "device.delta", 1e-6),
        ("long/retention-axial", {"field": {"h": [0, 0, 0]}}, "field.h.z", 1e-4),
        ("read-budget", {}, "stt.current", 1e-18),
        ("retention", {"field": None, "time": {"end": "10 years"}}, "device.diameter", 1e-9),
        ("axial-classic", {}, "stt.asymmetry", 1e-4),
    ],
)
def test_a_target_for_any_key(name, changes, key, level):
    cell = case(name, **changes)
    summary = fpsphere.target(cell, level, find=key, workers=1).summary
    found = f"{summary['value']!r} {summary['unit']}"
    check = fpsphere.run(cell.replace({key: found, "numerics.floor": level / 100}))
    assert check.table[summary["quantity"]][-1] == near(level, rel=0.03)
    assert 0 < summary["value_error"] < 0.01 * abs(summary["value"])


def test_the_time_for_which_a_bit_keeps():
    summary = fpsphere.target(resting(), 1e-6, rate="p_switch").summary
    assert summary["value"] == near(1e-6 / 5.9362e-10 * YEAR, rel=0.01)


@pytest.mark.parametrize(
    ("job", "words"),
    [
        (lambda: resting(numerics__floor=0), r"numerics\.floor"),
        (lambda: resting(time={"end": "1e40 years"}), r"time\.end"),
        (lambda: fpsphere.target(resting(), 1e-12, find="device.alpha"), "does not move"),
        (lambda: fpsphere.target(resting(), 1e-12, find="time.every"), "not a numeric key"),
        (lambda: fpsphere.target(resting(), 1e-12, rate="wer_mean"), "variation"),
    ],
)
def test_absurd_input_is_refused(job, words):
    with pytest.raises(InputError, match=words):
        job()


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


def test_the_pulse_for_an_array_and_its_corners():
    array = fpsphere.load_case(DATA / "inputs/array.toml")
    found = fpsphere.target(array, 1e-6).summary
    check = fpsphere.variation(array.replace({"time": {"end": found["value"]}}))
    assert found["quantity"] == "wer_mean"
    assert check.wer_mean[-1] == near(1e-6, rel=0.05)
    ends = [
        check.table[f"wer_{name}"][-1]
        for name in ("minus_6_sigma", "minus_3_sigma", "median", "plus_3_sigma", "plus_6_sigma")
    ]
    assert ends == sorted(ends)
    assert any("cannot hold a bit" in warning for warning in check.warnings)
    assert fpsphere.target(array, 1e-6, rate="word_failure").summary["value"] < found["value"]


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


def test_a_search_over_the_device_says_which_keys_keep_their_si_values():
    cell = case("stt-si", field__h=[0, 0, "0.1 Hk"])
    found = fpsphere.target(cell, 1e-6, find="device.diameter", workers=1).summary
    assert [note.split()[0] for note in found["notes"] if "in SI" in note] == ["field.h"]
    field = 0.1 * reduction(cell).scales.hk
    there = cell.replace({"device.diameter": found["value"], "field.h": [0, 0, field]})
    assert fpsphere.run(there).wer[-1] == near(1e-6, rel=0.01)


@pytest.mark.parametrize(("delta", "field"), [(150, 0.1), (300, 0)])
def test_a_write_and_a_long_rest_of_a_cell_with_a_high_barrier(delta, field):
    cell = fpsphere.Case(
        device={"alpha": 0.01, "delta": delta},
        field={"h": [0, 0, f"{field} Hk"]},
        stt={"current": [[0, "-2 Ic"], ["10 tau", "-2 Ic"], ["10 tau", 0]]},
        time={"end": "3000 tau", "every": "100 tau"},
    )
    found, short = fpsphere.run(cell), fpsphere.run(cell.replace({"time.end": "100 tau"}))
    assert_close(found.wer[1:], short.wer[-1], rtol=0.01)
    assert found.converged
    assert not found.warnings

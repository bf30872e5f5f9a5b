"""Escape rates, long times and deep floors."""

import harmonics
import numpy as np
import pytest
from cells import YEAR, resting
from devices import random_cell
from helpers import assert_close, assert_meets_reference, case, near
from scipy.integrate import cumulative_trapezoid

import fpsphere
from fpsphere import InputError


def test_the_escape_from_a_deep_tilted_well_meets_the_committor():
    cell = random_cell(2).replace({"device.alpha": 0.2})
    summary, truth = fpsphere.run(cell).summary, harmonics.escape_rate(cell, 140, 30)
    assert abs(summary["escape_rate"] - truth) < summary["escape_rate_error"] < 0.01 * truth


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


def test_a_third_well_is_refused_for_long_times_alone():
    with pytest.raises(InputError, match="more than two wells"):
        fpsphere.run(case("inputs/three-wells"))
    assert fpsphere.run(case("inputs/three-wells", time__end="1000 tau")).converged

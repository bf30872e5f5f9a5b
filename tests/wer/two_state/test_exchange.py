"""Dwell times, stationary means and the slowest modes."""

from functools import partial

import numpy as np
import pytest
from cells import brief_case
from helpers import DATA, case, near
from planar_disc import correlation_time
from scipy.integrate import cumulative_trapezoid, trapezoid

import fpsphere
from fpsphere.case.case import reduction
from fpsphere.wer import plan
from fpsphere.wer.two_state import exchange
from fpsphere.wer.volumes.escape import ESCAPE, EscapeSolver
from fpsphere.wer.volumes.stationary import StationarySolver

TELEGRAPH = np.loadtxt(DATA / "slow" / "telegraph.csv", delimiter=",", skiprows=1)
IN_PLANE = {"alpha": 0.05, "delta": 3, "easy_axis": [1, 0, 0], "hard_axis": [0, 0, 1]}


@pytest.mark.parametrize(("delta", "current", "mean", "up", "down"), TELEGRAPH.tolist())
@pytest.mark.parametrize("across", [0, 1e-4])
def test_telegraph_reference(delta, current, mean, up, down, across):
    device = {"alpha": 0.01, "delta": delta}
    field = {"h": [f"{across} Hk", 0, 0]}
    bit = brief_case(device, stt={"current": f"{current} Ic"}, field=field)
    found = fpsphere.run(bit, workers=1).summary
    keys = ("mean_m", "dwell_up_tau", "dwell_down_tau")
    assert [found[key] for key in keys] == near([mean, up, down], rel=0.01)


def test_the_dwell_times_of_an_in_plane_cell_agree_with_trajectories():
    bit = brief_case(IN_PLANE | {"hard_field": "10 Hk"}, field={"h": ["0.05 Hk", 0, 0]})
    found = fpsphere.run(bit).summary
    out, back = 1 / found["dwell_up_tau"], 1 / found["dwell_down_tau"]
    end = 4 / (out + back)
    count = 20_000
    paths = fpsphere.trajectories(bit.replace({"time.end": f"{end} tau"}), count, seed=1)
    # After the first settling, the share that has switched approaches its limit exponentially.
    first, second = (int(np.searchsorted(paths.tau, share * end)) for share in (0.08, 0.35))
    left = out / (out + back) - paths.p_switch
    expected = left[first] * np.exp(-(out + back) * (paths.tau[second] - paths.tau[first]))
    assert left[second] == near(expected, margin=2 / np.sqrt(count))
    assert abs(left[-1]) < 0.02


def test_two_escape_solves_agree_with_the_stationary_state():
    device = {"alpha": 0.02, "delta": 26}
    reduced = reduction(
        brief_case(device, stt={"current": "-0.05 Ic"}, field={"h": ["0.1 Hk", 0, 0]})
    )
    solves = (exchange._by_escapes, partial(exchange._by_stationary_state, StationarySolver.of))
    ours, theirs = (solve(reduced.problem.model, reduced.numerics) for solve in solves)
    assert (abs(ours.logs - theirs.logs) < ours.errors + theirs.errors).all()
    assert abs(ours.mean - theirs.mean) < ours.mean_error + theirs.mean_error


def test_a_round_disc_has_the_correlation_time_of_kramers_problem():
    disc = case("dear/round-p-bit")
    model = reduction(disc).problem.model
    found = fpsphere.info(disc)
    true = correlation_time(model.alpha, model.delta, model.hard_field)
    assert found["relaxation_time_tau"] == near(true, 0.005)
    assert found["two_states"] is False
    assert found.get("converged", True)


def test_the_escape_from_a_shallow_well_is_not_the_motion_within_the_deep_one():
    device = {"alpha": 0.1, "delta": 20, "hard_axis": [1, 0, 0], "hard_field": "5 Hk"}
    rows = {"end": "15 tau", "every": "5 tau"}
    found = fpsphere.run(brief_case(device, field={"h": [0, 0, "-0.58 Hk"]}, time=rows), workers=1)
    assert found.summary["escape_rate"] == near(np.log(found.wer[2] / found.wer[3]) / 5, 0.01)


def test_info_solves_each_escape_rate_once(monkeypatch):
    poles = []
    solver_of = EscapeSolver.of.__func__

    def counted(cls, problem, numerics):
        poles.append(problem.model.pole[2])
        return solver_of(cls, problem, numerics)

    monkeypatch.setattr(EscapeSolver, "of", classmethod(counted))
    monkeypatch.setitem(plan.FIGURES, ESCAPE, EscapeSolver.of)
    drive = {"stt": {"current": "-0.1 Ic"}}
    device = {"alpha": 0.1, "delta": 40}
    found = fpsphere.info(brief_case(device, field={"h": ["1e-5 Hk", 0, 0]}, **drive))
    assert poles == [1, -1]
    axial = fpsphere.info(brief_case(device, **drive))
    for name in ("dwell_up_tau", "dwell_down_tau"):
        assert found[name] == near(axial[name], 0.01)


def test_without_anisotropy_the_mean_is_langevins():
    device = {"ms": "800 kA/m", "hk": 0, "alpha": 0.1, "thickness": "1 nm", "diameter": "20 nm"}
    found = fpsphere.run(
        fpsphere.Case(
            device=device,
            field={"h": [0, 0, "20 mT"]},
            time={"end": "200 ns"},
            output={"moments": True},
        )
    )
    x = 8e5 * np.pi * 1e-25 * 0.02 / (1.380649e-23 * 300)
    assert found.summary["mean_m"] == near(1 / np.tanh(x) - 1 / x, rel=2e-3)
    assert found.mz[-1] == near(found.summary["mean_m"], rel=0.01)
    assert found.plot("moments").axes


def test_a_changing_drive_says_why_it_has_no_dwell_times():
    ramp = [["0 tau", 0], ["5 tau", "0.1 Ic"]]
    found = fpsphere.run(brief_case({"alpha": 0.01, "delta": 3}, stt={"current": ramp}))
    assert "not constant" in found.summary["dwell_note"]


@pytest.mark.parametrize("seed", range(8))
def test_a_dwell_time_beside_a_deep_far_well_is_the_mean_first_passage(seed):
    rng = np.random.default_rng(seed)
    delta, asymmetry, current = 100, 1.58, -0.65
    if seed:
        delta, asymmetry = rng.uniform(80, 300), rng.uniform(1, 1.7)
        current = np.sqrt(rng.uniform(12, 20) / delta) - 1
    z = np.linspace(-0.5, 1, 300_001)[:-1]
    efficiency = 2 * asymmetry**2 / (asymmetry**2 + 1 + (asymmetry**2 - 1) * z)
    exponent = 2 * delta * cumulative_trapezoid(z + current * efficiency, z, initial=0)
    weight = np.exp(exponent - exponent[-1])
    above = -cumulative_trapezoid(weight[::-1], z[::-1], initial=0)[::-1]
    passage = 2 * delta * trapezoid(above / (weight * (1 - z**2)), z)
    stt = {"current": f"{current} Ic", "asymmetry": asymmetry}
    found = fpsphere.info(brief_case({"alpha": 0.01, "delta": delta}, stt=stt))
    assert found["dwell_up_tau"] == near(passage, rel=0.002)
    assert found["two_states"]


@pytest.mark.parametrize("delta", [0.01, 2, 5])
def test_the_next_mode_is_that_of_legendres_polynomials(delta):
    degree = np.arange(60)
    z = np.diag(degree[1:] / np.sqrt(4.0 * degree[1:] ** 2 - 1), 1)
    z += z.T
    # The equation is a Schrödinger one, with this potential.
    potential = delta**2 * (z @ z - np.linalg.matrix_power(z, 4)) + delta * (np.eye(60) - 3 * z @ z)
    rates = np.linalg.eigvalsh(np.diag(degree * (degree + 1.0)) + potential) / (2 * delta)
    device = {"alpha": 0.01, "delta": delta}
    for across in (0, 1e-3)[: 1 + (delta > 1)]:
        found = fpsphere.info(brief_case(device, field={"h": [f"{across} Hk", 0, 0]}))
        assert found["relaxation_time_tau"] == near(1 / rates[1], rel=0.01)
        assert found["mode_separation"] == near(rates[2] / rates[1], rel=0.02)
        assert found["two_states"] is (delta == 5)
        assert any("two-state picture fails" in w for w in found["warnings"]) is (delta != 5)

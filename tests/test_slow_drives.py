"""Drives that last far longer than the full equation can follow."""

from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from helpers import DATA, assert_meets_reference, case, near
from scipy.interpolate import CubicSpline

import fpsphere
from fpsphere import InputError
from fpsphere.case.case import reduction
from fpsphere.wer.check.chain import chain_rates
from fpsphere.wer.two_state import exchange
from fpsphere.wer.two_state import solve as two_state
from fpsphere.wer.two_state.axial import axial_mode


@pytest.mark.parametrize("name", ["field-ramp", "current-ramp", "reflow", "oblique-ramp"])
def test_each_reference_is_met(name):
    assert_meets_reference(fpsphere.run(case(f"slow/{name}")), f"slow/{name}")


def ramp(seconds, **changes):
    end = f"{seconds} s"
    field = [0, 0, [["0 s", "0 Oe"], [end, "-2400 Oe"]]]
    return case("slow/field-ramp", field__h=field, time={"end": end}, **changes)


@pytest.mark.parametrize("seconds", [1e-5, 1e-6, 1e-8])
def test_a_shorter_ramp_meets_the_full_equation(seconds, monkeypatch):
    found = fpsphere.run(ramp(seconds))
    monkeypatch.setattr(two_state, "applies", lambda *_: False)
    full = fpsphere.run(ramp(seconds, numerics__tolerance=2e-3))
    assert found.converged
    assert (abs(found.p_switch - full.p_switch) <= found.p_switch_error + full.p_switch_error).all()


def test_a_write_between_slow_ramps_is_solved_by_the_full_equation():
    pulse = [["1 ms", 0], ["1 ms", "-50 uA"], ["1.00001 ms", "-50 uA"], ["1.00001 ms", 0]]
    slow = [["0 s", 0], ["0.5 ms", "1 uA"], *pulse, ["2 ms", "1 uA"]]
    found = fpsphere.run(
        case("slow/current-ramp", stt__current=slow, time={"end": "2 ms"}, numerics__rates=["wer"])
    )
    time = {"end": "10 ns", "relax": "200 ns"}
    alone = case("slow/current-ramp", stt__current="-50 uA", time=time, numerics={})
    assert len(found.summary["slow_spans"]) == 2
    assert found.wer[-1] == near(fpsphere.run(alone).wer_settled[-1], rel=0.01)


def test_what_needs_the_full_equation_is_refused_by_name():
    with pytest.raises(InputError, match=r"numerics\.method"):
        fpsphere.run(ramp(1, numerics__method="path-integral"))


def test_target_varies_the_plateau_of_a_pulse_with_edges():
    def pulse(width):
        corners = (0, 0), (1, -2.5), (width - 0.5, -2.5), (width + 1.5, 0)
        current = [[f"{t} tau", f"{i} Ic"] for t, i in corners]
        return case("axial-classic", stt__current=current, time={"end": f"{width + 3} tau"})

    found = fpsphere.target(pulse(4), 1e-6, workers=1)
    assert found.converged
    assert fpsphere.run(pulse(found.summary["tau"])).wer[-1] == near(1e-6, rel=0.02)
    assert np.isfinite(found.summary["tau_error"])
    assert found.plot().axes


@pytest.mark.parametrize("name", ["drifting", "deep-ramp"])
def test_a_drive_into_a_deep_far_well_is_met_and_verified(name):
    found = fpsphere.run(case(f"deep/{name}"), verify=True)
    assert_meets_reference(found, f"deep/{name}")
    assert (found.summary["verified"], found.summary["verified_share"]) == (True, 1)


def test_a_ramp_that_is_neither_fast_nor_slow_is_met():
    assert_meets_reference(fpsphere.run(case("deep/middle-ramp")), "deep/middle-ramp")


def test_the_second_method_meets_a_reference_by_itself():
    reduced = reduction(case("deep/middle-ramp"))
    found = chain_rates(reduced.problem, reduced.numerics, np.inf, lambda: None)
    table = {"tau": reduced.problem.times}
    for name, estimate in found.items():
        table |= {name: estimate.values, f"{name}_error": estimate.errors}
    assert_meets_reference(SimpleNamespace(table=table, converged=True), "deep/middle-ramp")


def test_verify_is_false_where_the_rates_of_a_slow_drive_are_three_per_cent_wrong(monkeypatch):
    def spoilt(model):
        mode, errors = axial_mode(model)
        return mode._replace(decay=mode.decay + 0.03), errors

    monkeypatch.setattr(exchange, "axial_mode", spoilt)
    assert fpsphere.run(case("slow/field-ramp"), verify=True).summary["verified"] is False


def oblique(field, **numerics):
    return fpsphere.Case(
        device={"alpha": 0.3, "delta": 30},
        field={"h": ["0.1 Hk", 0, field]},
        time={"end": "1e7 tau", "every": "5e6 tau"},
        numerics=numerics,
    )


def test_verify_checks_the_rows_of_a_long_hold_without_symmetry():
    right = fpsphere.run(oblique("-0.05 Hk"), verify=True, workers=1).summary
    assert (right["verified"], right["verified_share"]) == (True, 1)
    coarse = oblique("-0.05 Hk", mesh=[16, 32], scheme="upwind")
    assert fpsphere.run(coarse, verify=True, workers=1).summary["verified"] is False


@pytest.mark.parametrize("wrong", [0, 0.1])
def test_verify_checks_the_escape_rate_of_a_slow_drive_without_symmetry(wrong, monkeypatch):
    solve = exchange._of_macrospin

    def spoilt(*arguments):
        right = solve(*arguments)
        return right._replace(logs=right.logs + wrong)

    monkeypatch.setattr(exchange, "_of_macrospin", spoilt)
    ramp = [["0 tau", "-0.04 Hk"], ["1e7 tau", "-0.05 Hk"]]
    summary = fpsphere.run(oblique(ramp, tolerance=0.03), verify=True, workers=1).summary
    assert [check["agrees"] for check in summary["verified_escapes"]] == [not wrong] * 2
    assert summary["verified"] is (False if wrong else None)


def test_the_second_method_keeps_to_its_allowance_between_two_rows():
    rng = np.random.default_rng(0)
    trace = [[f"{2 * k} tau", f"{level} Ic"] for k, level in enumerate(rng.normal(size=3000) / 9)]
    time = {"end": "6000 tau", "every": "6000 tau"}
    reduced = reduction(case("axial-classic", stt__current=trace, time=time))
    steps = []
    found = chain_rates(reduced.problem, reduced.numerics, 0.1, lambda: steps.append(1))
    assert np.isnan(found["wer"].values[-1])
    assert len(steps) < 200


def test_an_edge_after_a_holding_current_leaves_the_row_before_it_alone():
    hold = [["0 tau", "-0.8 Ic"], ["1e9 tau", "-0.81 Ic"]]
    cell = fpsphere.Case(
        device={"alpha": 0.01, "delta": 18},
        stt={"current": hold},
        time={"end": "1e9 tau", "every": "5e8 tau"},
        numerics={"floor": 1e-25},
    )
    stopped = cell.replace({"stt.current": [*hold, ["1e9 tau", 0]], "time.end": "1.5e9 tau"})
    assert fpsphere.run(stopped).wer[2] == near(fpsphere.run(cell).wer[2], rel=0.01)


def test_sweeps_of_a_cell_with_a_high_barrier_are_fitted():
    """The events are quantiles of the reference's curve, which another method gave."""
    truth = np.genfromtxt(DATA / "deep" / "deep-ramp.csv", delimiter=",", names=True)
    known = (truth["p_switch"] > 1e-4) & (truth["p_switch"] < 0.9999)
    hazards = np.log(-np.log1p(-truth["p_switch"][known]))
    shares = (np.arange(2000) + 0.5) / 2000
    fields = CubicSpline(hazards, truth["tau"][known] / 1e8)(np.log(-np.log1p(-shares)))
    rows = "".join(f"20000,{-2000 * field:.2f}\n" for field in fields)
    Path("sweeps.csv").write_text(f"sweep rate (Oe/s),Hz (Oe)\n{rows}")
    device = {"alpha": 0.01, "delta": 150, "hk": "2000 Oe", "tau_d": "1 ns"}
    cell = fpsphere.Case(device=device, time={"end": "1 s"})
    found = fpsphere.fit(cell, "sweeps.csv", ["device.delta"], workers=1).summary
    assert found["parameters"]["device.delta"] == near(200, rel=0.01)

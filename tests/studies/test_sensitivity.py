"""The slopes of `run --sensitivity`, against references and against differences of whole runs."""

import csv

import numpy as np
import pytest
from helpers import DATA, assert_close, case, invoke, near

import fpsphere
from fpsphere.pathint import adjoint
from fpsphere.runtime.watch import Watch
from fpsphere.studies import slopes
from fpsphere.studies.parameters import Parameter, in_si
from fpsphere.studies.rates import Solver
from fpsphere.studies.response import at_end
from fpsphere.studies.sensitivity import job

STEP = 0.004


@pytest.fixture
def few_intervals(monkeypatch):
    for name in ("BY_ADJOINT", "ON_LINE", "ON_SPHERE"):
        monkeypatch.setattr(job, name, 2)


def by_key(result, column="log_slope"):
    table = result.tables["sensitivity"]
    return dict(zip(table["key"].tolist(), table[column], strict=True))


def slope_of(cell, key, rate, floor=1e-14):
    """Return one slope and its error, without the rest of the job."""
    cell = in_si(cell)
    parameter = Parameter.of(cell, key)

    def ask(own):
        return at_end(own, rate, floor)

    question = slopes.Question(ask(cell), [lambda step: job._moved(ask, cell, parameter, step)])
    with Solver(1, Watch()) as solver:
        (found,) = slopes.fine_slopes([question], solver, "")
    return np.ravel(found) / parameter.large_change(cell)


def by_runs(cell, key, rate, **numerics):
    cell = in_si(cell).replace({"numerics": {"rates": [rate], "tolerance": 0.002, **numerics}})
    parameter = Parameter.of(cell, key)
    step = STEP * parameter.large_change(cell)
    logs = []
    for value in (parameter.value + step, parameter.value - step):
        moved = cell.replace({key: parameter.written(value)})
        moved = moved.replace({"time.every": moved.get("time.end")})
        logs.append(np.log(fpsphere.run(moved, workers=1, _escape=False).table[rate][-1]))
    return (logs[0] - logs[1]) / (2 * step)


def axial(current="-2 Ic", **changes):
    tables = {"device": {"alpha": 0.1, "delta": 40}, "stt": {"current": current}}
    return fpsphere.Case(**tables, time={"end": "5 tau"}).replace(
        {key.replace("__", "."): value for key, value in changes.items()}
    )


def test_the_command_meets_the_reference_slopes():
    done = invoke("run", DATA / "tails/sot-working.toml", "--sensitivity", "--out", "out")
    result = fpsphere.load_result("out")
    found, errors = by_key(result), by_key(result, "log_slope_error")
    with (DATA / "why/sot-working-slopes.csv").open() as file:
        for row in csv.DictReader(file):
            assert found[row["key"]] == near(
                float(row["log_slope"]), margin=errors[row["key"]] + 0.01
            )
            assert errors[row["key"]] < max(0.02 * abs(found[row["key"]]), 0.05)
    assert list(map(abs, found.values())) == sorted(map(abs, found.values()), reverse=True)
    assert "sot.current" in done.stdout
    assert "sensitivity.png" in result.summary["files"]

    in_time = result.tables["sensitivity-time"]
    assert in_time["sot.current"] @ in_time["width_tau"] * 0.365 == near(60.27, 0.01)
    assert 1.5 < in_time["tau"][in_time["sot.current"].argmax()] < 2


def random_cell(kind):
    rng = np.random.default_rng(sum(map(ord, kind)))
    alpha, delta, h = rng.uniform(0.2, 0.3), rng.uniform(15, 25), rng.uniform(0.1, 0.2, 3)
    device = {"alpha": alpha, "delta": delta, "tau_d": "2 ns"}
    field = {"h": [f"{h[0]} Hk", f"{h[1] / 2} Hk", f"{-h[2] / 2} Hk"]}
    pulse = [[0, 0], ["0.3 tau", "-2.6 Ic"], ["2 tau", "-2.2 Ic"], ["2 tau", 0]]
    stt = {"current": pulse, "asymmetry": rng.uniform(1, 1.4)}
    time = {"end": "2.4 tau", "relax": "1.5 tau"}
    if kind == "volumes":
        stt["current"] = "-2.5 Ic"
        tables = {"numerics": {"method": "finite-volume"}, "time": {"end": "2 tau"}}
        return fpsphere.Case(device=device, stt=stt, field=field, **tables)
    if kind == "paths":
        return fpsphere.Case(device=device, stt=stt, field=field, time=time)
    changes = {"device.alpha": alpha, "time": {"end": "1.5 tau"}, "numerics": None}
    changes |= {
        "stt.current": "-2 Ic",
        "device.alpha": alpha / 2,
        "thermal.time_constant": "0.5 tau",
    }
    changes |= {"field": field} if kind == "heated paths" else {}
    return case("junction/heated").replace(changes | {"thermal.resistance": "0.01 K/uW"})


@pytest.mark.parametrize(
    ("kind", "rate", "keys"),
    [
        ("paths", "wer_settled", "device.alpha device.delta device.tau_d field.h.z time.relax"),
        ("paths", "p_switch", "stt.current stt.asymmetry field.h.y device.easy_axis.x time.end"),
        ("volumes", "wer", "device.alpha field.h.x"),
        ("heated line", "wer", "junction.tmr device.ki"),
        ("heated paths", "wer", "thermal.resistance stt.current device.ms"),
    ],
)
def test_slopes_are_the_differences_of_whole_runs(kind, rate, keys):
    cell = random_cell(kind)
    assert slopes.takes_adjoint(at_end(cell, rate)) == kind.endswith("paths")
    other = {"method": "path-integral"} if kind == "volumes" else {}
    for key in keys.split():
        size = Parameter.of(in_si(cell), key).large_change(cell)
        slope, error = size * slope_of(cell, key, rate)
        true = size * by_runs(cell, key, rate, **other)
        assert slope == near(true, 0.01, margin=0.003), key
        assert 0 < error < max(0.02 * abs(true), 0.05), key


def test_a_long_solve_finds_its_masses_again_part_by_part(monkeypatch):
    cell = random_cell("paths")
    whole = slope_of(cell, "device.delta", "wer_settled")
    monkeypatch.setattr(adjoint, "KEPT_MASSES", 2e4)
    assert_close(slope_of(cell, "device.delta", "wer_settled"), whole, 1e-4)


@pytest.mark.parametrize("sot", [None, {"current": "1e-4 Ic"}], ids=["line", "paths"])
def test_the_rim_of_the_starting_well_moves_with_the_field(sot):
    """Much of so short a hold's rate comes from the cells that start beside the rim."""
    cell = axial(0, device__alpha=0.3, device__delta=20, time__end="1 tau")
    cell = cell.replace({"field.h": [0, 0, "-0.1 Hk"]})
    true = by_runs(cell, "field.h.z", "p_switch")
    assert slope_of(cell.replace({"sot": sot}), "field.h.z", "p_switch")[0] == near(true, 0.01)


def test_a_key_near_zero_has_the_slope_that_it_has_at_zero():
    found = [slope_of(axial(field__h=[0, 0, h]), "field.h.z", "wer")[0] for h in (0, "1e-6 Hk")]
    assert found[0] > 5
    assert found[1] == near(found[0], 0.002)


@pytest.mark.usefixtures("few_intervals")
def test_a_pulse_that_ends_with_the_run_has_the_slope_of_a_shorter_one():
    pulse = [[0, "-2 Ic"], ["5 tau", "-2 Ic"], ["5 tau", 0]]
    result = fpsphere.run(axial(pulse), sensitivity=True, workers=1)
    assert by_key(result, "slope")["time.end"] == near(by_runs(axial(), "time.end", "wer"), 0.01)
    assert "for a shorter run" in " ".join(result.summary["notes"])
    assert by_key(result, "slope")["field.h.x"] == by_key(result, "slope_error")["field.h.x"] == 0


@pytest.mark.usefixtures("few_intervals")
def test_spreads_weigh_the_keys_of_a_read_that_ends_under_its_floor():
    fitted = {"free": ["device.delta", "stt.current"], "values": [60, -0.2]}
    fitted |= {"standard_errors": [2, 0.01], "correlations": [[1, -0.5], [-0.5, 1]]}
    cell = axial("-0.2 Ic", device__delta=60, fitted=fitted)
    cell = cell.replace({"variation.device.delta": {"sigma": "5 %"}})
    result = fpsphere.run(cell, sensitivity=True, workers=1)
    assert result.summary["sensitivity"]["quantity"] == "p_switch"
    assert 1e-19 < result.summary["sensitivity"]["value"] < 1e-15
    delta, current = (by_key(result, "slope")[key] for key in fitted["free"])
    assert delta == near(-(0.8**2), 0.05)
    assert by_key(result, "sigma_effect")["device.delta"] == near(-3 * delta)
    assert by_key(result, "fit_effect")["device.delta"] == near(abs(2 * delta - 0.005 * current))
    assert len(result.plot("sensitivity").axes) == 3


def test_a_rate_without_slopes_keeps_its_curve_and_is_in_doubt():
    result = fpsphere.run(axial(0, device__delta=200), sensitivity=True, workers=1)
    assert result.converged is False
    assert "ends below 1e-30" in result.warnings[-1]
    assert result.wer[-1] == near(1)

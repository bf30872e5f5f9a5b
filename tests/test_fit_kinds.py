"""`fit` on each kind of table, and on several at once."""

import tomllib
from pathlib import Path

import numpy as np
import pytest
from helpers import DATA, assert_close, case, cli, measurements, near

import fpsphere
from fpsphere import InputError

MEASURED = DATA / "measured"
TRUTH = tomllib.loads((MEASURED / "truth.toml").read_text())


def assert_true_values(summary, truth):
    assert summary["converged"]
    assert not any(entry["missed_lines"] for entry in summary["data"])
    for key, true in truth.items():
        found, error = (summary[part][key] for part in ("parameters", "standard_errors"))
        assert abs(found - true) <= max(3 * error, 0.01 * abs(true))
        assert error < 0.05 * abs(true)


@pytest.mark.parametrize("name", TRUTH)
def test_each_kind_gives_its_true_values(name):
    lines = (MEASURED / f"{name}.csv").read_text().splitlines()
    if name == "conditions":  # One current of three has all the conditions.
        lines = [line for k, line in enumerate(lines) if not k or ",-42," in line]
    Path("table.csv").write_text("\n".join(lines))
    found = fpsphere.fit(MEASURED / f"{name}.toml", "table.csv", list(TRUTH[name]))
    assert_true_values(found.summary, TRUTH[name])
    assert found.plot().axes


def test_two_tables_fit_together_from_a_far_guess():
    text = (MEASURED / "sweeps.csv").read_text().replace("switching field", "coil", 1)
    Path("events.csv").write_text(
        "".join(f"{row},{k or 'run'}\n" for k, row in enumerate(text.splitlines()))
    )
    tables = (MEASURED / "field-pulses.csv", "events.csv")
    options = ("--column", "coil=field.h.z", "--ignore", "run", "--set", "device.delta=100")
    cli(
        "fit",
        MEASURED / "sweeps.toml",
        *tables,
        "--free=device.delta,device.hk",
        *options,
        "--out=fit",
    )
    found = fpsphere.load_result("fit")
    assert_true_values(found.summary, TRUTH["sweeps"])
    assert not found.warnings
    assert [entry["kind"] for entry in found.summary["data"]] == ["pulses", "sweeps"]
    assert Path("fit/fit-2.png").exists()


def test_a_table_without_counts_is_weighted_by_its_scatter():
    rows = np.loadtxt(MEASURED / "dwell.csv", delimiter=",", skiprows=1)
    noisy = rows[:, 1] * np.exp(np.random.default_rng(0).normal(0.3, 0.5, len(rows)))
    tables = [MEASURED / "dwell.csv", {"I (uA)": rows[:, 0], "dwell up (us)": noisy}]
    found = fpsphere.fit(MEASURED / "dwell.toml", tables, list(TRUTH["dwell"]), workers=1)
    assert_true_values(found.summary, TRUTH["dwell"])
    assert found.summary["data"][1]["deviance"] == near(len(rows), rel=0.05)


def test_a_matrix_may_have_gaps_and_counts():
    Path("m.csv").write_text("I (uA),errors 5 ns,errors 1 us,trials\n-50,7,,100\n-40,30,2,200\n")
    found = measurements("m.csv", case("measured/matrix"))
    assert_close(found.widths, [5e-9, 5e-9, 1e-6])
    assert_close(found.rates, [0.07, 0.15, 0.01])


def test_directions_follow_the_polarizer():
    Path("d.csv").write_text("dir,I (uA),t (ns),WER\nP→AP,50,5,0.1\nAP to P,50,5,0.1\n", "utf-8")
    found = measurements("d.csv", case("measured/matrix", stt__direction=[0, 0, -1])).settings
    assert found.conditions["device.start"] == ["down", "up"]
    assert_close(found.levels, [-50e-6, 50e-6])


def test_back_hopping_is_named():
    lines = (MEASURED / "directions.csv").read_text().splitlines()[:13]
    lines += ["P->AP,90,12,3000,1000000", "P->AP,100,12,20000,1000000"]
    Path("hops.csv").write_text("\n".join(lines))
    cell = case("measured/directions", stt__asymmetry=1.3)
    found = fpsphere.fit(cell, "hops.csv", ["device.ki", "device.alpha"])
    assert found.summary["data"][0]["missed_lines"] == [14, 15]
    assert any("lines 14, 15" in warning for warning in found.warnings)


@pytest.mark.parametrize(
    ("options", "words"),
    [({"ignore": ["wafer"]}, "no table has"), ({"columns": {"events": "device.x"}}, "unknown key")],
)
def test_an_option_that_cannot_act_is_refused(options, words):
    with pytest.raises(InputError, match=words):
        fpsphere.fit(MEASURED / "dwell.toml", MEASURED / "dwell.csv", ["device.delta"], **options)


def test_the_stack_may_be_stated_as_in_a_paper():
    def derived(**device):
        size = {"ms": "1200 kA/m", "alpha": 0.01, "thickness": "1.5 nm", "diameter": "30 nm"}
        cell = fpsphere.Case(device=size | device, time={"end": "1 ns"})
        found = fpsphere.run(cell).summary["derived"]
        return np.array([found["delta"], found["tau_d"]])

    usual = derived(hk="240 kA/m")
    keff = 2e-7 * np.pi * 1.2e6 * 2.4e5
    assert_close(derived(keff=f"{keff} J/m^3"), usual, rtol=1e-6)
    assert_close(derived(delta=usual[0]), usual, rtol=1e-6)
    assert_close(derived(hk="240 kA/m", g_factor=4.0046), usual / [1, 2], rtol=1e-3)


def test_a_table_of_the_vcma_example_gives_its_keys_back():
    true = case("vcma", time__relax="4 ns", time__every="0.25 ns")
    runs = {volts: fpsphere.run(true.replace({"stt.voltage": volts})) for volts in (0.9, 1.1)}
    table = {
        "V (V)": np.repeat(list(runs), 6),
        "width (s)": np.concatenate([run.time_s[1:] for run in runs.values()]),
        "WER": np.concatenate([run.wer_settled[1:] for run in runs.values()]),
    }
    truth = {"junction.vcma_voltage": 1.0, "device.delta": 30}
    found = fpsphere.fit(true.replace({k: 1.1 * v for k, v in truth.items()}), table, list(truth))
    assert found.summary["parameters"] == near(truth, rel=0.01)


def test_tau_p_alone_is_a_pulse_width():
    table = {"I (uA)": [-50, -50], "tau_p (ns)": [4, 8], "WER": [0.5, 0.01]}
    found = fpsphere.fit(case("measured/matrix"), table, ["device.ki"], workers=1)
    assert found.summary["data"][0]["kind"] == "pulses"

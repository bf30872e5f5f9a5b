"""`fit` on each kind of table, and on several at once."""

import tomllib
from pathlib import Path

import numpy as np
import pandas
import pytest
from helpers import DATA, RUNS, case, cli, near
from scipy.interpolate import CubicSpline

import fpsphere
from fpsphere import InputError
from fpsphere.case.keys import parse_key
from fpsphere.studies.parameters import number_of

MEASURED = DATA / "measured"
KINDS = tomllib.loads((MEASURED / "truth.toml").read_text())
LAB, FITS = DATA / "lab", DATA / "inputs" / "fits"
LAYOUTS = tomllib.loads((LAB / "truth.toml").read_text())
TABLES = DATA / "inputs" / "tables"
TRUE_VALUES = tomllib.loads((TABLES / "truth.toml").read_text())


def assert_true_values(summary, truth):
    assert summary["converged"]
    assert not any(entry["missed_lines"] for entry in summary["data"])
    for key, true in truth.items():
        found, error = (summary[part][key] for part in ("parameters", "standard_errors"))
        assert abs(found - true) <= max(3 * error, 0.01 * abs(true))
        assert error < 0.05 * abs(true)


@pytest.mark.parametrize("name", KINDS)
def test_each_kind_gives_its_true_values(name):
    lines = (MEASURED / f"{name}.csv").read_text().splitlines()
    if name == "conditions":  # One current of three has all the conditions.
        lines = [line for k, line in enumerate(lines) if not k or ",-42," in line]
    Path("table.csv").write_text("\n".join(lines))
    found = fpsphere.fit(MEASURED / f"{name}.toml", "table.csv", list(KINDS[name]))
    assert_true_values(found.summary, KINDS[name])
    assert found.plot().axes


@pytest.mark.parametrize("name", LAYOUTS)
def test_each_layout_of_a_lab_gives_its_true_values(name):
    truth = LAYOUTS[name]
    found = fpsphere.fit(LAB / f"{name}.toml", LAB / f"{name}.csv", list(truth), workers=1)
    summary = found.summary
    assert (found.converged, found.warnings) == (True, [])
    assert summary["data"][0]["layout"] == name.replace("-", " ")
    for key, true in truth.items():
        error = summary["standard_errors"][key]
        assert abs(summary["parameters"][key] - true) < 4 * error < 0.25 * abs(true)
    assert len(found.plot().axes) == 2


def fitted(name, free, tables=None, **options):
    return fpsphere.fit(FITS / f"{name}.toml", tables or FITS / f"{name}.csv", free, **options)


def test_a_curved_valley_is_followed_to_its_minimum():
    truth = {"device.ki": 1.47e-3, "device.ms": 1.15e6, "device.alpha": 0.007}
    truth |= {"stt.polarization": 0.6, "thermal.curie_temperature": 1000}
    found = fitted("stack", list(truth), [FITS / "stack-counts.csv", FITS / "stack-sweeps.csv"])
    assert_true_values(found.summary, truth)
    assert found.summary["deviance"] < 73


def test_a_sigmoid_reaches_its_least_squares_and_the_summary_describes_that_cell():
    found = fitted("sigmoid", ["device.delta", "stt.critical_current"], workers=1)
    truth = {"device.delta": 92.35, "stt.critical_current": 140.2e-6}
    assert found.summary["parameters"] == near(truth, rel=2e-3)
    assert found.summary["derived"]["delta"] == near(92.35, rel=2e-3)
    assert "Δ = 92." in found.plot().texts[1].get_text()


def test_single_stays_are_not_taken_for_means():
    found = fitted("single-dwells", ["device.delta", "device.hk"], workers=1)
    assert_true_values(found.summary, {"device.delta": 14, "device.hk": 63662})


def test_an_applied_field_is_added_to_the_offset_on_request():
    found = fitted("offset", ["device.delta", "device.hk"], columns={"Hz": "+field.h.z"}, workers=1)
    assert_true_values(found.summary, {"device.delta": 14, "device.hk": 63662})
    assert not found.warnings


def test_a_fit_leaves_a_plateau_on_which_every_bit_has_flipped():
    cell = case("lab/bake", device__delta=16)
    found = fpsphere.fit(cell, LAB / "bake.csv", list(LAYOUTS["bake"]), workers=1)
    assert_true_values(found.summary, LAYOUTS["bake"])


def test_a_bake_of_an_array_misfits_one_cell_and_is_not_blamed_on_back_hopping():
    cell = case("lab/bake", variation=None)
    found = fpsphere.fit(cell, LAB / "bake.csv", ["device.delta"], workers=1)
    words = " ".join(found.warnings)
    assert found.summary["data"][0]["misfit"]
    assert "[variation]" in words
    assert "back-hopping" not in words
    later = fpsphere.run(fpsphere.Case(**found.summary["fitted_case"]), workers=1)
    assert any("does not describe" in warning for warning in later.warnings)


def test_probabilities_without_counts_can_misfit():
    found = fitted("misfit", ["device.tau_d", "junction.vcma_voltage"])
    assert any("does not describe" in warning for warning in found.warnings)


def test_a_floor_is_left_out_of_the_values_and_warns_of_stronger_writes():
    true = case("inputs/fits/stack-truth", device__temperature="25 degC")
    found = fpsphere.fit(true, FITS / "floor.csv", ["device.ki", "stt.polarization"])
    assert found.summary["parameters"] == near(
        {"device.ki": 1.47e-3, "stt.polarization": 0.6}, 0.005
    )
    assert {21, 22} <= set(found.summary["data"][0]["missed_lines"])
    assert any("back-hopping" in warning for warning in found.warnings)
    cell = fpsphere.Case(**found.summary["fitted_case"])
    for volts, warns in (("-0.7 V", True), ("-0.4 V", False)):
        warnings = fpsphere.run(cell.replace({"stt.voltage": volts})).warnings
        assert any("missed the measurements" in warning for warning in warnings) == warns


def test_a_second_fit_has_the_error_of_the_keys_that_it_holds():
    """Once Δ is held, the sweeps fix H_K closely. All its doubt is that of Δ, as in a joint fit."""
    table = LAB / "histogram.csv"
    first = fpsphere.fit(LAB / "histogram.toml", table, ["device.delta", "device.hk"], workers=1)
    cell = fpsphere.Case(**first.summary["fitted_case"])
    second, alone = (
        fpsphere.fit(own, table, ["device.hk"], workers=1).summary
        for own in (cell, cell.replace({"fitted": None}))
    )
    joint = first.summary["standard_errors"]["device.hk"]
    assert second["standard_errors"]["device.hk"] == near(joint, rel=0.02)
    assert alone["standard_errors"]["device.hk"] < joint / 3
    assert second["fitted_case"]["fitted"]["correlations"][0][1] == near(
        first.summary["correlations"]["device.delta"]["device.hk"], rel=0.01
    )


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
    assert_true_values(found.summary, KINDS["sweeps"])
    assert not found.warnings
    assert [entry["kind"] for entry in found.summary["data"]] == ["pulses", "sweeps"]
    assert Path("fit/fit-2.png").exists()


def test_a_table_without_counts_is_weighted_by_its_scatter():
    rows = np.loadtxt(MEASURED / "dwell.csv", delimiter=",", skiprows=1)
    noisy = rows[:, 1] * np.exp(np.random.default_rng(0).normal(0.3, 0.5, len(rows)))
    tables = [MEASURED / "dwell.csv", {"I (uA)": rows[:, 0], "dwell up (us)": noisy}]
    found = fpsphere.fit(MEASURED / "dwell.toml", tables, list(KINDS["dwell"]), workers=1)
    assert_true_values(found.summary, KINDS["dwell"])
    assert found.summary["data"][1]["deviance"] == near(len(rows), rel=0.05)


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


@pytest.mark.parametrize("name", TRUE_VALUES)
def test_each_table_gives_its_true_values(name):
    truth = dict(TRUE_VALUES[name])
    cell = fpsphere.load_case(TABLES / truth.pop("case"))
    source = "sot" if "sot" in name else "stt"
    keys = {f"{source if 'current' in k else 'device'}.{k}": v for k, v in truth.items()}
    result = fpsphere.fit(cell, TABLES / name, list(keys), workers=1)
    assert result.converged
    assert not any("does not describe" in warning for warning in result.warnings)
    for key, raw in keys.items():
        true = number_of(cell, parse_key(key), raw)[0]
        found, error = (result.summary[part][key] for part in ("parameters", "standard_errors"))
        assert abs(found - true) <= max(3 * error, 0.01 * true)
        assert error < (0.015 if name == "read.csv" else 0.15) * true
    assert result.plot().axes


def test_temperature_and_field_columns_act():
    true, rows = case("inputs/varied-width", variation=None), []
    for kelvin, field, current in np.ndindex(2, 2, 2):
        row = {"Temperature (K)": 250 + 150 * kelvin, "Hz (mT)": 40 * field}
        row["I (uA)"] = -45 - 10 * current
        changes = {"device.temperature": row["Temperature (K)"], "field.h.z": f"{40 * field} mT"}
        cell = true.replace(changes | {"stt.current": f"{row['I (uA)']} uA"})
        rows.append(row | {"t (ns)": 20, "WER": fpsphere.run(cell).wer[-1]})
    table = {name: [row[name] for row in rows] for name in rows[0]}
    result = fpsphere.fit(true.replace({"device.ki": "1.08 mJ/m^2"}), table, ["device.ki"])
    assert result.summary["parameters"]["device.ki"] == near(1.053e-3, rel=1e-3)
    assert result.summary["deviance"] < 0.01
    assert result.plot().axes


def test_a_fit_that_runs_to_the_end_of_a_range_says_so():
    table = {"I (uA)": [-6, -7, -8], "t (ns)": [20, 20, 20], "WER": [1e-3, 1e-4, 1e-5]}
    cell = case("inputs/varied-width", variation=None, stt__polarization=1.5)
    result = fpsphere.fit(cell, table, ["stt.polarization"], workers=1)
    assert result.converged is False
    assert any("stt.polarization to the end" in warning for warning in result.warnings)


def test_progress_never_falls():
    shares = []
    keys = ["device.delta", "stt.critical_current"]
    fpsphere.fit(
        TABLES / "guess.toml",
        TABLES / "ppm.csv",
        keys,
        progress=lambda _, done: shares.append(done),
    )
    assert len(shares) > 10
    assert shares == sorted(shares)


@pytest.mark.parametrize("counted", [False, True])
def test_a_fit_to_switching_probabilities(counted):
    true, rng = case("calibration", time={"end": "6 ns"}), np.random.default_rng(0)
    currents = np.linspace(-40, -130, 12)
    chances = [
        fpsphere.run(true.replace({"stt.current": f"{i} uA"})).p_switch[-1] for i in currents
    ]
    data = pandas.DataFrame(
        {"I (uA)": currents, "t (ns)": 6, "P_sw": rng.binomial(2000, chances) / 2000}
    )
    result = fpsphere.fit(
        true.replace({"stt.critical_current": "50 uA"}),
        data.assign(repetitions=2000) if counted else data,
        ["stt.critical_current"],
    )
    found, error = (
        result.summary[part]["stt.critical_current"] for part in ("parameters", "standard_errors")
    )
    assert abs(found - 40e-6) < 3.5 * error < 1e-6
    assert "Switching probability" in result.plot().texts[0].get_text()


def test_a_fit_to_both_polarities_of_counted_trajectories():
    true = fpsphere.Case(
        device={"alpha": 0.2, "delta": 40, "tau_d": "1 ns"},
        stt={"voltage": "-0.3 V", "critical_current": "30 uA", "asymmetry": "tmr"},
        junction={"resistance": "4 kohm", "tmr": 1},
        time={"end": "4 ns", "every": "1 ns"},
    )
    rows = []
    for seed, volts in enumerate((-0.22, -0.3, 0.2, 0.3)):
        start = {"stt.voltage": volts, "device.start": "up" if volts < 0 else "down"}
        counted = fpsphere.trajectories(true.replace(start), 30_000, seed=seed)
        rows.append((volts, counted.time_s[1 + seed % 2 * 2], counted.failures[1 + seed % 2 * 2]))
        rows += [
            (
                volts,
                1e-9 * n,
                fpsphere.trajectories(
                    true.replace(start | {"time.end": 1e-9 * n}), 30_000, seed=10 * n + seed
                ).failures[-1],
            )
            for n in (2, 4)
        ]
    data = dict(zip(("V (V)", "width (s)", "errors"), np.array(rows).T, strict=True)) | {
        "trials": [30_000] * len(rows)
    }
    truth = {"device.delta": 40, "stt.critical_current": 30e-6, "device.tau_d": 1e-9}
    found = fpsphere.fit(
        true.replace({key: 1.2 * value for key, value in truth.items()}), data, list(truth)
    ).summary
    for key, value in truth.items():
        assert (
            abs(found["parameters"][key] - value) < 3 * found["standard_errors"][key] < 0.3 * value
        )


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


def test_a_small_table_without_counts_does_not_take_over_a_joint_fit():
    points = np.loadtxt(LAB / "half-points.csv", delimiter=",", skiprows=1)[[1, 5]]
    small = {"width (ns)": points[:, 0], "I50 (uA)": points[:, 1] * [0.97, 1.04]}
    found = fpsphere.fit(LAB / "shots.toml", [LAB / "shots.csv", small], list(LAYOUTS["shots"]))
    assert_true_values(found.summary, LAYOUTS["shots"])

"""Circuit models in real simulators, and the datasheet in a real browser."""

import os
import re
import shutil
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from helpers import DATA, assert_close, call, case, cli, near
from simulators import from_xyce, measured, vacask

import fpsphere
from fpsphere import InputError
from fpsphere.circuit.temperatures import Temperatures
from fpsphere.circuit.text import rendered

QUANTILES = (1e-2, 1e-5, 1e-9)
JUNCTION = {"resistance": "5 kohm", "tmr": 1.5, "v_half": 0.5}


@cache
def exported(name, form="spice"):
    return fpsphere.export(case(f"junction/{name}"), form)


def true_times(times, wer, quantiles=QUANTILES):
    return np.interp(-np.log(quantiles), -np.log(wer[wer > 0]), times[wer > 0])


def spice_times(result, source, quantiles=QUANTILES):
    """`source` drives the node t{k}."""
    Path("cell.sp").write_text(result.texts["cell.sp"])
    lines = [
        (
            f"{source}\nX{{k}} t{{k}} 0 m{{k}} mtj quantile={q}\n.meas tran cross{{k}} when "
            f"v(m{{k}})=0"
        ).format(k=k)
        for k, q in enumerate(quantiles)
    ]
    found = measured("\n".join(lines) + "\n.tran 10p 40n")
    return np.array([found[f"cross{k}"] for k in range(len(quantiles))])


@pytest.mark.parametrize(("name", "volts"), [("voltage", -0.55), ("voltage-back", 0.42)])
def test_the_subcircuit_switches_at_the_references_times(name, volts):
    truth = np.genfromtxt(DATA / f"junction/{name}.csv", delimiter=",", names=True)
    found = spice_times(exported(name), f"V{{k}} s{{k}} 0 {volts}\nR{{k}} s{{k}} t{{k}} 2k")
    assert_close(found, true_times(truth["time_s"], truth["wer"]), rtol=0.02)
    assert "Measured error" in exported(name).texts["cell.sp"]
    assert "fixed temperature of 26.85 degC" in exported(name).texts["cell.sp"]


def test_a_constant_current_in_a_transverse_field():
    cell = case("stt-si", junction=JUNCTION, time__every="0.1 ns")
    result, solved = fpsphere.export(cell, quantile=1e-9), fpsphere.run(cell)
    found = spice_times(result, "I{k} 0 t{k} -50u", (0.5, *QUANTILES))
    assert_close(found, true_times(solved.time_s, solved.wer, (0.5, *QUANTILES)), rtol=0.02)


def test_it_follows_a_ramp_survives_many_writes_and_holds_under_a_read():
    ramp = fpsphere.run(
        case("junction/voltage", stt__voltage=[[0, 0], ["8 ns", "-0.6 V"]], time__end="20 ns")
    )
    found = spice_times(exported("voltage"), "V{k} s{k} 0 pwl(0 0 8n -0.6)\nR{k} s{k} t{k} 2k")
    assert_close(found, true_times(ramp.time_s, ramp.wer), rtol=0.06)
    crossings = "\n".join(f".meas tran c{n} when v(m)=0 cross={n}" for n in range(1, 7))
    found = measured(
        "V1 s 0 pulse(-0.55 0.55 25n 10p 10p 25n 50n)\nR1 s t 2k\nX1 t 0 m mtj quantile=1e-6\n"
        f"V2 r 0 -0.08\nX2 r 0 kept mtj\n{crossings}\n.meas tran least min v(kept)\n.meas "
        "tran last find v(kept) at=150n\n.tran 10p 150n"
    )
    assert found["c5"] - 100e-9 == near(found["c1"], rel=0.01)
    assert found["c6"] - 100e-9 == near(found["c2"], rel=0.01)
    assert found["last"] > 0.99


def test_both_benches_run_as_they_are_and_agree():
    exported("voltage").save(".")
    states = call(["ngspice", "-b", "bench.sp"]).stdout
    assert_close(
        [float(x) for x in re.findall(r"state\d += +(\S+)", states)], [-1, -1, 1, 1], atol=0.01
    )
    exported("voltage", "verilog-a").save(".", force=True)
    waves = vacask("bench")
    crossings = waves["time"][np.flatnonzero(np.diff(np.sign(waves["m"])))]
    assert_close(crossings, [float(x) for x in re.findall(r"_write += +(\S+)", states)], rtol=0.01)


def test_nvsim_gets_its_exact_keys_and_true_pulses():
    text = exported("voltage", "nvsim").texts["cell.cell"]
    entries = dict(re.findall(r"(?m)^-(.*): (.*)$", text))
    assert {
        "MemCellType",
        "ResistanceOn (ohm)",
        "SetPulse (ns)",
        "SetEnergy (pJ)",
        "ResetCurrent (uA)",
        "ReadMode",
    } <= set(entries)
    check = fpsphere.run(case("junction/voltage", time__end=f"{entries['ResetPulse (ns)']} ns"))
    assert check.wer[-1] == near(1e-9, rel=0.02)
    assert check.energy_J[-1] == near(1e-12 * float(entries["ResetEnergy (pJ)"]), rel=0.01)


@pytest.mark.parametrize(
    ("name", "changes", "words"),
    [
        ("sot", {}, "junction.resistance: missing"),
        ("junction/vcma", {}, "precession"),
        ("stt-si", {}, "junction"),
        (
            "junction/voltage",
            {"device__diameter": "9 nm", "device__ki": "0.7 mJ/m^2"},
            "below the cell's floor",
        ),
    ],
)
def test_a_cell_that_the_model_cannot_represent_is_refused(name, changes, words):
    with pytest.raises(InputError, match=words):
        fpsphere.export(case(name, **changes))


def test_the_report_equals_run_and_target_and_shows_in_a_browser():
    path = Path("<img src=x onerror=alert(1)>.toml")
    shutil.copy(DATA / "inputs/design.toml", path)
    cli(
        "report",
        path,
        "--out",
        "out",
        "--set",
        'requirements.temperatures=["-40 degC", "85 degC"]',
        "--set",
        "time.end=12 ns",
        "--set",
        "requirements.read=70 mV",
    )
    result = fpsphere.load_result("out")
    verdicts, best = (
        {v["name"]: v for v in result.summary["verdicts"]},
        result.summary["least_energy"],
    )
    cold = fpsphere.load_case(path, {"device.temperature": "-40 degC", "time.end": "12 ns"})
    hot = cold.replace(
        {
            "device.temperature": "85 degC",
            "stt": None,
            "junction": None,
            "time.end": "10 years",
            "numerics.floor": 1e-30,
        }
    )
    assert verdicts["wer"]["value"] == near(fpsphere.run(cold).wer[-1], rel=0.01)
    assert verdicts["read_disturb"]["verdict"] == "missed"
    assert result.summary["margins"]["field"]["value"] is None
    assert verdicts["wer"]["where"] == "-40 °C, P → AP"
    assert verdicts["retention"]["value"] == near(fpsphere.run(hot).p_switch[-1], rel=0.01)
    assert best["pulse"] == near(
        fpsphere.target(cold.replace({"stt.voltage": -best["drive"]}), 1e-9).summary["value"],
        rel=2e-3,
    )
    assert best["energy_J"] <= result.energy_J[result.meets == 1].min()

    flags = (
        "--headless --disable-gpu --disable-quic --no-first-run "
        "--disable-background-networking --disable-component-update --disable-sync"
    )
    root = ["--no-sandbox"] * (os.geteuid() == 0)
    page = Path("out/report.html").resolve().as_uri()
    shown = call(
        [
            "chromium",
            *flags.split(),
            *root,
            f"--user-data-dir={Path.cwd() / 'profile'}",
            "--dump-dom",
            page,
        ]
    ).stdout
    assert "<h1>&lt;img src=x" in shown
    assert set(re.findall(r'(?:src|href)="(.{5})', shown)) == {"data:"}
    assert shown.count("<section") == 6


@pytest.mark.usefixtures("no_margins")
def test_sections_that_the_case_cannot_fill_say_what_they_need():
    result = fpsphere.report(case("axial-classic"))
    page = result.texts["report.html"]
    assert "Read disturb is left out: it needs requirements.read" in page
    assert "Retention has no verdict" in page
    assert len(set(result.current_Ic)) > 10


def test_no_text_can_leave_a_comment():
    from fpsphere.circuit.text import comment

    assert comment(["a\n.include x\r\\"]) == ["a .include x"]


def spice_time(netlist, analysis=".tran 10p 40n"):
    Path("cell.sp").write_text(exported("voltage").texts["cell.sp"])
    return measured(f"{netlist}\n.meas tran cross when v(m)=0\n{analysis}")["cross"]


@pytest.mark.parametrize("count", [2, 8])
def test_a_multiplier_makes_junctions_in_parallel(count):
    for one, many in (("V1 t 0 -0.4",) * 2, ("I1 0 t -70u", f"I1 0 t {-70 * count}u")):
        single = spice_time(f"{one}\nX1 t 0 m mtj")
        assert spice_time(f"{many}\nX1 t 0 m mtj m={count}") == near(single, rel=1e-3)


@pytest.mark.parametrize("options", ["", ".options method=gear\n"])
@pytest.mark.parametrize("start", ["", " uic"])
def test_the_model_limits_a_coarse_step_itself(options, start):
    netlist = "V1 t 0 pwl(0 0 10p -0.3)\nX1 t 0 m mtj quantile=1e-6"
    coarse = spice_time(netlist, f"{options}.tran 10n 1u{start}")
    assert coarse == near(spice_time(netlist), rel=0.01)


def test_a_dc_sweep_keeps_the_state():
    Path("cell.sp").write_text(exported("voltage").texts["cell.sp"])
    netlist = "V1 t 0 0\nX1 t 0 m mtj start=-1\n.dc V1 -1 1 0.25\n.print dc v(m)"
    Path("test.sp").write_text(f"test\n.include cell.sp\n{netlist}\n.end\n")
    printed = call(["ngspice", "-b", "test.sp"]).stdout
    states = [float(m) for m in re.findall(r"(?m)^\d+\s+\S+\s+(\S+)\s*$", printed)]
    assert len(states) == 9
    assert max(states) < -0.99


@pytest.mark.parametrize("start", [0, 2])
def test_a_start_that_is_no_state_stops_both_simulators(start):
    Path("cell.sp").write_text(exported("voltage").texts["cell.sp"])
    Path("test.sp").write_text(
        f"test\n.include cell.sp\nV1 t 0 0.1\nX1 t 0 m mtj start={start}\n.op\n.end\n"
    )
    call(["ngspice", "-b", "test.sp"], status=1)
    with pytest.raises(AssertionError, match="start"):
        verilog_waves(f"start={start}", "step=1n")


def verilog_waves(parameters, options):
    Path("cell.va").write_text(exported("voltage", "verilog-a").texts["cell.va"])
    Path("test.sim").write_text(
        'test\nload "cell.va"\nmodel vsource vsource\nmodel mtj mtj\n'
        f"v1 (t 0) vsource dc=-0.3\ncell (t 0 m) mtj {parameters}\n"
        f'control\noptions rawfile="ascii"\nanalysis bench tran stop=1u {options}\nendc\n'
    )
    return vacask("test")


def test_the_verilog_model_starts_at_its_pole_under_uic_and_bounds_its_step():
    waves = verilog_waves("quantile=1e-6", 'step=10n icmode="uic"')
    crossing = np.interp(0, -waves["m"][1:], waves["time"][1:])
    assert waves["m"][1] > 0.99
    assert crossing == near(spice_time("V1 t 0 -0.3\nX1 t 0 m mtj quantile=1e-6"), rel=0.01)


@pytest.mark.parametrize(
    ("read", "mode", "key"),
    [("40 mV", "current", "ReadVoltage (V)"), ("6 uA", "voltage", "ReadCurrent (uA)")],
)
def test_nvsim_is_told_what_is_sensed(read, mode, key):
    entries = fpsphere.export(case("datasheet", requirements__read=read), "nvsim").summary[
        "entries"
    ]
    assert entries["ReadMode"] == mode
    assert {"ReadVoltage (V)", "ReadCurrent (uA)"} & set(entries) == {key}
    # NVSim needs more than MinSenseVoltage between its precharge, halfway, and either state.
    assert 0 < entries["MinSenseVoltage (mV)"] < 6e-3 * 7500 / 2


def test_a_sense_margin_is_kept_and_its_stand_in_is_warned_of():
    cell = case("junction/voltage", requirements={"read": "3 uA"})
    left_out = fpsphere.export(cell, "nvsim", wer=0.01, workers=1)
    assert left_out.summary["entries"]["MinSenseVoltage (mV)"] == near(0.8 * 3e-3 * 7500 / 2)
    assert any("--sense-margin" in warning for warning in left_out.warnings)
    assert "Vdd" in left_out.texts["cell.cell"]

    given = fpsphere.export(cell, "nvsim", wer=0.01, sense_margin="10 mV", workers=1)
    assert "-MinSenseVoltage (mV): 10\n" in given.texts["cell.cell"]
    assert "stand-in" not in " ".join([given.texts["cell.cell"], *given.warnings])
    with pytest.raises(InputError, match=r"11\.[23] mV .* above 4 uA"):
        fpsphere.export(cell, "nvsim", sense_margin="15 mV", workers=1)


def test_the_dialect_of_xyce_is_the_same_model():
    """Xyce is not installed, so its words are put back into those of ngspice."""
    result = fpsphere.export(case("junction/voltage"), "xyce", sense_margin="10 mV")
    assert "--sense-margin is used only by --format nvsim." in result.warnings
    from_xyce(result.texts["bench.sp"])
    netlist = "V1 t 0 -0.4\nX1 t 0 m mtj quantile=1e-12"
    expected = spice_time(netlist)
    Path("cell.sp").write_text(from_xyce(result.texts["cell.sp"]))
    found = measured(f"{netlist}\n.meas tran cross when v(m)=0\n.tran 10p 40n")["cross"]
    assert found == near(expected, rel=1e-3)


@pytest.mark.parametrize(
    ("quantile", "start", "celsius", "flag"),
    [
        (1e-6, 1, 27, 0),
        (0.5, -1, 85, 0),
        (1e-7, 1, 27, 1000),
        (0.6, 1, 27, 1000),
        (0.5, 0, 27, 1000),
        (0.5, 1, 86, 1000),
        (0.5, 1, -41, 1000),
    ],
)
def test_the_guard_for_xyce_needs_no_domain_error(quantile, start, celsius, flag):
    covered = Temperatures.over([233.15, 358.15]).for_template()
    guard = from_xyce(rendered("checks.sp", xyce=True, least=1e-6, range=covered))
    assert not re.search(r"ln\(|sqrt\(", guard)
    # The resistor that Xyce refuses has the condition of the source that is measured here.
    refused, flagged = re.findall(r"\{(.*) \?", guard)
    assert refused == flagged
    sources = re.sub(r"(?m)^R.*\n", "", guard)
    Path("cell.sp").write_text(f".param quantile={quantile} start={start}\n{sources}")
    found = measured(f".temp {celsius}\n.meas tran flag find v(outside) at=1p\n.tran 1p 2p")
    assert found["flag"] == flag

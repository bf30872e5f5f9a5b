"""The STT cell's circuit models, in real simulators."""

import re
from pathlib import Path

import numpy as np
import pytest
from helpers import DATA, assert_close, call, case, near
from simulators import Remembering, exported, from_xyce, measured, stt_time, vacask

import fpsphere
from fpsphere import InputError

QUANTILES = (1e-2, 1e-5, 1e-9)
JUNCTION = {"resistance": "5 kohm", "tmr": 1.5, "v_half": 0.5}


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


def test_the_dialect_of_xyce_is_the_same_model():
    """Xyce is not installed, so its words are put back into those of ngspice."""
    result = exported("voltage", "xyce", sense_margin="10 mV")
    assert "--sense-margin is used only by --format nvsim." in result.warnings
    from_xyce(result.texts["bench.sp"])
    netlist = "V1 t 0 -0.4\nX1 t 0 m mtj quantile=1e-12"
    expected = spice_time(netlist)
    Path("cell.sp").write_text(from_xyce(result.texts["cell.sp"]))
    found = measured(f"{netlist}\n.meas tran cross when v(m)=0\n.tran 10p 40n")["cross"]
    assert found == near(expected, rel=1e-3)


@pytest.mark.usefixtures("blank_pictures")
def test_the_model_follows_the_temperature_and_stops_outside_it():
    cell = case("inputs/design", requirements__temperatures=["-40 degC", "25 degC"])
    true = {
        celsius: fpsphere.target(cell.replace({"device.temperature": f"{celsius} degC"}), 1e-6)
        for celsius in (-40, 0, 25)
    }
    watch = Remembering()
    for simulator, form in (("ngspice", "spice"), ("vacask", "verilog-a")):
        fpsphere.export(cell, form, quantile=1e-6, _watch=watch).save(".", force=True)
        for celsius, found in true.items():
            time = stt_time(simulator, -0.7, 2e3, 1e-6, 1, celsius)
            assert time == near(found.summary["value"], rel=0.01)
        with pytest.raises(AssertionError, match=r"out of range|outside the range"):
            stt_time(simulator, -0.7, 2e3, 1e-6, 1, 27)
        call(["ngspice", "-b", "bench.sp"] if simulator == "ngspice" else ["vacask", "bench.sim"])

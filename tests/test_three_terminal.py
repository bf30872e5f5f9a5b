"""The SOT cell with its track and its junction: its circuit, its datasheet and its models."""

import re
from pathlib import Path

import numpy as np
import pytest
from helpers import assert_close, call, case, near
from simulators import from_xyce, measured, sot_flips, vacask

import fpsphere
from fpsphere import InputError
from fpsphere.case.case import reduction
from fpsphere.physics.symmetry import signature
from fpsphere.signoff.cell_table import threshold_of
from fpsphere.studies import drives as corners
from fpsphere.studies import rates

# This small and well damped cell solves in a fraction of a second.
QUICK = {"device__diameter": "20 nm", "device__alpha": 0.3, "time__end": "0.25 ns"}
QUICK |= {"time__relax": "0.3 ns", "requirements": None}
GATE = {"stt": {"voltage": "0.5 V"}, "junction": {"resistance": "1 Mohm", "vcma_voltage": "2 V"}}


def test_a_voltage_writes_as_its_current_does_and_the_track_draws_its_energy():
    by_voltage = fpsphere.run(case("inputs/sot-design", time__every="0.2 ns"))
    plain = {"sot__voltage": None, "sot__resistance": None, "sot__series_resistance": None}
    by_current = case("inputs/sot-design", **plain, sot__current="640 uA", junction=None)
    assert_close(by_voltage.energy_J, 0.64**2 / 1000 * by_voltage.time_s, rtol=1e-12)
    assert by_voltage.wer_settled[-1] == near(fpsphere.run(by_current).wer_settled[-1], rel=0.01)
    assert by_voltage.summary["derived"]["r_ap"] == near(44e3)


def test_the_energy_of_two_waveforms_is_their_sum():
    pulse = [[0, 0], ["0.06 ns", "0.65 V"], ["0.1 ns", "0.65 V"], ["0.1 ns", 0]]
    bias = [["0.05 ns", 0], ["0.05 ns", "0.4 V"], ["0.2 ns", "0.4 V"], ["0.2 ns", 0]]
    both = {"sot__voltage": pulse, "stt__voltage": bias, "junction": {"resistance": "2 kohm"}}
    cell = case("three-terminal", **QUICK, **both, numerics={"rates": ["wer"], "tolerance": 0.1})
    track = 0.65**2 / 1000 * (0.06e-9 / 3 + 0.04e-9)
    assert fpsphere.run(cell).energy_J[-1] == near(track + 0.4**2 / 2e3 * 0.15e-9, rel=1e-3)


def test_a_junction_beside_the_track_gives_the_mean_resistance():
    idle = {"sot__voltage": 0, "field": None, "output__moments": True, "device__start": "down"}
    result = fpsphere.run(case("three-terminal", **QUICK, **idle))
    r_p = 12e-12 / (np.pi * 10e-9**2)
    assert result.summary["derived"]["r_track"] == near(600)
    conductance = (1 + result.mz[-1] + (1 - result.mz[-1]) / 2.2) / (2 * r_p)
    assert result.resistance_ohm[-1] == near(1 / conductance, rel=0.002)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"sot__current": "1 mA"}, "sot.voltage: give either"),
        ({"sot__voltage": None}, "sot.current: missing"),
        ({"sot__resistance": 600}, "sot.resistivity: give either"),
        ({"sot__track_length": None}, "sot.track_length: missing"),
        ({"sot__track_length": None, "sot__resistivity": None}, "sot.resistance: missing"),
        ({"sot__resistivity": "160 ohm"}, "not a unit of a resistivity"),
        ({"junction__v_half": "1 A"}, "junction.v_half"),
        ({"thermal": {"resistance": "5 K/uW", "time_constant": "1 ns"}}, "track is not modelled"),
    ],
)
def test_a_fault_of_the_track_is_named(changes, words):
    with pytest.raises(InputError, match=words):
        case("three-terminal", **changes)


@pytest.mark.parametrize("text", ["160 µΩ·cm", "160 µΩ cm", "160 uohm-cm", "1.6e-6 ohm m", 1.6e-6])
def test_a_resistivity_is_read_as_it_is_written(text):
    track = reduction(case("three-terminal", sot__resistivity=text)).track
    assert track.resistance == near(600)


def test_a_gate_keeps_its_sign_in_the_write_back():
    cell = corners.bare(case("three-terminal", **GATE))
    back = corners.written_back(cell)
    assert [(str(s.key), s.value) for s in corners.sources_of(back)] == [
        ("sot.voltage", -0.65),
        ("stt.voltage", 0.5),
    ]
    with pytest.raises(InputError, match="by its track alone"):
        fpsphere.export(cell)


def test_only_mirror_images_share_a_signature():
    def both(**changes):
        cell = corners.bare(case("three-terminal", **changes))
        return {signature(reduction(c).problem.model) for c in (cell, corners.written_back(cell))}

    assert len(both()) == len(both(sot__field_like_ratio=0.4)) == 1
    for change in ({"field__h__z": "5 kA/m"}, {"field__h__y": "5 kA/m"}, {"sot__asymmetry": 1.2}):
        assert len(both(**change)) == 2


def test_the_threshold_is_the_known_one():
    """Lee, Lee, Min and Lee (2013) give ½ − h/√2 for a weak field h along the track."""
    assert threshold_of(case("three-terminal", field__h__x="-0.02 Hk")) == near(
        0.5 - 0.02 / np.sqrt(2), rel=2e-3
    )


@pytest.mark.usefixtures("no_margins")
def test_the_report_shows_where_the_window_closes():
    requirements = {"wer": 0.01, "max_voltage": "2 V"}
    cell = case("three-terminal", **QUICK).replace({"requirements": requirements})
    result = fpsphere.report(cell)
    wer, voltage = result.summary["verdicts"]
    assert (wer["quantity"], wer["verdict"], voltage["value"]) == ("wer_settled", "met", 0.65)
    closes = result.summary["drive"]["closes_at"]
    longest = result.time_s == result.time_s.max()
    assert not result.meets[longest & (result.voltage_V > closes)].any()
    for share, passes in ((0.95, True), (1.05, False)):
        driven = cell.replace({"sot.voltage": share * closes, "time.end": "0.5 ns"})
        assert (fpsphere.run(driven).wer_settled[-1] < 0.01) == passes
    best = result.summary["least_energy"]
    assert best["energy_J"] == near(best["drive"] ** 2 / 1000 * best["pulse"], rel=1e-9)
    assert best["fails_again"]  # The least energy is that of the first swing.
    assert "More drive is not always better" in result.texts["report.html"]


def test_the_model_flips_as_the_cell_does_in_both_simulators(monkeypatch):
    cell = case("three-terminal", **QUICK)
    pulses = []
    for volts, quantile in ((0.65, 0.1), (0.65, 0.01), (0.72, 0.02)):
        width = fpsphere.target(cell.replace({"sot.voltage": volts}), quantile).summary["value"]
        pulses += [(s * volts, k * width, quantile, s) for s in (1, -1) for k in (1.05, 0.95)]
    # Neither the other sign writes, nor a current at which the window has closed.
    idle = [(-0.65, 0.25e-9, 0.01, 1), (1.6, 0.25e-9, 0.01, 1)]

    # A later export finds the solves of the first.
    solved = {"solved": {}}
    start = rates.Solver.__init__

    def sharing(solver, *arguments):
        start(solver, *arguments)
        solver.known = solved["solved"]

    monkeypatch.setattr(rates.Solver, "__init__", sharing)
    for simulator, form in (("ngspice", "spice"), ("vacask", "verilog-a")):
        result = fpsphere.export(cell, form, quantile=1e-3)
        for name, text in result.texts.items():
            Path(name).write_text(text)
        assert sot_flips(simulator, pulses + idle, 400) == [True, False] * 6 + [False] * 2
        assert result.summary["time_errors"]["constant_current"] < 0.03

    spice = Path("cell.sp").read_text()
    Path("cell.sp").write_text(
        from_xyce(fpsphere.export(cell, "xyce", quantile=1e-3).texts["cell.sp"])
    )
    assert sot_flips("ngspice", pulses[:4], 400) == [True, False] * 2
    Path("cell.sp").write_text(spice)

    printed = call(["ngspice", "-b", "bench.sp"]).stdout
    found = {name: float(x) for name, x in re.findall(r"(?m)^(\w+\d) += +(\S+)", printed)}
    assert [found["state1"], found["state2"]] == near([-1, 1], margin=0.01)
    assert found["read2"] / found["read1"] == near(2.2, rel=0.01)
    states = vacask("bench")["m"]
    assert np.count_nonzero(np.diff(np.sign(states))) == 2
    assert states[-1] > 0.99
    ohms = measured("I1 0 t 1u\nX1 t a 0 m sot_mtj\n.meas tran v find v(t) at=1p\n.tran 1p 2p")["v"]
    assert 1e6 * ohms == near(result.summary["derived"]["r_p"] + 300, rel=1e-3)


def test_nvsim_gets_the_track_and_is_told_what_is_approximated():
    cell = case("three-terminal", **QUICK)
    result = fpsphere.export(cell, "nvsim", wer=0.01)
    entries = result.summary["entries"]
    seconds = 1e-9 * entries["SetPulse (ns)"]
    assert (entries["SetMode"], entries["ResetCurrent (uA)"]) == ("current", near(650))
    assert entries["SetEnergy (pJ)"] == near(1e12 * 0.65**2 / 1000 * seconds)
    assert fpsphere.run(cell.replace({"time.end": seconds})).wer_settled[-1] == near(0.01, rel=0.03)
    assert "It is approximated" in " ".join(result.texts["cell.cell"].replace("//", "").split())


def test_a_cell_that_is_not_deterministic_is_refused_with_its_best_rate():
    with pytest.raises(InputError, match=r"not switch deterministically.* is 0\.[45]"):
        fpsphere.export(case("three-terminal", **QUICK, field=None))

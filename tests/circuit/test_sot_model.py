"""The SOT cell's exports, in real simulators."""

import re
from pathlib import Path

import numpy as np
import pytest
from cells import QUICK
from helpers import call, case, near
from simulators import from_xyce, measured, sot_flips, vacask

import fpsphere
from fpsphere import InputError
from fpsphere.studies import rates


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

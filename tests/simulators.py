"""Run netlists in ngspice and VACASK, in the working folder."""

import re
from functools import cache
from pathlib import Path

import numpy as np
from helpers import assert_close, call, case

import fpsphere
from fpsphere.runtime.watch import Watch


class Remembering(Watch):
    """Each job that is given this watch finds the solves of the last, as in a checkpoint."""

    saved = None

    def tick(self, state=None):
        if state:
            self.saved = state().shared

    def resumed(self):
        return self.saved


@cache
def _watch_of(name):
    return Remembering()


@cache
def exported(name, form="spice", **options):
    """Export a case of data/junction. All of its formats share their solves."""
    return fpsphere.export(case(f"junction/{name}"), form, _watch=_watch_of(name), **options)


def measured(netlist):
    """Return the measurements of an ngspice netlist that uses cell.sp."""
    Path("test.sp").write_text(f"test\n.include cell.sp\n{netlist}\n.end\n")
    printed = call(["ngspice", "-b", "test.sp"]).stdout
    return {name: float(value) for name, value in re.findall(r"(?m)^(\w+) += +(\S+)$", printed)}


XYCE_WORDS = {"abs", "exp", "ln", "max", "min", "pow", "sin", "sqrt", "table", "tanh", "v"}
XYCE_LINES = {"end", "ends", "include", "meas", "model", "options", "param", "subckt", "tran"}
"""These functions and dot lines of ours were each found in the source of Xyce 7.11."""


def from_xyce(text):
    """Check a netlist for Xyce against its vocabulary, and return it in that of ngspice."""
    code = re.sub(r"(?m)^\*.*\n", "", text)
    expressions = " ".join(re.findall(r"\{[^}]*\}", code)).lower()
    assert set(re.findall(r"([a-z]\w*)\(", expressions)) <= XYCE_WORDS
    assert set(re.findall(r"(?m)^\.(\w+)", code)) <= XYCE_LINES
    assert not re.search(r"\w:", expressions)  # Xyce takes such a colon for a part of the name.
    return text.replace("table(", "pwl(").replace(".options device temp=", ".temp ")


def vacask(name):
    """Return the waveforms of the analysis `bench` in a VACASK netlist."""
    call(["vacask", f"{name}.sim"])
    head, _, body = Path("bench.raw").read_text().partition("Values:")
    names = re.findall(r"(?m)^\s+\d+\s+(\S+)", head.partition("\nVariables:")[2])
    columns = np.array(body.split(), float).reshape(-1, len(names) + 1)[:, 1:].T
    return dict(zip(names, columns, strict=True))


def _verilog(model, lines, stop, celsius, step):
    Path("test.sim").write_text(
        f'test\nload "cell.va"\nmodel vsource vsource\nmodel resistor resistor\n'
        f'load "resistor.osdi"\nmodel {model} {model}\n' + "\n".join(lines) + "\ncontrol\n"
        f'options rawfile="ascii" temp={celsius}\n'
        f"analysis bench tran stop={stop} step={step}\nendc\n"
    )
    return vacask("test")


def sot_flips(simulator, pulses, series, celsius=27, edge=1e-12, step=1e-11):
    """Return whether each of the pulses (volts, seconds, quantile, start) flips an instance."""
    stop = 2.1e-9 + max(width for _, width, _, _ in pulses)
    lines = []
    for k, (volts, width, quantile, start) in enumerate(pulses):
        parameters = f"sot_mtj quantile={quantile} start={start}"
        if simulator == "ngspice":
            lines += [
                f"V{k} s{k} 0 pulse(0 {volts} 0.1n {edge} {edge} {width - edge} 1)",
                f"R{k} s{k} a{k} {series}\nRt{k} t{k} 0 1e12\nX{k} t{k} a{k} 0 m{k} {parameters}",
                f".meas tran m{k} find v(m{k}) at={0.999 * stop}",
            ]
        else:
            lines += [
                f'v{k} (s{k} 0) vsource type="pulse" val0=0 val1={volts} delay=0.1n rise={edge} '
                f"fall={edge} width={width - edge}",
                f"r{k} (s{k} a{k}) resistor r={series}\nrt{k} (t{k} 0) resistor r=1e12",
                f"x{k} (t{k} a{k} 0 m{k}) {parameters}",
            ]
    if simulator == "ngspice":
        ends = measured("\n".join([*lines, f".temp {celsius}\n.tran {step} {stop}"]))
    else:
        ends = {n: wave[-1] for n, wave in _verilog("sot_mtj", lines, stop, celsius, step).items()}
    states = np.array([ends[f"m{k}"] * pulse[3] for k, pulse in enumerate(pulses)])
    assert_close(abs(states), 1, atol=0.01)
    return (states < 0).tolist()


def stt_time(simulator, volts, series, quantile, start, celsius):
    """Return when an instance crosses the equator under a constant voltage."""
    parameters = f"mtj quantile={quantile} start={start}"
    if simulator == "ngspice":
        netlist = f"V1 s 0 {volts}\nR1 s t {series}\nX1 t 0 m {parameters}\n.temp {celsius}"
        return measured(f"{netlist}\n.meas tran cross when v(m)=0\n.tran 10p 40n")["cross"]
    lines = [
        f"v1 (s 0) vsource dc={volts}\nr1 (s t) resistor r={series}",
        f"x1 (t 0 m) {parameters}",
    ]
    waves = _verilog("mtj", lines, 40e-9, celsius, 1e-11)
    after = np.argmax(start * waves["m"] < 0)
    return np.interp(
        0, -start * waves["m"][after - 1 : after + 1], waves["time"][after - 1 : after + 1]
    )

"""Waveforms in the layouts that simulators and oscilloscopes write."""

import tomllib
from pathlib import Path

import numpy as np
import pytest
from helpers import DATA, assert_close, invoke, near

import fpsphere
from fpsphere.case import units
from fpsphere.case.case import notes_of, reduction
from fpsphere.case.traces import waveform_points

INPUTS = DATA / "inputs"
TRIALS = tomllib.loads((INPUTS / "waveforms.toml").read_text())["trial"]
TIMES, PULSE = (
    np.arange(25) * 0.5e-9,
    np.interp(np.arange(25), [0, 1, 20, 21], [0, -60e-6, -60e-6, 0]),
)


def signal(key, spec):
    model = reduction(fpsphere.load_case(INPUTS / "cell.toml", {key: spec})).problem.model
    return (model.sources[0].current if "stt" in key else model.field[2])(np.linspace(0, 5, 400))


def clean(key):
    return signal(key, {"file": f"clean-{'current' if 'stt' in key else 'field'}.csv"})


@pytest.mark.parametrize("trial", TRIALS, ids=lambda trial: trial["name"])
def test_each_trial(trial):
    spec = tomllib.loads(f"w = {trial['waveform']}")["w"]
    if trial["expect"] in ("same", "either"):
        assert_close(signal(trial["key"], spec), clean(trial["key"]), atol=1e-9)
    else:
        with pytest.raises(fpsphere.InputError, match=trial["names"]):
            signal(trial["key"], spec)


def lines(form, scale=1.0, sign=1):
    return "".join(
        form.format(k=k, t=sign * t, ns=t * 1e9, i=scale * i) + "\n"
        for k, (t, i) in enumerate(zip(TIMES, PULSE, strict=True))
    )


def read(text, **keys):
    Path("trace.txt").write_text(text, encoding="utf-8")
    return signal("stt.current", {"file": str(Path("trace.txt").resolve()), **keys})


SIDE = [
    "Record Length,25,",
    "Sample Interval,5e-10,",
    "Source,CH1,",
    "Vertical Units,V,",
    *[",,"] * 21,
]
PROBE = {"scale": "1 mA/V"}
LAYOUTS = {
    "index, start and increment": (
        "X,CH1,Start,Increment,\nSequence,Volt,0.0e+00,5.0e-10\n" + lines("{k},{i:.3e},", 1e3),
        PROBE,
    ),
    "values alone": ("XInc:,5e-10\nXOrg:,0\nYUnits:,Volt\nData:,\n" + lines("{i:.3e}", 1e3), PROBE),
    "notes beside": (
        "".join(
            f"{a},{b},\n" for a, b in zip(SIDE, lines("{t:.4e},{i:.4f}", 1e3).split(), strict=True)
        ),
        PROBE,
    ),
    "units in brackets": (
        "Time;Channel A\n(ns);(mV)\n\n" + lines("{ns:.2f};{i:.2f}", 1e6).replace(".", ","),
        PROBE,
    ),
    "a probe's sensitivity": ("Time(s),CH1V\n" + lines("{t:.3e},{i:.3e}", 10), {"scale": "10 V/A"}),
    "pairs of axes": (
        "/out X,/out Y,/I0/PLUS X,/I0/PLUS Y\n" + lines("{t:.3e},1,{t:.3e},{i:.3e}"),
        {"column": "/I0/PLUS Y"},
    ),
    "pages and a footer": (
        "Index time i(v1)\n-----\n"
        + lines("{k} {t:.3e} {i:.3e}").replace("\n12 ", "\n\f\nIndex time i(v1)\n-----\n12 ")
        + "CPU time: 3 s\n",
        {},
    ),
    "a transistor in small letters": ("time\tid(ma)\n" + lines("{t:.3e}\t{i:.3e}"), {}),
    "a transistor beside a unit": ("time (s),Id(Ma)\n" + lines("{t:.3e},{i:.3e}"), {}),
    "capitals": ("TIME(NS),I(UA)\n" + lines("{ns:.2f},{i:.1f}", 1e6), {}),
    "units given": (
        lines("{i:.1f} {ns:.2f}", 1e6),
        {"time_column": 2, "unit": "uA", "time_unit": "ns"},
    ),
    "units in the cells": (lines("{ns:.2f}ns {i:.1f}uA", 1e6), {}),
    "PWL on one line": (
        "* bench\nI1 0 a DC 0 PWL(" + lines("{t:.3e}, {i:.3e},").replace("\n", " ") + ")\n.end\n",
        {},
    ),
    "PWL with a multiplier and a delay": (
        "I1 0 a PWL(-1n 0\n+ -0.5n -30u ; the edge\n+9n -30u 9.5n 0) m=2 td=1n\n",
        {},
    ),
    "LTspice's scale factors": (
        "TIME_SCALE_FACTOR=1n VALUE_SCALE_FACTOR=-1u\n0 0\n+0.5 60\n+9.5 60\n10.5 0\n",
        {},
    ),
    **{
        f"relative times under {first}": (f"{first}\n0 0\n+0.5n -60u\n+9.5n -60u\n+0.5n 0\n", {})
        for first in ("% time current", "# write pulse", "* the time of a write", "time current")
    },
    "a trace of a vcsv, by name": (
        ';Version, 1, 0\n;/out,;IT("/I0/PLUS")\n;X, Y,;X, Y\n;Re, Re,;Re, Re\n;time, V,;time, I\n'
        ";s, V,;s, A\n" + lines("{t:.3e},1,{t:.3e},{i:.3e}"),
        {"column": 'IT("/I0/PLUS")'},
    ),
    "a plain scale": ("t (ns),I (uA)\n" + lines("{ns:.2f},{i:.1f}", -1e6), {"scale": -1}),
}


@pytest.mark.parametrize("name", LAYOUTS)
def test_other_layouts(name):
    text, keys = LAYOUTS[name]
    assert_close(read(text, **keys), clean("stt.current"), atol=1e-9)


@pytest.mark.parametrize(
    ("text", "keys", "words"),
    [
        *((LAYOUTS[name][0], {}, "scale") for name in list(LAYOUTS)[:5]),
        ("Time,Ampl\n" + lines("{t:.3e},{i:.3e}"), {}, "scale"),
        ("time,voltage\n" + lines("{t:.3e},{i:.3e}"), {}, "scale"),
        ("t (ns),B (mT)\n" + lines("{ns:.2f},{i:.1f}", 1e6), {}, "not a unit of a current"),
        ("t (ns),I (uA)\n" + lines("{ns:.2f},{i:.1f}", 1e6), {"unit": "mA"}, "mA and in uA"),
        ("t (ns),I (uA)\n0,0\n1n,-60\n2,0\n", {}, "line 3"),
        ("t (ns),I (uA)\n0,0\n1,-60\n1O,-60\n", {}, "line 4"),
        ("t (ns),I (uA)\nabc,0\n1,-60\n2,-60\n", {}, "line 2"),
        (
            "time\tI(R1)\nStep Information: R=1k\n0\t0\n1e-9\t-6e-5\nStep Information: "
            "R=2k\n0\t0\n1e-9\t-3e-5\n",
            {},
            "line 5",
        ),
        ("I1 0 a PWL(0 0 1n -60u 2n 0) r=0\n", {}, "r=0"),
        ("0 0\nREPEAT FOR 2\n+1n -60u\n+1n 0\nENDREPEAT\n", {}, "REPEAT"),
        ("I1 0 a PWL(0 0 1n -60u 2n)\n", {}, "pairs"),
        ("I1 0 a PWL(0 0 1n -60u)\nI2 0 b PWL(0 0 1n -9u)\n", {}, "lines 1 and 2"),
        ("t (ns),rise time (ns),I (uA)\n0,1,0\n1,1,-60\n", {}, "could each be the time"),
        ("Index,I (uA)\n" + lines("{k},{i:.1f}", 1e6), {}, "increment"),
        (lines("{t:.3e},{i:.3e}"), {"colum": 2}, "Did you mean column"),
    ],
)
def test_what_could_be_misread_is_refused(text, keys, words):
    with pytest.raises(fpsphere.InputError, match=words):
        read(text, **keys)


def test_noise_and_a_steady_bias_before_zero_are_fine():
    times = np.arange(-200, 600) * 0.02
    levels = np.where(times > 0.2, -60, -8) + 2 * np.random.default_rng(0).normal(size=800)
    text = "t (ns),I (uA)\n" + "".join(
        f"{t:.2f},{i:.2f}\n" for t, i in zip(times, levels, strict=True)
    )
    assert read(text)[200] == near(clean("stt.current")[200], rel=0.15)


def test_info_prints_each_waveform_as_it_was_understood():
    printed = invoke(
        "info", INPUTS / "cell.toml", "--set", 'stt.current={file = "hspice.lis"}'
    ).stdout
    assert "49 points from 0 to 12 ns, with a peak of -60 µA" in printed


def test_a_skipped_line_that_holds_a_number_is_named():
    def notes(text):
        read(text)
        spec = {"file": str(Path("trace.txt").resolve())}
        return notes_of(fpsphere.load_case(INPUTS / "cell.toml", {"stt.current": spec}))

    assert not notes("time (ns),I1 (uA)\n0,0\n1,-60\n")
    assert "gain 20" in notes("gain 20\ntime (ns),I (uA)\n0,0\n1,-60\n")[0]
    assert "R1 a 0 5k" in notes("I1 0 a PWL(0 0 1n -60u)\nR1 a 0 5k\n")[0]
    assert "*2" in notes("0 0\n1n -60u\n2n -60u *2\n")[0]


def test_the_settings_beside_a_trace_are_no_column():
    spec = {"file": "tektronix-tbs.CSV", **PROBE}
    assert_close(signal("stt.current", spec), clean("stt.current"), atol=1e-9)
    assert "2.500000e-10" in " ".join(
        notes_of(fpsphere.load_case(INPUTS / "cell.toml", {"stt.current": spec}))
    )


@pytest.mark.parametrize(
    ("header", "keys", "unit"),
    [
        ("time (s),T (degC)", {}, "degC"),
        ("time (s),T (degC)", {"time_column": 1}, "degC"),
        ("t (s),T (°C)", {}, "degC"),
        ("Zeit (s),T (K)", {}, "K"),
        ("time_s,T_degC", {}, "degC"),
        ("time,T\ns,°C", {}, "degC"),
        ("t,T", {"unit": "K", "time_unit": "s"}, "K"),
    ],
)
def test_a_temperature_named_t_is_not_the_time(header, keys, unit):
    rows = (INPUTS / "oven.csv").read_text().partition("\n")[2]
    Path("oven.csv").write_text(f"{header}\n{rows}", encoding="utf-8")
    points = waveform_points({"file": "oven.csv", **keys}, "key", units.TEMPERATURE, Path())
    assert points[:2] == [["0.0 s", f"25.0 {unit}"], ["1.0 s", f"26.32 {unit}"]]


@pytest.mark.parametrize("header", ["t (ns),H_x (mT)", "time (ns),B x"])
def test_a_component_along_x_is_not_the_time(header):
    Path("field.csv").write_text(f"{header}\n0,0\n1,-50\n")
    points = waveform_points({"file": "field.csv", "unit": "mT"}, "key", units.FIELD, Path())
    assert points[1] == ["1.0 ns", "-50.0 mT"]


def test_easyexpert_gives_a_transistor():
    access = {"file": str(INPUTS / "easyexpert-iv.csv")}
    cell = fpsphere.load_case(INPUTS / "design.toml", {"junction.access": access})
    assert cell.get("junction.access")[0] == ["-1.2 V", -1.29995e-4]

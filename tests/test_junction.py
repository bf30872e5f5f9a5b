"""Voltage, TMR, VCMA, heating and energy."""

from pathlib import Path

import numpy as np
import pytest
from helpers import DATA, assert_close, assert_meets_reference, case, cli, near

import fpsphere
from fpsphere import InputError
from fpsphere.physics import device


def cell(**changes):
    return case("junction/voltage", **{"time": {"end": "8 ns", "every": "1 ns"}, **changes})


def assert_same(one, other, rtol=2e-3):
    assert_close(fpsphere.run(one).wer, fpsphere.run(other).wer, rtol=rtol)


@pytest.mark.parametrize("name", ["voltage", "voltage-back", "heated", "vcma"])
def test_the_references(name):
    less = {"numerics__rates": ["wer_settled", "wer"]} if name == "vcma" else {}
    assert_meets_reference(fpsphere.run(case(f"junction/{name}", **less)), f"junction/{name}")


def test_exact_demagnetising_factors():
    wide = fpsphere.load_case(DATA / "inputs/wide-disc.toml")
    exact = fpsphere.run(wide.replace({"device.demag": "exact"}))
    assert exact.wer[-1] == near(7.04e-5, rel=0.01)
    assert not exact.warnings
    assert "device.demag" in fpsphere.info(wide)["warnings"][0]
    assert device.elliptic_factors(36, 36, 1.9)[2] == near(0.87133, margin=1e-5)
    assert_close(device.prism_factors(3, 3, 3), 1 / 3)
    assert_close(device.elliptic_factors(2, 1, 1e4), [1 / 3, 2 / 3, 0], atol=1e-3)
    assert device.prism_factors(1e5, 2, 1)[1] == near(0.35221, margin=1e-4)


def test_without_tmr_and_a_load_a_voltage_is_a_current():
    plain = {"stt": {"current": "-60 uA"}, "junction": None}
    driven = cell(stt={"voltage": "-0.3 V"}, junction={"ra": f"{5e3 * np.pi * 0.018**2} Ω·µm²"})
    assert_same(driven, cell(**plain), 1e-6)
    assert fpsphere.run(driven).energy_J[-1] == near(0.3 * 60e-6 * 8e-9, rel=1e-6)


def test_the_energy_of_a_ringing_cell_lies_between_those_of_its_two_states():
    result = fpsphere.run(cell(field__h=["25 kA/m", 0, 0], numerics__rates=["wer"]))
    least, most = 0.55**2 * 8e-9 / (2e3 + np.array([12.5e3, 5e3]))
    assert result.converged
    assert least < result.energy_J[-1] < most


def test_a_linear_table_is_its_resistor():
    Path("iv.csv").write_text("I (uA),V (mV)\n-500,-1000\n0,0\n500,1000\n")
    table = {"file": str(Path("iv.csv").resolve())}
    assert_same(cell(junction__series_resistance=None, junction__access=table), cell(), 1e-6)


def test_fast_heating_is_a_hotter_ambient_but_for_the_start():
    common = {"stt": {"current": "-50 uA"}, "junction": {"resistance": "4 kohm"}}
    thermal = {"curie_temperature": "1100 K"}
    heated = cell(thermal=thermal | {"resistance": "5 K/uW", "time_constant": "1 ps"}, **common)
    fast, hot = (
        fpsphere.run(c) for c in (heated, cell(thermal=thermal, device__temperature=350, **common))
    )
    assert fast.summary["derived"]["temperature_rise"] == near(50)
    assert fast.wer[-1] / fast.wer[-2] == near(hot.wer[-1] / hot.wer[-2], rel=2e-3)
    assert 1 < fast.wer[-1] / hot.wer[-1] < 1.4


def test_a_volume_anisotropy_adds_to_the_interfaces():
    assert_same(cell(device__ki="0.86 mJ/m^2", device__ku="100 kJ/m^3"), cell(), 1e-6)


def test_a_second_order_anisotropy_raises_the_barrier():
    found = fpsphere.info(case("long/retention-axial", device__hk2="0.2 Hk"))
    assert found["barrier_kT"] == near(60 * 1.1)


EVERYTHING = {
    "device__alpha": 0.1,
    "device__hk2": "15 kA/m",
    "stt__voltage": [[0, 0], ["0.1 ns", "-1.6 V"], ["0.7 ns", "-1.6 V"], ["0.8 ns", 0]],
    "junction": {
        "resistance": "1 kohm",
        "tmr": 1.2,
        "v_half": 0.6,
        "series_resistance": 500,
        "vcma": "-20 fJ/(V m)",
        "barrier_thickness": "1 nm",
        "access": [[-2, "-1.5 mA"], [-0.5, "-1 mA"], [0, 0], [1, "1 mA"]],
    },
    "thermal": {"curie_temperature": 1100, "resistance": "0.15 K/uW", "time_constant": "0.2 ns"},
    "field": {"h": ["25 kA/m", 0, 0]},
    "time": {"end": "0.9 ns", "every": "0.1 ns"},
    "numerics": {"floor": 1e-4, "rates": ["wer"]},
}


def test_both_engines_agree_with_everything_at_once():
    solved = fpsphere.run(cell(**EVERYTHING))
    assert solved.converged
    assert solved.wer[-1] < 0.1
    for engine, count in (("compiled", 200_000), ("torchsde", 2000)):
        counted = fpsphere.trajectories(cell(**EVERYTHING), count, engine=engine)
        assert (
            abs(counted.wer - solved.wer) <= counted.wer_high - counted.wer_low + solved.wer_error
        ).all()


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


def test_a_target_for_a_voltage_and_an_array_of_junctions():
    summary = fpsphere.target(cell(), 1e-9, find="current").summary
    assert fpsphere.run(cell(stt__voltage=summary["value"])).wer[-1] == near(1e-9, rel=0.03)
    spread = fpsphere.variation(cell(variation={"junction.resistance": {"sigma": "5 %"}}))
    assert spread.wer_mean[-1] > 1.1 * spread.wer_median[-1]


def test_info_prints_both_states():
    printed = cli("info", DATA / "junction/voltage.toml").stdout
    assert "5 kΩ at zero bias; driven, -78.571 µA at -0.3929 V" in printed
    assert "12.5 kΩ" in printed


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"junction": {"tmr": 1}}, r"junction\.resistance: missing"),
        ({"stt__current": "-40 uA"}, "not both"),
        ({"junction__access": [[-1, "-1 mA"], [-0.5, "-2 mA"], [0, 0]]}, "not monotonic"),
        ({"junction__access": [[0, 0], [1, "1 mA"]]}, "does not cover"),
        ({"junction__access": [[-0.01, "-10 uA"], [0.01, "10 uA"]]}, "does not cover"),
        ({"thermal": {"curie_temperature": 290}}, "Curie"),
        (
            {
                "thermal": {
                    "curie_temperature": 600,
                    "resistance": "20 K/uW",
                    "time_constant": "1 ns",
                }
            },
            "Curie",
        ),
        ({"junction__vcma": "50 fJ/(V m)"}, "barrier_thickness"),
    ],
)
def test_bad_input_names_its_cause(changes, words):
    with pytest.raises(InputError, match=words):
        cell(**changes)

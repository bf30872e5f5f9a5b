"""A suggestion is made for a slip of spelling, and for nothing else."""

import pytest
from helpers import case

from fpsphere import InputError


def refusal(key, value=1):
    with pytest.raises(InputError) as caught:
        case("junction/voltage").replace({key: value})
    return str(caught.value)


@pytest.mark.parametrize(
    ("key", "meant"),
    [
        ("device.lenght", "length"),
        ("device.tempratur", "temperature"),
        ("device.taud", "tau_d"),
        ("stt.polarisation", "polarization"),
        ("junction.trm", "tmr"),
        ("junction.vcma_votlage", "vcma_voltage"),
        ("numeric.floor", "numerics"),
    ],
)
def test_a_slip_gets_its_suggestion(key, meant):
    assert f"Did you mean {meant}?" in refusal(key)


@pytest.mark.parametrize(
    ("key", "value"),
    [
        ("junction.breakdown_voltage", 1),
        ("junction.resistance_p", 1),
        ("junction.thickness", 1),
        ("sot.track_height", 1),
        ("device.kv", 1),
        ("device.beta", 1),
        ("thermal.ambient_temperature", 1),
        ("transistor.width", 1),
        ("numerics.method", "finite-element"),
        ("numerics.mesh", {"n_r": 4}),
        ("stt.voltage", {"file": "a.csv", "time_scale": 2}),
    ],
)
def test_another_name_gets_the_list(key, value):
    assert "Did you mean" not in refusal(key, value)
    assert "Use one of" in refusal(key, value)


def test_a_key_in_the_wrong_table_gets_all_its_tables():
    assert "[sot] or [junction] or [thermal]" in refusal("device.resistance")

"""The write in the other direction."""

import pytest
from helpers import case

import fpsphere
from fpsphere import InputError
from fpsphere.studies import drives as corners

GATE = {"stt": {"voltage": "0.5 V"}, "junction": {"resistance": "1 Mohm", "vcma_voltage": "2 V"}}


def test_a_gate_keeps_its_sign_in_the_write_back():
    cell = corners.bare(case("three-terminal", **GATE))
    back = corners.written_back(cell)
    assert [(str(s.key), s.value) for s in corners.sources_of(back)] == [
        ("sot.voltage", -0.65),
        ("stt.voltage", 0.5),
    ]
    with pytest.raises(InputError, match="by its track alone"):
        fpsphere.export(cell)

"""A case under other drives."""

import re

import numpy as np
import pytest
from helpers import case, near

from fpsphere.studies.drives import bare, can_fall_back, reading, threshold_of


def test_the_threshold_is_the_known_one():
    """Lee, Lee, Min and Lee (2013) give ½ − h/√2 for a weak field h along the track."""
    assert threshold_of(case("three-terminal", field__h__x="-0.02 Hk")) == near(
        0.5 - 0.02 / np.sqrt(2), rel=2e-3
    )


@pytest.mark.parametrize(
    ("name", "falls_back"),
    [
        ("axial-classic", False),
        ("inputs/ridge", False),
        ("stt-field", True),
        ("sot", True),
        ("vcma", True),
    ],
)
def test_cells_can_fall_back_unless_the_drive_takes_them_to_the_far_pole(name, falls_back):
    assert can_fall_back(case(name)) == falls_back


def test_a_read_and_a_voltage_waveform_keep_their_values_in_si_as_the_cell_heats():
    pulse = [["0 tau", 0], ["1 tau", "-0.6 V"]]
    cell = bare(case("datasheet", stt__voltage=pulse))
    for own in (cell, reading(cell, "0.2 Ic")):
        written = own.to_dict()
        assert not re.search(
            "tau|Ic",
            str([written["stt"]["voltage" if own is cell else "current"], written["time"]]),
        )


def test_a_stray_field_leaves_the_spread_of_the_cells_own_field():
    spread = {"field.h.z": {"sigma": "20 %"}}
    cell = bare(case("datasheet", field={"h": [0, 0, "-1000 A/m"]}, variation=spread))
    assert cell.to_dict()["variation"] == {"field.h.z": {"sigma": "200 A/m"}}

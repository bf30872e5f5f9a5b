"""Faults in the junction's and the heating's keys."""

import pytest
from cells import junction_cell

from fpsphere import InputError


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
        junction_cell(**changes)

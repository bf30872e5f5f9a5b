"""Hints about keys that are passed over or look like slips."""

import pytest
from helpers import case

import fpsphere
from fpsphere import InputError


def test_a_table_or_key_that_is_passed_over_is_named():
    assert any("[variation]" in w for w in fpsphere.run(case("variation")).warnings)
    assert any("[sweep]" in w for w in fpsphere.run(case("sweep-current")).warnings)
    assert any(
        "field.theta" in w for w in fpsphere.run(case("axial-classic", field__theta=1)).warnings
    )


def test_in_plane_slips_get_a_hint():
    with pytest.raises(InputError, match="in-plane"):
        case("stt-si", device__ki=0)
    assert (
        "stt.direction"
        in fpsphere.info(case("in-plane", stt__direction=None, stt__current="-30 Ic"))["warnings"][
            0
        ]
    )

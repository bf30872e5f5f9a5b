"""Domains and meshes that have no meaning."""

import pytest
from cells import BOUNDARIES
from helpers import case

from fpsphere import InputError


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"boundary": {"phi": "antipodal"}}, "no meaning"),
        ({"boundary": {"phi": ["periodic", "reflecting"]}}, "both"),
        ({"boundary": {"theta": "periodic"}}, "symmetric"),
        ({"boundary": {"theta": "absorbing"}}, "zero length"),
        ({"boundary": {"theta_range": ["100 deg", "170 deg"]}}, "starting hemisphere"),
        (
            {
                "boundary": BOUNDARIES["seam"],
                "numerics": {"mesh": {"n_phi": 8, "n_theta": 8, "phi_grading": [1, 2, 1]}},
            },
            "both halves",
        ),
        ({"numerics": {"mesh": [33, 64]}}, "odd"),
        ({"numerics": {"mesh": [1, 64]}}, "not axisymmetric"),
    ],
)
def test_meaningless_domains_are_refused(changes, words):
    with pytest.raises(InputError, match=words):
        case("stt-field", **changes)

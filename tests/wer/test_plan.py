"""The choice between the methods."""

import pytest
from helpers import case

import fpsphere
from fpsphere import InputError

PATHS, VOLUMES = "path-integral", "finite-volume"


@pytest.mark.parametrize(
    ("name", "changes", "method"),
    [
        ("stt-axial", {}, VOLUMES),
        ("stt-field", {}, VOLUMES),
        ("first-passage", {}, VOLUMES),
        ("tails/sot-working", {}, PATHS),
        ("high-damping", {"numerics__backend": "scipy"}, VOLUMES),
        ("high-damping", {"numerics__scheme": "high-order"}, VOLUMES),
    ],
)
def test_the_choice_of_method(name, changes, method):
    result = fpsphere.run(case(name, numerics__rates=["wer"], **changes), workers=1)
    assert result.summary["methods"] == {"wer": method}


@pytest.mark.parametrize(
    ("name", "changes", "words"),
    [
        ("first-passage", {}, "boundary.theta.*absorbing"),
        ("sot", {"boundary__phi": "reflecting"}, "boundary.phi.*reflecting"),
        ("sot", {"numerics__mesh": [8, 16]}, "numerics.mesh"),
        ("sot", {"numerics__scheme": "sg"}, "numerics.scheme"),
    ],
)
def test_what_path_integration_does_not_have_is_refused_by_name(name, changes, words):
    with pytest.raises(InputError, match=words):
        case(name, numerics__method=PATHS, **changes)

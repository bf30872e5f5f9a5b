"""The words and numbers of the page."""

import re

from helpers import near

from fpsphere.signoff import wording
from fpsphere.signoff.page import _with_whole_numbers


def test_numbers_are_neither_a_negative_zero_nor_broken():
    for decades in (-0.04, -1e-4, 0.04):
        assert not re.search(r"[-+]0(\.0+)? ", wording._decades(decades, False))
    text = str(_with_whole_numbers("<b> 1e-09 at -40 °C, 0.7 V"))
    assert text == "&lt;b&gt; <span>1e-09</span> at <span>-40 °C</span>, <span>0.7 V</span>"


def test_the_headline_says_how_many_requirements_were_given():
    assert wording.headline(["met"], True) == "1 of 1 requirement met"
    assert wording.headline(["met", "missed", "not judged"], True) == (
        "1 of 3 requirements not met; 1 of 3 requirements not judged"
    )
    assert "in doubt" in wording.headline(["met", "met"], False)


def test_a_bound_is_rounded_up():
    assert [wording._rounded_up(x) for x in (1.4e-9, 1e-12)] == near([2e-9, 1e-12])

"""The words that a chip loses."""

import numpy as np
import pytest
from helpers import case, near, reference
from scipy.stats import binom

import fpsphere
from fpsphere import InputError


def test_an_array_meets_its_reference(verdicts_of):
    verdict = verdicts_of(case("inputs/chip"))["words_lost"]
    by_write, by_hold = reference("inputs/chip")
    assert [verdict["by_write"], verdict["by_hold"]] == near([by_write, by_hold], rel=0.05)
    assert verdict["value"] == near(by_write + by_hold, rel=0.05)
    assert verdict["fit"] == near(verdict["value"] * 1e9 / (10 * 365.25 * 24), rel=1e-3)


def test_equal_cells_follow_the_formula(verdicts_of):
    cell = case("inputs/chip", variation=None, device__delta=45, chip__reads=1e4, chip__attempts=3)

    def rate(name, **changes):
        numerics = {"rates": [name], "floor": 1e-25}
        own = case("inputs/chip", variation=None, device__delta=45, numerics=numerics, **changes)
        return fpsphere.run(own).table[name][-1]

    kept = rate("p_switch", stt=None, time__end="1 day")
    read = rate("p_switch_settled", stt__current="-11 uA", time={"end": "10 ns", "relax": "10 ns"})
    held = 1 - (1 - kept) * (1 - read) ** 1e4
    verdict = verdicts_of(cell)["words_lost"]
    assert verdict["by_write"] == near(1e9 * binom.sf(1, 72, rate("wer") ** 3), rel=0.03)
    assert verdict["by_hold"] == near(2**20 * 3652.5 * binom.sf(1, 72, held), rel=0.03)
    assert verdict["verdict"] == "missed"
    assert np.isfinite(verdict["error"])


def test_what_a_chip_lacks_is_named(verdicts_of):
    for changes in ({"chip": None}, {"requirements__read": None}, {"stt": None, "variation": None}):
        asked = {"requirements__read": None} if "stt" in changes else {}
        assert (
            verdicts_of(case("inputs/chip", **changes, **asked))["words_lost"]["verdict"]
            == "not judged"
        )
    with pytest.raises(InputError, match=r"chip\.scrub"):
        verdicts_of(case("inputs/chip", chip__scrub="20 years"))
    with pytest.raises(InputError, match=r"chip\.writes: missing"):
        case("inputs/chip", chip__writes=None)


def test_a_rate_below_its_floor_is_never_taken_for_zero(verdicts_of):
    """No read is resolved below 1e-30, and this many reads could lose words at that rate."""
    cell = case("inputs/chip", variation=None, device__delta=120, chip__reads=1e28, chip__writes=0)
    verdict = verdicts_of(cell.replace({"requirements.read": "1 uA"}))["words_lost"]
    assert (verdict["verdict"], verdict["bound"] > 1) == ("undecided", True)

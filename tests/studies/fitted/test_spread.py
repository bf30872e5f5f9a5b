"""The intervals of `run` and `target`, against draws and an independent solver."""

import numpy as np
import pytest
from axial_cell import Cell
from helpers import near

import fpsphere
from fpsphere import InputError

HK, YEARS = 2e5, 10 * 365.25 * 86400
FITTED = {
    "free": ["device.delta", "device.hk"],
    "values": [60, HK],
    "standard_errors": [2, 0.02 * HK],
    "correlations": [[1, -0.95], [-0.95, 1]],
}


def cell(fitted=FITTED, **changes):
    tables = {"device": {"alpha": 0.01, "delta": 60, "hk": HK}, "fitted": fitted}
    tables |= {"stt": {"current": "-70 uA", "critical_current": "40 uA"}}
    whole = fpsphere.Case(**tables, time={"end": "20 ns", "every": "10 ns"})
    return whole.replace({key.replace("__", "."): value for key, value in changes.items()})


def at_rest(fitted=FITTED, **changes):
    return cell(fitted, stt=None, time={"end": YEARS, "every": YEARS}, **changes)


def test_the_interval_of_a_retention_in_a_field_is_that_of_drawn_cells():
    """The field makes both keys count, and their correlation halves the interval."""
    covariance = np.array(FITTED["correlations"]) * np.outer(*[[2 / 60, 0.02]] * 2)
    logs = np.random.default_rng(0).multivariate_normal([0, 0], covariance, 100_000)
    delta, hk = (np.exp(logs) * [60, HK]).T
    order = np.argsort(np.log(hk * np.sqrt(delta)) - delta * (1 - 0.25 * HK / hk) ** 2)
    ends = order[[2500, 97_500]]
    truth = [Cell(0.01, delta[k], hk[k], hz=-0.25 * HK).flipped(1e-3) for k in ends]
    held = cell(stt=None, field__h=[0, 0, -0.25 * HK], time={"end": 1e-3, "every": 1e-3})
    found = fpsphere.run(held, workers=1)
    assert [found.p_switch_low[-1], found.p_switch_high[-1]] == near(truth, rel=0.04)
    assert found.summary["interval"]["dominant_key"] == "device.delta"
    assert found.wer_low[-1] == near(1 - found.p_switch_high[-1])


def test_a_target_has_the_interval_of_the_cells_at_the_ends():
    fitted = {"free": ["stt.critical_current"], "values": [40e-6], "standard_errors": [1e-6]}
    found = fpsphere.target(cell(fitted), 1e-6, workers=1).summary
    for end, sign in (("low", -1), ("high", 1)):
        other = Cell(0.01, 60, HK, 40e-6 * np.exp(sign * 1.96 / 40))
        assert other.wer(-70e-6, [found[end]])[0] == near(1e-6, rel=0.03)
    assert found["dominant_key"] == "stt.critical_current"


def test_a_key_that_was_changed_counts_as_exact():
    found = fpsphere.run(at_rest(device__delta=55), workers=1)
    assert found.p_switch_high[-1] / found.p_switch[-1] == near(1.04, rel=0.01)
    assert any("device.delta is not at its fitted value" in n for n in found.summary["notes"])


def test_an_estimated_scatter_widens_the_interval_by_students_t():
    wide, narrow = (
        fpsphere.run(at_rest(FITTED | more), workers=1) for more in ({"degrees_of_freedom": 3}, {})
    )
    rises = [np.log(own.p_switch_high[-1] / own.p_switch[-1]) for own in (wide, narrow)]
    assert rises[0] / rises[1] == near(3.182 / 1.96, rel=0.03)


def test_a_result_outside_the_measured_temperatures_gets_a_note():
    measured = {"device.temperature": [298, 358]}
    fitted = {"free": ["device.alpha"], "values": [0.01], "standard_errors": [1e-4]}
    device = {"alpha": 0.01, "ms": 9e5, "hk": HK, "thickness": 2e-9, "diameter": 3e-8}
    in_ev = {"alpha": 0.01, "delta": "1.5 eV", "hk": HK}
    for keys, kelvin, is_noted in ((device, 350, False), (device, 400, True), (in_ev, 250, True)):
        own = at_rest(fitted | {"measured": measured}, device=keys | {"temperature": kelvin})
        notes = fpsphere.run(own, workers=1).summary["notes"]
        assert any("outside the measured" in note for note in notes) == is_noted


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"correlations": [[1, 2], [2, 1]]}, "correlations"),
        ({"values": [60]}, "one value"),
        ({"standard_errors": None}, "standard_errors: missing"),
        ({"missed": [{"line": 3}]}, "missing"),
    ],
)
def test_a_damaged_table_is_refused(change, words):
    with pytest.raises(InputError, match=words):
        fpsphere.run(at_rest(FITTED | change))


def test_a_key_on_its_bound_leaves_the_others_their_interval():
    free = {"free": ["device.delta", "variation.device.delta"], "values": [60, 0.01]}
    bounded = free | {"standard_errors": [2, 100], "correlations": [[1, 0.1], [0.1, 1]]}
    found = fpsphere.run(at_rest(bounded, variation={"device.delta": {"sigma": 0.01}}), workers=1)
    true = Cell(0.01, 60 * np.exp(-1.96 / 30), HK).flipped(YEARS)
    assert found.p_switch_high[-1] == near(true, rel=0.1)

import pytest
from helpers import case

from fpsphere.case.case import reduction
from fpsphere.plots.caption import caption


@pytest.mark.parametrize(
    ("name", "changes", "now", "earlier"),
    [
        ("vcma", {}, "VCMA 1 V", "bias 1 V"),
        ("vcma", {"junction__resistance": "100 ohm"}, "STT 1 V", "bias 1 V"),
        ("inputs/two-levels", {}, "STT waveform", "STT waveform"),
    ],
)
def test_a_drive_is_named_by_its_effect(name, changes, now, earlier):
    cell = case(name, **changes)
    summary = {"case": cell.to_dict(), "derived": reduction(cell).derived()}
    assert now in caption(summary)
    del summary["derived"]["is_gate"]
    assert earlier in caption(summary)

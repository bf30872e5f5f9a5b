"""The comments and guards that the netlists share."""

import re
from pathlib import Path

import pytest
from simulators import from_xyce, measured

from fpsphere.circuit.temperatures import Temperatures
from fpsphere.circuit.text import rendered


def test_no_text_can_leave_a_comment():
    from fpsphere.circuit.text import comment

    assert comment(["a\n.include x\r\\"]) == ["a .include x"]


@pytest.mark.parametrize(
    ("quantile", "start", "celsius", "flag"),
    [
        (1e-6, 1, 27, 0),
        (0.5, -1, 85, 0),
        (1e-7, 1, 27, 1000),
        (0.6, 1, 27, 1000),
        (0.5, 0, 27, 1000),
        (0.5, 1, 86, 1000),
        (0.5, 1, -41, 1000),
    ],
)
def test_the_guard_for_xyce_needs_no_domain_error(quantile, start, celsius, flag):
    covered = Temperatures.over([233.15, 358.15]).for_template()
    guard = from_xyce(rendered("checks.sp", xyce=True, least=1e-6, range=covered))
    assert not re.search(r"ln\(|sqrt\(", guard)
    # The resistor that Xyce refuses has the condition of the source that is measured here.
    refused, flagged = re.findall(r"\{(.*) \?", guard)
    assert refused == flagged
    sources = re.sub(r"(?m)^R.*\n", "", guard)
    Path("cell.sp").write_text(f".param quantile={quantile} start={start}\n{sources}")
    found = measured(f".temp {celsius}\n.meas tran flag find v(outside) at=1p\n.tran 1p 2p")
    assert found["flag"] == flag

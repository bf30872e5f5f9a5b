"""The operating window, and the write of least energy."""

import pytest
from cells import QUICK
from helpers import case, near

import fpsphere


@pytest.mark.usefixtures("no_margins")
def test_the_report_shows_where_the_window_closes():
    requirements = {"wer": 0.01, "max_voltage": "2 V"}
    cell = case("three-terminal", **QUICK).replace({"requirements": requirements})
    result = fpsphere.report(cell)
    wer, voltage = result.summary["verdicts"]
    assert (wer["quantity"], wer["verdict"], voltage["value"]) == ("wer_settled", "met", 0.65)
    closes = result.summary["drive"]["closes_at"]
    longest = result.time_s == result.time_s.max()
    assert not result.meets[longest & (result.voltage_V > closes)].any()
    for share, passes in ((0.95, True), (1.05, False)):
        driven = cell.replace({"sot.voltage": share * closes, "time.end": "0.5 ns"})
        assert (fpsphere.run(driven).wer_settled[-1] < 0.01) == passes
    best = result.summary["least_energy"]
    assert best["energy_J"] == near(best["drive"] ** 2 / 1000 * best["pulse"], rel=1e-9)
    assert best["fails_again"]  # The least energy is that of the first swing.
    assert "More drive is not always better" in result.texts["report.html"]


@pytest.mark.parametrize(
    ("write", "volts", "limit", "joules"),
    [(("-0.65 V", "15 ns"), 0.9, "none", 569e-15), (("-0.3 V", "3 ns"), None, "none", 569e-15)],
)
@pytest.mark.usefixtures("no_margins")
def test_the_least_energy_does_not_depend_on_the_window(write, volts, limit, joules):
    requirements = {"wer": 1e-9, "max_voltage": volts}
    cell = case("datasheet", stt__voltage=write[0], time__end=write[1], requirements=requirements)
    best = fpsphere.report(cell).summary["least_energy"]
    assert best["energy_J"] == near(joules, rel=0.005)
    assert best["limit"] == limit


@pytest.mark.usefixtures("no_margins")
def test_the_least_energy_names_the_limit_that_binds():
    cell = case("datasheet", requirements={"wer": 1e-9, "max_voltage": "0.35 V"})
    best = fpsphere.report(cell).summary["least_energy"]
    assert (best["drive"], best["limit"]) == (0.35, "max_voltage")
    assert best["pulse"] > 30e-9  # The window ends there.

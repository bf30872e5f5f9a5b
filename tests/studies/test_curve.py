"""The rows and the warnings of `run`."""

from helpers import DATA, case

import fpsphere

AXIAL = DATA / "axial-classic.toml"


def test_jobs_take_a_path():
    assert fpsphere.run(AXIAL).wer[-1] == fpsphere.run(case("axial-classic")).wer[-1]
    assert fpsphere.info(str(AXIAL))["derived"]["delta"] == 60
    assert fpsphere.target(AXIAL, 1e-6).summary["reached"]


def test_the_last_row_is_the_end():
    cell = case("axial-classic", time={"end": "10 tau", "every": "3 tau"})
    assert list(fpsphere.run(cell).tau) == [0, 3, 6, 9, 10]
    assert fpsphere.trajectories(cell.replace({"device.alpha": 0.3}), 100).tau[-1] == 10


def test_a_waveform_that_writes_back_is_named():
    (warning,) = [w for w in fpsphere.run(case("inputs/both-ways")).warnings if "rises again" in w]
    assert "lowest at" in warning
    cell = case("inputs/both-ways", time__end="18 ns")
    assert not any("rises again" in w for w in fpsphere.run(cell).warnings)

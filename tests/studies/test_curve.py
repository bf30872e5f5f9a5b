"""The rows and the warnings of `run`."""

from helpers import DATA, RUNS, case, invoke, near, sets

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


def test_a_rate_that_falls_and_rises_again_has_its_lowest_row_printed():
    changes = sets(device__delta=15, time__relax="3 ns", time__every="0.25 ns")
    done = invoke("run", RUNS / "vcma.toml", "--out", "out", "--workers", 1, *changes)
    result = fpsphere.load_result("out")
    assert result.summary["lowest"]["value"] == near(result.wer_settled.min())
    assert "wer_settled is lowest in the row at tau = 0.75 (0.75 ns)" in done.stdout
    assert "lowest" not in fpsphere.run(case("stt-axial")).summary

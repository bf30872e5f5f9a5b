"""A stopped or killed job goes on from its checkpoint."""

import random
import signal
import subprocess
import time
from pathlib import Path

import pytest
from helpers import DATA, ENVIRONMENT, RUNS, assert_close, case, cli, command, invoke, sets

import fpsphere
from fpsphere.errors import Stopped
from fpsphere.io.checkpoint import Checkpoint
from fpsphere.result import is_blank
from fpsphere.runtime.comm import Comm
from fpsphere.runtime.watch import Watch
from fpsphere.studies.design.variation import run_with_variation

LONG = {
    "numerics__mesh": [16, 96],
    "numerics__dt": "0.02 tau",
    "stt__current": [[0, 0], ["3 tau", "-3 Ic"]],
    "boundary__theta": ["antipodal", "absorbing"],
    "boundary__theta_range": [0, 2.6],
    "time__relax": "0.5 tau",
    "output__snapshots": 3,
}
STEPS = {"mesh": [1, 96], "dt": "0.05 tau"}
CASE = DATA / "high-damping.toml"


def interrupted(arguments, how, delay=0.0, ranks=1, every=0):
    """Start a job, and signal it `delay` seconds after it has written a checkpoint of its own."""
    index = Path("out/checkpoint/index.json")
    before = index.read_bytes() if index.exists() else None
    full = command(*arguments, "--out", "out", "--resume", "--checkpoint-every", every, ranks=ranks)
    with subprocess.Popen(
        full, env=ENVIRONMENT, stdin=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True
    ) as job:
        while job.poll() is None and (not index.exists() or index.read_bytes() == before):
            time.sleep(0.002)
        time.sleep(delay)
        job.send_signal(how)
        return job.communicate(timeout=60)[1]


@pytest.mark.ranks
def test_kills_at_random_moments_and_a_change_of_ranks_lose_nothing():
    arguments, rng = ("run", CASE, *sets(**LONG)), random.Random(0)
    for _ in range(3):
        interrupted(arguments, signal.SIGKILL, rng.uniform(0, 0.06))
    interrupted(arguments, signal.SIGTERM, ranks=2)
    assert not Path("out/summary.json").exists()
    cli(*arguments, "--out", "out", "--resume", ranks=3)
    resumed, unbroken = fpsphere.load_result("out"), fpsphere.run(case("high-damping", **LONG))
    for name in ("wer", "p_switch", "wer_settled"):
        assert_close(resumed.table[name], unbroken.table[name], rtol=1e-8, atol=1e-20)
    assert resumed.summary["linear_solves"] < unbroken.summary["linear_solves"]
    assert len(list(Path("out/density").glob("*.pvtu"))) == 3
    assert not Path("out/checkpoint").exists()


@pytest.mark.parametrize("how", [signal.SIGTERM, signal.SIGINT])
def test_a_signal_saves_and_another_case_is_refused(how):
    arguments = ("run", CASE, *sets(**LONG))
    assert "--resume" in interrupted(arguments, how)
    assert (
        "another case"
        in invoke(*arguments, *sets(device__delta=26), "--out", "out", "--resume", status=2).stderr
    )
    assert "stopped job" in invoke(*arguments, "--out", "out", status=2).stderr
    assert Path("out/checkpoint/index.json").exists()


class StopsOnce(Watch):
    """Saves and stops at its nth chance; goes on from any checkpoint that it finds."""

    def __init__(self, after):
        super().__init__()
        self.left, self.checkpoint = after, Checkpoint(Path("out"), "", Comm())
        self.saved = self.checkpoint.load()

    def tick(self, state=None):
        self.left -= 1
        if self.left == 0:
            self.checkpoint.save(state())
            raise Stopped

    def resumed(self):
        return self.saved

    def resumed_slabs(self, first_cell, cells):
        return self.checkpoint.slabs(first_cell, cells)


@pytest.mark.parametrize(
    ("job", "after", "rtol"),
    [
        (lambda **w: fpsphere.run(case("high-damping"), workers=1, **w), 12, 0.01),
        (
            lambda **w: fpsphere.run(
                case("axial-classic", time__relax="3 tau", numerics=STEPS), **w
            ),
            20,
            1e-10,
        ),
        (lambda **w: fpsphere.run(case("high-damping", numerics__mesh=[16, 96]), **w), 15, 1e-10),
        (
            lambda **w: fpsphere.trajectories(case("high-damping", time__end="2 tau"), 20_000, **w),
            10,
            0,
        ),
        (lambda **w: fpsphere.sweep(case("read-disturb"), workers=1, **w), 3, 0),
        (lambda **w: fpsphere.refine(case("axial-classic"), **w), 10, 1e-10),
    ],
    ids=["chosen numerics", "relaxation", "chosen steps", "sllg", "sweep", "refine"],
)
def test_each_job_goes_on_where_it_stopped(job, after, rtol):
    with pytest.raises(Stopped):
        job(_watch=StopsOnce(after))
    rest, whole = StopsOnce(-1), Watch()
    ticks = []
    whole.tick = ticks.append
    resumed, unbroken = job(_watch=rest), job(_watch=whole)
    rate = "p_switch" if is_blank(unbroken.wer) else "wer"
    assert_close(resumed.table[rate], unbroken.table[rate], rtol=rtol)
    assert -rest.left < len(ticks)


def test_an_array_goes_on_where_it_stopped():
    def job(watch):
        return run_with_variation(case("variation", time__end="8 ns"), 1, watch).tables["variation"]

    with pytest.raises(Stopped):
        job(StopsOnce(20))
    rest, whole = StopsOnce(-1), Watch()
    ticks = []
    whole.tick = ticks.append
    assert_close(job(rest)["wer_mean"], job(whole)["wer_mean"], rtol=1e-12)
    assert -rest.left <= len(ticks) - 19


@pytest.mark.usefixtures("blank_pictures")
def test_a_killed_sweep_keeps_its_finished_points():
    arguments = ("sweep", RUNS / "sweep-current.toml", "--workers", 2)
    interrupted(arguments, signal.SIGKILL, every=1000)
    invoke(*arguments, "--out", "out", "--resume")
    assert len(set(fpsphere.load_result("out").table["stt.current"])) == 9

"""Checkpoints, kills, full disks and folders that hold results."""

import random
import resource
import signal
import subprocess
import time
from pathlib import Path

import pytest
from helpers import DATA, ENVIRONMENT, RUNS, assert_close, case, cli, command, sets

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
        in cli(*arguments, *sets(device__delta=26), "--out", "out", "--resume", status=2).stderr
    )
    assert "stopped job" in cli(*arguments, "--out", "out", status=2).stderr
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


def test_a_killed_sweep_keeps_its_finished_points():
    arguments = ("sweep", RUNS / "sweep-current.toml", "--workers", 2)
    interrupted(arguments, signal.SIGKILL, every=1000)
    cli(*arguments, "--out", "out", "--resume")
    assert len(set(fpsphere.load_result("out").table["stt.current"])) == 9


def contents(folder):
    return {path: path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()}


def test_results_are_replaced_only_with_force():
    cli("run", CASE, "--out", "out", *sets(output__snapshots=2))
    Path("out/notes.txt").write_text("mine")
    before = contents("out")
    assert "--force" in cli("run", CASE, "--out", "out", status=2).stderr
    cli("run", CASE, "--out", "out", "--resume", *sets(output__snapshots=2))
    assert contents("out") == before
    cli("run", CASE, "--out", "out", "--force")
    assert {path.name for path in contents("out")} == {
        "wer.csv",
        "wer.png",
        "summary.json",
        "notes.txt",
    }


def test_without_a_folder_each_run_gets_its_own():
    for folder in ("axial-classic", "axial-classic-2"):
        assert f"results/{folder}\n" in cli("run", DATA / "axial-classic.toml").stdout


@pytest.mark.parametrize("options", [[], sets(output__snapshots=2), ["--checkpoint-every", 0]])
def test_a_full_disk_leaves_the_earlier_results(options):
    """A limit on the size of files makes writes fail part-way, as a full disk does."""
    fpsphere.run(case("axial-classic")).save("out")
    before = contents("out")

    def limit():
        resource.setrlimit(resource.RLIMIT_FSIZE, (6000, 6000))

    done = cli(
        "run",
        CASE,
        "--out",
        "out",
        "--force",
        *options,
        status=1,
        preexec_fn=limit,
        env={"PMIX_MCA_gds": "hash"},
    )
    assert "error:" in done.stderr
    assert {p: data for p, data in contents("out").items() if "checkpoint" not in p.parts} == before


def test_an_unwritable_folder_is_found_before_the_solve():
    Path("file").touch()
    endless = sets(numerics__mesh=[2048, 8192])
    assert "cannot write" in cli("run", CASE, "--out", "file/out", *endless, status=2).stderr


def test_a_saved_result_reads_back_and_a_later_format_is_refused():
    result = fpsphere.run(case("axial-classic", time__relax="2 tau"))
    result.save("out")
    loaded = fpsphere.load_result("out")
    assert list(loaded.table)[:7] == [
        "tau",
        "time_s",
        "wer",
        "wer_error",
        "p_switch",
        "wer_settled",
        "wer_settled_error",
    ]
    for name, column in result.table.items():
        if is_blank(column):
            assert is_blank(loaded.table[name])
        else:
            assert_close(loaded.table[name], column, rtol=1e-14)
    assert fpsphere.Case(**loaded.summary["case"]) == case("axial-classic", time__relax="2 tau")
    summary = Path("out/summary.json")
    summary.write_text(summary.read_text().replace('"format_version": 1', '"format_version": 2'))
    with pytest.raises(fpsphere.InputError, match="Upgrade"):
        fpsphere.load_result("out")


def test_a_users_own_files_outlive_every_run():
    mine = [
        Path("out") / name
        for name in (
            "checkpoint/notes.txt",
            "checkpoint/save-1/x.npy",
            "density/mine.vtu",
            "wer.png",
        )
    ]
    for path in mine:
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text("mine")
    arguments = ("run", DATA / "axial-classic.toml", "--out", "out", "--checkpoint-every", 0)
    assert "wer-kept.png" in cli(*arguments, *sets(output__snapshots=2)).stderr
    cli(*arguments, "--force")
    assert [path.read_text() for path in (*mine[:3], Path("out/wer-kept.png"))] == ["mine"] * 4
    assert list(Path("out/density").iterdir()) == [mine[2]]


def test_force_never_takes_an_input():
    fit = (
        RUNS / "counts.csv",
        "--free",
        "stt.critical_current",
        "--set",
        "device.delta=55",
        "--set",
        "device.tau_d=2 ns",
        "--out",
        "fit",
        "--force",
    )
    cli("fit", RUNS / "calibration.toml", *fit)
    before = Path("fit/fitted.toml").read_bytes()
    assert "is an input" in cli("fit", "fit/fitted.toml", *fit).stderr
    cli("run", "fit/fitted.toml", "--out", "fit", "--force")
    assert Path("fit/fitted.toml").read_bytes() == before
    assert not Path("fit/fit.csv").exists()

"""Full disks, and folders that hold results or a user's own files."""

import resource
from pathlib import Path

import pytest
from helpers import DATA, RUNS, case, cli, invoke, sets

import fpsphere

CASE = DATA / "high-damping.toml"


def contents(folder):
    return {path: path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()}


@pytest.mark.usefixtures("blank_pictures")
def test_results_are_replaced_only_with_force():
    invoke("run", CASE, "--out", "out", *sets(output__snapshots=2))
    Path("out/notes.txt").write_text("mine")
    before = contents("out")
    assert "--force" in invoke("run", CASE, "--out", "out", status=2).stderr
    invoke("run", CASE, "--out", "out", "--resume", *sets(output__snapshots=2))
    assert contents("out") == before
    invoke("run", CASE, "--out", "out", "--force")
    assert {path.name for path in contents("out")} == {
        "wer.csv",
        "wer.png",
        "summary.json",
        "notes.txt",
    }


@pytest.mark.usefixtures("blank_pictures")
def test_without_a_folder_each_run_gets_its_own():
    for folder in ("axial-classic", "axial-classic-2"):
        assert f"results/{folder}\n" in invoke("run", DATA / "axial-classic.toml").stdout


@pytest.mark.usefixtures("blank_pictures")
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
        # Python would keep bytecode that the limit has cut short.
        env={"PMIX_MCA_gds": "hash", "PYTHONDONTWRITEBYTECODE": "1"},
    )
    assert "error:" in done.stderr
    assert {p: data for p, data in contents("out").items() if "checkpoint" not in p.parts} == before


def test_an_unwritable_folder_is_found_before_the_solve():
    Path("file").touch()
    endless = sets(numerics__mesh=[2048, 8192])
    assert "cannot write" in cli("run", CASE, "--out", "file/out", *endless, status=2).stderr


@pytest.mark.usefixtures("blank_pictures")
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
    assert "wer-kept.png" in invoke(*arguments, *sets(output__snapshots=2)).stderr
    invoke(*arguments, "--force")
    assert [path.read_text() for path in (*mine[:3], Path("out/wer-kept.png"))] == ["mine"] * 4
    assert list(Path("out/density").iterdir()) == [mine[2]]


@pytest.mark.usefixtures("blank_pictures")
def test_force_never_takes_an_input():
    Path("counts.csv").write_text("I (uA),t (ns),errors,trials\n-60,5,500,1000\n-60,8,50,1000\n")
    fit = (
        "counts.csv",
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
    invoke("fit", RUNS / "calibration.toml", *fit)
    before = Path("fit/fitted.toml").read_bytes()
    assert "is an input" in invoke("fit", "fit/fitted.toml", *fit).stderr
    invoke("run", "fit/fitted.toml", "--out", "fit", "--force")
    assert Path("fit/fitted.toml").read_bytes() == before
    assert not Path("fit/fit.csv").exists()

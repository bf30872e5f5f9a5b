"""One job at a time writes to a folder, and a killed job does not leave it shut."""

import json
import multiprocessing
import os
import signal
import subprocess
import time
from contextlib import closing, contextmanager
from pathlib import Path

import pytest
from helpers import DATA, ENVIRONMENT, case, cli, command, python, sets

import fpsphere
from fpsphere.cli.session import Session
from fpsphere.io import lock, store
from fpsphere.io.lock import FolderLock, InUse
from fpsphere.runtime import heartbeat
from fpsphere.runtime.identity import Identity
from fpsphere.runtime.watch import Saved

AXIAL, OUT = DATA / "axial-classic.toml", Path("out")
ELSEWHERE = json.dumps(Identity("node17", 4242, "another boot", "1")._asdict())


def contents(folder=OUT):
    return {path: path.is_file() and path.read_bytes() for path in folder.rglob("*")}


def session(out=OUT, **options):
    return Session("run", AXIAL, None, [], out, quiet=True, checkpoint_every=0, **options)


def solve(cell, watch):
    return fpsphere.run(cell, workers=1)


def never(cell, watch):
    raise AssertionError("the job was started")


def left_behind(text=ELSEWHERE, age=1e4, folder=OUT):
    file = folder / lock.NAME / f"holder-{'0' * 32}"
    file.parent.mkdir(parents=True)
    file.write_text(text)
    os.utime(file, (time.time() - age,) * 2)
    return file


@pytest.fixture(autouse=True)
def _signals_restored():
    """A session takes the signals over."""
    before = {number: signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM)}
    yield
    for number, handler in before.items():
        signal.signal(number, handler)


@pytest.fixture
def short_lease(monkeypatch):
    monkeypatch.setattr(lock, "LEAST_WATCH", 0.02)
    monkeypatch.setattr(lock, "POLL", 0.01)
    monkeypatch.setattr(lock, "LEASE", 0.3)


@pytest.fixture(scope="module")
def result():
    return fpsphere.run(case("axial-classic"))


def test_every_writer_is_refused_before_it_solves_or_removes(result):
    result.save(OUT)
    with closing(FolderLock(OUT)):
        before = contents()
        named = f"another job is writing to out .process {os.getpid()} on "
        for options in ({}, {"force": True}, {"resume": True}):
            with pytest.raises(InUse, match=named):
                session(**options).execute(never)
        with pytest.raises(InUse, match=named):
            result.save(OUT, force=True)
        for arguments in (("info", AXIAL), ("example", "stt-axial")):
            assert "another job" in cli(*arguments, "--out", OUT, status=2).stderr
        assert contents() == before
    assert sorted(path.name for path in OUT.iterdir()) == ["summary.json", "wer.csv", "wer.png"]


@pytest.mark.ranks
def test_all_ranks_are_refused_with_one_message():
    with closing(FolderLock(OUT)):
        done = cli("run", AXIAL, "--out", OUT, ranks=2, status=2)
    assert done.stderr.count("another job") == 1
    cli("example", "pulse", "--out", OUT, ranks=3)


def test_jobs_started_at_once_get_a_folder_each():
    jobs = [
        subprocess.Popen(
            command("run", AXIAL, *sets(device__delta=delta)),
            env=ENVIRONMENT,
            stdout=subprocess.PIPE,
            text=True,
        )
        for delta in (40, 50)
    ]
    folders = [job.communicate()[0].split()[-1] for job in jobs]
    assert sorted(folders) == ["results/axial-classic", "results/axial-classic-2"]
    cases = [fpsphere.load_result(folder).summary["case"] for folder in folders]
    assert [found["device"]["delta"] for found in cases] == [40, 50]
    assert not list(Path("results").rglob(".*"))


def test_without_out_a_busy_folder_is_passed_over_but_not_resumed():
    left_behind(folder=Path("results/axial-classic"))
    with closing(FolderLock(Path("results/axial-classic-2"))):
        with pytest.raises(InUse, match="axial-classic-2"):
            session(None, resume=True).execute(never)
        for options in ({}, {"force": True}):
            with closing(session(None, **options)._lock()) as taken:
                assert taken.folder.name == "axial-classic-3"


@contextmanager
def killed_holder():
    """Kill a process that holds the lock. A fork of it lives on, and nobody has waited for it."""
    program = (
        "import os, pathlib, signal, sys\nfrom fpsphere.io.lock import FolderLock\n"
        "held = FolderLock(pathlib.Path('out'))\n"
        "if os.fork(): os.kill(os.getpid(), signal.SIGKILL)\n"
        "sys.stdin.read(); os._exit(0)"
    )
    with subprocess.Popen(python("-c", program), env=ENVIRONMENT, stdin=subprocess.PIPE) as job:
        os.waitid(os.P_PID, job.pid, os.WEXITED | os.WNOWAIT)
        assert lock.is_locked(OUT)
        yield


def test_a_killed_job_on_this_host_is_not_waited_for(monkeypatch, result):
    monkeypatch.setattr(lock, "_is_touched", lambda *_: True)
    with killed_holder():
        result.save(OUT)
    assert not lock.is_locked(OUT)


def test_the_heartbeat_of_a_killed_job_ends_though_its_fork_lives(monkeypatch):
    monkeypatch.setattr(Identity, "is_running", lambda _: None)
    monkeypatch.setattr(lock, "LEAST_WATCH", 1.5 * heartbeat.INTERVAL)
    monkeypatch.setattr(lock, "LEASE", 0)
    with killed_holder():
        try:
            FolderLock(OUT).close()
        except InUse:  # One last touch may have been under way.
            FolderLock(OUT).close()


def test_a_later_process_with_the_same_pid_holds_nothing():
    left_behind(json.dumps(Identity.own()._replace(start="0")._asdict()))
    FolderLock(OUT, wait=False).close()
    assert contents() == {}


def test_a_live_job_on_another_host_keeps_the_folder_whatever_its_clock(monkeypatch):
    monkeypatch.setattr(heartbeat, "INTERVAL", 0.02)
    monkeypatch.setattr(lock, "LEAST_WATCH", 30)
    monkeypatch.setattr(lock, "LEASE", 0)
    with closing(FolderLock(OUT)):
        next((OUT / lock.NAME).iterdir()).write_text(ELSEWHERE)
        with pytest.raises(InUse, match="process 4242 on node17"):
            FolderLock(OUT)


@pytest.mark.parametrize(("text", "age"), [(ELSEWHERE, 0), (ELSEWHERE, -1e4), ("", 0)])
def test_the_lock_of_a_lost_node_runs_out(short_lease, text, age):
    began = time.monotonic()
    left_behind(text, age)
    FolderLock(OUT).close()
    assert time.monotonic() - began > 0.9 * lock.LEASE
    assert contents() == {}


def _contend(start, end, wins):
    start.wait()
    try:
        held = FolderLock(OUT)
    except InUse:
        end.wait()
        return
    wins.put(os.getpid())
    end.wait()
    held.close()


def test_of_many_jobs_that_find_a_dead_lock_one_wins(short_lease):
    left_behind()
    context = multiprocessing.get_context("fork")
    shared = (context.Barrier(6, timeout=60), context.Barrier(6, timeout=60), context.SimpleQueue())
    jobs = [context.Process(target=_contend, args=shared) for _ in range(6)]
    for job in jobs:
        job.start()
    for job in jobs:
        job.join()
    assert [job.exitcode for job in jobs] == [0] * 6
    assert shared[2].get()
    assert shared[2].empty()
    assert contents() == {}


@pytest.mark.parametrize("saves", [False, True])
def test_a_job_that_has_lost_its_lock_changes_nothing(result, saves):
    before = {}

    def overtaken(cell, watch):
        next((OUT / lock.NAME).iterdir()).rename(OUT / lock.NAME / f"holder-{'0' * 32}")
        (store.begin(OUT) / "wer.csv").write_text("the other job's")
        before.update(contents())
        if saves:
            watch.tick(lambda: Saved({}))
        return result

    with pytest.raises(InUse, match="lost its lock"):
        session().execute(overtaken)
    assert contents() == before


@pytest.mark.parametrize("name", [lock.NAME, f"{lock.NAME}/holder-notes.txt"])
def test_a_users_file_in_the_place_of_the_lock_is_kept(name):
    (OUT / name).parent.mkdir(parents=True)
    (OUT / name).write_text("mine")
    before = contents()
    with pytest.raises(fpsphere.InputError, match="a file of yours"):
        FolderLock(OUT)
    assert contents() == before


def test_a_finished_job_is_reported_from_a_read_only_folder(monkeypatch):
    def refuse(*_, **__):
        raise PermissionError(13, "Permission denied")

    session().execute(solve)
    monkeypatch.setattr(FolderLock, "_put_in_place", refuse)  # Root may write anywhere.
    assert session(resume=True).execute(never) == 0
    with pytest.raises(fpsphere.InputError, match="cannot write"):
        session(force=True).execute(never)

"""The pool of worker processes."""

import multiprocessing
import os
import sys
import time
from pathlib import Path

import pytest
from helpers import RUNS, call, python

from fpsphere.runtime.pool import Failure, Pool
from fpsphere.runtime.watch import Watch


def test_spawned_workers_need_no_main_guard():
    Path("script.py").write_text(
        "import fpsphere\nfrom fpsphere.runtime import pool\npool.START_METHOD = 'spawn'\n"
        f"print(fpsphere.sweep({str(RUNS / 'read-disturb.toml')!r}, workers=2).converged)"
    )
    assert call(python("script.py")).stdout == "True\n"


def test_windows_gets_no_more_workers_than_it_can_wait_on(monkeypatch):
    from fpsphere.runtime.pool import Pool
    from fpsphere.runtime.watch import Watch

    monkeypatch.setattr(sys, "platform", "win32")
    assert Pool(abs, 128, Watch()).workers == 61


def test_no_more_workers_start_than_there_are_tasks():
    with Pool(abs, 48, Watch()) as pool:
        for items, started in (([-1, -2], 2), ([-1, -2, -3], 3), ([-1, -2], 3)):
            assert pool.map(items, "") == [-item for item in items]
            assert len(multiprocessing.active_children()) == started
    assert multiprocessing.active_children() == []


def _needs_all_the_memory(item):
    """Item 0 dies while the worker of item 1 exists."""
    if item == 1:
        Path("pid.part").write_text(str(os.getpid()))
        Path("pid.part").rename("pid")
        return item
    while not Path("pid").exists():
        time.sleep(0.01)
    return os._exit(9) if Path("/proc", Path("pid").read_text()).exists() else item


def test_a_killed_task_is_tried_again_with_no_worker_beside_it():
    with Pool(_needs_all_the_memory, 2, Watch()) as pool:
        assert pool.map([0, 1], "") == [0, 1]


def test_an_unexpected_error_in_a_worker_keeps_its_kind():
    with pytest.raises(TypeError, match="abs"), Pool(abs, 2, Watch()) as pool:
        pool.map([1, "a"], "")


def _dies_on_two(item):
    return os._exit(9) if item == 2 else item


def test_a_dying_worker_loses_only_its_point():
    with Pool(_dies_on_two, 2, Watch()) as pool:
        found = pool.map(range(6), "")
    assert [None if isinstance(v, Failure) else v for v in found] == [0, 1, None, 3, 4, 5]

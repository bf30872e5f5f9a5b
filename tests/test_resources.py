"""Workers, threads and solves keep to the limits of a scheduler or a container."""

import math
import multiprocessing
import os
import time
from pathlib import Path

import pytest
from helpers import case

import fpsphere
from fpsphere.runtime import resources
from fpsphere.runtime.pool import Pool, cores_for
from fpsphere.runtime.watch import Watch
from fpsphere.wer.budget import JOB_MEMORY, Budget
from fpsphere.wer.volumes.solver import FiniteVolumes

V2 = ("0::/job/step/task", "1 0 0:1 / {}/all rw shared:4 - cgroup2 cgroup2 rw")
V1 = (
    "3:cpuset:/other\n2:cpu,cpuacct:/job/step\n1:memory:/job/step\n0::/",
    "1 0 0:1 / {0}/cpu rw - cgroup cgroup rw,cpu,cpuacct\n"
    "2 0 0:2 / {0}/memory rw - cgroup cgroup rw,memory",
)
CONTAINER = ("1:memory:/docker/a1", "1 0 0:1 /docker/a1 {}/memory rw - cgroup cgroup rw,memory")


@pytest.fixture
def machine(monkeypatch, tmp_path):
    """Return a function that sets up a machine of 48 cores, with these cgroups."""

    def set_up(layout, files):
        Path("cgroup").write_text(layout[0])
        Path("mountinfo").write_text(layout[1].format(f"{tmp_path}/the\\040groups"))
        for name, text in files.items():
            Path("the groups", name).parent.mkdir(parents=True, exist_ok=True)
            Path("the groups", name).write_text(f"{text}\n")
        resources._limits.cache_clear()

    monkeypatch.setattr(resources, "PROCESS", tmp_path)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(48))
    for name in ("SLURM_CPUS_PER_TASK", "NUMBA_NUM_THREADS"):
        monkeypatch.delenv(name, raising=False)
    yield set_up
    resources._limits.cache_clear()


@pytest.mark.parametrize(
    ("layout", "files", "cores", "memory"),
    [
        (V2, {"all/job/cpu.max": "max 100000", "all/job/memory.max": "max"}, 48, math.inf),
        (
            V2,
            {
                "all/job/cpu.max": "250000 100000",
                "all/job/step/task/cpu.max": "800000 100000",
                "all/job/memory.max": 9_000_000_000,
                "all/job/step/memory.max": 3_000_000_000,
                "all/job/step/task/memory.max": "max",
            },
            3,
            3e9,
        ),
        (
            V1,
            {
                "cpu/job/step/cpu.cfs_quota_us": -1,
                "cpu/job/step/cpu.cfs_period_us": 100000,
                "cpu/job/cpu.cfs_quota_us": 20000,
                "cpu/job/cpu.cfs_period_us": 100000,
                "memory/job/step/memory.limit_in_bytes": 9223372036854771712,
            },
            1,
            math.inf,
        ),
        (V1, {"memory/job/memory.limit_in_bytes": 2_000_000_000}, 48, 2e9),
        (CONTAINER, {"memory/memory.limit_in_bytes": 1_000_000_000}, 48, 1e9),
        (("garbage", "garbage"), {}, 48, math.inf),
    ],
    ids=["no limit", "nested v2", "v1 quota", "v1 memory", "a container", "unreadable"],
)
def test_the_tightest_cgroup_counts(machine, layout, files, cores, memory):
    machine(layout, files)
    assert (resources.cores(), resources.memory_limit()) == (cores, memory)


@pytest.mark.parametrize(("given", "count"), [("4", 4), ("64", 48), ("", 48), ("0", 48)])
def test_slurms_count_bounds_workers_and_threads(machine, monkeypatch, given, count):
    from fpsphere.sllg.compiled import CompiledEngine

    machine(V2, {})
    monkeypatch.setenv("SLURM_CPUS_PER_TASK", given)
    assert Pool(abs, None, Watch()).workers == cores_for(None) == count
    assert CompiledEngine(48).threads == count
    monkeypatch.setenv("NUMBA_NUM_THREADS", "6")
    assert Pool(abs, 6, Watch()).workers == CompiledEngine(6).threads == 6


def test_memory_bounds_the_workers_but_not_the_threads(machine):
    machine(V2, {"all/job/memory.max": 2_000_000_000})
    assert (Pool(abs, None, Watch()).workers, cores_for(None)) == (3, 48)


def test_a_solve_over_the_memory_limit_is_left_out_and_named(machine):
    machine(V2, {"all/job/memory.max": int(resources.LIBRARY_MEMORY) + 1000})
    result = fpsphere.run(case("stt-axial", numerics__tolerance=1e-5))
    assert result.converged is False
    assert any("Raise the job's memory limit" in warning for warning in result.warnings)
    with pytest.raises(fpsphere.InputError, match="job's memory"):
        fpsphere.run(case("stt-field", numerics__mesh=[256, 256]))


def test_a_change_of_method_for_lack_of_memory_is_named(monkeypatch):
    def refusal(_, solver, *__):
        return "" if isinstance(solver, FiniteVolumes) else JOB_MEMORY

    monkeypatch.setattr(Budget, "refusal", refusal)
    result = fpsphere.run(case("high-damping"), workers=1)
    assert result.converged
    assert any(JOB_MEMORY in warning for warning in result.warnings)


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

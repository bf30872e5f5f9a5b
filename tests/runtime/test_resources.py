"""Workers, threads and solves keep to the limits of a scheduler or a container."""

import json
import math
import os
from pathlib import Path

import pytest
from helpers import call, case, python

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


def test_the_peak_memory_includes_a_worker_and_not_the_launcher():
    program = """
import json
from fpsphere.runtime import memory
from fpsphere.runtime.worker import Worker
before = memory.peak_of_job()
worker = Worker("fork")
worker.submit(exec, "import numpy; numpy.ones(40_000_000)")
worker.result()
worker.kill()
print(json.dumps([before, memory.peak(), memory.peak_of_job()]))
"""
    before, own, whole = json.loads(call(python("-c", program)).stdout)
    assert max(before, own) < 0.2e9
    assert 0.32e9 < whole < 0.5e9

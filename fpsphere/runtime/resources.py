"""The cores and the memory that this job may use, which can be far less than the machine has."""

import math
import os
import re
import sys
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path

PROCESS = Path("/proc/self")
LIBRARY_MEMORY = 0.2e9
"""A process holds these bytes before it solves anything."""
WORKER_MEMORY = 0.5e9
"""These bytes hold a worker's libraries and a solve on about 15,000 cells, which is more than most
need. If a larger solve has its worker killed, the pool tries it again alone."""
_UNLIMITED = 2**62
"""Version 1 of cgroups writes a number above this where there is no limit on memory."""


def cores() -> int:
    """Return the least of the cores that the affinity, Slurm and the cgroups' quotas allow."""
    counts = [len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1]
    with suppress(KeyError, ValueError):
        counts.append(int(os.environ["SLURM_CPUS_PER_TASK"]))
    counts += map(math.ceil, _limits("cpu", _cpu_quota))
    return min(count for count in counts if count > 0)


def memory_limit() -> float:
    """Return the bytes that the cgroups allow the whole job, or infinity."""
    return min(_limits("memory", _memory), default=math.inf)


def default_workers() -> int:
    """Return one for each core, as far as the memory holds them."""
    room = (memory_limit() - LIBRARY_MEMORY) / WORKER_MEMORY
    return max(int(min(cores(), room)), 1)


def _cpu_quota(group: Path) -> float:
    """Return it in cores. No limit is written as "max" in version 2, and as −1 in version 1."""
    if (group / "cpu.max").exists():
        quota, period = (group / "cpu.max").read_text().split()
    else:
        quota = (group / "cpu.cfs_quota_us").read_text()
        period = (group / "cpu.cfs_period_us").read_text()
    return int(quota) / int(period)


def _memory(group: Path) -> float:
    name = "memory.max" if (group / "memory.max").exists() else "memory.limit_in_bytes"
    return int((group / name).read_text())


@cache
def _limits(controller: str, read: Callable[[Path], float]) -> tuple[float, ...]:
    """Return the limit of each cgroup that has one. They are read once, so a job's plan holds."""
    found = []
    with suppress(OSError, ValueError, IndexError):  # Only Linux has cgroups.
        for group in _groups(controller):
            with suppress(OSError, ValueError, ZeroDivisionError):
                found.append(read(group))
    return tuple(limit for limit in found if 0 < limit < _UNLIMITED)


def _groups(controller: str) -> Iterator[Path]:
    """Yield the folder of this process's cgroup and those of its parents, whose limits hold too."""
    paths = {}
    for line in os.fsdecode((PROCESS / "cgroup").read_bytes()).splitlines():
        _, controllers, name = line.split(":", 2)
        if not controllers:
            paths["cgroup2"] = Path(name)
        elif controller in controllers.split(","):
            paths["cgroup"] = Path(name)
    for line in os.fsdecode((PROCESS / "mountinfo").read_bytes()).splitlines():
        fields = line.split(" ")
        kind, options = fields[fields.index("-") + 1], fields[-1].split(",")
        if kind not in paths or (kind == "cgroup" and controller not in options):
            continue
        # A container mounts only its own part of the tree, which begins at `root`.
        root, mount = (Path(_unescaped(field)) for field in fields[3:5])
        if paths[kind].is_relative_to(root):
            inside = paths[kind].relative_to(root)
            yield from (mount / part for part in (inside, *inside.parents))


def _unescaped(field: str) -> str:
    """The table of mounts writes a space as a backslash and three octal digits."""
    return re.sub(r"\\([0-7]{3})", lambda match: chr(int(match[1], 8)), field)

"""The most memory that a process has held, in bytes. It is NaN where the system does not say."""

import ctypes
import math
import re
import sys
from contextlib import suppress

from fpsphere.runtime.resources import PROCESS


def peak() -> float:
    """Return this process's peak since it began, or since `reset_peak`."""
    # Linux starts the figure of getrusage at the peak of the program that launched this one.
    with suppress(OSError):
        if found := re.search(rb"VmHWM:\s*(\d+) kB", (PROCESS / "status").read_bytes()):
            return 1024.0 * int(found[1])
    return _largest("RUSAGE_SELF")


def peak_of_job() -> float:
    """Return the peak of this process, or that of its largest worker which has ended."""
    of_workers = _largest("RUSAGE_CHILDREN")
    return max(peak(), of_workers) if of_workers > _EARLIER_CHILDREN else peak()


def reset_peak() -> bool:
    """Give freed memory back, and start the peak anew. Return whether the system allows that."""
    if sys.platform != "linux":
        return False
    if trim := getattr(ctypes.CDLL(None), "malloc_trim", None):
        trim(0)
    try:
        (PROCESS / "clear_refs").write_text("5")
    except OSError:
        return False
    return True


def _largest(who: str) -> float:
    if sys.platform == "win32":
        return math.nan
    import resource

    unit = 1.0 if sys.platform == "darwin" else 1024.0
    return unit * resource.getrusage(getattr(resource, who)).ru_maxrss


_EARLIER_CHILDREN = _largest("RUSAGE_CHILDREN")
"""A script that hands its process over with `exec` leaves the peak of its own commands behind."""

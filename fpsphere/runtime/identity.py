"""Name this process so that another one can tell later whether it still runs."""

import os
import socket
from pathlib import Path
from typing import NamedTuple

_PROC = Path("/proc")
_STATE, _START = 0, 19
"""These are places in /proc/PID/stat, counted from the field after the program's name."""


class Identity(NamedTuple):
    """`pid_space` names the boot and the container in which `pid` counts; it is empty if unknown.

    `start` is the time at which the process began. It tells it from a later one with the same pid.
    """

    host: str
    pid: int
    pid_space: str
    start: str

    @classmethod
    def own(cls) -> "Identity":
        host = socket.gethostname()
        try:
            boot = (_PROC / "sys/kernel/random/boot_id").read_text().strip()
            space = f"{host} {boot} {os.readlink(_PROC / 'self/ns/pid')}"
            return cls(host, os.getpid(), space, _status("self")[_START])
        except OSError:
            return cls(host, os.getpid(), "", "")

    def is_running(self) -> bool | None:
        """Return None if that cannot be seen from here, as for a process on another host."""
        if not self.pid_space or self.pid_space != Identity.own().pid_space:
            return None
        try:
            os.kill(self.pid, 0)  # This sends no signal.
            status = _status(str(self.pid))
        except ProcessLookupError:
            return False
        except OSError:  # The process is another user's.
            return None
        return status[_START] == self.start and status[_STATE] not in ("Z", "X")


def _status(pid: str) -> list[str]:
    return (_PROC / pid / "stat").read_text(errors="replace").rpartition(")")[2].split()

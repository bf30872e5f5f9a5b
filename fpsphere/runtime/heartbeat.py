"""Touch a file at intervals for as long as this process lives, so that other hosts see it run.

A small process does it. A thread could not, as PETSc keeps Python's interpreter lock for the whole
of a factorisation, which can take minutes.
"""

import os
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

INTERVAL = 1.0
"""These are the seconds between touches. Some file systems keep a file's time no more finely."""

# The program ignores the signals that ask the whole job to stop, since the job then still saves a
# checkpoint. It ends when its input closes. A fork of the job may keep that open, so it also ends
# when the job is no longer its parent. Windows has no forks, and may put a launcher in between.
_PROGRAM = """
import os, signal, sys, threading
signal.signal(signal.SIGINT, signal.SIG_IGN)
signal.signal(signal.SIGTERM, signal.SIG_IGN)
path, interval, job = sys.argv[1:]
reader = threading.Thread(target=os.read, args=(0, 1), daemon=True)
reader.start()
while reader.is_alive() and (os.name == "nt" or os.getppid() == int(job)):
    try:
        os.utime(path)
    except OSError:
        pass
    reader.join(float(interval))
"""


@contextmanager
def heartbeat(path: Path) -> Iterator[None]:
    with subprocess.Popen(
        [sys.executable, "-S", "-c", _PROGRAM, path, str(INTERVAL), str(os.getpid())],
        stdin=subprocess.PIPE,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
        cwd=path.anchor,  # A file in the user's folder could have the name of a standard module.
    ) as process:
        try:
            yield
        finally:
            process.kill()

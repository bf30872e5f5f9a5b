"""Try something in a fork of this process, to see whether it would end the process."""

import faulthandler
import os
import signal
import textwrap
from collections.abc import Callable
from contextlib import suppress

SECONDS = 60
"""A trial that takes longer counts as hung. Libraries can take half as long to load from a busy
file server."""
SHOWN = 300
"""This many characters of what a failed trial printed are kept. The cause comes first."""
_RETURNED = b"\0returned"


class Trial:
    """Starts at once, and runs beside the caller until `failure` is asked for.

    From then on, `answer` is what the action has returned, as text.
    """

    def __init__(self, action: Callable[[], object]) -> None:
        self.answer = ""
        reading, writing = os.pipe()
        self._output = os.fdopen(reading, "rb")
        try:
            self._pid = os.fork()
            if self._pid == 0:
                _carry_out(action, writing)
        finally:
            os.close(writing)

    def failure(self) -> str:
        """Wait for the end. Return nothing if the action returned, and otherwise what happened."""
        printed = self._output.read()
        self._output.close()
        status = 0
        with suppress(ChildProcessError):  # The user's program may ignore SIGCHLD.
            status = os.waitstatus_to_exitcode(os.waitpid(self._pid, 0)[1])
        if _RETURNED in printed:
            self.answer = printed.rpartition(_RETURNED)[2].decode(errors="replace")
            return ""
        if status == -signal.SIGALRM:
            return f"it did not end within {SECONDS} s"
        ending = signal.strsignal(-status) if status < 0 else f"exit status {status}"
        words = [word for word in printed.decode(errors="replace").split() if word.strip("-*")]
        return textwrap.shorten(f"{ending}: {' '.join(words)}", SHOWN).rstrip(":")


def _carry_out(action: Callable[[], object], output: int) -> None:
    try:
        faulthandler.disable()
        signal.signal(signal.SIGALRM, signal.SIG_DFL)
        signal.signal(signal.SIGINT, signal.SIG_IGN)  # An interrupt is no failure of the action.
        signal.alarm(SECONDS)
        for stream in (1, 2):
            os.dup2(output, stream)
        answer = action()
        os.write(output, _RETURNED + str(answer).encode(errors="replace"))
    finally:
        os._exit(0)

"""A process that makes one call at a time for a pool."""

import multiprocessing
import os
import signal
import sys
import threading
import time
import traceback
import types
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

from fpsphere.runtime import libraries


class Died(Exception):
    """The worker ended without an answer."""


class Worker:
    """Each is started when a task needs it. Python's own pools fork all of theirs at once."""

    def __init__(self, start_method: str) -> None:
        if start_method == "fork":
            libraries.load()  # The workers inherit PETSc, and need not load it.
        context: Any = multiprocessing.get_context(start_method)
        self.connection, theirs = context.Pipe()
        self._process = context.Process(target=_serve, args=(theirs, os.getpid()), daemon=True)
        with _main_hidden():
            self._process.start()
        theirs.close()

    def submit(self, function: Callable[..., Any], *arguments: Any) -> None:
        with suppress(ConnectionError):  # It has died, which `result` will report.
            self.connection.send((function, arguments))

    def result(self) -> Any:
        """Return the call's value, or raise its error."""
        try:
            value, error = self.connection.recv()
        except (EOFError, OSError):
            raise Died from None
        if error is not None:
            raise error
        return value

    def kill(self) -> None:
        self._process.kill()
        self._process.join()
        self.connection.close()


def _serve(connection: Any, parent: int) -> None:
    """The parent decides what an interrupt means; a worker only follows it out."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, signal.SIG_DFL)

    def follow() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    threading.Thread(target=follow, daemon=True).start()
    with suppress(EOFError, ConnectionError):  # The parent has ended.
        while True:
            function, arguments = connection.recv()
            try:
                connection.send((function(*arguments), None))
            except Exception as error:
                error.add_note(f"In a worker process:\n{traceback.format_exc()}")
                connection.send((None, error))


@contextmanager
def _main_hidden() -> Iterator[None]:
    """A spawned worker would run the user's script again, which need have no `__main__` guard."""
    main = sys.modules["__main__"]
    sys.modules["__main__"] = types.ModuleType("__main__")
    try:
        yield
    finally:
        sys.modules["__main__"] = main

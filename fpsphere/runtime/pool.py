"""Spread independent solves over the MPI ranks, or else over this machine's cores."""

import multiprocessing
import os
import re
import signal
import sys
import threading
import time
import types
from collections.abc import Callable, Iterator, Sequence
from concurrent import futures
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

from fpsphere.errors import InputError, SolverError
from fpsphere.runtime.comm import alone, is_alone, world
from fpsphere.runtime.watch import Watch

Item = TypeVar("Item")
Value = TypeVar("Value")
WINDOWS_WORKERS = 61
"""Windows can wait on no more."""
START_METHOD = "fork" if sys.platform == "linux" else "spawn"
"""A fork inherits the imports. It is not safe beside the system libraries of macOS."""


@dataclass(frozen=True)
class Failure:
    """What a point gives in the place of its value."""

    message: str
    bad_input: bool = False

    def error(self) -> Exception:
        return InputError(self.message) if self.bad_input else SolverError(self.message)


def _attempt(function: Callable[[Item], Value], item: Item) -> Value | Failure:
    try:
        with alone():
            return function(item)
    except (InputError, SolverError, MemoryError, ArithmeticError) as error:
        return Failure(str(error) or type(error).__name__, isinstance(error, InputError))


def _start_worker(parent: int) -> None:
    """The parent decides what an interrupt means; a worker only follows it out."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, signal.SIG_DFL)

    def follow() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    threading.Thread(target=follow, daemon=True).start()


@contextmanager
def _main_hidden() -> Iterator[None]:
    """A spawned worker would run the user's script again, which need have no `__main__` guard."""
    main = sys.modules["__main__"]
    sys.modules["__main__"] = types.ModuleType("__main__")
    try:
        yield
    finally:
        sys.modules["__main__"] = main


def cores_for(workers: int | None) -> int:
    """Return how many cores one solve may use. Ranks and workers already have one each."""
    pool = Pool(print, workers, Watch())
    return pool.workers if pool.forks else 1


class Pool(Generic[Item, Value]):
    """Calls one function, which must be defined at the top of a module. Use it in a `with`."""

    def __init__(
        self, function: Callable[[Item], Value], workers: int | None, watch: Watch
    ) -> None:
        if workers is not None and not re.fullmatch(r"[1-9]\d{0,8}(\.0)?", str(workers)):
            raise InputError(f"--workers: expected a whole number of at least 1, not {workers}.")
        cores = len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1
        self.function = function
        self.watch = watch
        self.comm = world()
        self.workers = int(float(workers or cores))
        if sys.platform == "win32":
            self.workers = min(self.workers, WINDOWS_WORKERS)
        if is_alone() or multiprocessing.current_process().daemon:  # a worker starts no workers
            self.workers = 1
        self._executor: futures.ProcessPoolExecutor | None = None

    @property
    def forks(self) -> bool:
        return self.comm.size == 1 and self.workers > 1

    @property
    def width(self) -> int:
        """How many points run at once."""
        return self.comm.size if self.comm.size > 1 else self.workers

    def __enter__(self) -> "Pool[Item, Value]":
        return self

    def __exit__(self, *_: Any) -> None:
        if self._executor:
            for process in multiprocessing.active_children():
                if process.pid in self._executor._processes:
                    process.kill()
            self._executor.shutdown(cancel_futures=True)
            self._executor = None

    def map(self, items: Sequence[Item], label: str) -> list[Value | Failure]:
        found: dict[int, Value | Failure] = {}
        for index, value in self.completed(items, label):
            found[index] = value
        return [found[index] for index in range(len(items))]

    def values(self, items: Sequence[Item], label: str) -> list[Value]:
        """As `map`, but a failed point raises its error."""
        found = self.map(items, label)
        for value in found:
            if isinstance(value, Failure):
                raise value.error()
        return [value for value in found if not isinstance(value, Failure)]

    def completed(
        self, items: Sequence[Item], label: str, tick: Callable[[], None] | None = None
    ) -> Iterator[tuple[int, Value | Failure]]:
        """Each item's index and value as it is done; under MPI, on every rank."""
        tick = tick or self.watch.tick
        forked = self.forks and len(items) > 1
        for done, pair in enumerate((self._forked if forked else self._dealt)(items, tick), 1):
            self.watch.report(label, done / len(items))
            yield pair

    def chained(self, tasks: list[Item], tick: Callable[[], None]) -> Iterator[Value | Failure]:
        """The values of `tasks` as they are done. A task that the caller appends goes first."""
        return (value for _, value in self._forked(tasks, tick))

    def _dealt(
        self, items: Sequence[Item], tick: Callable[[], None]
    ) -> Iterator[tuple[int, Value | Failure]]:
        for first in range(0, len(items), self.comm.size):
            own = [
                (k, _attempt(self.function, items[k]))
                for k in [first + self.comm.rank]
                if k < len(items)
            ]
            for pairs in self.comm.gather(own):
                yield from pairs
            tick()

    def _forked(
        self, items: Sequence[Item], tick: Callable[[], None]
    ) -> Iterator[tuple[int, Value | Failure]]:
        """If a worker dies, the points that were running are tried again one at a time."""
        waiting = list[int]()
        suspects = list[int]()
        known = 0
        running: dict[futures.Future[Any], int] = {}
        while waiting or suspects or running or known < len(items):
            waiting = waiting + list(range(known, len(items)))[::-1]
            known = len(items)
            retrying = bool(suspects)
            while (suspects or waiting) and len(running) < (1 if retrying else self.workers):
                index = (suspects or waiting).pop()
                with _main_hidden():
                    running[self._started().submit(_attempt, self.function, items[index])] = index
            done: set[futures.Future[Any]] = set()
            while not done:
                done = futures.wait(running, 0.2, futures.FIRST_COMPLETED).done
                if not done:
                    tick()
            broken = any(isinstance(future.exception(), futures.BrokenExecutor) for future in done)
            for future in done:
                if not isinstance(future.exception(), futures.BrokenExecutor):
                    yield running.pop(future), future.result()
            if broken:
                self.__exit__()
                if retrying:
                    yield from (
                        (k, Failure("its process died; it may have run out of memory"))
                        for k in running.values()
                    )
                else:
                    suspects = list(running.values())
                running = {}
            tick()

    def _started(self) -> futures.ProcessPoolExecutor:
        if self._executor is None:
            context = multiprocessing.get_context(START_METHOD)
            self._executor = futures.ProcessPoolExecutor(
                self.workers, context, _start_worker, (os.getpid(),)
            )
        return self._executor

"""Spread independent solves over the MPI ranks, or else over this machine's cores."""

import multiprocessing
import re
import sys
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from multiprocessing import connection
from typing import Any, Generic, TypeVar

from fpsphere.errors import InputError, SolverError
from fpsphere.runtime import resources
from fpsphere.runtime.comm import alone, is_alone, world
from fpsphere.runtime.watch import Watch
from fpsphere.runtime.worker import Died, Worker

Item = TypeVar("Item")
Value = TypeVar("Value")
WINDOWS_WORKERS = 61
"""Windows can wait on no more."""
START_METHOD = "fork" if sys.platform == "linux" else "spawn"
"""A fork inherits the imports. It is not safe beside the system libraries of macOS."""
FAILURES = (InputError, SolverError, MemoryError, ArithmeticError)
"""These errors spoil one solve of a study, and leave the others sound."""


@dataclass(frozen=True)
class Failure:
    """What a point gives in the place of its value."""

    message: str
    bad_input: bool = False

    @classmethod
    def of(cls, error: Exception) -> "Failure":
        unnamed = "out of memory" if isinstance(error, MemoryError) else type(error).__name__
        return cls(str(error) or unnamed, isinstance(error, InputError))

    def error(self) -> Exception:
        return InputError(self.message) if self.bad_input else SolverError(self.message)


def _attempt(function: Callable[[Item], Value], item: Item) -> Value | Failure:
    try:
        with alone():
            return function(item)
    except FAILURES as error:
        return Failure.of(error)


def cores_for(workers: int | None) -> int:
    """Return how many cores one solve may use. Ranks and workers already have one each."""
    # Threads share their memory, so its limit does not bound their number.
    pool = Pool(print, resources.cores() if workers is None else workers, Watch())
    return pool.workers if pool.forks else 1


class Pool(Generic[Item, Value]):
    """Calls one function, which must be defined at the top of a module. Use it in a `with`."""

    def __init__(
        self, function: Callable[[Item], Value], workers: int | None, watch: Watch
    ) -> None:
        if workers is not None and not re.fullmatch(r"[1-9]\d{0,8}(\.0)?", str(workers)):
            raise InputError(f"--workers: expected a whole number of at least 1, not {workers}.")
        self.function = function
        self.watch = watch
        self.comm = world()
        self.workers = int(float(workers or resources.default_workers()))
        if sys.platform == "win32":
            self.workers = min(self.workers, WINDOWS_WORKERS)
        if is_alone() or multiprocessing.current_process().daemon:  # a worker starts no workers
            self.workers = 1
        self._started: list[Worker] = []
        self._idle: list[Worker] = []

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
        self._dismiss(*self._started)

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
        """If a worker dies, its point is tried again with no other worker beside it."""
        waiting = list[int]()
        suspects = list[int]()
        known = 0
        running: dict[Worker, int] = {}
        retrying = False
        while waiting or suspects or running or known < len(items):
            waiting = waiting + list(range(known, len(items)))[::-1]
            known = len(items)
            if not running:
                retrying = bool(suspects)
                if retrying:
                    self._dismiss(*self._idle)  # They hold on to the memory of their last solves.
                    index = suspects.pop()
                    running[self._submitted(items[index])] = index
            while waiting and not (suspects or retrying) and len(running) < self.workers:
                index = waiting.pop()
                running[self._submitted(items[index])] = index
            while not (ready := connection.wait([worker.connection for worker in running], 0.2)):
                tick()
            for worker in [worker for worker in running if worker.connection in ready]:
                index = running.pop(worker)
                try:
                    value = worker.result()
                except Died:
                    self._dismiss(worker)
                    if retrying:
                        yield index, Failure("its process died; it may have run out of memory")
                    else:
                        suspects.append(index)
                else:
                    self._idle.append(worker)
                    yield index, value
            tick()

    def _submitted(self, item: Item) -> Worker:
        """Give the item to an idle worker, or else to a new one."""
        if not self._idle:
            self._started.append(Worker(START_METHOD))
            self._idle.append(self._started[-1])
        worker = self._idle.pop()
        worker.submit(_attempt, self.function, item)
        return worker

    def _dismiss(self, *workers: Worker) -> None:
        for worker in workers:
            worker.kill()
        self._started = [worker for worker in self._started if worker not in workers]
        self._idle = [worker for worker in self._idle if worker not in workers]

"""A process that loads matplotlib on a spare core from the start, and later draws the pictures.

Loading takes as long as a typical solve. Whatever goes wrong here, the caller draws for itself.
"""

import os
import pickle
import sys
from collections.abc import Callable
from contextlib import suppress
from typing import BinaryIO

from fpsphere.runtime.resources import default_workers

_pipes: list[BinaryIO] = []


def start() -> None:
    """Call it before any thread or MPI is started. The process ends with this one."""
    if sys.platform != "linux" or default_workers() < 2:
        return
    orders = os.pipe()
    answers = os.pipe()
    with suppress(OSError):
        if os.fork():
            os.close(orders[0])
            os.close(answers[1])
            _pipes[:] = os.fdopen(orders[1], "wb"), os.fdopen(answers[0], "rb")
            return
        try:
            os.close(orders[1])
            os.close(answers[0])
            for stream in range(3):
                os.dup2(os.open(os.devnull, os.O_RDWR), stream)
            _serve(os.fdopen(orders[0], "rb"), os.fdopen(answers[1], "wb"))
        finally:
            os._exit(0)


def _serve(orders: BinaryIO, answers: BinaryIO) -> None:
    from fpsphere.plots import pictures, style  # noqa: F401

    style.warm_up()
    while True:
        pickle.dump(_shared_out(*pickle.load(orders)), answers)
        answers.flush()


def _shared_out(job: Callable[[str], bytes], names: list[str]) -> list[bytes]:
    """Several pictures are drawn side by side, by forks that have matplotlib loaded already."""
    if len(names) < 3:
        return [job(name) for name in names]
    from concurrent.futures import ProcessPoolExecutor
    from multiprocessing import get_context

    workers = min(len(names), default_workers())
    with ProcessPoolExecutor(workers, get_context("fork")) as pool:
        return list(pool.map(job, names))


def each(job: Callable[[str], bytes], names: list[str]) -> list[bytes]:
    """Return what `job` gives for each name, from the painter if there is one."""
    with suppress(OSError, EOFError, pickle.UnpicklingError):
        if _pipes:
            pickle.dump((job, names), _pipes[0])
            _pipes[0].flush()
            return list(pickle.load(_pipes[1]))
    _pipes.clear()
    return [job(name) for name in names]

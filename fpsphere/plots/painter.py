"""A process that loads matplotlib on a spare core from the start, and later saves the pictures.

Loading takes as long as a typical solve. Whatever goes wrong here, the caller draws for itself.
"""

import os
import pickle
import sys
from contextlib import suppress
from typing import Any, BinaryIO

_pipes: list[BinaryIO] = []


def start() -> None:
    """Call it before any thread or MPI is started. The process ends with this one."""
    if sys.platform != "linux" or len(os.sched_getaffinity(0)) < 2:
        return
    orders = os.pipe()
    answers = os.pipe()
    with suppress(OSError):
        if os.fork():
            os.close(orders[0])
            os.close(answers[1])
            _pipes[:] = os.fdopen(orders[1], "wb"), os.fdopen(answers[0], "rb", 0)
            return
        try:
            os.close(orders[1])
            for stream in range(3):
                os.dup2(os.open(os.devnull, os.O_RDWR), stream)
            _serve(os.fdopen(orders[0], "rb"), answers[1])
        finally:
            os._exit(0)


def _serve(orders: BinaryIO, answers: int) -> None:
    from fpsphere.plots import pictures, style  # noqa: F401

    style.warm_up()
    while True:
        job, arguments = pickle.load(orders)
        job(*arguments)
        os.write(answers, b".")


def did(job: Any, *arguments: Any) -> bool:
    """Whether the painter has called `job` with these arguments."""
    with suppress(OSError):
        if _pipes:
            pickle.dump((job, arguments), _pipes[0])
            _pipes[0].flush()
            if _pipes[1].read(1):
                return True
    _pipes.clear()
    return False

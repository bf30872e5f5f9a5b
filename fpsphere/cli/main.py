"""The process around a command: its start, its exit status, and what a failure prints."""

import gc
import os
import sys
import time
import traceback
from typing import NoReturn

from fpsphere.cli.status import BAD_INPUT, DONE, FAILED
from fpsphere.errors import InputError, SolverError, Stopped
from fpsphere.plots import painter
from fpsphere.runtime import startup


def main() -> NoReturn:
    gc.set_threshold(100_000)  # the imports make many objects and no garbage
    startup.use_one_blas_thread()
    startup.keep_freed_memory()
    if startup.launched_rank():
        sys.stdout = open(os.devnull, "w")  # noqa: SIM115
    for stream in (sys.stdout, sys.stderr):
        stream.reconfigure(errors="replace")  # type: ignore[union-attr]
    arguments = sys.argv[1:]
    cut = arguments.index("--") if "--" in arguments else len(arguments)
    del sys.argv[1:]  # FiPy and PETSc would read them
    if arguments[:1] in (["run"], ["report"]) and startup.launched_ranks() == 1:
        painter.start()
    if startup.is_lone():  # No command uses FiPy's own solvers, and PETSc's would start MPI.
        os.environ["FIPY_SOLVERS"] = "scipy"
    sys.modules[startup.FIPY_VIEWER] = None  # type: ignore[assignment]
    try:
        from fpsphere.cli.commands import app

        app(arguments[:cut], prog_name="fpsphere", obj=arguments[cut + 1 :])
    except SystemExit:
        gc.freeze()  # so that Python does not sweep the libraries' objects as it exits
        raise
    except InputError as error:
        _fail(f"error: {error}", BAD_INPUT)
    except (SolverError, Stopped) as error:
        _fail(str(error) if isinstance(error, Stopped) else f"error: {error}", FAILED)
    except OSError as error:
        _fail(f"error: {error}. Earlier results and checkpoints are as they were.", FAILED)
    except MemoryError:
        _fail(
            "error: out of memory. Use a coarser mesh, a lower numerics.memory_budget, or more "
            "ranks.",
            FAILED,
        )
    except Exception:
        _fail(traceback.format_exc(), FAILED)
    sys.exit(DONE)


def _fail(message: str, status: int) -> NoReturn:
    """Say it once. If other ranks have not failed too, they are waiting for this one: end them."""
    mpi = sys.modules.get("mpi4py.MPI")
    if mpi is None or mpi.COMM_WORLD.size == 1:
        if not startup.launched_rank():
            print(message, file=sys.stderr)
        else:
            time.sleep(1)  # the launcher ends rank 0 as soon as another fails
        sys.exit(status)

    from fpsphere.runtime.comm import failure_channel

    channel = failure_channel()
    everyone = channel.Ibarrier()
    deadline = time.monotonic() + 5 + min(0.2 * channel.rank, 20)
    while not everyone.Test():
        if time.monotonic() > deadline:
            print(f"rank {channel.rank}: {message}", file=sys.stderr, flush=True)
            mpi.COMM_WORLD.Abort(status)
        time.sleep(0.01)
    if channel.rank == 0:
        print(message, file=sys.stderr, flush=True)
    channel.Barrier()
    sys.exit(status)

"""The ways in which a job can fail."""


class InputError(ValueError):
    """A case, file or option that cannot be used. The message names the cause and the remedy."""


class Impossible(InputError):
    """A well-formed case whose numbers no cell can have, such as a negative size.

    A study that varies a key may run into one. Any other `InputError` is a fault of the case.
    """


class SolverError(RuntimeError):
    """A linear solve or a time step that did not give a usable answer."""


class Unstable(SolverError):
    """The density grew without bound, which a mesh far too coarse for it can cause."""

    def __str__(self) -> str:
        return "the density grew without bound. Use a finer mesh, or leave numerics.mesh out."


class ThirdWell(Unstable):
    """A long constant drive has more than two slow modes. A mesh far too coarse can feign one."""

    def __str__(self) -> str:
        return (
            "time.end: under this drive the cell has more than two wells, and a constant drive of "
            "over 2,000 tau is solved for two only. Shorten it to 2,000 tau."
        )


class Stopped(Exception):
    """A signal ended the job. What it had done is in its checkpoint."""

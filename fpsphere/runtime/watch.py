"""How a long job is watched from outside: progress, checkpoints and the request to stop."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Any

from fpsphere.arrays import Array
from fpsphere.runtime.bar import Bar


@dataclass
class Saved:
    """A job's state. `shared` is the same on all ranks, and may hold arrays.

    `slabs` has a row for each vector over the cells, with the part from `first_cell` on that this
    rank holds.
    """

    shared: dict[str, Any]
    slabs: Array | None = None
    first_cell: int = 0


@dataclass
class Watch:
    """Does nothing. The command line's watch draws a bar, saves checkpoints and obeys signals.

    `report` is given a label and the share that is done, or None where the total is not known.
    """

    report: Callable[[str, float | None], None] = field(default=lambda label, done: None)

    def tick(self, state: Callable[[], Saved] | None = None) -> None:
        """Called by all ranks together whenever the job could be saved or stopped."""

    def tick_again(self) -> None:
        """Call `tick` with the state that it was last given."""

    def found(self, rate: str, value: float, error: float, others: list[str]) -> None:
        """One rate is known, here at the last row, while the `others` are still being solved."""

    def leave(self, name: str, text: str) -> None:
        """This is the job's best TOML file of that name so far. It should outlast a stop."""

    def hurry(self) -> None:
        """There is finished work that a save would keep: make one soon."""

    def resumed(self) -> dict[str, Any] | None:
        """The `shared` part of the state to go on from, if there is one."""
        return None

    def resumed_slabs(self, first_cell: int, cells: int) -> Array:
        raise NotImplementedError


Progress = bool | Callable[[str, float], None]
"""True for a bar, or a function that is given a label and the share that is done.

Where the total is not known, the label counts the solves and the share stays where it was."""


def _with_a_share(progress: Callable[[str, float], None]) -> Callable[[str, float | None], None]:
    """Return a `report` for a user's function, which always gets a number."""
    last = 0.0

    def report(label: str, done: float | None) -> None:
        nonlocal last
        if done is not None:
            last = done
        progress(label, last)

    return report


@contextmanager
def watching(progress: Progress, watch: Watch | None) -> Iterator[Watch]:
    """The command line's own `watch`, or one that shows the `progress`."""
    bar = Bar(quiet=not progress)
    try:
        yield watch or Watch(_with_a_share(progress) if callable(progress) else bar)
    finally:
        bar.close()


class Unsaved(Watch):
    """The watch of solves that no checkpoint keeps. A stop saves what was finished before them."""

    def __init__(self, watch: Watch) -> None:
        super().__init__(watch.report)
        self._watch = watch

    def tick(self, state: Callable[[], Saved] | None = None) -> None:
        self._watch.tick_again()


class PartOf(Watch):
    """The watch of one part of a job. Its saves carry the job's `context` along."""

    def __init__(self, whole: Watch, context: dict[str, Any], saved: dict[str, Any] | None) -> None:
        super().__init__(whole.report)
        self._whole = whole
        self._context = context
        self._saved = saved

    def tick(self, state: Callable[[], Saved] | None = None) -> None:
        def whole_state() -> Saved:
            own = state() if state else Saved({})
            return replace(own, shared={**self._context, "part": own.shared})

        self._whole.tick(whole_state)

    def tick_again(self) -> None:
        self._whole.tick_again()

    def found(self, rate: str, value: float, error: float, others: list[str]) -> None:
        self._whole.found(rate, value, error, others)

    def hurry(self) -> None:
        self._whole.hurry()

    def resumed(self) -> dict[str, Any] | None:
        return self._saved and self._saved.get("part")

    def resumed_slabs(self, first_cell: int, cells: int) -> Array:
        return self._whole.resumed_slabs(first_cell, cells)

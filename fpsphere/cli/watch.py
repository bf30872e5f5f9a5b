"""The watch of a job on the command line: a progress bar, checkpoints and signals."""

import signal
import time
from collections.abc import Callable
from typing import Any

from fpsphere.arrays import Array
from fpsphere.errors import Stopped
from fpsphere.io.checkpoint import Checkpoint
from fpsphere.io.drafts import Drafts
from fpsphere.plots.style import with_error
from fpsphere.runtime.bar import Bar
from fpsphere.runtime.comm import world
from fpsphere.runtime.watch import Saved, Watch


class JobWatch(Watch):
    """Saves every `interval` seconds, and on SIGTERM or SIGINT. A second signal ends it at once."""

    def __init__(
        self,
        bar: Bar,
        checkpoint: Checkpoint | None,
        interval: float,
        saved: dict[str, Any] | None,
        drafts: Drafts | None = None,
    ) -> None:
        super().__init__(bar)
        self._drafts = drafts
        self._speaks = bar.wanted
        self._checkpoint = checkpoint
        self._interval = interval
        self._saved = saved
        self._due = time.monotonic() + interval
        self._earliest = 0.0
        self._stop = False
        self._state: Callable[[], Saved] | None = None
        for number in (signal.SIGTERM, signal.SIGINT):
            signal.signal(number, self._on_signal)

    def _on_signal(self, number: int, _: Any) -> None:
        self._stop = True
        if number == signal.SIGINT:
            signal.signal(number, signal.SIG_DFL)

    def tick(self, state: Callable[[], Saved] | None = None) -> None:
        self._state = state
        began = time.monotonic()
        stop, due = map(any, zip(*world().gather((self._stop, began >= self._due)), strict=True))
        saves = self._checkpoint is not None and state is not None
        if self._checkpoint and state and (stop or due):
            self._checkpoint.save(state())
            now = time.monotonic()
            self._due = now + self._interval
            self._earliest = now + 50 * (now - began)
        if stop:
            left = self._drafts.written if self._drafts else ()
            words = ["Stopped.", *(f"The best so far is {path}." for path in left)]
            words += ["Run the same command with --resume to go on."] if saves else []
            raise Stopped(" ".join(words))

    def leave(self, name: str, text: str) -> None:
        if self._drafts:
            self._drafts.write(name, text)

    def tick_again(self) -> None:
        self.tick(self._state)

    def hurry(self) -> None:
        self._due = min(self._due, self._earliest)

    def resumed(self) -> dict[str, Any] | None:
        return self._saved

    def resumed_slabs(self, first_cell: int, cells: int) -> Array:
        assert self._checkpoint is not None
        return self._checkpoint.slabs(first_cell, cells)

    def found(self, rate: str, value: float, error: float, others: list[str]) -> None:
        if self._speaks:
            known = with_error(value, error)
            print(
                f"{rate} at the end: {known}. Still solving for {' and '.join(others)}.", flush=True
            )

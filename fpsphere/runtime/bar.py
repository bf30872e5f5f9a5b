"""A progress bar on the standard error stream."""

import sys
import time
from typing import Any

from fpsphere.runtime.comm import world

PATIENCE = 1.0
"""Seconds of work before the bar appears."""
LOG_EVERY, DRAW_EVERY = 15.0, 0.1
"""Seconds between the lines of a batch job's log, and between the drawings of a terminal's bar."""


class Bar:
    def __init__(self, quiet: bool) -> None:
        self.wanted = not quiet and world().rank == 0
        self._began = self._shown = time.monotonic()
        self._progress: Any = None

    def __call__(self, label: str, done: float | None) -> None:
        """`done` is the share of the work, or None where the total is not known."""
        now = time.monotonic()
        if not self.wanted or now < self._began + PATIENCE:
            return
        in_terminal = sys.stderr.isatty()
        if now < self._shown + (DRAW_EVERY if in_terminal else LOG_EVERY):
            return
        self._shown = now
        if in_terminal:
            self._draw(label, done)
        else:
            state = label if done is None else f"{label}: {done:.0%}"
            print(f"{state} after {now - self._began:.0f} s", file=sys.stderr, flush=True)

    def _draw(self, label: str, done: float | None) -> None:
        if self._progress is None:
            from rich import console, progress

            columns = (
                "{task.description}",
                progress.BarColumn(),
                progress.TaskProgressColumn(),
                progress.TimeElapsedColumn(),
            )
            self._progress = progress.Progress(
                *columns, console=console.Console(stderr=True), transient=True, auto_refresh=False
            )
            self._progress.add_task(label, total=None)
            self._progress.start()
        # A task without a total shows no share. One that reached its total would stop its clock.
        self._progress.tasks[0].total = None if done is None else 1.001
        self._progress.update(0, description=label, completed=done or 0, refresh=True)

    def close(self) -> None:
        if self._progress:
            self._progress.stop()

"""A progress bar on the standard error stream."""

import sys
import time
from typing import Any

from fpsphere.runtime.comm import world

PATIENCE = 1.0
"""Seconds of work before the bar appears."""


class Bar:
    def __init__(self, quiet: bool) -> None:
        self.wanted = not quiet and world().rank == 0
        self._began = self._logged = time.monotonic()
        self._progress: Any = None

    def __call__(self, label: str, done: float) -> None:
        now = time.monotonic()
        if not self.wanted or now < self._began + PATIENCE:
            return
        if not sys.stderr.isatty():  # a batch job's log gets a line now and then
            if now > self._logged + 15:
                self._logged = now
                print(
                    f"{label}: {done:.0%} after {now - self._began:.0f} s",
                    file=sys.stderr,
                    flush=True,
                )
            return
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
            self._progress.add_task(label, total=1.001)
            self._progress.start()
        self._progress.update(
            0, description=label, completed=done, refresh=now > self._logged + 0.1
        )
        self._logged = now if now > self._logged + 0.1 else self._logged

    def close(self) -> None:
        if self._progress:
            self._progress.stop()

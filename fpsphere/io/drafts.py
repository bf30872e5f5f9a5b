"""The TOML files that a job keeps in its folder while it runs, so that a stop leaves them."""

import itertools
from collections.abc import Callable
from pathlib import Path

from fpsphere.io import store
from fpsphere.runtime.comm import world

MARK = "# The best so far of a job that has not ended. That job replaces this file.\n"


class Drafts:
    """A draft has its file's own name. If any other file has that, the name ends in "-so-far".

    All ranks call `write`. `confirm` raises an error if the job has lost the `folder`.
    """

    def __init__(self, folder: Path, inputs: list[Path], confirm: Callable[[], None]) -> None:
        self._folder = folder
        self._inputs = inputs
        self._confirm = confirm
        self._paths: dict[str, Path] = {}

    @property
    def written(self) -> list[Path]:
        return list(self._paths.values())

    def write(self, name: str, text: str) -> None:
        self._confirm()
        if name not in self._paths:
            self._paths[name] = world().on_root(lambda: self._free_path(self._folder / name))
        world().on_root(lambda: store.write_atomically(self._paths[name], (MARK + text).encode()))

    def _free_path(self, path: Path) -> Path:
        others = (path.with_stem(f"{path.stem}-so-far{k or ''}") for k in itertools.count())
        return next(filter(self._is_free, itertools.chain([path], others)))

    def _is_free(self, path: Path) -> bool:
        if not path.exists():
            return True
        is_input = any(own.exists() and path.samefile(own) for own in self._inputs)
        return path.is_file() and not is_input and path.read_bytes().startswith(MARK.encode())

"""Checkpoints: JSON and NumPy files that any number of ranks can read back.

A save fills a new folder, and then replaces the one small file that names the present folder. A
kill or a full disk at any moment thus leaves the save before it whole.
"""

import io
import re
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from fpsphere.arrays import Array
from fpsphere.errors import InputError
from fpsphere.io import store
from fpsphere.runtime.comm import Comm
from fpsphere.runtime.watch import Saved

FOLDER, INDEX = "checkpoint", "index.json"
FORMAT_VERSION = 4
"""wer/stored.py reads the solves of versions 1 and 2, and studies/validation/levels.py the levels
of versions 1 to 3. The other jobs' states have not changed."""
_OWN = re.compile(r"\.?(array|cells)-\d+\.npy(\.\d+\.part)?")


def exists(out: Path) -> bool:
    return (out / FOLDER / INDEX).is_file() and not is_foreign(out)


def is_foreign(out: Path) -> bool:
    """Whether something of the user's stands where the checkpoint's index would."""
    if not (out / FOLDER / INDEX).is_file():
        return (out / FOLDER).is_file()
    start = (out / FOLDER / INDEX).read_bytes()[:200]
    return b'"format_version"' not in start and not any((out / FOLDER).glob("save-*/*.npy"))


def _clear(save: Path) -> None:
    with suppress(OSError):
        for path in list(save.iterdir()) if re.fullmatch(r"save-\d+", save.name) else ():
            if _OWN.fullmatch(path.name):
                path.unlink()
        if re.fullmatch(r"save-\d+", save.name):
            save.rmdir()


class Checkpoint:
    """The checkpoint in the folder `out`, of the job with this `fingerprint`.

    All ranks call `confirm` before each change. It raises an error if the job has lost the folder.
    """

    def __init__(
        self, out: Path, fingerprint: str, comm: Comm, confirm: Callable[[], None] = lambda: None
    ) -> None:
        self._confirm = confirm
        self.folder = out / FOLDER
        self.fingerprint = fingerprint
        self.comm = comm
        self._index: dict[str, Any] = {"save": 0}

    @property
    def _present(self) -> Path:
        return self.folder / f"save-{self._index['save']}"

    @property
    def version(self) -> int:
        return int(self._index.get("format_version", FORMAT_VERSION))

    def load(self) -> dict[str, Any] | None:
        """The shared part of the state; None if there is no checkpoint."""
        if not exists(self.folder.parent):
            return None
        self._index = store.read_json(self.folder / INDEX, FORMAT_VERSION)
        if self._index.get("fingerprint") != self.fingerprint:
            raise InputError(
                f"--resume: the checkpoint in {self.folder.parent} is of another case or command. "
                "Use the case and options that made it, or start afresh with --force."
            )
        return dict(_unpacked(self._index["shared"], lambda name: np.array(self._read(name))))

    def slabs(self, first_cell: int, cells: int) -> Array:
        """The saved vectors over these cells, whichever ranks wrote them."""
        parts = []
        for first in self._index["slabs"]:
            piece = self._read(f"cells-{first}")
            parts.append(piece[:, max(first_cell - first, 0) : max(first_cell + cells - first, 0)])
        return np.hstack(parts)

    def _read(self, name: str) -> Array:
        try:
            return np.load(self._present / f"{name}.npy", mmap_mode="r", allow_pickle=False)  # type: ignore[no-any-return]
        except (OSError, ValueError, EOFError) as error:
            raise InputError(
                f"--resume: the checkpoint is damaged ({error}). Start afresh with --force."
            ) from None

    def save(self, state: Saved) -> None:
        self._confirm()
        comm = self.comm
        arrays = dict[str, Array]()
        index = {
            "format_version": FORMAT_VERSION,
            "fingerprint": self.fingerprint,
            "save": self._index["save"] + 1,
            "shared": _packed(state.shared, arrays),
            "slabs": [] if state.slabs is None else comm.gather(state.first_cell),
        }
        target = self.folder / f"save-{index['save']}"
        own = arrays if comm.rank == 0 else {}
        if state.slabs is not None:
            own[f"cells-{state.first_cell}"] = state.slabs

        def write() -> None:
            target.mkdir(parents=True, exist_ok=True)
            for name, array in own.items():
                buffer = io.BytesIO()
                np.save(buffer, array, allow_pickle=False)
                store.write_atomically(target / f"{name}.npy", buffer.getvalue())

        try:
            comm.together(write)
            comm.on_root(lambda: store.write_json(self.folder / INDEX, index))
            self._index = index
        finally:
            if comm.rank == 0:
                for stale in set(self.folder.glob("save-*")) - {self._present}:
                    _clear(stale)
        comm.gather(None)

    def remove(self) -> None:
        def remove() -> None:
            saves = list(self.folder.glob("save-*")) if self.folder.is_dir() else []
            if ours := exists(self.folder.parent):
                (self.folder / INDEX).unlink()
            for save in saves:
                _clear(save)
            for torn in self.folder.glob(f".{INDEX}.[0-9]*.part"):  # left by a kill
                torn.unlink()
            with suppress(OSError):
                if ours or saves:
                    self.folder.rmdir()

        self._confirm()
        self.comm.on_root(remove)


def _packed(value: Any, arrays: dict[str, Array]) -> Any:
    """`value` with its arrays moved into `arrays`."""
    if isinstance(value, np.ndarray):
        arrays[name := f"array-{len(arrays)}"] = value
        return {"npy": name}
    if isinstance(value, dict):
        return {key: _packed(item, arrays) for key, item in value.items()}
    return [_packed(item, arrays) for item in value] if isinstance(value, list | tuple) else value


def _unpacked(value: Any, read: Any) -> Any:
    if isinstance(value, dict):
        return (
            read(value["npy"])
            if "npy" in value
            else {key: _unpacked(item, read) for key, item in value.items()}
        )
    return [_unpacked(item, read) for item in value] if isinstance(value, list) else value

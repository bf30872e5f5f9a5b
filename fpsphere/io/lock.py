"""The lock that lets one job at a time write to a folder, from any host that shares it.

The lock is a subfolder with one file, whose name is unique to the job that holds it. A job fills
such a subfolder under another name and then renames it, which fails while the lock holds a file.
Renaming is atomic on NFS and Lustre, where `flock` may be refused or count on one node only.

A dead job's file is removed by its unique name. So of two jobs that find it at once, the slower
cannot remove the lock that the faster has just taken.
"""

import errno
import json
import logging
import os
import shutil
import time
import uuid
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import NamedTuple

from fpsphere.errors import InputError
from fpsphere.runtime.comm import world
from fpsphere.runtime.heartbeat import heartbeat
from fpsphere.runtime.identity import Identity

NAME = ".fpsphere-lock"
LEASE = 60.0
"""A job on another host counts as dead once its file has not been touched for these seconds. That
outlasts the usual stalls of a busy file server."""
LEAST_WATCH = 5.0
"""Even an older file is watched for these seconds, a few heartbeats, as clocks may differ."""
POLL = 0.1
"""These are the seconds between looks at the file."""
ATTEMPTS = 10
"""An attempt is repeated only if another job has just ended, so a few are enough."""
_HOLDER = "holder-"


class InUse(InputError):
    """Another job holds the folder."""


class Unwritable(InputError):
    """No file can be made in the folder."""


def is_locked(folder: Path) -> bool:
    """Return whether a job holds the folder, or was killed while it did."""
    return os.path.lexists(folder / NAME)


class FolderLock:
    """Makes the folder and takes its lock, or raises `InUse` or `Unwritable`.

    It takes time to see whether a holder on another host is alive. Without `wait`, it counts as so.
    """

    def __init__(self, folder: Path, wait: bool = True) -> None:
        self.folder = folder
        self._file = folder.absolute() / NAME / f"{_HOLDER}{uuid.uuid4().hex}"
        self._made_folder = False
        self._heartbeat = ExitStack()
        try:
            self._take(wait)
        except OSError as error:
            self.close()
            raise Unwritable(
                f"--out: cannot write to {folder} ({error.strerror}). Name another folder."
            ) from None
        try:
            self._heartbeat.enter_context(heartbeat(self._file))
        except OSError as error:
            logging.getLogger(__name__).warning(
                f"warning: other hosts cannot see that this job holds {folder} ({error})."
            )

    def confirm(self) -> None:
        """Call this before each change to the folder.

        A job that was suspended or cut off for longer than the lease may have lost the lock.
        """
        try:
            self._file.read_bytes()  # Opening a file makes NFS ask the server.
        except OSError as error:
            if error.errno not in (errno.ENOENT, errno.ESTALE):
                raise
            raise InUse(
                f"--out: this job has lost its lock on {self.folder}, and writes no more there. "
                "The lock was removed, or another job took it while this one was suspended."
            ) from None

    def close(self) -> None:
        """Give the folder up. If it was made for this job and is still empty, remove it."""
        self._heartbeat.close()
        with suppress(OSError):
            self._file.unlink()
            self._file.parent.rmdir()
        if self._made_folder:
            with suppress(OSError):
                self.folder.rmdir()

    def _take(self, wait: bool) -> None:
        for _ in range(ATTEMPTS):
            with suppress(FileExistsError):
                self.folder.mkdir(parents=True)
                self._made_folder = True
            with suppress(FileNotFoundError):  # A job that has just ended may have removed it.
                if self._put_in_place():
                    return
                self._clear_dead_holder(wait)
        if not is_locked(self.folder):
            raise OSError(errno.ENOENT, os.strerror(errno.ENOENT))
        raise InUse(
            f"--out: {self.folder / NAME} holds a file of yours where the job would keep its lock. "
            "Name another folder."
        )

    def _put_in_place(self) -> bool:
        """Return whether the lock is now this job's."""
        draft = self.folder / f"{NAME}-{self._file.name}"
        draft.mkdir()
        try:
            with suppress(OSError):  # Whoever may write to the folder may clear a dead job's lock.
                shutil.copymode(self.folder, draft)
            (draft / self._file.name).write_text(json.dumps(Identity.own()._asdict()))
            try:
                draft.rename(self._file.parent)
            except OSError as error:
                # NFS can report a failure for a rename that it has carried out.
                if self._file.exists():
                    return True
                if error.errno not in (errno.ENOTEMPTY, errno.EEXIST, errno.ENOTDIR):
                    raise
                return False
            return True
        finally:
            shutil.rmtree(draft, ignore_errors=True)

    def _clear_dead_holder(self, wait: bool) -> None:
        for file in self._file.parent.glob(f"{_HOLDER}{'[0-9a-f]' * 32}"):
            try:
                holder = Identity(**json.loads(file.read_bytes()))
                running = holder.is_running()
                who = f"process {holder.pid} on {holder.host}"
            except (ValueError, TypeError):  # The loss of a node can leave the file empty.
                running = None
                who = "an unknown process"
            if running is None:
                running = not wait or _is_touched(file, who)
            if running:
                raise InUse(
                    f"--out: another job is writing to {self.folder} ({who}). Name another folder, "
                    "or wait until that job ends."
                )
            file.unlink()
        with suppress(OSError):  # Windows renames nothing over a folder, even an empty one.
            self._file.parent.rmdir()


def _is_touched(file: Path, who: str) -> bool:
    """Watch a holder's file until it is touched, or until its lease has run out."""

    def modified() -> float:
        with file.open("rb") as opened:  # Opening a file makes NFS ask the server.
            return os.fstat(opened.fileno()).st_mtime

    first = modified()

    def changes_within(seconds: float) -> bool:
        deadline = time.monotonic() + seconds
        while time.monotonic() < deadline:
            time.sleep(POLL)
            if modified() != first:
                return True
        return False

    if changes_within(LEAST_WATCH):
        return True
    age = max(time.time() - first, LEAST_WATCH)
    if age >= LEASE:
        return False
    logging.getLogger(__name__).warning(
        f"The folder's last job ({who}) seems to have ended. Waiting {LEASE - age:.0f} s more for "
        "its lock to run out."
    )
    return changes_within(LEASE - age)


class Held(NamedTuple):
    """A locked folder as all ranks see it. Only rank 0 has the `lock`."""

    folder: Path
    lock: FolderLock | None

    def confirm(self) -> None:
        """Raise `InUse` on all ranks if the lock is lost."""
        world().together(lambda: self.lock.confirm() if self.lock else None)


@contextmanager
def holding(take: Callable[[], FolderLock]) -> Iterator[Held]:
    """Have rank 0 `take` a lock, and release it at the end. Every rank must call this."""
    comm = world()
    lock = comm.together(lambda: None if comm.rank else take())
    try:
        yield Held(comm.gather(lock.folder if lock else Path())[0], lock)
    finally:
        if lock:
            lock.close()

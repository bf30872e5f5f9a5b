"""What every command does around its job: load the case, lock a folder, save and report."""

import hashlib
import itertools
import json
import os
import shlex
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from fpsphere.case.case import Case, inputs_of, load_case, reduction
from fpsphere.cli import report
from fpsphere.cli.status import DONE, MISSED_TOLERANCE
from fpsphere.cli.watch import JobWatch
from fpsphere.errors import InputError
from fpsphere.io import checkpoint, store
from fpsphere.io.drafts import Drafts
from fpsphere.io.lock import FolderLock, Held, InUse, Unwritable, holding, is_locked
from fpsphere.io.toml import parse_setting
from fpsphere.physics.well import starting_well
from fpsphere.result import Result, load_result
from fpsphere.runtime import libraries
from fpsphere.runtime.bar import Bar
from fpsphere.runtime.comm import world

_FREE_TO_CHANGE = ("backend", "petsc_options", "time_budget", "memory_budget")
"""Keys of [numerics] that a resumed job may have otherwise."""
_OUTDATED = (
    "The checkpoint, of format 1, began from the whole hemisphere, and this field makes the "
    "starting well smaller. So the job was solved from its start."
)


@dataclass(frozen=True)
class Session:
    command: str
    path: Path
    settings: list[str] | None
    petsc_arguments: list[str]
    out: Path | None
    quiet: bool
    force: bool = False
    resume: bool = False
    checkpoint_every: float | None = None
    """None for a command that does not checkpoint."""

    def case(self) -> Case:
        def load() -> Case:
            case = load_case(self.path, dict(map(parse_setting, self.settings or [])))
            if not self.petsc_arguments:
                return case
            options = f"{case.get('numerics.petsc_options')} {shlex.join(self.petsc_arguments)}"
            return case.replace({"numerics.petsc_options": options.strip()})

        return world().together(load)

    def execute(self, job: Callable[[Case, JobWatch], Result], **identity: Any) -> int:
        """`identity` holds the options that change the result. Returns the exit status."""
        libraries.begin_trial()  # It runs while the case and the job's modules are loaded.
        case = self.case()
        fingerprint = self._fingerprint(case, identity)
        try:
            with holding(self._lock) as held:
                result = self._carry_out(job, case, fingerprint, held)
        except Unwritable:  # To report a finished job again, it is enough to read its folder.
            folder = world().on_root(lambda: self.out or self._last_folder())
            if not folder or not world().on_root(lambda: self._is_finished(folder, fingerprint)):
                raise
            return self._report(load_result(folder), folder)
        return self._report(result, held.folder)

    def _carry_out(
        self, job: Callable[[Case, JobWatch], Result], case: Case, fingerprint: str, held: Held
    ) -> Result:
        comm = world()
        folder = held.folder
        saves = checkpoint.Checkpoint(folder, fingerprint, comm, held.confirm)
        if comm.on_root(lambda: self._is_finished(folder, fingerprint)):
            saves.remove()
            return comm.together(lambda: load_result(folder))
        saved = comm.together(saves.load) if self.resume else None
        outdated = (
            saves.version == 1
            and self.command != "sweep"
            and starting_well(reduction(case).problem.model).rim is not None
        )
        saved = None if outdated else saved
        comm.on_root(lambda: self._check_contents(folder))
        if saved is None:
            saves.remove()

        bar = Bar(self.quiet)
        drafts = Drafts(folder, inputs_of(case), held.confirm)
        try:
            kept = saves if self.checkpoint_every is not None else None
            result = job(case, JobWatch(bar, kept, self.checkpoint_every or 0.0, saved, drafts))
        finally:
            bar.close()
        result.summary["fingerprint"] = fingerprint
        if outdated:
            result.summary["warnings"].append(_OUTDATED)
        result._save(held, drafts.written)
        saves.remove()
        return result

    def _report(self, result: Result, folder: Path) -> int:
        if world().rank == 0:
            report.show(result, folder, self.quiet)
        world().gather(None)
        doubted = result.converged is False or result.summary.get("verified") is False
        return MISSED_TOLERANCE if doubted else DONE

    def _lock(self) -> FolderLock:
        """Without --out, a job gets a new folder in results/, or the last to resume or replace."""
        if self.out:
            return FolderLock(self.out)
        if (self.resume or self.force) and (last := self._last_folder()):
            try:
                return FolderLock(last)
            except InUse:
                if self.resume:
                    raise
        names = self._folder_names()
        while True:
            folder = next(name for name in names if not _holds_job(name))
            with suppress(InUse):
                lock = FolderLock(folder, wait=False)
                if not _holds_job(folder):  # Another job may have ended there in the meantime.
                    return lock
                lock.close()

    def _folder_names(self) -> Iterator[Path]:
        stem = self.path.stem + ("" if self.command == "run" else f"-{self.command}")
        return (Path("results") / (stem if k == 1 else f"{stem}-{k}") for k in itertools.count(1))

    def _last_folder(self) -> Path | None:
        names = self._folder_names()
        used = list(itertools.takewhile(lambda name: _holds_job(name) or is_locked(name), names))
        return used[-1] if used else None

    def _is_finished(self, folder: Path, fingerprint: str) -> bool:
        """Return whether --resume finds nothing left to do."""
        if not self.resume or self.force:
            return False
        if not os.path.exists(folder / store.SUMMARY) or checkpoint.exists(folder):
            return False
        if store.read_summary(folder).get("fingerprint") != fingerprint:
            raise InputError(
                f"--resume: {folder} holds the results of another case or command. Name another "
                "folder, or replace them with --force."
            )
        return True

    def _check_contents(self, folder: Path) -> None:
        if checkpoint.exists(folder) and not (self.resume or self.force):
            raise InputError(
                f"--out: {folder} holds a stopped job. Go on with --resume, or start afresh with "
                "--force."
            )
        if self.checkpoint_every is not None and checkpoint.is_foreign(folder):
            raise InputError(
                f"--out: {folder / checkpoint.FOLDER} holds a file of yours where the job would "
                "keep its checkpoint. Name another folder."
            )
        if not (self.force or self.resume):
            store.refuse_results(folder)

    def _fingerprint(self, case: Case, identity: dict[str, Any]) -> str:
        tables = case.replace({f"numerics.{key}": None for key in _FREE_TO_CHANGE}).to_dict()
        order = list(tables.get("sweep", {}))
        text = json.dumps(
            [self.command, {k: v for k, v in tables.items() if v}, order, identity],
            sort_keys=True,
            default=str,
        )
        return hashlib.sha256(text.encode()).hexdigest()


def _holds_job(folder: Path) -> bool:
    return store.has_results(folder) or checkpoint.exists(folder)

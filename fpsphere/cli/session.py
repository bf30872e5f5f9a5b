"""What every command does around its job: load the case, claim a folder, save and report."""

import hashlib
import itertools
import json
import shlex
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from fpsphere.case.case import Case, load_case, reduction
from fpsphere.cli import report
from fpsphere.cli.status import DONE, MISSED_TOLERANCE
from fpsphere.cli.watch import JobWatch
from fpsphere.errors import InputError
from fpsphere.io import checkpoint, store
from fpsphere.io.toml import parse_setting
from fpsphere.physics.well import starting_well
from fpsphere.result import Result, load_result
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
        case = self.case()
        comm = world()
        folder = comm.on_root(self._folder)
        fingerprint = self._fingerprint(case, identity)
        saves = checkpoint.Checkpoint(folder, fingerprint, comm)
        if self.resume and comm.on_root(lambda: self._is_finished(folder, fingerprint)):
            saves.remove()
            return self._report(load_result(folder), folder)
        saved = comm.together(saves.load) if self.resume else None
        outdated = (
            saves.version == 1
            and self.command != "sweep"
            and starting_well(reduction(case).problem.model).rim is not None
        )
        saved = None if outdated else saved
        existed = comm.on_root(folder.exists)
        comm.on_root(lambda: self._claim(folder))
        if saved is None:
            saves.remove()

        bar = Bar(self.quiet)
        try:
            kept = saves if self.checkpoint_every is not None else None
            result = job(case, JobWatch(bar, kept, self.checkpoint_every or 0.0, saved))
        except Exception:
            if not existed and comm.rank == 0 and not any(folder.iterdir()):
                folder.rmdir()
            raise
        finally:
            bar.close()
        result.summary["fingerprint"] = fingerprint
        result.summary["warnings"] += [_OUTDATED] * outdated
        result.save(folder, force=True)
        saves.remove()
        return self._report(result, folder)

    def _report(self, result: Result, folder: Path) -> int:
        if world().rank == 0:
            report.show(result, folder, self.quiet)
        world().gather(None)
        doubted = result.converged is False or result.summary.get("verified") is False
        return MISSED_TOLERANCE if doubted else DONE

    def _folder(self) -> Path:
        """Without --out, a job gets a new folder in results/; --resume takes the last."""
        if self.out:
            return self.out
        stem = self.path.stem + ("" if self.command == "run" else f"-{self.command}")
        names = (Path("results") / (stem if k == 1 else f"{stem}-{k}") for k in itertools.count(1))
        used = list(
            itertools.takewhile(lambda f: store.has_results(f) or checkpoint.exists(f), names)
        )
        if used and (self.resume or self.force):
            return used[-1]
        return Path("results") / (f"{stem}-{len(used) + 1}" if used else stem)

    def _is_finished(self, folder: Path, fingerprint: str) -> bool:
        if not (folder / store.SUMMARY).exists() or checkpoint.exists(folder) or self.force:
            return False
        if store.read_summary(folder).get("fingerprint") != fingerprint:
            raise InputError(
                f"--resume: {folder} holds the results of another case or command. Name another "
                "folder, or replace them with --force."
            )
        return True

    def _claim(self, folder: Path) -> None:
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
        store.claim(folder, self.force or self.resume)

    def _fingerprint(self, case: Case, identity: dict[str, Any]) -> str:
        tables = case.replace({f"numerics.{key}": None for key in _FREE_TO_CHANGE}).to_dict()
        order = list(tables.get("sweep", {}))
        text = json.dumps(
            [self.command, {k: v for k, v in tables.items() if v}, order, identity],
            sort_keys=True,
            default=str,
        )
        return hashlib.sha256(text.encode()).hexdigest()

"""A folder of results. They appear all at once, and summary.json marks them as complete.

Whoever writes to one holds its lock; see lock.py.
"""

import csv
import itertools
import json
import math
import os
import re
import shutil
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from fpsphere.arrays import Array
from fpsphere.errors import InputError

FORMAT_VERSION = 1
SUMMARY, STAGING = "summary.json", ".writing"
_MAIN_FILES = (
    SUMMARY,
    "wer.csv",
    "refine.csv",
    "solvers.csv",
    "sweep.csv",
    "compare.csv",
    "target.csv",
    "fit.csv",
    "variation.csv",
    "window.csv",
    "export.csv",
)
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r", "'")


def has_results(folder: Path) -> bool:
    return any(os.path.exists(folder / name) for name in _MAIN_FILES)


def refuse_results(folder: Path) -> None:
    if has_results(folder):
        raise InputError(
            f"--out: {folder} holds results already. Name another folder, or replace them with "
            "--force."
        )


def begin(folder: Path) -> Path:
    abandon(folder)
    (folder / STAGING).mkdir()
    return folder / STAGING


def abandon(folder: Path) -> None:
    shutil.rmtree(folder / STAGING, ignore_errors=True)


def commit(
    folder: Path, summary: dict[str, Any], inputs: Iterable[Path] = (), drafts: Iterable[Path] = ()
) -> list[str]:
    """Move the staged files in, in the place of the `drafts` and of those that the last job listed.

    Nothing else is removed, and none of the `inputs`. Returns warnings about names that were taken.
    """
    staging = folder / STAGING
    warnings = []
    summary = dict(summary)

    def is_input(path: Path) -> bool:
        return path.exists() and any(p.exists() and path.samefile(p) for p in inputs)

    earlier = [name for name in _listed(folder) if not is_input(folder / name)]
    earlier += [path.name for path in drafts]
    names = {
        p.relative_to(staging).as_posix(): "" for p in sorted(staging.rglob("*")) if p.is_file()
    }
    aside: dict[Path, Path] = {}
    for name in names:
        with (staging / name).open("rb+") as file:
            os.fsync(file.fileno())
        names[name] = name
        target = folder / name
        if is_input(target):
            names[name] = _free_name(target, "new").relative_to(folder).as_posix()
            summary["table"] = names[name] if summary["table"] == name else summary["table"]
            warnings.append(f"{target} is an input, so the new one is {names[name]}.")
        elif os.path.lexists(target) and name not in earlier:
            aside[target] = _free_name(target, "kept")
        elif os.path.lexists(target.parent) and not target.parent.is_dir():
            aside[target.parent] = _free_name(target.parent, "kept")
    if (folder / SUMMARY).exists() and not _is_ours(folder):
        aside[folder / SUMMARY] = _free_name(folder / SUMMARY, "kept")
    warnings += [
        f"{old} was not written by fpsphere, and is now {new.name}." for old, new in aside.items()
    ]
    tops = sorted({name.partition("/")[0] for name in names.values()})
    listing = {
        "files": tops,
        "written": list(names.values()),
        "warnings": summary["warnings"] + warnings,
    }
    write_json(staging / SUMMARY, summary | listing)

    for old, new in aside.items():
        os.rename(old, new)
    for name in [SUMMARY, *earlier]:
        (folder / name).unlink(missing_ok=True)
    for parent in {(folder / name).parent for name in earlier} - {folder}:
        with suppress(OSError):
            parent.rmdir()
    for name, placed in (names | {SUMMARY: SUMMARY}).items():
        (folder / placed).parent.mkdir(exist_ok=True)
        os.replace(staging / name, folder / placed)
    abandon(folder)
    return warnings


def _is_ours(folder: Path) -> bool:
    with suppress(OSError, ValueError, TypeError):
        return "format_version" in json.loads((folder / SUMMARY).read_bytes())
    return False


def _listed(folder: Path) -> list[str]:
    """The files in `folder` that its last job wrote. A summary without `written` names only the
    folder of its snapshots."""
    try:
        summary = read_summary(folder)
        names = list(summary.get("written") or summary["files"])
        if "written" not in summary and "density" in names:
            found = (f"density/{path.name}" for path in (folder / "density").glob("*"))
            names += filter(re.compile(r"density/density-\d{4}(-\d+)?\.p?vtu").fullmatch, found)
        inside = re.compile(r"(density/)?\w[\w.-]*")
        return [n for n in names if inside.fullmatch(n) and (folder / n).is_file()]
    except (InputError, KeyError, TypeError):
        return []


def _free_name(path: Path, word: str) -> Path:
    names = (path.with_stem(f"{path.stem}-{word}{k or ''}") for k in itertools.count())
    return next(name for name in names if not os.path.lexists(name))


def write_atomically(path: Path, data: bytes) -> None:
    partial = path.with_name(f".{path.name}.{os.getpid()}.part")
    try:
        with partial.open("wb") as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        os.replace(partial, path)
    finally:
        partial.unlink(missing_ok=True)


def jsonable(value: Any) -> Any:
    """Plain types, with null in the place of NaN and infinity."""
    if isinstance(value, dict):
        return {str(key): jsonable(item) for key, item in value.items()}
    if isinstance(value, list | tuple | np.ndarray):
        return [jsonable(item) for item in value]
    if isinstance(value, np.generic):
        value = value.item()
    return None if isinstance(value, float) and not math.isfinite(value) else value


def write_json(path: Path, content: dict[str, Any]) -> None:
    text = json.dumps(jsonable(content), indent=1, ensure_ascii=False, default=str)
    write_atomically(path, f"{text}\n".encode(errors="replace"))


def read_json(path: Path, newest: int = FORMAT_VERSION) -> dict[str, Any]:
    try:
        content = json.loads(path.read_bytes())
        version = int(content["format_version"])
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise InputError(f"{path}: cannot be read as a file of fpsphere ({error}).") from None
    if version > newest:
        raise InputError(
            f"{path}: has format version {version}, and this release reads up to {newest}. "
            "Upgrade fpsphere."
        )
    return dict(content)


def read_summary(folder: Path) -> dict[str, Any]:
    if not (folder / SUMMARY).exists():
        raise InputError(
            f"{folder}: holds no finished job, as it has no {SUMMARY}. A stopped one goes on with "
            "--resume."
        )
    return read_json(folder / SUMMARY)


def _cell(value: Any) -> str:
    if isinstance(value, str):  # an apostrophe keeps a spreadsheet from running it as a formula
        return f"'{value}" if value.startswith(_FORMULA_STARTS) else value
    return "" if math.isnan(value) else f"{value:.15g}"


def write_csv(path: Path, table: dict[str, Array]) -> None:
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(map(_cell, table))
        writer.writerows(
            map(_cell, row) for row in zip(*(c.tolist() for c in table.values()), strict=True)
        )


def read_csv(path: Path) -> dict[str, Array]:
    try:
        with path.open(newline="", encoding="utf-8-sig") as file:
            columns = list(zip(*csv.reader(file), strict=True))
    except (OSError, ValueError, csv.Error) as error:
        raise InputError(f"{path}: cannot be read as a table of fpsphere ({error}).") from None
    table = {}
    for name, *cells in columns:
        try:
            table[name] = np.array([float(cell or "nan") for cell in cells])
        except ValueError:
            table[name] = np.array([cell.removeprefix("'") for cell in cells])
    return table

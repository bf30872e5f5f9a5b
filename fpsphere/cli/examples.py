"""`fpsphere example`: the cases of runs/."""

import re
from contextlib import closing
from pathlib import Path

from fpsphere.errors import InputError
from fpsphere.io import packaged
from fpsphere.io.text import did_you_mean


def _path(name: str) -> Path:
    stem = name.lower().removesuffix(".toml")
    if stem not in packaged.names("runs"):
        raise InputError(
            f"example: there is none named {name!r}. {did_you_mean(stem, packaged.names('runs'))}"
        )
    return packaged.folder("runs") / f"{stem}.toml"


def listing() -> str:
    return "\n".join(
        f"{name:<20}{_path(name).read_text(encoding='utf-8').splitlines()[0].lstrip('# ')}"
        for name in packaged.names("runs")
    )


def text(name: str, settings: list[str] | None) -> str:
    """The case as it is written; or, with `settings` or a waveform file, whole in one piece."""
    written = _path(name).read_text(encoding="utf-8")
    if not settings and "file =" not in written:
        return written
    from fpsphere.case.case import load_case
    from fpsphere.io.toml import dumps, parse_setting

    case = load_case(_path(name), dict(map(parse_setting, settings or [])))
    return f"{written.splitlines()[0]}\n{dumps(case.to_dict())}"


def copy(name: str, settings: list[str] | None, out: Path, force: bool) -> list[Path]:
    from fpsphere.io import store
    from fpsphere.io.lock import FolderLock

    path = _path(name)
    tables = re.findall(r"[\w-]+\.csv", path.read_text(encoding="utf-8"))
    contents = {out / table: (path.parent / table).read_bytes() for table in tables}
    contents[out / path.name] = text(name, settings).encode() if settings else path.read_bytes()
    with closing(FolderLock(out)):
        for target, content in contents.items():
            if target.exists() and not force and target.read_bytes() != content:
                raise InputError(
                    f"--out: {target} exists already. Name another folder, or replace it with "
                    "--force."
                )
        for target, content in contents.items():
            store.write_atomically(target, content)
    return list(contents)

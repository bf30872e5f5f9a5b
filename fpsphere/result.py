"""What a job returns: a table and a summary, which can be plotted, saved and opened again."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, fields
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from fpsphere.arrays import Array
from fpsphere.errors import InputError
from fpsphere.io import densities, store
from fpsphere.io.lock import FolderLock, Held, holding
from fpsphere.plots import painter, pictures
from fpsphere.record import Densities, Record
from fpsphere.runtime.comm import world

Writer = Callable[[Path], None]


@dataclass(eq=False, repr=False)
class Result(Record):
    """`table` maps each column of the job's main CSV file to an array, with NaN for an empty cell.

    Columns are attributes too: `result.tau`, `result.wer`, `result.wer_error`. `summary` is the
    content of summary.json. `tables` holds the other CSV files, `texts` the netlists, cases and
    pages by their file names, and `densities` the snapshots.
    """

    texts: dict[str, str] = field(default_factory=dict)
    _writers: list[Writer] = field(default_factory=list)
    """They run on every rank, and must pickle."""
    _inputs: list[Path] = field(default_factory=list)
    _pictures: dict[str, bytes] = field(default_factory=dict)
    """These are the PNG files that a page of the result already holds."""

    def __getattr__(self, name: str) -> Array:
        try:
            return self.__dict__["table"][name]  # type: ignore[no-any-return]
        except KeyError:
            raise AttributeError(f"this result has no column {name!r}") from None

    def __repr__(self) -> str:
        rows = len(next(iter(self.table.values()), ()))
        names = [n for n, c in self.table.items() if not (n.endswith("_error") or is_blank(c))]
        shown = ", ".join([*names[:6], "…"] if len(names) > 6 else names)
        return (
            f"<Result of {self.summary.get('command')}: {rows} rows of {shown}; "
            f"converged={self.converged}, {len(self.summary.get('warnings', ()))} warnings>"
        )

    @property
    def converged(self) -> bool | None:
        """Whether the tolerance was met; None where the numerics were pinned."""
        return self.summary.get("converged")

    @property
    def warnings(self) -> list[str]:
        return list(self.summary["warnings"])

    def to_pandas(self) -> Any:
        """The table as a DataFrame, with the summary in its `attrs`."""
        try:
            import pandas
        except ImportError:
            raise ImportError(
                "to_pandas needs pandas. Install it with `pip install pandas`."
            ) from None
        frame = pandas.DataFrame(self.table)
        frame.attrs["summary"] = self.summary
        return frame

    def plot(self, name: str | None = None, ax: Any = None) -> Any:
        """Draw the job's main picture, or the one of that `name`, and return the figure.

        That is a new one of pyplot, unless axes are given as `ax`. A picture of several panels
        divides their place.
        """
        found = pictures.of(self)
        if (name := name or next(iter(found), "")) not in found:
            raise InputError(
                f"plot: this result has no picture {name!r}. It has {', '.join(found)}."
            )
        if ax is not None:
            pictures.drawn_on(self, name, ax)
            return ax.figure
        from matplotlib import pyplot

        return pictures.drawn(self, name, pyplot.figure)

    def save(self, folder: str | PathLike[str], force: bool = False) -> None:
        """Write the files that the command would. Under MPI, every rank must call this."""
        with holding(lambda: FolderLock(Path(folder))) as held:
            if not force:
                world().on_root(lambda: store.refuse_results(held.folder))
            self._save(held)

    def _save(self, held: Held, drafts: Iterable[Path] = ()) -> None:
        """Replace the results in a folder whose lock the caller holds, and the job's `drafts`."""
        comm = world()
        held.confirm()
        staging = comm.on_root(lambda: store.begin(held.folder))
        try:
            comm.together(lambda: self._write(staging, comm.rank == 0))
            held.confirm()
            taken = comm.on_root(
                lambda: store.commit(held.folder, self.summary, self._inputs, drafts)
            )
        except BaseException:
            if held.lock:
                held.lock.confirm()  # If the lock is lost, the staged files may be another job's.
                store.abandon(held.folder)
            raise
        self.summary["warnings"] = self.warnings + taken

    def _write(self, folder: Path, root: bool) -> None:
        for writer in self._writers:
            writer(folder)
        if (own := self.densities) and (root or own.grid.ranks > 1):
            densities.write(folder, own.tau, own.grid, own.arrays)
        if not root:
            return
        store.write_csv(folder / self.summary["table"], self.table)
        for stem, table in self.tables.items():
            store.write_csv(folder / f"{stem}.csv", table)
        for name, text in self.texts.items():
            (folder / name).write_text(text, encoding="utf-8")
        for name, image in (self._pictures or self._painted()).items():
            (folder / f"{name}.png").write_bytes(image)

    def _painted(self) -> dict[str, bytes]:
        record = Record(**{key.name: getattr(self, key.name) for key in fields(Record)})
        names = list(pictures.of(record))
        return dict(zip(names, painter.each(partial(pictures.png, record), names), strict=True))

    def _drawn(self) -> dict[str, bytes]:
        """Return the pictures as PNG files, and keep them for `save`."""
        self._pictures = self._painted()
        return self._pictures


def load_result(folder: str | PathLike[str]) -> Result:
    """Open what a finished job left in a folder, from this release or an earlier one.

    Args:
        folder: The folder that holds summary.json.

    Returns:
        The `Result`, with its tables, texts and densities.

    Example:
        >>> load_result("results/cell").wer[-1]  # doctest: +SKIP
    """
    folder = Path(folder)
    summary = store.read_summary(folder)
    files = [folder / Path(name).name for name in summary.get("files", [])]
    files = [path for path in files if path.is_file() and path.name != summary["table"]]
    found = densities.read(folder, summary.get("written", []))
    return Result(
        store.read_csv(folder / summary["table"]),
        summary,
        {path.stem: store.read_csv(path) for path in files if path.suffix == ".csv"},
        found and Densities(found[0], grid=found[1], **found[2]),
        texts={p.name: p.read_text(encoding="utf-8") for p in files if p.suffix in _TEXTS},
    )


_TEXTS = (".toml", ".sp", ".va", ".sim", ".cell", ".html")


def blank(count: int) -> Array:
    return np.full(count, np.nan)


def is_blank(column: Array) -> bool:
    return column.dtype.kind == "f" and bool(np.isnan(column).all())

"""The paper's scenarios, and the style that its figures share."""

from contextlib import contextmanager
from pathlib import Path

import matplotlib
from matplotlib.figure import Figure

import fpsphere
from fpsphere.plots import style

RUNS = Path(__file__).parent.parent / "runs"
SCENARIOS = {
    "A: STT, no field": "stt-axial",
    "B: STT, in-plane field": "stt-field",
    "C: SOT, oblique field": "sot",
}
PAPER_MESH = (128, 1024)


@contextmanager
def figure(path, rows=1, columns=1, size=(6.4, 4.4), **options):
    """Yield the axes of a new figure in the house style, and save it afterwards."""
    with canvas(path, size) as whole:
        yield whole.subplots(rows, columns, **options)


@contextmanager
def canvas(path, size):
    """Yield an empty figure in the house style, and save it afterwards."""
    with matplotlib.rc_context(style.STYLE):
        whole = Figure(figsize=size, layout="constrained")
        yield whole
        whole.savefig(path, dpi=150)


def load(name: str, changes: dict | None = None) -> fpsphere.Case:
    return fpsphere.load_case(RUNS / f"{name}.toml", changes)


def mesh_of(name: str, mesh: tuple[int, int]) -> list[int]:
    """Return the mesh of a scenario. The axial one needs a single cell round each ring."""
    return [1 if name == "stt-axial" else mesh[0], mesh[1]]

"""Densities as NumPy files, one from each rank."""

from pathlib import Path

import numpy as np

from fpsphere.arrays import Array
from fpsphere.grid import Grid
from fpsphere.physics.boundary import Boundary

_AXES = ("tau", "phi", "theta", "frame")


def write(folder: Path, tau: Array, grid: Grid, arrays: dict[str, Array]) -> None:
    """Each of the `arrays` is [time, θ, φ], over this rank's rows."""
    (folder / "density").mkdir(exist_ok=True)
    axes = dict(zip(_AXES, (tau, grid.phi, grid.theta, grid.frame), strict=True))
    np.savez(folder / "density" / f"arrays-{grid.rank:05d}.npz", **axes, **arrays)


def read(folder: Path, written: list[str]) -> tuple[Array, Grid, dict[str, Array]] | None:
    paths = [folder / name for name in sorted(written) if name.startswith("density/arrays-")]
    if not paths or not all(path.exists() for path in paths):
        return None
    parts = [dict(np.load(path, allow_pickle=False)) for path in paths]
    tau, phi, theta, frame = (parts[0][name] for name in _AXES)
    grid = Grid(phi, theta, Boundary(theta=("reflecting", "reflecting")), frame)
    names = [name for name in parts[0] if name not in _AXES]
    return tau, grid, {n: np.concatenate([part[n] for part in parts], axis=1) for n in names}

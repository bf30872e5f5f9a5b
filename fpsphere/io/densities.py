"""Densities as NumPy files, one from each rank."""

from pathlib import Path

import numpy as np

from fpsphere.arrays import Array
from fpsphere.grid import Grid
from fpsphere.physics.boundary import Boundary


def write(folder: Path, tau: Array, rho: Array, grid: Grid) -> None:
    (folder / "density").mkdir(exist_ok=True)
    arrays = {"tau": tau, "rho": rho, "phi": grid.phi, "theta": grid.theta, "frame": grid.frame}
    np.savez(folder / "density" / f"arrays-{grid.rank:05d}.npz", **arrays)


def read(folder: Path, written: list[str]) -> tuple[Array, Array, Grid] | None:
    paths = [folder / name for name in sorted(written) if name.startswith("density/arrays-")]
    if not paths or not all(path.exists() for path in paths):
        return None
    parts = [dict(np.load(path, allow_pickle=False)) for path in paths]
    phi, theta, frame = (parts[0][name] for name in ("phi", "theta", "frame"))
    grid = Grid(phi, theta, Boundary(theta=("reflecting", "reflecting")), frame)
    return parts[0]["tau"], np.concatenate([part["rho"] for part in parts], axis=1), grid

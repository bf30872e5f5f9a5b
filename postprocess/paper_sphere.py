"""The paper's pictures of the sphere, coloured by time: densities and trajectories."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyvista
from matplotlib import patheffects
from matplotlib.collections import LineCollection
from matplotlib.colors import Normalize
from matplotlib.patches import Circle
from paper_setup import PAPER_MESH, SCENARIOS, canvas, figure, load, mesh_of
from scipy.ndimage import gaussian_filter

import fpsphere

SCHEMES = {"upwind": "Upwind", "sg": "Scharfetter–Gummel", "central": "Central", "hybrid": "Hybrid"}
ENDS = {"stt-axial": 2.4, "stt-field": 2.4, "sot": 1.2}
"""By these values of τ, over nine tenths of each scenario's cells have switched."""
SNAPSHOTS, BANDS = 49, 12
"""A map has this many colours, and four snapshots for each."""
STRIDE = 2
"""A time step spans this many snapshots. Halving it moves no τ₅₀ by more than 0.002."""
FAINTEST = 0.01
"""A map is white where the density never reaches this, an eighth of the uniform one."""
SHARPNESS = 10
"""The density is raised to this power, so that only the rise just before its peak has weight."""
COARSE_MESH = (128, 160)
"""This is enough for the high-order scheme, and for a quick look at the others."""
PATH_STEP = "4e-4 tau"
"""A turn of the precession then has over a hundred points, and looks round."""
MAPS = {"subplot_kw": {"projection": "mollweide"}}
LONGITUDE = np.radians(np.arange(-179.5, 180, 1))
THETA = np.radians(np.arange(0.25, 180, 0.5))
WHITE = f"White: the density stays below {FAINTEST} a steradian."
HALO = [patheffects.withStroke(linewidth=3, foreground="white")]
ELEVATION, AZIMUTH = np.radians(22), np.radians(-85)
"""From here both the start of scenario C and the point that it spirals into can be seen."""


class Passage(NamedTuple):
    """When the density peaks at each point of a map, and when half of the cells have switched."""

    peaks: np.ndarray
    median: float


def passage(name: str, scheme: str, mesh: tuple[int, int]) -> Passage:
    """Solve a scenario with pinned numerics, for its map."""
    every = ENDS[name] / (SNAPSHOTS - 1)
    changes = {
        "time": {"end": f"{ENDS[name]} tau", "every": f"{every} tau"},
        "output.snapshots": SNAPSHOTS,
        "numerics": {"scheme": scheme, "mesh": mesh_of(name, mesh), "dt": f"{STRIDE * every} tau"},
    }
    result = fpsphere.run(load(name, changes))
    after = np.argmax(result.wer < 0.5)
    rows = [after, after - 1]
    median = np.interp(0.5, result.wer[rows], result.tau[rows])
    return Passage(peak_times(result.densities), float(median))


def peak_times(densities) -> np.ndarray:
    """Return the time of the density's peak at each point, or NaN where it stays faint."""
    sin, cos = np.sin(THETA)[:, None], np.cos(THETA)[:, None]
    points = np.broadcast_arrays(sin * np.cos(LONGITUDE), sin * np.sin(LONGITUDE), cos)
    rho = densities.rho.reshape(len(densities.tau), -1)[:, densities.grid.cell_at(np.array(points))]
    # Smoothing evens out the precession between snapshots, and the ripples of a coarse mesh.
    rho = gaussian_filter(rho, (1, 2, 2), mode=("nearest", "nearest", "wrap"))
    rho = np.maximum(rho, np.finfo(float).tiny)
    peak = rho.max(axis=0)
    rise = np.diff((rho / peak) ** SHARPNESS, axis=0, prepend=0).clip(0)
    times = np.tensordot(densities.tau, rise, 1) / rise.sum(axis=0)
    return np.where(peak > FAINTEST, np.minimum(times, densities.tau[-1]), np.nan)


def label_map(axes) -> None:
    axes.set_xticks(np.radians([-90, 0, 90]), ["−y", "+x", "+y"])
    axes.set_yticks(np.radians([-45, 0, 45]), ["135°", "θ = 90°", "45°"])
    for label in axes.get_xticklabels():
        label.set_path_effects(HALO)
    axes.set_axisbelow(False)


def draw_map(axes, name: str, found: Passage):
    """Fill an equal-area map with bands of equal time, and return them for a colour bar."""
    label_map(axes)
    levels = np.linspace(0, ENDS[name], BANDS + 1)
    return axes.contourf(LONGITUDE, np.pi / 2 - THETA, found.peaks, levels)


def density_paths(out: Path) -> None:
    with figure(out / "density-paths.png", 3, 1, (8, 9.5), **MAPS) as panels:
        for axes, (title, name) in zip(panels, SCENARIOS.items(), strict=True):
            found = passage(name, "high-order", COARSE_MESH)
            bands = draw_map(axes, name, found)
            axes.set_title(f"{title}. Half have switched at τ = {found.median:.3f}")
            axes.figure.colorbar(bands, ax=axes, label="τ at which the density peaks", shrink=0.8)
        axes.figure.supxlabel(f"The high-order scheme, on equal-area maps. {WHITE}", fontsize=9)


def density_by_scheme(out: Path, quick: bool) -> None:
    mesh = COARSE_MESH if quick else PAPER_MESH
    with canvas(out / "density-by-scheme.png", (15, 7.6)) as whole:
        for strip, (title, name) in zip(whole.subfigures(3), SCENARIOS.items(), strict=True):
            row = strip.subplots(1, len(SCHEMES), **MAPS)
            for axes, (scheme, label) in zip(row, SCHEMES.items(), strict=True):
                found = passage(name, scheme, mesh)
                bands = draw_map(axes, name, found)
                axes.set_title(f"{label}: τ₅₀ = {found.median:.3f}")
                axes.tick_params(labelleft=axes is row[0])
            strip.suptitle(title, fontweight="bold")
            strip.colorbar(bands, ax=row, label="τ of the peak", shrink=0.9, pad=0.015, aspect=14)
        whole.supxlabel(
            f"When the density peaks at each point, on {mesh[0]} × {mesh[1]} cells. "
            f"At τ₅₀ half of the cells have switched. {WHITE}",
            fontsize=10,
        )


def sample_paths(folder: Path) -> tuple[np.ndarray, np.ndarray]:
    """Run scenario C's trajectories, and return the times and the paths [path, time, xyz]."""
    case = load("sot", {"time": {"end": f"{ENDS['sot']} tau", "every": "0.05 tau"}})
    fpsphere.trajectories(case, 1000, seed=1, step=PATH_STEP).save(folder, force=True)
    lines = pyvista.read(folder / "paths.vtp")
    paths = np.array(lines.points).reshape(lines.n_lines, -1, 3)
    return np.array(lines["tau"][: paths.shape[1]]), paths


def as_seen(points: np.ndarray) -> np.ndarray:
    """Return the points' coordinates to the right, upwards and towards the eye."""
    right = np.array([-np.sin(AZIMUTH), np.cos(AZIMUTH), 0])
    eye = np.cos(ELEVATION) * np.array([np.cos(AZIMUTH), np.sin(AZIMUTH), np.tan(ELEVATION)])
    return points @ np.array([right, np.cross(eye, right), eye]).T


def coloured_line(axes, tau: np.ndarray, xy: np.ndarray, shown=slice(None), **style):
    """Draw the `shown` segments of a line, each in the colour of its time."""
    segments = np.stack([xy[:-1], xy[1:]], axis=1)
    line = LineCollection(
        segments[shown], array=tau[1:][shown], norm=Normalize(0, tau[-1]), **style
    )
    axes.add_collection(line)
    return line


def draw_globe(axes, tau: np.ndarray, path: np.ndarray) -> None:
    """Draw one path on a glass sphere, on whose far side it is pale."""
    axes.add_patch(Circle((0, 0), 1, facecolor="0.98", edgecolor="0.5", linewidth=0.8, zorder=0))
    turn = np.linspace(0, 2 * np.pi, 361)
    x, y, depth = as_seen(np.column_stack([np.cos(turn), np.sin(turn), 0 * turn])).T
    axes.plot(x, y, color="0.75", linewidth=0.7, linestyle=":")
    axes.plot(x, np.where(depth > 0, y, np.nan), color="0.2", linewidth=0.9, linestyle="--")
    for name, direction in (("+x", (1, 0, 0)), ("−y", (0, -1, 0)), ("+z", (0, 0, 1))):
        x, y, _ = as_seen(np.array(direction))
        axes.plot([x, 1.17 * x], [y, 1.17 * y], color="0.2", linewidth=0.9)
        axes.text(1.27 * x, 1.27 * y, name, ha="center", va="center", path_effects=HALO)
    seen = as_seen(path)
    in_front = seen[1:, 2] > 0
    coloured_line(axes, tau, seen[:, :2], ~in_front, linewidth=0.7, alpha=0.25)
    coloured_line(axes, tau, seen[:, :2], in_front, linewidth=1.0, capstyle="round")
    axes.set(xlim=(-1.1, 1.3), ylim=(-1.05, 1.27), aspect="equal")
    axes.axis("off")


def sot_trajectories(out: Path) -> None:
    tau, paths = sample_paths(out / "sot-trajectories")
    last_above = [tau[path[:, 2] > 0][-1] for path in paths]
    order = np.argsort(last_above)
    chosen = {"first": order[0], "median": order[len(order) // 2], "last": order[-1]}
    with canvas(out / "sot-trajectories.png", (11, 6.6)) as whole:
        panels = whole.subplot_mosaic([list(chosen), ["mz"] * 3], height_ratios=(3, 2))
        for rank, index in chosen.items():
            draw_globe(panels[rank], tau, paths[index])
            panels[rank].set_title(f"The {rank} to switch, at τ = {last_above[index]:.2f}")
        axes = panels["mz"]
        axes.plot(tau, paths[:, :, 2].T, color="0.8", linewidth=0.5, zorder=1)
        line = coloured_line(axes, tau, np.column_stack([tau, paths[chosen["median"], :, 2]]))
        axes.axhline(0, color="0.2", linewidth=0.9, linestyle="--")
        axes.set(xlim=(0, tau[-1]), ylim=(-1, 1), xlabel="τ", ylabel="m along z")
        axes.set_title("The median one in colour, and the others in grey")
        whole.colorbar(line, ax=list(panels.values()), label="τ", shrink=0.7, pad=0.02)
        whole.suptitle(f"Scenario C: {len(paths)} stochastic trajectories")
        whole.supxlabel(
            "The equator is dashed, and a path counts as switched once it stays below it. "
            "Paths are pale on the far side.",
            fontsize=9,
        )

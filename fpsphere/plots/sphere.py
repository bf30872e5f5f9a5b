"""A density on the sphere, as the eye would see it."""

from typing import Any

import numpy as np

from fpsphere.record import Densities

PIXELS = 500
DECADES = 4
ELEVATION = np.radians(25)


def draw(
    axes: Any, densities: Densities, index: int, pole: Any = (0, 0, 1), facing: bool = False
) -> Any:
    """Seen from a little above the equator, with `pole` up. Returns the image, of log₁₀ ρ.

    With `facing`, the view is from the side of the density's peak, and from below if that is low.
    The scale then ends at the noise of the solve.
    """
    from scipy.interpolate import RegularGridInterpolator

    grid = densities.grid
    up = np.array(pole, float)
    side = np.cross(up, np.eye(3)[np.argmin(abs(up))])
    elevation = ELEVATION
    if facing and grid.n_phi > 1:
        peak = grid.points(*grid.centres()).reshape(3, -1)[:, densities.rho[index].argmax()]
        side = np.cross(up, peak)
        elevation *= 1 if peak @ up > -0.5 else -1
    side /= np.linalg.norm(side)
    front = np.cross(side, up)
    view = np.array(
        [
            side,
            up * np.cos(elevation) - front * np.sin(elevation),
            front * np.cos(elevation) + up * np.sin(elevation),
        ]
    )
    x, y = np.meshgrid(*[np.linspace(-1, 1, PIXELS)] * 2)
    depth = np.sqrt(np.maximum(1 - x**2 - y**2, 0))
    a, b, c = np.tensordot(grid.frame.T @ view.T, [x, y, depth], 1)
    phi, theta = (centres.ravel() for centres in grid.centres())
    top = np.log10(densities.rho[index].max())
    # Beside a narrow peak the scheme rings. What is no larger than its negative part is not shown.
    noise = min(-densities.rho[index].min(), 10 ** (top - 1)) * facing
    logs = np.log10(np.maximum(densities.rho[index], max(noise, 10 ** (top - 3 * DECADES))))
    round_trip = np.concatenate([phi[-1:] - 2 * np.pi, phi, phi[:1] + 2 * np.pi])
    smooth = RegularGridInterpolator((theta, round_trip), np.pad(logs, ((0, 0), (1, 1)), "wrap"))
    polar = np.clip(np.arctan2(np.hypot(a, b), c), theta[0], theta[-1])
    values = smooth(np.stack([polar, np.arctan2(b, a) % (2 * np.pi)], axis=-1))
    top = values[depth > 0].max()
    bottom = values[depth > 0].min()
    image = axes.imshow(
        np.ma.masked_where(depth == 0, values),
        origin="lower",
        extent=(-1, 1, -1, 1),
        cmap="magma",
        vmin=max(top - DECADES, min(bottom, top - 1)),
        vmax=top,
    )
    turn = np.linspace(0, np.pi, 100)
    axes.plot(
        np.cos(turn),
        -np.sin(turn) * np.sin(elevation),
        color="white",
        linewidth=0.7,
        linestyle="--",
    )
    axes.annotate(
        "start",
        (0, np.cos(elevation)),
        (0.55, 1.02),
        size=8,
        arrowprops={"arrowstyle": "-", "color": "0.5"},
    )
    axes.set(xlim=(-1.03, 1.03), ylim=(-1.03, 1.12))
    axes.axis("off")
    return image

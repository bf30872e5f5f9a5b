"""The worst direction of a field, between the points of a sweep over its angles."""

from typing import Any

import numpy as np

from fpsphere.arrays import Array
from fpsphere.case.case import Case, reduction
from fpsphere.studies.rates import Request, Solver

ANGLES = ("field.theta", "field.phi")
ROUNDS = 4
"""Each halves the spacing, and ends on the top of a parabola through the best of its points."""


def worst_direction(
    case: Case, grids: dict[str, Array], start: dict[str, float], rate: str, solver: Solver
) -> dict[str, Any]:
    """`case` is at the sweep's worst point, whose angles are `start`. `grids` holds all that were
    swept. The search keeps within their range, unless φ goes all the way round."""
    seen: dict[tuple[float, ...], tuple[float, float]] = {}
    names = list(grids)
    spacings = [np.diff(np.unique(grid)).max() for grid in grids.values()]
    closed = [
        n == ANGLES[1] and np.ptp(grids[n]) + s > 2 * np.pi - 1e-6
        for n, s in zip(names, spacings, strict=True)
    ]

    def look(best: tuple[float, ...], k: int, angles: list[float]) -> Array:
        grid = grids[names[k]]
        kept = np.array(angles) if closed[k] else np.clip(angles, grid.min(), grid.max())
        points = [(*best[:k], round(float(angle), 9), *best[k + 1 :]) for angle in kept]
        cases = [
            case.replace(
                {n: float(np.fmod(a, 2 * np.pi)) for n, a in zip(names, point, strict=True)}
            )
            for point in points
        ]
        requests = [Request(c, rate, np.array([0, reduction(c).end])) for c in cases]
        for point, found in zip(points, solver.rates(requests, "directions"), strict=True):
            seen[point] = found.values[-1], found.errors[-1]
        return np.array([kept, [np.log(seen[point][0] + 1e-300) for point in points]])

    best = tuple(round(start[name], 9) for name in names)
    for level in range(1, ROUNDS + 1):
        for k, spacing in enumerate(spacings):
            x, logs = look(best, k, [best[k] + side * spacing / 2**level for side in (-1, 0, 1)])
            if (
                level == ROUNDS
                and len(set(x)) == 3
                and (fitted := np.polyfit(x - x[1], logs, 2))[0] < 0
            ):
                look(best, k, [np.clip(x[1] - fitted[1] / (2 * fitted[0]), x[0], x[2])])
            best = max(seen, key=lambda point: (seen[point][0], point == best))
    angles = {
        name: float(np.mod(angle, 2 * np.pi) if wraps else angle)
        for name, angle, wraps in zip(names, best, closed, strict=True)
    }
    return {
        "angles": angles,
        "angle_errors": {
            name: spacing / 2**ROUNDS for name, spacing in zip(names, spacings, strict=True)
        },
        "point": {name: f"{np.degrees(angle):.5g} deg" for name, angle in angles.items()},
        "quantity": rate,
        "value": seen[best][0],
        "error": seen[best][1],
    }

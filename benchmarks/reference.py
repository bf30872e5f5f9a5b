"""True curves for the random devices: from spherical harmonics, or else from trajectories.

Usage: reference.py FIRST LAST [FOLDER] fills FOLDER for those seeds ahead of error_bars.py.
"""

import sys
from itertools import pairwise
from pathlib import Path

import common  # noqa: F401 - it limits BLAS to one thread
import harmonics
import numpy as np
from devices import random_device

import fpsphere

FOLDER = Path(__file__).parent.parent / "results" / "reference"
AGREEMENT = 1e-3
"""Two resolutions must be this near for a point to be judged."""
SMALLEST = 1e-10
"""The harmonics' noise is more than `AGREEMENT` of a smaller rate, so no finer solve is tried."""
NEARLY_AXIAL = ((130, 40, 100), (170, 56, 130), (220, 76, 160), (270, 100, 190))
ROUND = ((100, 100, 120), (135, 135, 150), (175, 175, 180))
"""Degree, order and the size of the space in time, for cells that keep near their axis or not."""
HARDEST = 4.0
"""The hard field, in Hk, beyond which the harmonics do not converge."""
TRAJECTORIES = 400_000


def by_harmonics(case: fpsphere.Case) -> dict[str, np.ndarray]:
    """For each rate [value, uncertainty] by row, from the pair of resolutions that agree best.

    Two can share a false mode of their spaces in time. That shows as lost mass, which counts too.
    """
    axial = "sot" not in case.to_dict() and case.get("device.easy_axis") == [0, 0, 1]
    solves = (harmonics.rates(case, *level) for level in (NEARLY_AXIAL if axial else ROUND))
    best: dict[str, np.ndarray] = {}
    for coarse, fine in pairwise(solves):
        lost = abs(fine["wer"] + fine["p_switch"] - 1)
        for name, values in fine.items():
            doubt = abs(values - coarse[name]) + lost * abs(values)
            found = np.array([values, np.nan_to_num(doubt, nan=np.inf)])
            kept = best.get(name, found)
            best[name] = np.where(found[1] <= kept[1], found, kept)
        values, apart = np.hstack(list(best.values()))
        if ((apart <= AGREEMENT * values) | (abs(values) + apart < SMALLEST)).mean() > 0.97:
            break
    return best


def by_trajectories(case: fpsphere.Case) -> dict[str, np.ndarray]:
    """The uncertainty is three standard errors."""
    found = fpsphere.trajectories(case, TRAJECTORIES)
    spread = 3 * np.sqrt((found.wer * found.p_switch + 3 / TRAJECTORIES) / TRAJECTORIES)
    return {name: np.array([found.table[name], spread])[:, 1:] for name in ("wer", "p_switch")}


def is_counted(case: fpsphere.Case) -> bool:
    return float(str(case.get("device.hard_field")).split()[0]) > HARDEST


def truth(seed: int, folder: Path = FOLDER) -> dict[str, np.ndarray]:
    """Kept in `folder`, and not solved twice."""
    path = folder / f"{seed}.npz"
    if not path.exists():
        case = fpsphere.Case(**random_device(seed))
        folder.mkdir(parents=True, exist_ok=True)
        with np.errstate(all="ignore"):
            np.savez(path, **(by_trajectories if is_counted(case) else by_harmonics)(case))
    return dict(np.load(path))


if __name__ == "__main__":
    for seed in range(int(sys.argv[1]), int(sys.argv[2]) + 1):
        truth(seed, Path(sys.argv[3]) if sys.argv[3:] else FOLDER)
        print(seed, flush=True)

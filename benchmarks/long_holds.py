"""Long holds of random axial cells on a logarithmic clock, against quadrature of the first passage.

Usage: long_holds.py [COUNT]
"""

import sys

from common import against_target, finish  # isort: skip

import numpy as np
from axial_cell import Cell

import fpsphere

rng = np.random.default_rng(2)
wrong = above_floor = 0
for seed in range(int(sys.argv[1]) if sys.argv[1:] else 60):
    cell = Cell(rng.uniform(0.005, 0.1), rng.uniform(35, 85), 2e5, hz=2e5 * rng.uniform(-0.1, 0.1))
    seconds, floor = 10 ** rng.uniform(2, 9), rng.choice([1e-9, 1e-12, 1e-20])
    amperes = -rng.uniform(0, 0.2) * cell.ic if seed % 2 else 0.0
    case = fpsphere.Case(
        device={"alpha": cell.alpha, "delta": cell.delta, "hk": cell.hk},
        stt={"current": amperes, "critical_current": cell.ic},
        field={"h": [0, 0, cell.hz]},
        time={"end": seconds, "spacing": "log"},
        numerics={"rates": "p_switch", "floor": floor},
    )
    found, true = fpsphere.run(case, workers=1), cell.flipped(seconds, amperes)
    above_floor += true > floor
    if not found.converged or abs(found.p_switch[-1] - true) > 0.01 * true + floor:
        wrong += 1
        print(f"{seed}: {found.p_switch[-1]:.4g} for {true:.4g}, at a floor of {floor:g}")
against_target(f"wrong or unconverged holds, with {above_floor} above their floor", wrong, most=0)
finish()

"""Are heated, VCMA and wide cells right in a transverse field? Random pulses, by two other routes.

Usage: real_cells.py [FIRST LAST], for those seeds. long_drives.py has such cells on their axis.

`--verify` solves each row by the method that did not give it. Trajectories judge `wer` too, which
in a pulse is the whole macrospin's.
"""

import sys
from concurrent.futures import ProcessPoolExecutor

import common
import numpy as np
from devices import Draws, junction_cell

import fpsphere

KINDS = ("heated", "vcma", "wide pulse")
TRAJECTORIES, SAMPLING_ERRORS = 50_000, 4.0


def check(seed: int) -> tuple[bool, bool, int, int, float]:
    draw, kind = Draws(seed), KINDS[seed % len(KINDS)]
    tables = junction_cell(draw, kind)
    tables["field"]["h"][0] = f"{draw.between(0.02, 0.2)} Hk"
    case = fpsphere.Case(**tables)
    result = fpsphere.run(case, workers=1, verify=True)
    both = result.tables["verify"]
    judged, points, worst = 0, 0, 0.0
    for name in ("wer", "p_switch"):
        values, other, doubt = (both[name + end] for end in ("", "_other", "_other_error"))
        visible = (values > result.summary["floor"]) & (values < 0.99)
        seen = visible & ~np.isnan(other)
        judged += seen.sum()
        points += visible.sum()
        worst = max(worst, ((abs(values - other) - doubt)[seen] / values[seen]).max(initial=0))
    counted = fpsphere.trajectories(case, TRAJECTORIES, seed=seed).wer
    spread = np.sqrt((counted * (1 - counted) + 3 / TRAJECTORIES) / TRAJECTORIES)
    deviation = ((abs(counted - result.wer) - result.wer_error) / spread).max()
    print(
        f"{seed:4} {kind:11} judged {judged} of {points}  worst {worst:.2%}  "
        f"{deviation:.1f} sampling errors{'' if result.converged else '  missed its tolerance'}",
        flush=True,
    )
    wrong = result.summary["verified"] is False or deviation > SAMPLING_ERRORS
    return bool(result.converged), wrong, judged, points, worst


if __name__ == "__main__":
    first, last = map(int, sys.argv[1:3]) if sys.argv[1:] else (2001, 2012)
    with ProcessPoolExecutor() as pool:
        found = list(pool.map(check, range(first, last + 1)))
    converged, wrong, judged, points, worst = np.array(found).T
    print(
        f"{judged.sum():.0f} of {points.sum():.0f} points judged; the worst is {worst.max():.2%} "
        f"off. {converged.sum():.0f} of {len(found)} cells converged."
    )
    common.against_target("cells that are wrong", wrong.sum(), most=0)
    common.finish()

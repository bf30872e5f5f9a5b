"""Are a user's terms solved truly? Random devices with a part of their physics given as terms.

Usage: terms.py [FIRST LAST], for those seeds. Each is judged by path integration of the whole
device, which shares no discretisation with it. An even sink multiplies `wer` by an exponential.
"""

import sys
import time

import numpy as np
from common import against_target, finish
from devices import KINDS, random_device

import fpsphere
from fpsphere.case.case import reduction

FIRST, LAST = map(int, sys.argv[1:3]) if sys.argv[1:] else (600, 623)
NUMERICS = {"rates": ["wer"], "floor": 1e-9, "time_budget": 100}


def halved(level):
    """Half of a constant level; a waveform cannot be a term, and stays the case's."""
    if isinstance(level, list):
        return level
    size, unit = level.split()
    return f"{float(size) / 2} {unit}"


ratios, offs = [], []
for seed in range(FIRST, LAST + 1):
    tables = random_device(seed)
    tables["time"].pop("relax", None)
    whole = fpsphere.Case(**tables, numerics=NUMERICS)
    sources = [name for name in ("stt", "sot") if name in tables]
    part = whole.replace({f"{name}.current": halved(tables[name]["current"]) for name in sources})
    full, half = (reduction(case).problem.model for case in (whole, part))
    sink = seed // len(KINDS) % 2 * 2 / reduction(whole).problem.end

    def terms(mesh, full=full, half=half, sink=sink):
        import fipy

        flux = fpsphere.FluxTerm(lambda m: full.drift(m) - half.drift(m), 0)
        return flux + fipy.ImplicitSourceTerm(sink) if sink else flux

    began = time.process_time()
    found = fpsphere.run(part, terms=terms)
    seconds = time.process_time() - began
    judge = {"numerics.method": "path-integral", "numerics.tolerance": 0.004}
    true = fpsphere.run(whole.replace(judge), workers=1)
    left = np.exp(-sink * true.tau)
    rows = (left * true.wer > 1e-9) & (true.doubtful == 0) & (found.doubtful == 0) & (true.tau > 0)
    gaps = abs(found.wer - left * true.wer)[rows]
    offs.append(gaps / (left * true.wer)[rows])
    ratios.append(gaps / (found.wer_error + left * true.wer_error)[rows])
    print(
        f"{seed} {KINDS[seed % len(KINDS)]}{' with a sink' if sink else ''}: {seconds:.0f} s, "
        f"converged {found.converged}, {rows.sum()} rows judged, "
        f"off by {offs[-1].max(initial=0):.1e}",
        flush=True,
    )
against_target("the worst row, off by", np.concatenate(offs).max(), most=0.01)
against_target("rows within twice the bars", (np.concatenate(ratios) <= 2).mean(), least=0.99)
finish()

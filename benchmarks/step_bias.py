"""The bias of the engines' default steps, in sampling errors of a million trajectories.

The solver gives the exact curve. An engine is run with k times its default step, which magnifies
a bias of order p by kᵖ, far above the noise. p is taken as 2 for the compiled engine, the order
of its splitting, and 3 for torchsde, that of its widening cone.
"""

import numpy as np
from common import against_target, case, finish

import fpsphere

for name in ("stt-axial", "stt-field", "sot"):
    scenario = case(
        name, {"time.end": "2.5 tau", "numerics.floor": 1e-4, "numerics.tolerance": 3e-4}
    )
    exact = fpsphere.run(scenario).wer[1:]
    error = np.sqrt(exact * (1 - exact) / 1e6)
    for engine, count, times, order in (("compiled", 1_000_000, 3, 2), ("torchsde", 16_000, 6, 3)):
        brief = scenario.replace({"time": {"end": "1e-3 tau", "every": "1e-3 tau"}})
        default = fpsphere.trajectories(brief, 1, engine=engine).summary["step"]
        found = fpsphere.trajectories(
            scenario, count, engine=engine, step=f"{times * default} tau"
        ).wer[1:]
        seen = np.minimum(exact, 1 - exact) > 1e-3
        scores = abs(found - exact)[seen] / error[seen]
        against_target(f"{name}, {engine}, step {default:.2g}", scores.max() / times**order, most=1)
finish()

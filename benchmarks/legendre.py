"""An axial curve beside the Legendre solver of Arm's mram_simulation_framework, both in process.

Usage: legendre.py CHECKOUT, the folder of that framework. It is no part of this project.
"""

import contextlib
import io
import sys
from functools import partial
from pathlib import Path

from common import ROOT, fastest  # isort: skip

import numpy as np
from scipy.linalg import expm

import fpsphere
from fpsphere.wer.volumes import system

SOURCE = Path(sys.argv[1]) / "src"
sys.path += [str(SOURCE / part) for part in ("", "fokker_plank", "fokker_plank/analytical")]
sys.path += [str(SOURCE / part) for part in ("fokker_plank/fvm", "python_compact_model")]
# The framework uses one name of NumPy 2, and one that NumPy 1.24 has removed.
vars(np).setdefault("trapezoid", getattr(np, "trapz", None))
vars(np).setdefault("int", int)
import analytical  # noqa: E402

CASE = ROOT / "tests" / "data" / "axial-classic.toml"
DELTA, CURRENT, END = 60, 1.5, 30
TIMES = np.arange(1, END + 1)


def by_legendre(degree: int, keeps_exponential: bool) -> np.ndarray:
    """The framework takes an exponential for each time. Equal gaps could share one."""
    with contextlib.redirect_stdout(io.StringIO()):
        state = analytical.get_state_rho_0(DELTA, L0=degree)[2]
        weights = analytical.get_sn(degree)
    matrix = analytical.generate_A(CURRENT, 0, DELTA, degree)
    if keeps_exponential:
        step = expm(matrix)
        states = [state := step @ state for _ in TIMES]
    else:
        states = [analytical.get_state(tau, a_matrix=matrix, state_0=state) for tau in TIMES]
    return np.array([analytical.get_analytical_sw_prob(own, weights) for own in states])


def by_fpsphere(**numerics: float) -> np.ndarray:
    system.fastest_time.cache_clear()
    changes = {"time.end": f"{END} tau", "numerics": {"rates": ["wer"], **numerics}}
    return fpsphere.run(fpsphere.load_case(CASE, changes), workers=1).wer[1:]


true = by_fpsphere(tolerance=1e-5, floor=1e-14)
jobs = {"fpsphere, with its error bar": by_fpsphere}
for degree in (150, 240):
    jobs[f"Legendre, degree {degree}"] = partial(by_legendre, degree, False)
    jobs[f"Legendre, degree {degree}, one exponential"] = partial(by_legendre, degree, True)
for name, job in jobs.items():
    errors = abs(job() / true - 1)
    worst = (f"{errors[true > least].max():.3%} down to {least:g}" for least in (1e-9, 1e-12))
    print(f"{name}: {fastest(job, 5):.3f} s; differs by {' and '.join(worst)}")

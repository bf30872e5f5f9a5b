"""Cases that the tests of several folders share, and what they read from a case."""

import numpy as np
from helpers import case

import fpsphere
from fpsphere.case.case import reduction
from fpsphere.case.cautions import cautions, passed_over


def junction_cell(**changes):
    return case("junction/voltage", **{"time": {"end": "8 ns", "every": "1 ns"}, **changes})


def essence(loaded):
    reduced = reduction(loaded)
    model = reduced.problem.model
    return [model.delta, *model.pole, *model.drive(), *reduced.problem.times]


def said(cell):
    return " ".join(cautions(cell) + passed_over(cell, "run"))


def brief_case(device, **tables):
    return fpsphere.Case(device=device, **{"time": {"end": "10 tau"}} | tables)


BOUNDARIES = {
    "sphere": {},
    "reflecting": {
        "theta": "reflecting",
        "phi": "reflecting",
        "theta_range": ["10 deg", "160 deg"],
    },
    "seam": {"theta_range": ["10 deg", "160 deg"]},
    "band": {"theta": "periodic", "theta_range": ["20 deg", "160 deg"]},
    "cap": {"theta": ["antipodal", "absorbing"], "theta_range": [0, "120 deg"]},
    "meridian": {"phi": ["reflecting", "absorbing"]},
}


YEAR = 365.25 * 86400


def resting(**changes):
    return case("long/retention-axial", **changes)


PAPER_STEPS = {"numerics__mesh": [16, 1024], "time__end": "0.02 tau", "time__every": "0.01 tau"}
"""These are the paper's rows and steps. `p_switch` stays near 1e-20."""


def noisy(count, end):
    times = np.linspace(0, end, count)
    levels = -2.5 + 0.1 * np.random.default_rng(2).normal(size=count)
    return [[f"{t} tau", f"{i} Ic"] for t, i in zip(times, levels, strict=True)]


# This small and well damped cell solves in a fraction of a second.
QUICK = {"device__diameter": "20 nm", "device__alpha": 0.3, "time__end": "0.25 ns"}
QUICK |= {"time__relax": "0.3 ns", "requirements": None}

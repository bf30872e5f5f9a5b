"""Are the snapshots true? Random devices against spherical harmonics, cell by cell; and their cost.

Usage: snapshots.py [FIRST LAST] for those seeds, or snapshots.py cost.

Every fifth device gets a term that does nothing, which leaves its snapshots to the finite volumes.
A cell is judged where two degrees of the harmonics agree on it.
"""

import sys
import time

import harmonics
import numpy as np
from common import ROOT, against_target, finish, process
from devices import KINDS, random_device

import fpsphere
from fpsphere.case.case import reduction

SPACES = ((100, 44, 100), (124, 54, 150))
"""The degree and the order of the harmonics, and the size of their Krylov space."""
AGREEMENT, NOISE = 0.005, 1e-9
"""Two solves must agree to this share, on a value above the rounding of the harmonics. It must also
stand as far above their ringing, which their most negative value shows."""
SAMPLE = 4
"""Every fourth row and column is judged."""


def at_points(space, coefficients, grid):
    """The values [time, row, point, column, point] at the Gauss points of a sample of the cells."""
    nodes = (1 + np.polynomial.legendre.leggauss(3)[0]) / 2
    phi, theta = (
        (edges[:-1, None] + np.diff(edges)[:, None] * nodes)[::SAMPLE]
        for edges in (grid.phi, grid.theta)
    )
    x, y, z = np.tensordot(space.frame.T, grid.points(phi.ravel(), theta.reshape(-1, 1)), 1)
    if np.ptp(z, axis=1).max() < 1e-12:  # On the harmonics' own rings, the sums separate.
        values = [space.on_grid(c, z[:, 0], np.arctan2(y, x)[0, :, None]).T for c in coefficients]
    else:
        values = [space.on_grid(c, z.ravel(), np.arctan2(y, x).ravel()) for c in coefficients]
    weights = np.array([5, 8, 5])
    weights = (weights * np.sin(theta))[:, :, None, None] * weights
    return np.reshape(values, (-1, *theta.shape, *phi.shape)), weights


def means(values, weights):
    return (values * weights).sum(axis=(-3, -1)) / (0 * values + weights).sum(axis=(-3, -1))


def judged(case, densities, rate):
    """Return the relative errors of `rho` and of `chance_to_fail`, in the cells that are judged."""
    problem = reduction(case).problem
    model = problem.model
    inner = (densities.tau > 0) & (densities.tau < problem.end)
    tau = densities.tau[inner]
    truths = []
    for degree, order, size in SPACES:
        space = harmonics.Harmonics(model, degree, 0 if model.axisymmetric else order)
        rho, weights = at_points(space, harmonics.densities(space, tau, size), densities.grid)
        chance = np.full_like(rho, np.nan)
        if model.is_steady:
            counted = harmonics.counts(space, problem)[rate]
            found = harmonics.chances(space, counted, problem.end - tau[::-1], size)[::-1]
            chance = at_points(space, found, densities.grid)[0]
        truths.append([means(rho, weights), means(rho * chance, weights) / means(rho, weights)])
    rough, true = np.array(truths)
    usable = (abs(rough / true - 1) < AGREEMENT) & (true > NOISE)
    ringing = -np.array([rho, chance]).min(axis=(2, 3, 4, 5))[..., None, None]
    usable &= AGREEMENT * true > ringing
    usable[1] &= usable[0]
    own = np.array([densities.rho, densities.chance_to_fail])[:, inner, ::SAMPLE, ::SAMPLE]
    return [errors[taken] for errors, taken in zip(abs(own / true - 1), usable, strict=True)]


def sums_off(result):
    """Return how far the snapshots on rows are from `wer`, as a share of it or of the floor."""
    densities = result.densities
    north = np.tensordot(result.summary["derived"]["pole"], densities.directions, 1) > 0
    sums = (densities.rho * densities.areas * north).sum(axis=(1, 2))
    rows = abs(densities.tau[:, None] - result.tau).argmin(axis=1)
    on_rows = abs(result.tau[rows] - densities.tau) < 1e-9
    wer = result.wer[rows]
    return (abs(sums - wer) / np.maximum(wer, result.summary["floor"]))[on_rows].max()


def accuracy(first, last):
    errors, worst_sum, negative = [[], []], 0.0, 0
    for seed in range(first, last + 1):
        tables = random_device(seed)
        end = float(tables["time"]["end"].split()[0])
        shares = [0, *np.random.default_rng(seed).uniform(0, 1, 3), 1]
        times = [f"{share * end} tau" for share in shares] if seed % 2 else 6
        case = fpsphere.Case(**tables, output={"snapshots": times})
        terms = (lambda mesh: fpsphere.FluxTerm(lambda m: 0 * m, 0)) if seed % 5 == 0 else None
        began = time.process_time()
        result = fpsphere.run(case, terms=terms, workers=1)
        seconds = time.process_time() - began
        about = result.summary["snapshots"]
        negative += int((result.densities.rho <= 0).sum())
        found = judged(case, result.densities, about["failing"])
        if result.converged:
            worst_sum = max(worst_sum, sums_off(result))
            for kept, own in zip(errors, found, strict=True):
                kept.append(own)
        spread = [
            np.quantile(e, [0.5, 0.9, 0.99]).round(3) if len(e) else "unjudged" for e in found
        ]
        print(
            f"{seed} {KINDS[seed % len(KINDS)]}: {about['method']} on {about['mesh']}, "
            f"{seconds:.0f} s, converged {result.converged}, sums off by {sums_off(result):.1e}; "
            f"errors at 50, 90 and 99 %: {spread[0]} in rho, and {spread[1]} in the chance",
            flush=True,
        )
    against_target("cells that are not positive", negative, most=0)
    against_target("the worst sum, off the curve by", worst_sum, most=0.02)
    for name, own in zip(("rho", "chance_to_fail"), errors, strict=True):
        own = np.concatenate(own)
        print(f"{name}: {len(own):,} cells judged, with a median error of {np.median(own):.1e}")
        against_target(f"{name}, the share of cells within 10 %", (own < 0.1).mean(), least=0.95)


def cost():
    for name in ("stt-field", "sot", ROOT / "tests/data/tails/sot-working.toml"):
        plain, drawn = (
            min(process("run", name, changes={"output.snapshots": n}).seconds for _ in range(2))
            for n in (0, 7)
        )
        label = f"{getattr(name, 'stem', name)}: {drawn:.2g} s with 7 snapshots, over none"
        against_target(label, drawn / plain, most=4)


if sys.argv[1:] == ["cost"]:
    cost()
else:
    accuracy(*map(int, sys.argv[1:] or (501, 516)))
finish()

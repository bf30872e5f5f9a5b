"""The judge: a Galerkin solve in spherical harmonics, which shares no discretisation with fpsphere.

With R the rotation generators and v = w × m, ∇·(vρ) = Σ R_k (w_k ρ). Writing ρ = q u, with q the
product of the efficiencies' denominators, makes each w_k q a polynomial in the operators
"multiply by m_k", so the matrices are sparse. The torques are written out here once more, from
docs/physics.md; only the cell's parameters and the rim of its starting well come from the package.

Its noise is about 1e-13, absolute. It does not converge for hard fields much above 5 Hk.
"""

from functools import reduce
from itertools import pairwise

import numpy as np
from scipy import linalg, sparse, special
from scipy.linalg import lapack

from fpsphere.case.case import reduction
from fpsphere.physics.well import starting_well

PADDING = 6
"""Degrees and orders beyond the cut, so that products of the operators are exact within it."""


def _cross(a, b):
    return [a[k - 2] * b[k - 1] - a[k - 1] * b[k - 2] for k in range(3)]


class Harmonics:
    """The real harmonics up to `degree`, with orders up to `order`, about the starting pole."""

    def __init__(self, model, degree, order):
        self.model, self.frame = model, model.frame()
        top, wide = degree + PADDING, order + PADDING
        n, m = np.array(
            [(n, m) for n in range(top + 1) for m in range(-min(n, wide), min(n, wide) + 1)]
        ).T
        place = np.full((top + 2, 2 * wide + 3), -1)
        place[n, m] = np.arange(len(n))

        def ladder(step, target, values):
            rows = place[n + step, target]
            keep = (rows >= 0) & (n + step >= 0)
            entries = (values[keep], (rows[keep], np.flatnonzero(keep)))
            return sparse.csr_array(entries, shape=(len(n), len(n)), dtype=complex)

        norm = (2.0 * n + 1) * (2 * n + 3)
        z = ladder(1, m, np.sqrt(((n + 1) ** 2 - m**2) / norm))
        up = ladder(1, m + 1, -np.sqrt((n + m + 1) * (n + m + 2) / norm))
        up += ladder(1, m - 1, np.sqrt((n - m + 1) * (n - m + 2) / norm)).T
        raising = ladder(0, m + 1, np.sqrt((n - m) * (n + m + 1.0)))
        sign, half = (-1.0) ** m, np.sqrt(0.5)
        real = ladder(0, m, np.select([m > 0, m < 0], [sign * half, 1j * half], 1))
        real += ladder(0, -m, np.select([m > 0, m < 0], [half, -1j * sign * half], 0))

        def realised(*operators):
            return [sparse.csr_matrix((real.conj().T @ a @ real).real) for a in operators]

        self.m = realised((up + up.T) / 2, (up - up.T) / 2j, z + z.T)
        self.turns = realised(
            0.5j * (raising + raising.T), (raising - raising.T) / 2, ladder(0, m, 1j * m)
        )
        self.laplacian = sparse.diags(-n * (n + 1.0))
        self.kept = np.flatnonzero((n <= degree) & (abs(m) <= order))
        self.n, self.order = n[self.kept], m[self.kept]

    def matrices(self, model, drive):
        """Q and K in Q du/dτ = −K u."""
        one, m = sparse.identity(self.m[0].shape[0], format="csr"), self.m

        def along(vector):
            local = np.round(np.array(vector) @ self.frame, 15)
            return local, sum((c * a for c, a in zip(local, m, strict=True) if c), 0 * one)

        (u, mu), (n, mn) = along(model.pole), along(model.hard_axis)
        h = drive[:3] @ self.frame
        below = [
            (s.asymmetry**2 + 1) * one + (s.asymmetry**2 - 1) * along(s.direction)[1]
            for s in model.sources
        ]
        q = reduce(lambda a, b: a * b, below, one)
        field = [(h[k] * one + u[k] * mu - model.hard_field * n[k] * mn) * q for k in range(3)]
        for j, (source, current) in enumerate(zip(model.sources, drive[3:], strict=True)):
            sigma = along(source.direction)[0]
            others = reduce(lambda a, b: a * b, below[:j] + below[j + 1 :], one)
            push = current * source.damping_like * 2 * source.asymmetry**2 * others
            f = current * source.field_like * q + source.field_like_ratio * push
            field = [
                b + a * push - s * f for b, a, s in zip(field, _cross(m, sigma), sigma, strict=True)
            ]
        w = [a + b / model.alpha for a, b in zip(_cross(m, field), field, strict=True)]
        outflow = sum(r * a for r, a in zip(self.turns, w, strict=True))
        outflow = outflow - model.diffusion * self.laplacian * q
        found = [sparse.csr_matrix(a)[self.kept][:, self.kept] for a in (q, outflow)]
        for matrix in found:
            matrix.data[abs(matrix.data) < 1e-13] = 0
            matrix.eliminate_zeros()
        return found

    def projected(self, function, edge):
        """The coefficients of a function that is cut off beyond θ = edge(φ)."""
        degree, orders = self.n.max(), self.order.max()
        count = 2 * orders + 256 if orders else 1
        phi = 2 * np.pi * np.arange(count) / count
        nodes, weights = special.roots_legendre(degree + 40)
        # Values on a common set of θ carry the cut as weights: the integrals, up to the edge, of
        # the Lagrange polynomials through those θ.
        theta, legendre = np.pi / 4 * (nodes + 1), np.polynomial.legendre
        basis = legendre.legvander(nodes, len(nodes) - 1).T * weights
        basis *= (np.arange(len(nodes)) + 0.5)[:, None]
        cut = legendre.legvander(edge(phi) * 4 / np.pi - 1, len(nodes))
        cut = np.pi / 4 * cut @ legendre.legint(basis, lbnd=-1)
        sin, cos = np.sin(theta), np.cos(theta)
        local = np.broadcast_arrays(np.outer(np.cos(phi), sin), np.outer(np.sin(phi), sin), cos)
        waves = np.fft.rfft(function(np.tensordot(self.frame, local, 1)) * cut * sin, axis=0)
        found = np.zeros(len(self.n))
        sectoral = np.full_like(cos, np.sqrt(0.25 / np.pi))
        for m in range(orders + 1):
            sums = (
                _column(sectoral, cos, m, degree)
                @ waves[m]
                * 2
                * np.pi
                / count
                * np.sqrt(2 if m else 1)
            )
            found[self.order == -m], found[self.order == m] = -sums.imag, sums.real
            sectoral = sectoral * sin * np.sqrt((2 * m + 3) / (2 * m + 2))
        return found

    def on_grid(self, coefficients, cos, phi):
        """The function's values [φ, cos θ]."""
        degree, total = self.n.max(), 0 * cos * phi
        sectoral = np.full_like(cos, np.sqrt(0.25 / np.pi))
        for m in range(self.order.max() + 1):
            rows = _column(sectoral, cos, m, degree)
            even, odd = (coefficients[self.order == sign * m] @ rows for sign in (1, -1))
            total = total + (
                np.sqrt(2) * (even * np.cos(m * phi) + odd * np.sin(m * phi)) if m else even
            )
            sectoral = sectoral * np.sqrt((1 - cos**2) * (2 * m + 3) / (2 * m + 2))
        return total


def _column(sectoral, cos, m, degree):
    """The normalised Legendre functions of the order m, from that of the degree m upwards."""
    rows, before = [sectoral], 0.0
    for n in range(m + 1, degree + 1):
        a = np.sqrt((n * n - m * m) / (4 * n * n - 1))
        rows.append((cos * rows[-1] - before * rows[max(len(rows) - 2, 0)]) / a)
        before = a
    return np.array(rows)


def _inverse(matrix):
    """By LAPACK's banded LU."""
    matrix = matrix.tocoo()
    band = int(abs(matrix.row - matrix.col).max())
    packed = np.zeros((3 * band + 1, matrix.shape[0]), order="F")
    packed[2 * band + matrix.row - matrix.col, matrix.col] = matrix.data
    factors, pivots, _ = lapack.dgbtrf(packed, band, band, overwrite_ab=True)
    return lambda b: lapack.dgbtrs(factors, band, band, b, pivots)[0]


def _held(q, k, state, times, size):
    """exp(−τ K Q⁻¹) state at rising `times`, by projection onto `size` resolvent powers."""
    shift = np.sqrt(times[0] * times[-1]) / 25
    solve, basis = _inverse(q + shift * k), np.zeros((size + 1, len(state)))
    small, scale = np.zeros((size + 1, size)), np.linalg.norm(state)
    basis[0] = state / scale
    for j in range(size):
        new = q @ solve(basis[j])
        for _ in range(2):
            parts = basis[: j + 1] @ new
            new, small[: j + 1, j] = new - parts @ basis[: j + 1], small[: j + 1, j] + parts
        small[j + 1, j] = np.linalg.norm(new)
        basis[j + 1] = new / small[j + 1, j]
    rate = (np.eye(size) - np.linalg.inv(small[:-1])) / shift
    y, found = scale * np.eye(size)[0], []
    for step in np.diff(times, prepend=0):
        found.append(y := linalg.expm(step * rate) @ y)
    return np.array(found) @ basis[:-1]


def _ramped(space, segment, state, times):
    """Classical Runge-Kutta steps, within their limit of stability, under a linear ramp."""
    (q, first), (_, last) = (space.matrices(space.model, segment.values[k]) for k in (0, -1))
    divide, change = _inverse(q), (last - first) / (segment.end - segment.start)
    if not space.order.any():
        divide = np.linalg.inv(q.toarray()).__matmul__
    radius = max(abs(k).sum(axis=1).max() for k in (first, last)) / q.diagonal().min()

    def slope(tau, rho):
        u = divide(rho)
        return -(first @ u) - tau * (change @ u)

    found = []
    for start, end in pairwise([0, *times]):
        count = int((end - start) * radius / 2.5) + 1
        h = (end - start) / count
        for tau in start + h * np.arange(count):
            a = slope(tau, state)
            b = slope(tau + h / 2, state + h / 2 * a)
            c = slope(tau + h / 2, state + h / 2 * b)
            state = state + h / 6 * (a + 2 * b + 2 * c + slope(tau + h, state + h * c))
        found.append(state)
    return np.array(found)


def densities(space, times, size=120):
    """The coefficients of the density at the rising `times`, all after the start."""
    model, well = space.model, starting_well(space.model)
    least = model.energy(well.minimum)
    whole = np.sqrt(4 * np.pi) * (space.n == 0)
    state = space.projected(
        lambda m: np.exp(2 * model.delta * (least - model.energy(m))), well.edge
    )
    state, states = state / (whole @ state), []
    for segment in model.segments(times[-1]):
        inside = times[(times > segment.start * (1 + 1e-12)) & (times <= segment.end * (1 + 1e-12))]
        lags = np.append(inside, segment.end) - segment.start
        if segment.constant:
            *found, state = _held(*space.matrices(model, segment.values[0]), state, lags, size)
        else:
            *found, state = _ramped(space, segment, state, lags)
        states += found
    return np.array(states)


def counts(space, problem, size=120):
    """The coefficients of how much each point counts towards each rate."""
    north = space.projected(lambda m: np.ones(m.shape[1:]), lambda phi: 0 * phi + np.pi / 2)
    north *= space.order == 0
    whole = np.sqrt(4 * np.pi) * (space.n == 0)
    probes = {"wer": north, "p_switch": whole - north}
    if problem.relax:
        rest = problem.model.at_rest()
        q, k = space.matrices(rest, rest.drive())
        (probes["wer_settled"],) = _held(q.T, k.T, north, np.array([problem.relax]), size // 2)
    return probes


def chances(space, counted, lags, size=120):
    """The coefficients of the chance to be `counted` after rising `lags` of a steady drive."""
    q, k = space.matrices(space.model, space.model.drive())
    # The transpose of exp(−τ K Q⁻¹) is Q⁻ᵀ exp(−τ Kᵀ Q⁻ᵀ) Qᵀ.
    return _inverse(q.T)(_held(q.T, k.T, q.T @ counted, lags, size).T).T


def rates(case, degree, order, size=120):
    """The case's rates at its rows after the first."""
    problem = reduction(case).problem
    space = Harmonics(problem.model, degree, 0 if problem.model.axisymmetric else order)
    states = densities(space, problem.times[1:], size)
    return {name: states @ probe for name, probe in counts(space, problem, size).items()}


def escape_rate(case, degree, order):
    """At rest, from the flux D ∫ ρ |∇q|² of the committor q, which is of order 1 at any barrier."""
    model = reduction(case).problem.model
    well, space = starting_well(model), Harmonics(model, degree, 0 if model.axisymmetric else order)
    solve = _inverse(
        sparse.identity(len(space.n)) + 100 * space.matrices(model, model.drive())[1].T
    )
    q = space.projected(lambda m: np.ones(m.shape[1:]), well.edge)
    for _ in range(8):
        q = solve(q)
    cos, weights = special.roots_legendre(2 * degree)
    phi = np.linspace(0, 2 * np.pi, 4 * order, endpoint=False)[:, None]
    sin = np.sqrt(1 - cos**2)
    m = np.tensordot(space.frame, np.broadcast_arrays(np.cos(phi) * sin, np.sin(phi) * sin, cos), 1)
    energy = 2 * model.delta * (model.energy(m) - model.energy(well.minimum))
    values = space.on_grid(q, cos, phi)
    slope = sum(space.on_grid(r[space.kept][:, space.kept] @ q, cos, phi) ** 2 for r in space.turns)
    near, far = (
        values.flat[np.where(side, energy, np.inf).argmin()] for side in (cos > 0, cos < 0)
    )
    share = (values - far) / (near - far)
    # Deep in a well the slope is rounding, which the density there would magnify.
    flux = (np.exp(-energy) * slope * weights)[abs(share - 0.5) < 0.49999].sum() / (near - far) ** 2
    return model.diffusion * flux / (np.exp(-energy) * weights)[share > 0.5].sum()

"""The discrete operator against exact solutions."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest
from cells import BOUNDARIES
from helpers import DATA, assert_close, call, case, evolve, near, python, system_of
from scipy.special import eval_legendre

import fpsphere
from fpsphere import Boundary, FluxTerm, SphereMesh
from fpsphere.fvm.schemes import ORDERS
from fpsphere.physics.model import Model
from fpsphere.physics.waveform import Waveform
from fpsphere.solve.march import FixedSteps, long_step
from fpsphere.solve.theta import ThetaMethod

AXIS = np.array([2, 1, 2]) / 3


@pytest.mark.ranks
def test_fipys_own_solve_runs_in_parallel():
    Path("solve.py").write_text(
        f"""
import fipy, fpsphere
case = fpsphere.load_case({str(DATA / "high-damping.toml")!r}, {{"numerics.mesh": [16, 24]}})
rho, flux = fpsphere.fipy_equation(case)
(fipy.TransientTerm() + flux == 0).solve(var=rho, dt=0.5)
middle = rho.globalValue[12 * 16]
if fipy.parallelComm.procID == 0:
    print(middle, rho.mesh.numberOfCells)
"""
    )
    (one, all_cells), (two, some_cells) = (
        map(float, call(python("solve.py", ranks=n)).stdout.split()) for n in (1, 2)
    )
    assert two == near(one, rel=1e-8)
    assert some_cells < all_cells


@dataclass(frozen=True)
class Spinning(Model):
    """Rigid rotation about x."""

    speed: float = 0.0

    def drift(self, m, drive=None):
        return self.speed * np.array([0 * m[0], -m[2], m[1]])


def along(axis, m):
    return np.tensordot(axis, m, 1)


def graded(count, length):
    x = np.linspace(0, 1, count + 1)
    return length * (x + 0.05 * np.sin(2 * np.pi * x) + 0.01 * np.sin(4 * np.pi * x))


def carried(model, mesh, scheme, start, end, steps=16):
    state = np.append(mesh.grid.averages(start), 0)
    return evolve(
        system_of(model, mesh, scheme), FixedSteps(long_step, end / steps), model, state, end
    )[:-1]


def test_lengths_and_areas_are_exact():
    mesh = SphereMesh(graded(12, 2 * np.pi), graded(10, np.pi))
    assert mesh.cellVolumes.sum() == near(4 * np.pi, rel=1e-14)
    assert_close(mesh.cellVolumes, mesh.grid.areas)
    circles = mesh.scaledFaceAreas[: 12 * 11].reshape(11, 12).sum(axis=1)
    assert_close(circles, 2 * np.pi * np.sin(graded(10, np.pi)), atol=1e-14)


@pytest.mark.parametrize("degree", [1, 2, 5])
@pytest.mark.parametrize(("scheme", "rtol"), [("high-order", 1e-4), ("central", 0.04)])
def test_spherical_harmonics_decay_at_their_rates(degree, scheme, rtol):
    mesh, model = SphereMesh(48, 48), Spinning(1, delta=2)

    def harmonic(m):
        return eval_legendre(degree, along(AXIS, m))

    before, after = mesh.grid.averages(harmonic), carried(model, mesh, scheme, harmonic, 0.2)
    weights = before * mesh.grid.areas
    rate = -np.log(weights @ after / (weights @ before)) / 0.2
    assert rate == near(degree * (degree + 1) * model.diffusion, rel=rtol)


@pytest.mark.parametrize("uniform", [True, False])
@pytest.mark.parametrize(
    ("scheme", "delta", "order"),
    [
        ("high-order", 50, 6),
        ("central", 50, 2),
        ("upwind", 50, 1),
        ("sg", 1, 2),
        ("hybrid", 1, 2),
        ("hybrid-monotone", 1, 2),
    ],
)
def test_order_in_space(scheme, delta, order, uniform):
    """A rotating, decaying harmonic. The pole cells cost the high-order flux part of an order."""
    model, errors = Spinning(1, delta, speed=1.0), []
    turned = [AXIS[0], *(np.array([[np.cos(1), -np.sin(1)], [np.sin(1), np.cos(1)]]) @ AXIS[1:])]
    for n in (24, 48):
        mesh = (
            SphereMesh(2 * n, n)
            if uniform
            else SphereMesh(graded(2 * n, 2 * np.pi), graded(n, np.pi))
        )
        found = carried(model, mesh, scheme, lambda m: eval_legendre(3, along(AXIS, m)), 1.0)
        exact = mesh.grid.averages(lambda m: eval_legendre(3, along(turned, m)))
        errors.append(abs(found - exact * np.exp(-12 * model.diffusion)) @ mesh.grid.areas)
    observed = np.log2(errors[0] / errors[1])
    assert observed > order - 0.25
    assert scheme == "high-order" or observed < order + 0.4


def test_a_blob_crosses_the_pole_unharmed():
    mesh, model = SphereMesh(64, 64), Spinning(1, 1e9, speed=1.0)

    def blob(angle):
        return lambda m: np.exp(15 * (along([0, np.sin(angle), np.cos(angle)], m) - 1))

    found = carried(model, mesh, "high-order", blob(0.7), 1.4)
    assert abs(found - mesh.grid.averages(blob(-0.7))).max() < 1e-3


@pytest.mark.parametrize("alpha", [0.01, 1.0])
def test_the_boltzmann_density_is_stationary(alpha):
    field = tuple(map(Waveform.constant, (0.2, -0.1, 0.05)))
    model, mesh = (
        Model(alpha, 4, hard_axis=(0, 1, 0), hard_field=0.5, field=field),
        SphereMesh(64, 64),
    )

    def boltzmann(m):
        return np.exp(-2 * model.delta * model.energy(m))

    assert_close(
        carried(model, mesh, "high-order", boltzmann, 5.0), mesh.grid.averages(boltzmann), rtol=1e-3
    )


@pytest.mark.parametrize("boundary", BOUNDARIES)
@pytest.mark.parametrize("scheme", ORDERS)
def test_mass_and_escaped_mass_add_up_to_one(scheme, boundary):
    numerics = {"scheme": scheme, "mesh": [24, 48], "dt": "0.05 tau"}
    result = fpsphere.run(
        case("high-damping", numerics=numerics, boundary=BOUNDARIES[boundary], time__end="2 tau")
    )
    assert result.summary["mass_error"] < 1e-12
    assert result.p_switch[-1] > 0.01 or result.doubtful[-1]


@pytest.mark.parametrize("boundary", BOUNDARIES)
@pytest.mark.parametrize("scheme", ["high-order", "sg"])
def test_each_column_of_the_matrix_adds_up_to_zero(scheme, boundary):
    problem = fpsphere.case.case.reduction(case("sot", boundary=BOUNDARIES[boundary])).problem
    phi = 24 if problem.boundary.has_seam else graded(24, 2 * np.pi)
    mesh = SphereMesh(phi, 32, problem.boundary)
    matrix = system_of(problem.model, mesh, scheme).assemble(problem.model.drive())
    assert abs(matrix.sum(axis=0)).max() < 1e-14 * abs(matrix).sum(axis=0).max()


def test_the_seam_joins_opposite_cells_only_where_the_pole_is_cut_off():
    def couples(boundary):
        return FluxTerm(lambda m: 0 * m, 1.0, "central").rows(SphereMesh(8, 6, boundary))[0, 4] != 0

    assert couples(Boundary(theta_range=(0.2, np.pi)))
    assert not couples(Boundary())
    assert not couples(Boundary(theta=("reflecting", "reflecting"), theta_range=(0.2, np.pi)))


def test_first_passage_has_the_exact_mean_time():
    """In one dimension the mean first-passage time is a double integral."""
    result = fpsphere.run(case("first-passage", numerics__tolerance=1e-3))
    theta = np.linspace(0, np.radians(150), 200_001)[1:]
    potential = 60 * np.sin(theta) ** 2 + 240 * np.cos(theta)
    inner = np.logaddexp.accumulate(np.log(np.sin(theta)) - potential) + np.log(theta[0])
    times = (
        np.cumsum((120 * (np.exp(inner + potential) / np.sin(theta) - theta[0] / 2))[::-1])[::-1]
        * theta[0]
    )
    start = np.sin(theta) * np.exp(-60 * np.sin(theta) ** 2) * (theta < np.pi / 2)
    mean = (result.wer.sum() - 0.5) * result.tau[1]
    assert mean == near(start @ times / start.sum(), rel=1e-3)


@pytest.mark.parametrize("scheme", ["sg", "upwind", "hybrid-monotone"])
@pytest.mark.parametrize("dt", [0.01, 1.0])
def test_monotone_schemes_stay_non_negative_under_implicit_euler(scheme, dt):
    numerics = {
        "scheme": scheme,
        "mesh": [16, 32],
        "stepper": "theta",
        "theta": 1,
        "dt": f"{dt} tau",
    }
    assert (
        fpsphere.run(case("sot", numerics=numerics, time__every="1 tau")).summary["min_density"]
        >= 0
    )


@pytest.mark.parametrize("scheme", ORDERS)
def test_fipys_solve_with_a_term_of_the_users_matches_our_stepper(scheme):
    import fipy

    pinned = case("high-damping", numerics={"scheme": scheme, "mesh": [16, 24]})
    rho, flux = fpsphere.fipy_equation(pinned)
    model = fpsphere.case.case.reduction(pinned).problem.model
    start, dt, leak = np.append(rho.value, 0), 0.05, 2.0
    equation = fipy.TransientTerm() + flux + fipy.ImplicitSourceTerm(leak) == 0
    for _ in range(5):
        equation.solve(var=rho, dt=dt)
    shrink = 1 + leak * dt
    steps = FixedSteps(ThetaMethod(1.0), dt / shrink)
    ours = evolve(system_of(model, rho.mesh, scheme), steps, model, start, 5 * dt / shrink)
    assert_close(rho.value, ours[:-1] / shrink**5, rtol=1e-8, atol=1e-12)


def test_fipys_own_diffusion_term_sees_the_sphere():
    import fipy

    mesh = SphereMesh(graded(16, 2 * np.pi), graded(12, np.pi))
    ours, theirs = (
        fipy.CellVariable(mesh=mesh, value=np.exp(along(AXIS, mesh.directions))) for _ in "ab"
    )
    (fipy.TransientTerm() == -FluxTerm(lambda m: 0 * m, 0.3, "central")).solve(var=ours, dt=0.5)
    (fipy.TransientTerm() == fipy.DiffusionTerm(0.3)).solve(
        var=theirs, dt=0.5, solver=fipy.LinearLUSolver(tolerance=1e-14)
    )
    assert_close(ours.value, theirs.value, rtol=1e-9)

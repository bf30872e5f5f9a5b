"""When switched mass is absorbed, and that this changes no rate."""

import harmonics
import numpy as np
from cells import noisy
from helpers import assert_close, case, near

import fpsphere
from fpsphere.case.case import reduction
from fpsphere.grid import Grid
from fpsphere.physics.rates import RATES
from fpsphere.solve.backend import open_backend
from fpsphere.solve.march import FixedSteps, long_step
from fpsphere.wer.volumes.absorption import Absorption
from fpsphere.wer.volumes.evolution import Discretisation, Evolution, Outputs
from fpsphere.wer.volumes.formulation import Formulation, for_rate
from fpsphere.wer.volumes.orientation import Orientation


def test_mass_is_absorbed_only_where_no_return_matters():
    def region(device):
        return Absorption.of(reduction(device).problem, 1e-15).region

    assert region(case("high-damping")) is not None
    assert region(case("cells/stt-magnet")) is not None
    for returning in (
        case("sot"),
        case("high-damping", time__relax="5 tau"),
        case("high-damping", device__delta=6),
    ):
        assert region(returning) is None


def test_absorption_changes_nothing_in_one_and_the_same_solve():
    problem = reduction(case("high-damping")).problem
    orientation = Orientation(problem)
    edges = np.linspace(0, 2 * np.pi, 33), np.linspace(0, np.pi, 161)
    grid = Grid(*edges, frame=orientation.frame())
    outputs = Outputs(("wer",), problem.times, 0.01, 1e-12)
    states = []
    for absorption in (Absorption.of(problem, 1e-15), Absorption()):
        form = Formulation(orientation, absorption)
        discretisation = Discretisation(form, grid, "high-order", FixedSteps(long_step, 0.1))
        with open_backend() as backend:
            run = Evolution(problem, discretisation, outputs, backend)
            list(run.advance())
        states.append(run.state)
    assert states[0].density[-1] > 0.99 > 1e-30 > states[1].density[-1]
    assert_close(*(np.array(state.values)[:, 0] for state in states), rtol=1e-6)


def test_a_rest_keeps_absorption_from_the_settled_rates_alone():
    reduced = reduction(case("high-damping", time__relax="5 tau"))
    absorbing = {
        r for r in RATES if for_rate(reduced.problem, r, reduced.numerics).absorption.region
    }
    assert absorbing == {"wer", "p_switch"}


def test_a_write_that_rises_from_rest_is_absorbed_once_it_is_under_way():
    current = [["0.5 tau", 0], ["1 tau", "-2.1 Ic"]]
    rising = case(
        "high-damping", stt__current=current, device__delta=35, numerics__method="finite-volume"
    )
    form = Absorption.of(reduction(rising).problem, 1e-15)
    assert form.region
    assert form.onset == near(0.75)
    result, truth = fpsphere.run(rising), harmonics.rates(rising, 90, 16, 60)["wer"]
    assert result.converged
    assert (abs(result.wer[1:] - truth) <= 2 * result.wer_error[1:] + 1e-4 * truth).all()


def test_noise_keeps_the_absorption_and_a_pulse_that_ends_has_none():
    def form(current):
        return Absorption.of(reduction(case("stt-field", stt__current=current)).problem, 1e-17)

    assert form(noisy(1001, 12)).region
    ending = form([["0 tau", "-2.5 Ic"], ["8 tau", "-2.5 Ic"], ["9 tau", "0 Ic"]])
    assert ending.region is None

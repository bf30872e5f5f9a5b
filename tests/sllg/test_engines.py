"""Both trajectory engines."""

from dataclasses import dataclass

import numpy as np
import pytest
from cells import junction_cell
from helpers import DATA, assert_close, case, reference, several

import fpsphere
from fpsphere.case.case import reduction
from fpsphere.physics.model import Model
from fpsphere.sllg.compiled import CompiledEngine
from fpsphere.sllg.dynamics import Dynamics
from fpsphere.sllg.start import StartSampler
from fpsphere.sllg.torch_engine import TorchEngine
from fpsphere.studies import binomial

ENGINES = {"compiled": lambda: CompiledEngine(1), "torchsde": lambda: TorchEngine("cpu", True)}


EVERYTHING = {
    "device__alpha": 0.1,
    "device__hk2": "15 kA/m",
    "stt__voltage": [[0, 0], ["0.1 ns", "-1.6 V"], ["0.7 ns", "-1.6 V"], ["0.8 ns", 0]],
    "junction": {
        "resistance": "1 kohm",
        "tmr": 1.2,
        "v_half": 0.6,
        "series_resistance": 500,
        "vcma": "-20 fJ/(V m)",
        "barrier_thickness": "1 nm",
        "access": [[-2, "-1.5 mA"], [-0.5, "-1 mA"], [0, 0], [1, "1 mA"]],
    },
    "thermal": {"curie_temperature": 1100, "resistance": "0.15 K/uW", "time_constant": "0.2 ns"},
    "field": {"h": ["25 kA/m", 0, 0]},
    "time": {"end": "0.9 ns", "every": "0.1 ns"},
    "numerics": {"floor": 1e-4, "rates": ["wer"]},
}


def test_both_engines_agree_with_everything_at_once():
    solved = fpsphere.run(junction_cell(**EVERYTHING))
    assert solved.converged
    assert solved.wer[-1] < 0.1
    for engine, count in (("compiled", 200_000), ("torchsde", 2000)):
        counted = fpsphere.trajectories(junction_cell(**EVERYTHING), count, engine=engine)
        assert (
            abs(counted.wer - solved.wer) <= counted.wer_high - counted.wer_low + solved.wer_error
        ).all()


@dataclass(frozen=True)
class Noisier(Model):
    """The thermal field's variance is `factor` times what it should be."""

    factor: float = 1.0
    diffusion = property(lambda self: self.factor * super().diffusion)
    noise = property(lambda self: self.factor**0.5 * super().noise)


def boltzmann_score(engine, alpha, factor):
    """How many standard errors the mean energy is from Boltzmann's, after 1.2 τ at rest."""
    problem = reduction(
        case("axial-classic", device__delta=30, device__alpha=alpha, stt=None)
    ).problem
    rng, count, model = np.random.default_rng(1), 8000, Noisier(alpha, 30, factor=factor)
    m, keys = (
        StartSampler(problem).draw(count, rng),
        rng.integers(2**64, size=count, dtype=np.uint64),
    )
    dynamics = Dynamics(model, np.eye(3), problem.boundary)
    size = engine.step_size(dynamics.fastest([model.drive()]), model.diffusion)
    for steps in dynamics.steps(model.segments(1.2), 0, 1.2, size, 0):
        engine.advance(dynamics, steps, m, np.ones(count, bool), keys)
    assert_close(np.linalg.norm(m, axis=0), 1, atol=1e-12)
    z = (np.arange(100_000) + 0.5) / 100_000
    exact = np.average(z**2, weights=np.exp(30 * z**2))
    return (np.mean(m[2] ** 2) - exact) / np.std(m[2] ** 2) * count**0.5


@pytest.mark.parametrize("alpha", [0.03, 1.0])
@pytest.mark.parametrize("engine", ENGINES)
def test_the_boltzmann_distribution_is_kept_and_wrong_noise_would_show(engine, alpha):
    assert abs(boltzmann_score(ENGINES[engine](), alpha, 1.0)) < 3.5
    assert boltzmann_score(ENGINES[engine](), alpha, 1.1) < -3.5
    assert boltzmann_score(ENGINES[engine](), alpha, 0.9) > 3.5


def assert_agrees(rates, trials, truth):
    assert (
        abs(binomial.scores(np.round(rates * trials), trials, 0.998 * truth, 1.002 * truth)).max()
        < 3.5
    )


@pytest.mark.parametrize(("engine", "count"), [("compiled", 200_000), ("torchsde", 10_000)])
def test_high_damping_matches_its_reference(engine, count):
    result = fpsphere.trajectories(
        case("high-damping", time__end="5 tau"), count, seed=2, engine=engine
    )
    assert_agrees(result.wer[1:], count, reference("high-damping")[1][:10])
    assert ((result.wer_low <= result.wer) & (result.wer <= result.wer_high)).all()


def test_scenario_c_falls_back_after_the_pulse():
    result = fpsphere.trajectories(case("sot-settled"), 8000)
    assert_agrees(result.wer[1:], 8000, reference("sot")[1][:6])
    assert_agrees(
        result.wer_settled[1:], result.wer_settled_trials[1:], reference("sot-settled")[1]
    )


@pytest.mark.parametrize(("engine", "count"), [("compiled", 40_000), ("torchsde", 2000)])
@pytest.mark.parametrize(
    "changes",
    [
        {"boundary": {"theta": ["antipodal", "absorbing"], "theta_range": [0, "110 deg"]}},
        {"boundary": {"theta": "reflecting", "theta_range": ["5 deg", "100 deg"]}, "field": None},
        {
            "stt__current": [[0, 0], ["1 tau", "-3 Ic"], ["2 tau", "-3 Ic"], ["2 tau", "-1 Ic"]],
            "sot": {"current": "0.1 Ic", "field_like_ratio": 0.4, "asymmetry": 1.2},
            "field__h": [[[0, 0], ["3 tau", "0.2 Hk"]], 0, "-0.1 Hk"],
            "device": {"alpha": 0.2, "delta": 20, "hard_axis": [0, 1, 0], "hard_field": "1.2 Hk"},
        },
    ],
    ids=["first passage", "walls", "waveforms"],
)
def test_trajectories_agree_with_the_solver(changes, engine, count):
    both = case("high-damping", time__end="3 tau", numerics__floor=1e-6, **changes)
    assert_agrees(
        fpsphere.trajectories(both, count, engine=engine).wer, count, fpsphere.run(both).wer
    )


@pytest.mark.ranks
def test_a_seed_gives_the_same_counts_on_any_threads_or_ranks():
    def sllg(name, seed):
        options = ("--trajectories", 9001, "--seed", seed, "--out", name, "--set", "time.end=3 tau")
        return ["sllg", DATA / "high-damping.toml", *options]

    several(sllg("a", 5), sllg("d", 6), env={"NUMBA_NUM_THREADS": "1"})
    several(sllg("b", 5), env={"NUMBA_NUM_THREADS": "3"})
    several(sllg("c", 5), ranks=3, env={"NUMBA_NUM_THREADS": "1"})
    a, b, c, d = (fpsphere.load_result(name).failures.tolist() for name in "abcd")
    assert a == b == c != d

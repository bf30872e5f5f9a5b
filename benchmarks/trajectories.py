"""The engines' speed, scaling and memory.

cmtj is timed too if it is installed (`pip install cmtj`).
"""

from functools import partial

import numpy as np
from common import against_target, case, fastest, finish, process

from fpsphere.case.case import reduction
from fpsphere.sllg.compiled import CompiledEngine
from fpsphere.sllg.dynamics import Dynamics
from fpsphere.sllg.start import StartSampler
from fpsphere.sllg.torch_engine import TorchEngine


def prepared(name: str, count: int) -> tuple:
    problem = reduction(case(name)).problem
    rng = np.random.default_rng(0)
    m = StartSampler(problem).draw(count, rng)
    return (
        Dynamics(problem.model, problem.frame(), problem.boundary),
        m,
        rng.integers(2**64, size=count, dtype=np.uint64),
    )


def advance(engine, dynamics, m, keys, end: float) -> int:
    model, count = dynamics.model, 0
    size = engine.step_size(dynamics.fastest([model.drive()]), model.diffusion)
    for steps in dynamics.steps(model.segments(end), 0, end, size, 0):
        engine.advance(dynamics, steps, m, np.ones(len(keys), bool), keys)
        count += len(steps.drives)
    return count


def rate(engine, end: float) -> float:
    """Millions of trajectory-steps a second, on stt-field."""
    job = partial(advance, engine, *prepared("stt-field", engine.batch), end)
    return job() * engine.batch / fastest(job) / 1e6


def cmtj_rate() -> float:
    import cmtj

    z, zero = cmtj.CVector(0, 0, 1), cmtj.CVector(0, 0, 0)
    layer = cmtj.Layer.createSTTLayer(
        "free", z, z, 1.13, 1.9e-9, 1e-15, [zero] * 3, 0.0086, 1.2, 0.0, 0.6
    )
    layer.setReferenceLayer(z)
    junction = cmtj.Junction([layer])
    junction.setLayerAnisotropyDriver("free", cmtj.ScalarDriver.getConstantDriver(1.26e5))
    junction.setLayerTemperatureDriver("free", cmtj.ScalarDriver.getConstantDriver(300))
    junction.setLayerCurrentDriver("free", cmtj.ScalarDriver.getConstantDriver(-5e10))
    heun = cmtj.SolverMode.EulerHeun
    return 1 / fastest(lambda: junction.runSimulation(1e-7, 1e-13, 1e-9, solverMode=heun))


engines = ((CompiledEngine(1), 2), (CompiledEngine(2), 4), (TorchEngine("cpu", True), 0.04))
one, two, torch = np.max([[rate(*engine) for engine in engines] for _ in range(5)], axis=0)
print(f"Million steps a second: compiled {one:.3g}, on two cores {two:.3g}, torchsde {torch:.3g}")
try:
    print(f"cmtj {cmtj_rate():.3g}")
except ImportError:
    print("cmtj is not installed")
against_target("compiled over torchsde", one / torch, 20)
against_target("two cores over one", two / one, 1.7)
million = process("sllg", "high-damping", "--trajectories", 10**6)
against_target("GB for a million trajectories", million.gigabytes, most=1)
finish()

"""The reference engine: torchsde's Stratonovich midpoint method, in float64."""

from typing import Any

import numpy as np

from fpsphere.arrays import Array
from fpsphere.errors import InputError
from fpsphere.physics import llg
from fpsphere.runtime import resources
from fpsphere.sllg.dynamics import Dynamics, Steps

try:
    import torch
    import torchsde
except ImportError:
    raise InputError(
        "--engine: torchsde needs torch and torchsde. Install them with `pip install torch "
        "torchsde` (the package's `torch` extra), or use --engine compiled."
    ) from None


class TorchEngine:
    name = "torchsde"
    batch = 16_384

    def __init__(self, device: str, shared: bool) -> None:
        try:
            self.device = torch.device(device)
            torch.zeros(1, dtype=torch.float64, device=self.device).cpu()
        except (RuntimeError, AssertionError, TypeError, ImportError) as error:
            raise InputError(
                f"--device: torch cannot compute in float64 on {device!r} "
                f"({str(error).splitlines()[0]}). Use cpu."
            ) from None
        threads = 1 if shared else resources.cores()
        if threads < torch.get_num_threads():
            torch.set_num_threads(threads)

    def step_size(self, fastest: float, diffusion: float) -> float:
        """The midpoint rule widens the cone at the rate ω (ωh)³/8, which is kept to 3e-4."""
        return float(min((8 * 3e-4 / fastest) ** (1 / 3) / fastest, 0.005, 1e-4 / diffusion))

    def advance(
        self, dynamics: Dynamics, steps: Steps, m: Array, alive: Array, keys: Array
    ) -> None:
        """Move m [xyz, trajectory] in place. The first of `keys` seeds the batch."""
        size = steps.size
        walls = dynamics.walls
        length = 1 if walls.present else 64
        for done in range(0, len(steps.drives), length):
            drives = steps.drives[done : done + length]
            previous_y = m[1].copy()
            entropy = np.random.SeedSequence([int(keys[0]), steps.first + done]).generate_state(
                1, np.uint64
            )[0]
            m[:] = self._integrated(_Equation(dynamics, size, drives), m, int(entropy))
            if walls.present:
                from fpsphere.sllg.walls import apply_walls

                apply_walls(
                    m, previous_y, alive, walls, (2 * dynamics.model.diffusion * size) ** 0.5
                )

    def _integrated(self, equation: "_Equation", m: Array, entropy: int) -> Array:
        """Time is counted in steps, so that every step is exactly 1."""
        start = torch.tensor(m.T, dtype=torch.float64, device=self.device)
        times = torch.tensor([0, len(equation.drives)], dtype=torch.float64, device=self.device)
        with torch.no_grad():
            end = torchsde.sdeint(
                equation, start, times, _Increments(start, entropy), method="midpoint", dt=1.0
            )[-1]
        return (end / end.norm(dim=1, keepdim=True)).T.cpu().numpy()  # type: ignore[no-any-return]


class _Equation:
    """dm = w(B dτ + h_th ∘ dW)×m"""

    sde_type = "stratonovich"
    noise_type = "general"

    def __init__(self, dynamics: Dynamics, size: float, drives: Array) -> None:
        self.dynamics = dynamics
        self.size = size
        self.drives = drives

    def f_and_g_prod(self, t: Any, y: Any, noise: Any) -> tuple[Any, Any]:
        dynamics = self.dynamics
        model = self.dynamics.model
        step, node = divmod(round(2 * float(t)), 2)
        drive = llg.named_drive(self.drives[step, node].tolist())
        m = tuple(y.T.contiguous())
        field = llg.static_field(m, drive.field, dynamics.anisotropy)
        currents = [drive.current[-1], drive.second_current]
        if dynamics.further:
            sigma = dynamics.sources[0][0]
            more, currents[0] = llg.biased(m, dynamics.anisotropy, sigma, dynamics.further, drive)
            field = llg.add(field, 1.0, more)
        for source, current in zip(dynamics.sources, currents, strict=False):
            if dynamics.further or current:
                field = llg.add(field, 1.0, llg.spin_field(m, source, current))
        drift, thermal = (
            torch.stack(llg.cross(llg.rotation(m, b, 1 / model.alpha), m)).T
            for b in (field, tuple(noise.T))
        )
        return drift * self.size, thermal * (model.noise * (self.size * drive.warming) ** 0.5)


class _Increments(torchsde.BaseBrownian):  # type: ignore[misc]
    """Brownian motion for a fixed-step solver, which asks for each increment once.

    torchsde's own keeps a tree from which any interval can be had again, at several times the cost.
    """

    levy_area_approximation = "none"

    def __init__(self, like: Any, entropy: int) -> None:
        self._like = like
        self._generator = torch.Generator(like.device).manual_seed(entropy)

    def __call__(
        self, ta: Any, tb: Any = None, return_U: bool = False, return_A: bool = False
    ) -> Any:
        normal = torch.randn(
            self.shape[::-1], generator=self._generator, dtype=self.dtype, device=self.device
        )
        return normal.T * float(tb - ta) ** 0.5

    def __repr__(self) -> str:
        return "Increments()"

    dtype = property(lambda self: self._like.dtype)
    device = property(lambda self: self._like.device)
    shape = property(lambda self: tuple(self._like.shape))

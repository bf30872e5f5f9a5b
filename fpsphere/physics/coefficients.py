"""A model as the plain numbers that the formulas of `llg.py` take, in the axes of a mesh."""

from typing import Any

import numpy as np

from fpsphere.arrays import Array
from fpsphere.physics import llg
from fpsphere.physics.junction import NODES, TABULATED, TO_POLYNOMIAL
from fpsphere.physics.model import ZERO, Model, SpinSource


class Coefficients:
    """The columns of `frame` are the mesh's axes. `further` is None for a plain model."""

    def __init__(self, model: Model, frame: Array) -> None:
        def turned(vector: Any) -> tuple[float, ...]:
            return tuple((np.array(vector) @ frame).tolist())

        self.model = model
        self.frame = frame
        easy, hard, hard_field = model.anisotropy
        self.anisotropy = (turned(easy), turned(hard), float(hard_field))
        idle = SpinSource(ZERO, (0.0, 0.0, 1.0), 0.0)
        units = [source.coefficients for source in model.sources or (idle,)]
        self.sources: Any = tuple((turned(sigma), *map(float, rest)) for sigma, *rest in units)
        vcma = model.junction.vcma if model.junction else (0.0, 0.0)
        self.further = None if model.is_plain else tuple(map(float, (model.second_order, *vcma)))

    @property
    def cell(self) -> tuple[Any, ...]:
        """All that is constant in time, as `jit/motion.py` takes it."""
        return 1 / self.model.alpha, self.anisotropy, self.sources, self.further

    def rows(self, drives: Array) -> Array:
        """Turn the model's drives [..., signal] into rows that `llg.named_drive` reads."""
        rows = self.model.features(drives)
        rows[..., llg.FIELD] = rows[..., llg.FIELD] @ self.frame
        if self.model.junction:
            rows[..., llg.CURRENT] = rows[..., llg.CURRENT] @ TO_POLYNOMIAL
            rows[..., llg.VOLTAGE] = rows[..., llg.VOLTAGE] @ TO_POLYNOMIAL
        else:  # An ideal current is a polynomial with only its constant term.
            rows[..., llg.CURRENT][..., :-1] = 0
        return rows

    def residuals(self, drives: Array) -> Array | None:
        """Return what the polynomials of `rows` miss, as tables [..., current or voltage, m·σ].

        Only the corners of an I–V table leave any. They are a thousandth of the current, which
        moves a rate of 1e-9 by half a per cent.
        """
        junction = self.model.junction
        if junction is None or junction.access is None:
            return None
        c = TABULATED[::4]
        exact = np.stack(junction.bias(c, drives[..., 3, None]), axis=-2)
        rows = self.rows(drives)
        fitted = np.stack([rows[..., llg.CURRENT], rows[..., llg.VOLTAGE]], axis=-2)
        gain = np.asarray(self.model.torque_gain(drives))[..., None, None]
        return np.ascontiguousarray(gain * exact - fitted @ np.vander(c, len(NODES)).T)

"""Which of the two wells a drive favours."""

import numpy as np

from fpsphere.arrays import Array
from fpsphere.physics.model import Model


def axial_bias(model: Model, drives: Array) -> Array:
    """Return the push of the drives [..., signal] towards the starting pole, in H_K.

    It is the field along the easy axis, and the field that would change the damping as each current
    does, at the equator. Where it is positive, the far well is the shallower one.
    """
    bias = drives[..., :3] @ model.pole
    for k, source in enumerate(model.sources):
        current = drives[..., 3 + k]
        if model.junction and k == 0:
            current = model.junction.bias(0.0, current)[0]
        along = np.dot(source.direction, model.pole)
        bias = bias + current * source.damping_like * along / model.alpha
    return bias

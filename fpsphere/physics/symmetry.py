"""A description of a model that stays the same when the whole device is turned."""

import numpy as np

from fpsphere.arrays import Array
from fpsphere.physics.model import Model

DECIMALS = 9
"""Vectors are compared to this many decimals, which hides the rounding of a rotation."""


def signature(model: Model) -> str:
    """Return a text that is equal for two models only if a rotation takes one into the other.

    Their rates are then equal, so one solve serves both. That holds for the two states of most
    cells at rest, and for the two writes of an SOT cell.
    """
    if model.body:  # The outline of a layer with domain walls has axes of its own.
        return repr(model)
    scalars = (model.alpha, model.delta, model.hard_field, model.second_order, model.easy_field)
    frame = model.frame()
    vectors = min(_vectors(model, frame * half_turn) for half_turn in ([1, 1, 1], [-1, -1, 1]))
    return repr((scalars, model.junction, model.heat, vectors))


def _vectors(model: Model, frame: Array) -> str:
    """Return all that has a direction, in the axes that are the columns of `frame`."""

    def local(vectors: Array) -> list[float]:
        return ((vectors @ frame).round(DECIMALS) + 0.0).ravel().tolist()  # type: ignore[no-any-return]

    times = np.unique(np.concatenate([h.times for h in model.field]))
    fields = np.array([[h(times, before) for h in model.field] for before in (True, False)])
    found: list[object] = [times.tolist(), local(np.moveaxis(fields, 1, -1))]
    if model.hard_field or (model.junction and model.junction.vcma[1]):
        found.append(min(local(sign * np.array(model.hard_axis)) for sign in (1, -1)))
    for index, source in enumerate(model.sources):
        found += [source.current.times, source.coefficients[1:]]
        if source.asymmetry == 1 and not (model.junction and index == 0):
            # The torque then depends on the product of the current and σ alone.
            found.append(local(np.outer(source.current.values, source.direction)))
        else:
            found += [source.current.values, local(np.array(source.direction))]
    return repr(found)

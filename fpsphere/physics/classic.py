"""The classic 1-D model: a cell with everything dropped that breaks its axial symmetry."""

from dataclasses import replace

import numpy as np

from fpsphere.physics.model import ZERO, Model


def classic_model(model: Model) -> tuple[Model, list[str]]:
    """The model with only the parts along the easy axis, and what that left out, in words."""
    pole = model.pole
    dropped = []

    def breaks(**parts: object) -> bool:
        return not replace(Model(model.alpha, model.delta, pole), **parts).axisymmetric  # type: ignore[arg-type]

    along = ZERO
    for share, component in zip(pole, model.field, strict=True):
        along = along.plus(share, component)
    if breaks(field=model.field):
        dropped.append("the field across the easy axis")
    if breaks(hard_axis=model.hard_axis, hard_field=model.hard_field):
        dropped.append("the hard axis")
        junction = model.junction and replace(model.junction, vcma=(model.junction.vcma[0], 0.0))
        heat = model.heat and replace(
            model.heat, shape=(model.heat.shape[0], 0.0), interface=(model.heat.interface[0], 0.0)
        )
        model = replace(model, hard_field=0.0, junction=junction, heat=heat)
    sources = []
    for source in model.sources:
        if breaks(sources=(source,)):
            dropped.append("the spin torque across the easy axis")
            share = float(np.dot(source.direction, pole))
            x, y, z = np.copysign(1, share) * np.array(pole)
            source = replace(
                source, direction=(x, y, z), current=ZERO.plus(abs(share), source.current)
            )
        sources.append(source)
    field = tuple(ZERO.plus(share, along) for share in pole)
    return replace(model, field=field, sources=tuple(sources)), list(dict.fromkeys(dropped))

"""Which pictures a result has, and how one is drawn and saved."""

import io
import warnings
from collections.abc import Callable
from typing import Any

from fpsphere.plots import (
    circuit,
    compare,
    curves,
    datasheet,
    density,
    design,
    fit,
    optimum,
    refinement,
    sensitivity,
    solvers,
    style,
    sweep,
    validation,
)
from fpsphere.plots.user_axes import UserAxes
from fpsphere.record import Record

Picture = Callable[[Any, Record], None]


def of(record: Record) -> dict[str, Picture]:
    """By the stems of their files, the main one first."""
    found: dict[str, dict[str, Picture | None]] = {
        "run": {
            "wer": curves.rates,
            "density": density.maps if density.shown(record) else None,
            "moments": curves.moments if "mz" in record.table else None,
            "variation": curves.array if "variation" in record.tables else None,
            "sensitivity": sensitivity.sensitivity if "sensitivity" in record.tables else None,
        },
        "variation": {"variation": curves.array},
        "sllg": {"wer": validation.trajectories},
        "refine": {"refine": refinement.refinement},
        "solvers": {"solvers": solvers.recipes},
        "compare": {
            "compare": compare.curves,
            "densities": compare.densities if record.maps else None,
        },
        "sweep": {
            "sweep": sweep.ends,
            "sweep-mean": sweep.mean if "mz" in record.table else None,
            "sweep-time": sweep.in_time,
            "sweep-map": sweep.plane if len(record.summary.get("swept", ())) > 1 else None,
        },
        "target": {"target": design.target},
        "optimize": {"optimize": optimum.optimum},
        "fit": dict(fit.pictures(record)),
        "export": {
            "export": circuit.calibration if len(record.table.get("quantile", ())) else None
        },
        "report": datasheet.pictures(record),
    }
    own = found.get(record.summary.get("command", ""), {})
    return {name: picture for name, picture in own.items() if picture}


def drawn(record: Record, name: str, new_figure: Callable[..., Any]) -> Any:
    import matplotlib

    with matplotlib.rc_context(
        {**style.STYLE, "axes.prop_cycle": matplotlib.rcsetup.cycler(color=style.COLOURS)}
    ):
        figure = new_figure(layout="constrained")
        of(record)[name](figure, record)
    return figure


def drawn_on(record: Record, name: str, axes: Any) -> None:
    """Draw in the user's own style. What the axes show already stays in view."""
    import matplotlib

    target = UserAxes(axes)
    before = axes.has_data() and (axes.get_xlabel(), axes.get_xlim(), axes.get_ylim())
    with matplotlib.rc_context({"text.parse_math": False, "text.usetex": False}):
        of(record)[name](target, record)
    if before and before[0] == axes.get_xlabel():
        for axis, earlier in zip((axes.xaxis, axes.yaxis), before[1:], strict=True):
            axis.set_view_interval(*earlier)
            axis.stale = True
    elif before and before[0]:
        warnings.warn(
            f"The x axis was {before[0]!r}, and is now {axes.get_xlabel()!r}.", stacklevel=3
        )


def png(record: Record, name: str) -> bytes:
    import matplotlib
    from matplotlib.figure import Figure

    with matplotlib.rc_context(style.STYLE):
        options = {"metadata": {"Software": "fpsphere"}, "pil_kwargs": {"compress_level": 3}}
        image = io.BytesIO()
        drawn(record, name, Figure).savefig(image, format="png", dpi=150, **options)
    return image.getvalue()

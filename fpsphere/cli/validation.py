"""The commands that check the solver."""

from typing import Annotated, Any

from typer import Context, Exit, Option

import fpsphere
from fpsphere.cli.options import (
    CaseFile,
    Count,
    Engine,
    Every,
    Force,
    Out,
    Quiet,
    Resume,
    Seed,
    Set,
    Workers,
    session_of,
)


def refine(
    context: Context,
    case: CaseFile,
    ladder: Annotated[
        str | None, Option(metavar="FILE", help="A ladder file, or the name of one in meshes/.")
    ] = None,
    schemes: Annotated[
        str | None, Option(metavar="A,B", help="The schemes to study; by default the case's.")
    ] = None,
    at: Annotated[
        str | None, Option(metavar="TIME", help='The time to study, such as "6 tau".')
    ] = None,
    export: Annotated[
        str | None,
        Option(metavar="FORMAT", help="Save each mesh as vtu, vtk, msh, ply, obj or off."),
    ] = None,
    workers: Annotated[
        int, Option(metavar="N", help="Processes to share the levels; one keeps timings apart.")
    ] = 1,
    out: Out = None,
    settings: Set = None,
    quiet: Quiet = False,
    force: Force = False,
    resume: Resume = False,
    checkpoint_every: Every = 20,
) -> None:
    """Solve on a ladder of meshes and steps: order, grid convergence index, error and cost."""
    options: dict[str, Any] = {"ladder": ladder, "at": at}
    if schemes is not None:  # Without it, a job is the same as that of an earlier release.
        options["schemes"] = schemes.split(",")
    raise Exit(
        session_of(context).execute(
            lambda c, w: fpsphere.refine(c, **options, export=export, workers=workers, _watch=w),
            **options,
        )
    )


def sllg(
    context: Context,
    case: CaseFile,
    count: Count = 100_000,
    seed: Seed = 0,
    engine: Engine = "compiled",
    device: Annotated[
        str, Option(metavar="NAME", help="The torch device of the torchsde engine.")
    ] = "cpu",
    step: Annotated[
        str | None, Option(metavar="TIME", help='The time step, such as "1e-3 tau".')
    ] = None,
    out: Out = None,
    settings: Set = None,
    quiet: Quiet = False,
    force: Force = False,
    resume: Resume = False,
    checkpoint_every: Every = 20,
) -> None:
    """Count the failures among stochastic LLG trajectories."""
    options: dict[str, Any] = {
        "count": count,
        "seed": seed,
        "engine": engine,
        "device": device,
        "step": step,
    }
    raise Exit(
        session_of(context).execute(
            lambda c, w: fpsphere.trajectories(c, **options, _watch=w), **options
        )
    )


def compare(
    context: Context,
    case: CaseFile,
    count: Count = 100_000,
    schemes: Annotated[
        str, Option(metavar="A,B", help="The schemes to judge.")
    ] = "high-order,central,sg,upwind,hybrid",
    seed: Seed = 0,
    engine: Engine = "compiled",
    workers: Workers = None,
    out: Out = None,
    settings: Set = None,
    quiet: Quiet = False,
    force: Force = False,
) -> None:
    """Put the schemes, the classic 1-D model and trajectories side by side."""
    options: dict[str, Any] = {
        "count": count,
        "schemes": schemes.split(","),
        "seed": seed,
        "engine": engine,
        "workers": workers,
    }
    raise Exit(session_of(context).execute(lambda c, w: fpsphere.compare(c, **options, _watch=w)))

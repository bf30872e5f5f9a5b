"""The commands that hand a cell on."""

from typing import Annotated, Any

from typer import Context, Exit, Option

import fpsphere
from fpsphere.cli.options import (
    CaseFile,
    Every,
    Force,
    Out,
    Quiet,
    Resume,
    Set,
    Workers,
    session_of,
)


def export(
    context: Context,
    case: CaseFile,
    form: Annotated[
        str, Option("--format", metavar="NAME", help="spice (ngspice), xyce, verilog-a or nvsim.")
    ] = "spice",
    quantile: Annotated[
        float, Option(metavar="RATE", help="The least quantile that a circuit model covers.")
    ] = 1e-12,
    wer: Annotated[
        float | None,
        Option(metavar="RATE", help="The WER of NVSim's pulses; by default the case's, or 1e-9."),
    ] = None,
    sense_margin: Annotated[
        str | None, Option(metavar="VOLTAGE", help='NVSim\'s MinSenseVoltage, such as "20 mV".')
    ] = None,
    workers: Workers = None,
    out: Out = None,
    settings: Set = None,
    quiet: Quiet = False,
    force: Force = False,
) -> None:
    """Write a circuit model of the cell, or its entry for an array estimator."""
    options: dict[str, Any] = {
        "quantile": quantile,
        "wer": wer,
        "sense_margin": sense_margin,
        "workers": workers,
    }
    raise Exit(
        session_of(context).execute(lambda c, w: fpsphere.export(c, form, **options, _watch=w))
    )


def report(
    context: Context,
    case: CaseFile,
    workers: Workers = None,
    out: Out = None,
    settings: Set = None,
    quiet: Quiet = False,
    force: Force = False,
    resume: Resume = False,
    checkpoint_every: Every = 20,
) -> None:
    """Write the cell's datasheet, with the verdict on its [requirements]."""
    raise Exit(
        session_of(context).execute(lambda c, w: fpsphere.report(c, workers=workers, _watch=w))
    )

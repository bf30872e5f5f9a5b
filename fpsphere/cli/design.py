"""The commands that vary a case."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated

from typer import Argument, Context, Exit, Option

import fpsphere
from fpsphere.cli.options import (
    CaseFile,
    Every,
    Force,
    Out,
    Quiet,
    Resume,
    Set,
    Source,
    Workers,
    session_of,
)
from fpsphere.errors import InputError


def sweep(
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
    """Run every point of the case's [sweep] table."""
    raise Exit(
        session_of(context).execute(lambda c, w: fpsphere.sweep(c, workers=workers, _watch=w))
    )


def target(
    context: Context,
    case: CaseFile,
    wer: Annotated[float, Option(metavar="RATE", help="The error rate to reach.")],
    find: Annotated[str, Option(metavar="KEY", help="pulse, current, or a dotted key.")] = "pulse",
    rate: Annotated[
        str | None, Option(metavar="NAME", help="A column of wer.csv or variation.csv.")
    ] = None,
    source: Source = None,
    workers: Workers = None,
    out: Out = None,
    settings: Set = None,
    quiet: Quiet = False,
    force: Force = False,
) -> None:
    """Find the pulse, the current or any other key at which a rate meets a target."""
    raise Exit(
        session_of(context).execute(
            lambda c, w: fpsphere.target(
                c, wer, find=find, rate=rate, source=source, workers=workers, _watch=w
            )
        )
    )


def optimize(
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
    """Minimise a rate, the energy or the pulse's length, over the keys of [optimize]."""
    session = replace(session_of(context), command="optimize")
    raise Exit(session.execute(lambda c, w: fpsphere.optimize(c, workers=workers, _watch=w)))


def fit(
    context: Context,
    case: CaseFile,
    data: Annotated[
        list[Path],
        Argument(
            metavar="DATA...", help="Tables to fit together: CSV, TSV or xlsx.", readable=False
        ),
    ],
    free: Annotated[str, Option(metavar="KEY,KEY", help="The dotted keys to fit.")],
    column: Annotated[
        list[str] | None,
        Option(metavar="HEADER=KEY", help="Let this column set a key, or with +KEY add to it."),
    ] = None,
    ignore: Annotated[list[str] | None, Option(metavar="HEADER", help="Drop this column.")] = None,
    source: Source = None,
    workers: Workers = None,
    out: Out = None,
    settings: Set = None,
    quiet: Quiet = False,
    force: Force = False,
) -> None:
    """Calibrate keys of the case to measured counts, sweeps, loops, dwell times or traces."""
    pairs = [entry.rpartition("=") for entry in column or []]
    if not all(header and key for header, _, key in pairs):
        raise InputError('--column: expected HEADER=KEY, such as "T chuck=device.temperature".')
    columns = {header: key for header, _, key in pairs}
    raise Exit(
        session_of(context).execute(
            lambda c, w: fpsphere.fit(
                c,
                data,
                free.split(","),
                source=source,
                columns=columns,
                ignore=ignore or (),
                workers=workers,
                _watch=w,
            )
        )
    )

"""The command that compares PETSc's solvers."""

from typing import Annotated

from typer import Context, Exit, Option

import fpsphere
from fpsphere.cli.options import CaseFile, Force, Out, Quiet, Set, session_of


def solvers(
    context: Context,
    case: CaseFile,
    recipes: Annotated[
        list[str] | None,
        Option(
            "--recipe",
            metavar="OPTIONS",
            help='PETSc options in quotes, or "default". Repeatable; by default a built-in list.',
        ),
    ] = None,
    out: Out = None,
    settings: Set = None,
    quiet: Quiet = False,
    force: Force = False,
) -> None:
    """Solve with several PETSc recipes: iterations, time, memory and the error of the tail."""
    raise Exit(session_of(context).execute(lambda c, w: fpsphere.solvers(c, recipes, _watch=w)))

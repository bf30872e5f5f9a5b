"""The arguments and options that several commands share."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Context, Option

if TYPE_CHECKING:
    from fpsphere.cli.session import Session

CaseFile = Annotated[Path, Argument(metavar="CASE", help="A case file.", readable=False)]
Out = Annotated[
    Path | None,
    Option(
        metavar="DIR",
        help="The folder for the results; by default a new one in results/.",
        readable=False,
    ),
]
Set = Annotated[
    list[str] | None,
    Option("--set", metavar="KEY=VALUE", help="Change a key of the case. Repeatable."),
]
Quiet = Annotated[bool, Option("--quiet", help="Print only warnings and errors.")]
Force = Annotated[bool, Option("--force", help="Replace the results in the folder.")]
Resume = Annotated[bool, Option("--resume", help="Go on from the folder's checkpoint.")]
Every = Annotated[float, Option(metavar="SECONDS", min=0, help="The time between checkpoints.")]
Workers = Annotated[
    int | None, Option(metavar="N", help="Processes to use; by default one a core of the job.")
]
Count = Annotated[float, Option("--trajectories", metavar="N", help="How many trajectories.")]
Seed = Annotated[int, Option(metavar="S", help="The same seed repeats a run.")]
Engine = Annotated[str, Option(metavar="NAME", help="compiled or torchsde.")]
Source = Annotated[str | None, Option(metavar="NAME", help="stt or sot, where the case has both.")]


def session_of(context: Context) -> "Session":
    """From the options that all commands share."""
    from fpsphere.cli.session import Session

    given: dict[str, Any] = context.params
    own = {name: given[name] for name in ("force", "resume", "checkpoint_every") if name in given}
    out = Path(given["out"]) if given["out"] else None
    return Session(
        context.info_name or "",
        Path(given["case"]),
        given["settings"],
        context.obj or [],
        out,
        given["quiet"],
        **own,
    )

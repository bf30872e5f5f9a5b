"""The commands that solve or describe one case."""

from typing import Annotated, Any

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
    Workers,
    session_of,
)


def run(
    context: Context,
    case: CaseFile,
    out: Out = None,
    settings: Set = None,
    quiet: Quiet = False,
    force: Force = False,
    resume: Resume = False,
    checkpoint_every: Every = 20,
    workers: Workers = None,
    verify: Annotated[
        bool, Option("--verify", help="Check the rates with the method that did not give them.")
    ] = False,
    sensitivity: Annotated[
        bool, Option("--sensitivity", help="Rank the keys by how far they move the main rate.")
    ] = False,
) -> None:
    """Solve a case for its error-rate curve, and for its [variation] if it has one."""
    given = {"verify": verify, "sensitivity": sensitivity}
    options: dict[str, Any] = {name: True for name, is_on in given.items() if is_on}

    def job(case: "fpsphere.Case", watch: Any) -> "fpsphere.Result":
        if not case.to_dict().get("variation"):
            return fpsphere.run(case, workers=workers, _watch=watch, **options)
        from fpsphere.studies.design.variation import run_with_variation

        return run_with_variation(case, workers, watch, **options)

    raise Exit(session_of(context).execute(job, **options))


def info(
    context: Context, case: CaseFile, out: Out = None, settings: Set = None, quiet: Quiet = False
) -> None:
    """Print a case's scales, waveforms, lifetime, Péclet and CFL figures, and advice."""
    from fpsphere.cli import report as lines
    from fpsphere.io import store
    from fpsphere.io.lock import FolderLock, holding
    from fpsphere.runtime.comm import world
    from fpsphere.studies.info import info

    loaded = session_of(context).case()
    if out:
        with holding(lambda: FolderLock(out)) as held:
            found = info(loaded)
            content = {"format_version": store.FORMAT_VERSION, **found}
            held.confirm()
            world().on_root(lambda: store.write_json(out / "info.json", content))
    else:
        found = info(loaded)
    if not quiet and world().rank == 0:
        print(*lines.info_lines(found), sep="\n")
    if world().rank == 0:
        lines.warn(found["warnings"])


def example(
    name: Annotated[str | None, Argument(metavar="[NAME]")] = None,
    out: Out = None,
    settings: Set = None,
    quiet: Quiet = False,
    force: Force = False,
) -> None:
    """List the packaged cases, or print one. With --out, copy it there with its data files."""
    from fpsphere.cli import examples
    from fpsphere.runtime.startup import launched_rank

    if name is None:
        print(examples.listing())
    elif out is None:
        print(examples.text(name, settings), end="")
    elif launched_rank() == 0:
        copied = examples.copy(name, settings, out, force)
        print(*(f"Wrote {path}\n" for path in copied if not quiet), sep="", end="")

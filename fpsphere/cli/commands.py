"""The `fpsphere` command. Each subcommand imports its job when it runs, so help is instant."""

from typing import Annotated, Any

import typer
from typer import Exit, Option

import fpsphere
from fpsphere.cli import design, handover, solvers, solving, validation
from fpsphere.cli.spelling import Commands


class _Commands(Commands):
    def invoke(self, ctx: Any) -> Any:
        """typer takes an EOFError for the end of a prompt's input, and prints only "Aborted!"."""
        try:
            return super().invoke(ctx)
        except EOFError as error:
            raise RuntimeError(f"a file or a pipe ended too early ({error})") from error


app = typer.Typer(
    cls=_Commands,
    help="Write error rates of MRAM cells, from the Fokker-Planck equation on the sphere.",
    epilog="PETSc options go after --. Exit status: 0 done, 2 bad input, 3 tolerance not met, 1 "
    "anything else.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)


def _version(wanted: bool) -> None:
    if wanted:
        print(f"fpsphere {fpsphere.__version__}")
        raise Exit


@app.callback()
def _top(
    version: Annotated[
        bool, Option("--version", callback=_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    pass


for _command in (
    solving.run,
    solving.info,
    solving.example,
    validation.refine,
    solvers.solvers,
    validation.sllg,
    validation.compare,
    design.sweep,
    design.target,
    design.optimize,
    design.fit,
    handover.export,
    handover.report,
):
    app.command()(_command)
app.command("optimise", hidden=True)(design.optimize)

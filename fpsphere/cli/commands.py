"""The commands and their options. Each imports its job when it runs, so that help is instant."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer
from typer import Argument, Context, Exit, Option

import fpsphere

if TYPE_CHECKING:
    from fpsphere.cli.session import Session

app = typer.Typer(
    help="Write error rates of MRAM cells, from the Fokker-Planck equation on the sphere.",
    epilog="PETSc options go after --. Exit status: 0 done, 2 bad input, 3 tolerance not met, 1 "
    "anything else.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)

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
    int | None, Option(metavar="N", help="Processes to use; by default one a core.")
]
Count = Annotated[float, Option("--trajectories", metavar="N", help="How many trajectories.")]
Seed = Annotated[int, Option(metavar="S", help="The same seed repeats a run.")]
Engine = Annotated[str, Option(metavar="NAME", help="compiled or torchsde.")]
Source = Annotated[str | None, Option(metavar="NAME", help="stt or sot, where the case has both.")]


def _session(context: Context) -> "Session":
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


@app.command()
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
) -> None:
    """Solve a case for its error-rate curve, and for its [variation] if it has one."""

    def job(case: "fpsphere.Case", watch: Any) -> "fpsphere.Result":
        if not case.to_dict().get("variation"):
            return fpsphere.run(case, workers=workers, verify=verify, _watch=watch)
        from fpsphere.studies.design.variation import run_with_variation

        return run_with_variation(case, workers, watch, verify=verify)

    raise Exit(_session(context).execute(job, **({"verify": True} if verify else {})))


@app.command()
def info(
    context: Context, case: CaseFile, out: Out = None, settings: Set = None, quiet: Quiet = False
) -> None:
    """Print a case's scales, waveforms, lifetime, Péclet and CFL figures, and advice."""
    from fpsphere.cli import report as lines
    from fpsphere.io import store
    from fpsphere.runtime.comm import world
    from fpsphere.studies.info import info

    found = info(_session(context).case())
    if out:
        world().on_root(lambda: store.claim(out, force=True))
        world().on_root(
            lambda: store.write_json(
                out / "info.json", {"format_version": store.FORMAT_VERSION, **found}
            )
        )
    if not quiet and world().rank == 0:
        print(*lines.info_lines(found), sep="\n")
    if world().rank == 0:
        lines.warn(found["warnings"])


@app.command()
def example(
    name: Annotated[str | None, Argument(metavar="[NAME]")] = None,
    out: Out = None,
    settings: Set = None,
    quiet: Quiet = False,
    force: Force = False,
) -> None:
    """List the packaged cases, or print one. With --out, copy it there with its data files."""
    from fpsphere.cli import examples

    if name is None:
        print(examples.listing())
    elif out is None:
        print(examples.text(name, settings), end="")
    else:
        copied = examples.copy(name, settings, out, force)
        print(*(f"Wrote {path}\n" for path in copied if not quiet), sep="", end="")


@app.command()
def refine(
    context: Context,
    case: CaseFile,
    ladder: Annotated[
        str | None, Option(metavar="FILE", help="A ladder file, or the name of one in meshes/.")
    ] = None,
    at: Annotated[
        str | None, Option(metavar="TIME", help='The time to study, such as "6 tau".')
    ] = None,
    export: Annotated[
        str | None,
        Option(metavar="FORMAT", help="Save each mesh as vtu, vtk, msh, ply, obj or off."),
    ] = None,
    out: Out = None,
    settings: Set = None,
    quiet: Quiet = False,
    force: Force = False,
    resume: Resume = False,
    checkpoint_every: Every = 20,
) -> None:
    """Solve on a ladder of meshes and steps: observed order, Richardson estimate and cost."""
    raise Exit(
        _session(context).execute(
            lambda c, w: fpsphere.refine(c, ladder, at=at, export=export, _watch=w),
            ladder=ladder,
            at=at,
        )
    )


@app.command()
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
        _session(context).execute(
            lambda c, w: fpsphere.trajectories(c, **options, _watch=w), **options
        )
    )


@app.command()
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
    raise Exit(_session(context).execute(lambda c, w: fpsphere.compare(c, **options, _watch=w)))


@app.command()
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
    raise Exit(_session(context).execute(lambda c, w: fpsphere.sweep(c, workers=workers, _watch=w)))


@app.command()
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
        _session(context).execute(
            lambda c, w: fpsphere.target(
                c, wer, find=find, rate=rate, source=source, workers=workers, _watch=w
            )
        )
    )


@app.command()
def fit(
    context: Context,
    case: CaseFile,
    data: Annotated[
        Path, Argument(metavar="DATA", help="The measurements: CSV, TSV or xlsx.", readable=False)
    ],
    free: Annotated[str, Option(metavar="KEY,KEY", help="The dotted keys to fit.")],
    source: Source = None,
    workers: Workers = None,
    out: Out = None,
    settings: Set = None,
    quiet: Quiet = False,
    force: Force = False,
) -> None:
    """Calibrate keys of the case to measured error counts or rates."""
    raise Exit(
        _session(context).execute(
            lambda c, w: fpsphere.fit(
                c, data, free.split(","), source=source, workers=workers, _watch=w
            )
        )
    )


@app.command()
def export(
    context: Context,
    case: CaseFile,
    form: Annotated[
        str, Option("--format", metavar="NAME", help="spice, verilog-a or nvsim.")
    ] = "spice",
    quantile: Annotated[
        float, Option(metavar="RATE", help="The least quantile that a circuit model covers.")
    ] = 1e-12,
    wer: Annotated[
        float | None,
        Option(metavar="RATE", help="The WER of NVSim's pulses; by default the case's, or 1e-9."),
    ] = None,
    workers: Workers = None,
    out: Out = None,
    settings: Set = None,
    quiet: Quiet = False,
    force: Force = False,
) -> None:
    """Write a circuit model of the cell, or its entry for an array estimator."""
    options: dict[str, Any] = {"quantile": quantile, "wer": wer, "workers": workers}
    raise Exit(
        _session(context).execute(lambda c, w: fpsphere.export(c, form, **options, _watch=w))
    )


@app.command()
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
        _session(context).execute(lambda c, w: fpsphere.report(c, workers=workers, _watch=w))
    )

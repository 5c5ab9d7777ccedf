"""The commands and their arguments."""

from pathlib import Path
from typing import Annotated, Any

import typer

from chunkcpm.cli.options import ClusterOptions, Memory, MovedInput, Step, Store, flag, flags_of
from chunkcpm.errors import InputError
from chunkcpm.options import (
    DenoiseOptions,
    FilterOptions,
    JobOptions,
    NoiseOptions,
    ReadOptions,
    RepairOptions,
    gathered,
)
from chunkcpm.version import __version__

app = typer.Typer(add_completion=False, rich_markup_mode=None, pretty_exceptions_enable=False)

Input = Annotated[
    Path, typer.Argument(metavar="INPUT", help="A mesh, a cortex, a panorama or a NetCDF file.")
]
Output = Annotated[Path, typer.Argument(metavar="OUTPUT", help="The same, with only the picture changed.")]


def _print_version(asked: bool) -> None:
    if asked:
        typer.echo(f"chunkcpm {__version__}")
        raise typer.Exit


@app.callback()
def chunkcpm(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    """Denoise and stylise pictures on curved surfaces."""


@app.command()
@flags_of(DenoiseOptions, ReadOptions, JobOptions, ClusterOptions, without=["checkpoint_every"])
def denoise(input: Input, output: Output, **options: Any) -> None:
    """Measure the noise of the picture on a surface, and remove it."""
    _run("denoise_file", options.get("store"), input, output, **options)


@app.command()
@flags_of(RepairOptions, ReadOptions, JobOptions, ClusterOptions, without=["band", "checkpoint_every"])
def repair(input: Input, output: Output, **options: Any) -> None:
    """Level seams, fill holes, remove specks and mend the rims of charts.

    It says what it found, and leaves the rest as it was. --dry-run is the diagnosis alone.
    """
    _run("repair_file", options.get("store"), input, output, **options)


@app.command("filter")
@flags_of(FilterOptions, NoiseOptions, ReadOptions, JobOptions, ClusterOptions)
def filter_command(input: Input, output: Output, **options: Any) -> None:
    """Filter the picture on a surface.

    Lengths are in the surface's own unit, and times in that unit squared.
    p is the larger of h and the data's texel or mesh edge.
    """
    _run("filter_file", options.get("store"), input, output, **options)


@app.command()
@flags_of(ClusterOptions)
def resume(
    store: Store,
    input: MovedInput = None,
    output: Annotated[Path | None, flag("Write here instead.", "FILE")] = None,
    memory: Memory = None,
    **options: Any,
) -> None:
    """Finish a stored run and write its output."""
    _run("resume", store, store, input=input, output=output, memory=memory, **options)


@app.command()
def info(
    store: Store,
    check: Annotated[bool, flag("Also read every chunk and test its checksum.", None, "--check")] = False,
) -> None:
    """Describe a store: parameters, snapshots and drift."""
    from chunkcpm.cli.info import describe_store

    for line in describe_store(store, check):
        typer.echo(line)


@app.command()
@flags_of(ClusterOptions)
def export(
    store: Store,
    output: Annotated[Path, typer.Argument(metavar="OUTPUT", help="The input, with the snapshot's picture.")],
    step: Step = None,
    input: MovedInput = None,
    memory: Memory = None,
    **options: Any,
) -> None:
    """Write a stored snapshot as a file."""
    _run("export", None, store, output, step=step, input=input, memory=memory, **options)


@app.command()
@flags_of(ReadOptions, without=["quality"])
def render(
    source: Annotated[
        str, typer.Argument(metavar="SOURCE", help="A run's store, or a file that filter takes.")
    ],
    file: Annotated[Path, typer.Argument(metavar="FILE.png")],
    step: Step = None,
    azimuth: Annotated[float | None, flag("Turn the view.", "DEGREES")] = None,
    elevation: Annotated[float | None, flag("Raise the view.", "DEGREES")] = None,
    sheets: Annotated[bool, flag("Show the sheets of a store's band.", None, "--sheets")] = False,
    **options: Any,
) -> None:
    """Draw a shaded picture of a store or a file."""
    from chunkcpm.cli.console import working

    with working() as console:
        from chunkcpm.jobs.drawing import draw

        draw(source, file, ReadOptions(**options), step, azimuth, elevation, sheets)
        console.wrote([file])


@app.command()
@flags_of(ClusterOptions)
def demo(
    name: Annotated[
        str, typer.Argument(metavar="[torus|wood|fingerprint|vase|ear|scroll|pattern]", show_default=False)
    ] = "torus",
    out: Annotated[Path, flag("The folder for the figure and the stores. Default: demo.", "FOLDER")] = Path(
        "demo"
    ),
    h: Annotated[float | None, flag("Grid spacing. Default: the paper's.", "H", "--h")] = None,
    image: Annotated[Path | None, flag("A picture in place of the built-in one.", "FILE")] = None,
    mesh: Annotated[Path | None, flag("A mesh in place of the ear.", "FILE")] = None,
    **options: Any,
) -> None:
    """Run one of the paper's experiments, or the scroll."""
    from chunkcpm.cli.console import working

    with working(**options) as console:
        from chunkcpm.experiments import run_demo

        for line in run_demo(name, out, h=h, image=image, mesh=mesh, progress=console.progress):
            console.say(line)


def _run(job: str, resumable: str | None, /, *arguments: Any, **options: Any) -> None:
    """Call a function of `chunkcpm.jobs` on the cluster that the options ask for, and show its progress."""
    from chunkcpm.cli.cluster import holds_a_run
    from chunkcpm.cli.console import working

    cluster = vars(gathered(ClusterOptions, options))
    is_on_slurm = cluster["slurm_jobs"] is not None
    if is_on_slurm and resumable is None and job != "export":
        raise InputError("a run on SLURM needs a store", "add --store with a folder that the jobs can reach")
    with working(**cluster, resumable=resumable, memory=options.get("memory")) as console:
        from chunkcpm import jobs

        own = {name: value for name, value in options.items() if name not in cluster}
        if is_on_slurm and job == "filter_file" and not holds_a_run(own["store"]):
            own.setdefault("ghosts", "wide")
        console.wrote(getattr(jobs, job)(*arguments, **own, progress=console.progress))

"""The commands and their arguments."""

from importlib import import_module
from pathlib import Path
from typing import Annotated, Any

import typer

from chunkcpm.cli.help import Program, with_examples
from chunkcpm.cli.options import ClusterOptions, Memory, MovedInput, Step, Store, flag, flags_of
from chunkcpm.errors import InputError, require_choice
from chunkcpm.options import (
    DenoiseOptions,
    FilterOptions,
    JobOptions,
    NoiseOptions,
    ReadOptions,
    RepairOptions,
    gathered,
)
from chunkcpm.options.drawing import DrawOptions
from chunkcpm.version import __version__

app = typer.Typer(
    cls=Program,
    epilog="chunkcpm demo scan\nchunkcpm repair --help",
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
)

Input = Annotated[
    Path, typer.Argument(metavar="INPUT", help="A mesh, a cortex, a panorama or a NetCDF file.")
]
Output = Annotated[Path, typer.Argument(metavar="OUTPUT", help="The same, with its picture changed.")]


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
    """Repair, denoise and filter pictures on curved surfaces."""


@app.command(
    **with_examples(
        "denoise scan.obj clean/scan.obj --preview clean/preview.html",
        "denoise panorama.jpg clean.jpg --surface sphere --strength 0.7",
    )
)
@flags_of(DenoiseOptions, ReadOptions, JobOptions, ClusterOptions, without=["checkpoint_every"])
def denoise(input: Input, output: Output, **options: Any) -> None:
    """Measure the noise of the picture on a surface, and remove it."""
    _run("denoise_file", options.get("store"), input, output, **options)


@app.command(
    **with_examples(
        "repair scan.obj mended/scan.obj --preview mended/preview.html",
        "repair scan.glb mended.glb --only holes --fill '#ff00ff'",
    )
)
@flags_of(RepairOptions, ReadOptions, JobOptions, ClusterOptions, without=["band", "checkpoint_every"])
def repair(input: Input, output: Output, **options: Any) -> None:
    """Level seams, fill holes, remove specks and mend rims.

    It says what it found, and leaves the rest as it was. --dry-run is the diagnosis alone.
    """
    _run("repair_file", options.get("store"), input, output, **options)


@app.command(
    "filter",
    **with_examples(
        "filter scan.obj painted/scan.obj --method coherence --noise 0.2",
        "filter pial.gii out.gii --data thickness.gii --method gaussian --fwhm 10",
    ),
)
@flags_of(FilterOptions, NoiseOptions, ReadOptions, JobOptions, ClusterOptions)
def filter_command(input: Input, output: Output, **options: Any) -> None:
    """Filter the picture on a surface.

    Lengths are in the surface's own unit, and times in that unit squared.
    p is the larger of h and the data's texel or mesh edge.
    """
    _run("filter_file", options.get("store"), input, output, **options)


@app.command(**with_examples("resume run.zarr --workers 4"))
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


@app.command(**with_examples("info run.zarr --check"))
def info(
    store: Store,
    check: Annotated[bool, flag("Also read every chunk and test its checksum.", None, "--check")] = False,
) -> None:
    """Describe a store: parameters, snapshots and drift."""
    from chunkcpm.cli.info import describe_store

    for line in describe_store(store, check):
        typer.echo(line)


@app.command(**with_examples("export run.zarr early/scan.obj --step 20"))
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


@app.command(
    **with_examples(
        "render scan.obj side.png --azimuth 90",
        "render clean/scan.obj compare.html --before scan.obj",
        "render run.zarr run.html",
    )
)
@flags_of(DrawOptions, ReadOptions, without=["quality"])
def render(
    source: Annotated[
        str, typer.Argument(metavar="SOURCE", help="A run's store, or a file that filter takes.")
    ],
    file: Annotated[
        Path, typer.Argument(metavar="FILE", help="A still (.png, .jpg, .pdf, .svg) or a web page (.html).")
    ],
    **options: Any,
) -> None:
    """Draw a store or a file, as a still or as a page to turn."""
    from chunkcpm.cli.console import working

    with working() as console:
        from chunkcpm.jobs.drawing import draw

        draw(source, file, gathered(DrawOptions, options), gathered(ReadOptions, options))
        console.wrote([file])


@app.command(**with_examples("demo scan", "demo vase --image photograph.jpg"))
@flags_of(ClusterOptions)
def demo(
    name: Annotated[
        str,
        typer.Argument(metavar="[scan|torus|wood|fingerprint|vase|ear|scroll|pattern]", show_default=False),
    ] = "torus",
    out: Annotated[Path, flag("The folder to write into. Default: demo.", "FOLDER")] = Path("demo"),
    h: Annotated[float | None, flag("Grid spacing. Default: the demo's own.", "H", "--h")] = None,
    image: Annotated[Path | None, flag("A picture in place of the built-in one.", "FILE")] = None,
    mesh: Annotated[Path | None, flag("A mesh in place of the ear.", "FILE")] = None,
    **options: Any,
) -> None:
    """Mend a made-up scan, or run one of the paper's experiments."""
    from chunkcpm.cli.console import working

    with working(**options) as console:
        from chunkcpm.experiments import DEMOS, run_demo
        from chunkcpm.jobs.scan_demo import run_scan_demo

        require_choice("the demo", name, ("scan", *DEMOS))
        if name != "scan":
            for line in run_demo(name, out, h=h, image=image, mesh=mesh, progress=console.progress):
                console.say(line)
        elif image or mesh:
            raise InputError("the scan demo makes its own model", "run chunkcpm repair on yours")
        else:
            console.wrote(run_scan_demo(out, h, console.progress))


def _run(job: str, resumable: str | None, /, *arguments: Any, **options: Any) -> None:
    """Call a public function on the cluster that the options ask for, and show its progress."""
    from chunkcpm.cli.cluster import holds_a_run
    from chunkcpm.cli.console import working

    cluster = vars(gathered(ClusterOptions, options))
    is_on_slurm = cluster["slurm_jobs"] is not None
    if is_on_slurm and resumable is None and job != "export":
        raise InputError("a run on SLURM needs a store", "add --store with a folder that the jobs can reach")
    with working(**cluster, resumable=resumable, memory=options.get("memory")) as console:
        own = {name: value for name, value in options.items() if name not in cluster}
        if is_on_slurm and job == "filter_file" and not holds_a_run(own["store"]):
            own.setdefault("ghosts", "wide")
        console.wrote(getattr(import_module("chunkcpm"), job)(*arguments, **own, progress=console.progress))

"""The commands and their arguments."""

from pathlib import Path
from typing import Annotated, Any

import typer

from chunkcpm.cli import options
from chunkcpm.cli.options import option
from chunkcpm.version import __version__

app = typer.Typer(add_completion=False, rich_markup_mode=None, pretty_exceptions_enable=False)

Cores = Annotated[int | None, option("Plan for so many cores, if the cluster is yet to grow.", "N")]

Input = Annotated[
    Path, typer.Argument(metavar="INPUT", help="A mesh, a cortex, a panorama or a NetCDF file.")
]
Output = Annotated[Path, typer.Argument(metavar="OUTPUT", help="The same, with only the picture changed.")]
Preview = Annotated[Path | None, option("Also draw a before-and-after picture.", "FILE.png")]
DryRun = Annotated[bool, option("Print the plan and stop.", None, "--dry-run")]
KeptStore = Annotated[
    str | None, option("Keep the run here, a folder or a URL, so it can resume.", "RUN.zarr")
]
OtherBand = Annotated[str | None, option("Reuse the band in another store.", "OTHER.zarr")]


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
def denoise(
    input: Input,
    output: Output,
    noise_level: Annotated[
        float | None, option("The noise's deviation; white is 1. Default: measured.", "D")
    ] = None,
    strength: Annotated[float, option("Scale the noise level. Default: 1.", "S")] = 1.0,
    h: Annotated[
        float | None, option("Grid spacing. A coarser one is cheaper and milder.", "H", "--h")
    ] = None,
    surface: options.Surface = None,
    texture: options.Texture = None,
    data: options.Data = None,
    mask: options.Mask = None,
    properties: options.Properties = None,
    axes: options.Axes = None,
    space: options.Space = None,
    hemisphere: options.Hemisphere = None,
    nodata: options.NoData = None,
    quality: options.Quality = None,
    preview: Preview = None,
    dry_run: DryRun = False,
    store: KeptStore = None,
    band: OtherBand = None,
    memory: options.Memory = None,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
    cores: Cores = None,
    quiet: options.Quiet = False,
) -> None:
    """Measure the noise of the picture on a surface, and remove it."""
    _run("denoise_file", locals())


@app.command("filter")
def filter_command(
    input: Input,
    output: Output,
    method: Annotated[str, option("gaussian, perona-malik, edge (default) or coherence.", "NAME")] = "edge",
    h: Annotated[float | None, option("Grid spacing. Default: the data's texel or edge.", "H", "--h")] = None,
    pixel_size: Annotated[float | None, option("Take the data's texel or edge to be this long.", "P")] = None,
    time: Annotated[float | None, option("Stop time. Default: 7.7 p².", "T")] = None,
    steps: Annotated[int | None, option("Stop after so many steps of 0.15 h².", "N")] = None,
    fwhm: Annotated[float | None, option("Stop Gaussian smoothing at this width.", "W")] = None,
    sigma: Annotated[float | None, option("Smoothing before the gradient. Default: 0.64 p².", "S")] = None,
    rho: Annotated[float | None, option("Smoothing of the structure tensor. Default: 2.56 p².", "R")] = None,
    lambda_rel: Annotated[
        float | None, option("Edge threshold. Default: 0.04; Perona–Malik 0.2.", "L")
    ] = None,
    alpha: Annotated[float | None, option("Diffusivity across the flow. Default: 0.001.", "A")] = None,
    b_rel: Annotated[float | None, option("Coherence threshold. Default: 0.001.", "B")] = None,
    weights: Annotated[str | None, option("Each channel's weight in the common tensor.", "1,1,1")] = None,
    regularised: Annotated[
        bool, option("Perona–Malik on the smoothed slope.", None, "--regularised")
    ] = False,
    independent: Annotated[
        bool, option("Give each channel a tensor of its own.", None, "--independent")
    ] = False,
    scheme: Annotated[str, option("auto (default), classic or paper.", "NAME")] = "auto",
    boundary: Annotated[
        str | None, option("no-flux (default) or neumann (default of paper).", "NAME")
    ] = None,
    noise: Annotated[float, option("First add Gaussian noise of this deviation.", "D")] = 0.0,
    replace: Annotated[
        float, option("First replace this share of the nodes from the palette.", "SHARE")
    ] = 0.0,
    palette: Annotated[
        list[str] | None, option("'#rrggbb', or numbers with commas. Repeat for more.", "COLOUR")
    ] = None,
    seed: Annotated[int, option("The seed of the noise. Default: 0.", "N")] = 0,
    surface: options.Surface = None,
    texture: options.Texture = None,
    data: options.Data = None,
    mask: options.Mask = None,
    properties: options.Properties = None,
    axes: options.Axes = None,
    space: options.Space = None,
    hemisphere: options.Hemisphere = None,
    nodata: options.NoData = None,
    quality: options.Quality = None,
    preview: Preview = None,
    dry_run: DryRun = False,
    store: KeptStore = None,
    band: OtherBand = None,
    checkpoint_every: Annotated[
        int | None, option("Steps between snapshots. Default: ten minutes.", "STEPS")
    ] = None,
    ghosts: Annotated[
        str | None, option("exact (default), or wide: far less disk, and better on a cluster.", "NAME")
    ] = None,
    memory: options.Memory = None,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
    cores: Cores = None,
    quiet: options.Quiet = False,
) -> None:
    """Filter the picture on a surface.

    Lengths are in the surface's own unit, and times in that unit squared.
    p is the larger of h and the data's texel or mesh edge.
    """
    arguments: dict[str, Any] = locals() | {
        "weights": weights and options.numbers("--weights", weights),
        "palette": options.colours(palette) if palette else None,
        "regularised": regularised or None,
    }
    _run("filter_file", arguments)


def _run(job: str, arguments: dict[str, Any]) -> None:
    """The arguments are the job's, and those of the console."""
    arguments = arguments | {"properties": arguments["properties"] or ()}
    own = {name: arguments.pop(name) for name in ("quiet", "workers", "scheduler", "cores")}
    from chunkcpm.cli.console import working

    with working(**own, resumable=arguments["store"], memory=arguments["memory"]) as console:
        from chunkcpm import jobs

        console.wrote(getattr(jobs, job)(**arguments, progress=console.progress))


@app.command()
def resume(
    store: options.Store,
    input: options.MovedInput = None,
    output: Annotated[Path | None, option("Write here instead.", "FILE")] = None,
    memory: options.Memory = None,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
    cores: Cores = None,
    quiet: options.Quiet = False,
) -> None:
    """Finish a stored run and write its output."""
    from chunkcpm.cli.console import working

    with working(quiet, workers, scheduler, cores, resumable=store, memory=memory) as console:
        from chunkcpm import jobs

        console.wrote(
            jobs.resume(store, input=input, output=output, memory=memory, progress=console.progress)
        )


@app.command()
def info(
    store: options.Store,
    check: Annotated[bool, option("Also read every chunk and test its checksum.", None, "--check")] = False,
) -> None:
    """Describe a store: parameters, snapshots and drift."""
    from chunkcpm.cli.info import describe_store

    for line in describe_store(store, check):
        typer.echo(line)


@app.command()
def export(
    store: options.Store,
    output: Annotated[Path, typer.Argument(metavar="OUTPUT", help="The input, with the snapshot's picture.")],
    step: options.Step = None,
    input: options.MovedInput = None,
    memory: options.Memory = None,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
    cores: Cores = None,
    quiet: options.Quiet = False,
) -> None:
    """Write a stored snapshot as a file."""
    from chunkcpm.cli.console import working

    with working(quiet, workers, scheduler, cores) as console:
        from chunkcpm import jobs

        console.wrote(
            jobs.export(store, output, step=step, input=input, memory=memory, progress=console.progress)
        )


@app.command()
def render(
    source: Annotated[
        str, typer.Argument(metavar="SOURCE", help="A run's store, or a file that filter takes.")
    ],
    file: Annotated[Path, typer.Argument(metavar="FILE.png")],
    step: options.Step = None,
    azimuth: Annotated[float | None, option("Turn the view.", "DEGREES")] = None,
    elevation: Annotated[float | None, option("Raise the view.", "DEGREES")] = None,
    sheets: Annotated[bool, typer.Option("--sheets", help="Show the sheets of a store's band.")] = False,
    surface: options.Surface = None,
    texture: options.Texture = None,
    data: options.Data = None,
    mask: options.Mask = None,
    properties: options.Properties = None,
    axes: options.Axes = None,
    space: options.Space = None,
    hemisphere: options.Hemisphere = None,
    nodata: options.NoData = None,
) -> None:
    """Draw a shaded picture of a store or a file."""
    from chunkcpm.cli.console import working

    with working() as console:
        from chunkcpm.io import ReadOptions
        from chunkcpm.jobs.drawing import draw

        reading = ReadOptions(
            surface, texture, data, mask, tuple(properties or ()), axes, space, hemisphere, nodata
        )
        draw(source, file, reading, step, azimuth, elevation, sheets)
        console.wrote([file])


@app.command()
def demo(
    name: Annotated[
        str, typer.Argument(metavar="[torus|wood|fingerprint|vase|ear|scroll]", show_default=False)
    ] = "torus",
    out: Annotated[Path, option("The folder for the figure and the stores. Default: demo.", "FOLDER")] = Path(
        "demo"
    ),
    h: Annotated[float | None, option("Grid spacing. Default: the paper's.", "H", "--h")] = None,
    image: Annotated[Path | None, option("A picture in place of the built-in one.", "FILE")] = None,
    mesh: Annotated[Path | None, option("A mesh in place of the ear.", "FILE")] = None,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
    cores: Cores = None,
    quiet: options.Quiet = False,
) -> None:
    """Run one of the paper's experiments, or the scroll."""
    from chunkcpm.cli.console import working

    with working(quiet, workers, scheduler, cores) as console:
        from chunkcpm.experiments import run_demo

        for line in run_demo(name, out, h=h, image=image, mesh=mesh, progress=console.progress):
            console.say(line)

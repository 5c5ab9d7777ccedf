"""The options that commands share, and the parsing of those that are lists."""

from pathlib import Path
from typing import Annotated, Any

import typer

from chunkcpm.errors import InputError


def option(text: str, metavar: str | None = None, *names: str) -> Any:
    return typer.Option(*names, help=text, metavar=metavar, show_default=False)


Store = Annotated[str, typer.Argument(metavar="RUN.zarr", help="A run's store: a folder or a URL.")]
Step = Annotated[int | None, option("The snapshot's step. Default: the last.", "N")]
MovedInput = Annotated[Path | None, option("Where the run's input is now, if it has moved.", "FILE")]

Surface = Annotated[str | None, option("Read the input as an equirectangular image.", "sphere")]
Texture = Annotated[str | None, option("An image to use as the mesh's texture.", "FILE")]
Data = Annotated[str | None, option("Values per vertex (.npy, CSV, GIFTI, FreeSurfer), or a volume.", "FILE")]
Mask = Annotated[str | None, option("A file or property with a value per vertex: 0 makes a hole.", "FILE")]
Properties = Annotated[
    list[str] | None,
    option("A property, column or variable to filter. Repeat for more.", "NAME", "--property"),
]
Axes = Annotated[str | None, option("The order of a plain zarr volume's axes, such as zyx.", "ORDER")]
Space = Annotated[
    str | None, option("The mesh's coordinates in a volume: world, voxels, ras, lps or tkr.", "NAME")
]
Hemisphere = Annotated[str | None, option("The cortex of a CIFTI file: left or right.", "SIDE")]
NoData = Annotated[float | None, option("A stored value that makes a hole.", "VALUE")]
Quality = Annotated[int | None, option("Of JPEG and WebP outputs, 1 to 100. Default: the input's.", "Q")]

Memory = Annotated[
    str | None, option("Bound all processes on this machine. Default: 60% of what is free.", "2GiB")
]
Workers = Annotated[int | None, option("Start a local cluster of so many processes.", "N")]
Scheduler = Annotated[str | None, option("Join a dask cluster, by address or scheduler file.", "ADDRESS")]
Quiet = Annotated[bool, option("Print only warnings and errors.", None, "--quiet")]


def numbers(name: str, text: str) -> list[float]:
    try:
        return [float(part) for part in text.split(",")]
    except ValueError:
        raise InputError(f"{name} is {text!r}: give numbers with commas between them") from None


def colours(texts: list[str]) -> list[list[float]]:
    """Each is #rrggbb, or a number for each channel."""
    try:
        palette = [
            [byte / 255 for byte in bytes.fromhex(t[1:])] if t[:1] == "#" else numbers("", t) for t in texts
        ]
    except ValueError:
        palette = []
    if len({len(colour) for colour in palette}) != 1:
        raise InputError(
            "--palette is unclear: give each colour as '#rrggbb', or as a number for each channel"
        )
    return palette

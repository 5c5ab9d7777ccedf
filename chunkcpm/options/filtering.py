"""The options of `filter`."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, ClassVar

from chunkcpm.errors import InputError, require_non_negative, require_positive, require_whole
from chunkcpm.options.declaring import option
from chunkcpm.options.lengths import parse_length


def parse_numbers(flag: str, text: str) -> list[float]:
    """Read numbers with commas between them."""
    try:
        return [float(part) for part in text.split(",")]
    except ValueError:
        raise InputError(f"{flag} is {text!r}: give numbers with commas between them") from None


def parse_colours(texts: list[str]) -> list[list[float]]:
    """Read colours, each of which is #rrggbb or a number for each channel."""
    try:
        palette = [
            [byte / 255 for byte in bytes.fromhex(text[1:])] if text[:1] == "#" else parse_numbers("", text)
            for text in texts
        ]
    except ValueError:
        palette = []
    if len({len(colour) for colour in palette}) != 1:
        raise InputError(
            "--palette is unclear: give each colour as '#rrggbb', or as a number for each channel"
        )
    return palette


@dataclass(frozen=True)
class FilterOptions:
    """A filter as the user asked for it. What is left open follows from the size of the data's pixels."""

    title: ClassVar[str] = "Filtering"

    method: Any = option(
        "gaussian, perona-malik, edge (default) or coherence.", "NAME", default="edge", typed=str
    )
    h: float | None = option(
        "Grid spacing. Default: the data's texel or edge; more for a wide Gaussian.", "H", typed=str | None
    )
    pixel_size: float | None = option("Take the data's texel or edge to be this long.", "P", typed=str | None)
    time: float | None = option("Stop time. Default: 7.7 p².", "T")
    steps: int | None = option("Stop after so many steps of 0.15 h².", "N")
    fwhm: float | None = option(
        "Stop Gaussian smoothing at this width. On a globe: radians, or such as 5deg or 500km.",
        "W",
        typed=str | None,
    )
    sigma: float | None = option("Smoothing before the gradient. Default: 0.64 p².", "S")
    rho: float | None = option("Smoothing of the structure tensor. Default: 2.56 p².", "R")
    lambda_rel: float | None = option("Edge threshold. Default: 0.04; Perona–Malik 0.2.", "L")
    alpha: float | None = option("Diffusivity across the flow. Default: 0.001.", "A")
    b_rel: float | None = option("Coherence threshold. Default: 0.001.", "B")
    weights: Sequence[float] | None = option(
        "Each channel's weight in the common tensor.",
        "1,1,1",
        typed=str | None,
        parse=partial(parse_numbers, "--weights"),
    )
    regularised: bool | None = option("Perona–Malik on the smoothed slope.", typed=bool)
    independent: bool = option("Give each channel a tensor of its own.", default=False)
    scheme: str = option("auto (default), classic or paper.", "NAME", default="auto")
    boundary: str | None = option("no-flux (default) or neumann (default of paper).", "NAME")
    ghosts: str | None = option("exact (default), or wide: far less disk, and better on a cluster.", "NAME")

    def __post_init__(self) -> None:
        for name in ("h", "pixel_size", "fwhm"):
            object.__setattr__(self, name, parse_length(f"--{name.replace('_', '-')}", getattr(self, name)))
        if sum(stop is not None for stop in (self.time, self.steps, self.fwhm)) > 1:
            raise InputError("time, steps and fwhm each say when to stop: give only one")
        for name, length in {"h": self.h, "pixel_size": self.pixel_size}.items():
            if length is not None:
                require_positive(name, length)

    @property
    def parameters(self) -> dict[str, Any]:
        """The parameters of the method that were given."""
        names = ("sigma", "rho", "lambda_rel", "alpha", "b_rel", "weights", "regularised")
        return {name: getattr(self, name) for name in names if getattr(self, name) is not None}


@dataclass(frozen=True)
class NoiseOptions:
    """The noise that a job adds once its picture is on the band."""

    title: ClassVar[str] = "Adding noise"

    noise: float = option("First add Gaussian noise of this deviation.", "D", default=0.0)
    replace: float = option("First replace this share of the nodes from the palette.", "SHARE", default=0.0)
    palette: Any = option(
        "'#rrggbb', or numbers with commas. Repeat for more.",
        "COLOUR",
        typed=list[str] | None,
        parse=parse_colours,
    )
    seed: int = option("The seed of the noise. Default: 0.", "N", default=0)

    def __post_init__(self) -> None:
        require_non_negative("noise", self.noise)
        require_non_negative("replace", self.replace)
        require_whole("seed", self.seed, 0)
        if (self.palette is None) != (self.replace == 0):
            raise InputError(
                "replace and palette go together: give the share of the nodes, and their colours"
            )

    def __bool__(self) -> bool:
        return bool(self.noise or self.replace)

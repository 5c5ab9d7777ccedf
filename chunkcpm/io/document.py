"""What the rest of chunkcpm knows of a user's file."""

import logging
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from chunkcpm.io.pixels import Pixels
from chunkcpm.io.writing.outputs import Destination, Plan
from chunkcpm.surfaces.base import Surface
from chunkcpm.surfaces.sites import Sites

log = logging.getLogger(__name__)

Values = NDArray[np.float32]
"""Shape (n, channels)."""

Picture = Callable[[Sites], Values]
"""Sites that come with their faces cost no search for a closest point."""

Evaluate = Callable[[Iterable[Sites]], Iterator[Values]]
"""Takes batches of sites, with their faces on a mesh, and yields the filtered picture at each in turn."""

Histogram = tuple[NDArray[np.float64], NDArray[np.float64]]

BATCH_POINTS = 1 << 19
BATCH_BYTES = 200 * BATCH_POINTS
"""What the points, weights and sums of one batch take, with their temporaries."""
BYTES_PER_TRIANGLE = 200
"""A model's arrays, and the surface with its search tree."""

RGB = ("red", "green", "blue")


def band_names(count: int) -> tuple[str, ...]:
    return {1: ("grey",), 3: RGB}.get(count) or tuple(f"band_{number}" for number in range(count))


class Document(ABC):
    """A picture on a surface, and the way back into the file that it came from."""

    surface: Surface
    pixel_size: float
    """A texel or a mesh edge, in the surface's unit."""
    channels: tuple[str, ...]
    is_colour: bool
    """Colours and greys have white at 1, though light may be brighter. Others keep their units."""
    is_texture = False
    """Whether the whole picture is colours in the images of a mesh."""
    is_globe = False
    """Whether the surface is the unit sphere, or a part of it, whose lengths are radians."""
    files: tuple[Path, ...]
    """Every local file that the document reads."""
    notes: list[str]
    """What was guessed, and what is left unfiltered."""
    warnings: list[str]
    """Why the result may well be wrong. `read` has logged them."""
    nbytes: int
    """The peak memory of holding the document and writing it."""

    @abstractmethod
    def picture(self, h: float) -> Picture:
        """The picture at sites of the surface, averaged where its pixels are finer than `h`.

        With `h` = 0, a site that `write` asks for gives its own pixel, in the units of `evaluate`.
        """

    def sampling_variance(self, h: float) -> float:
        """Return the variance along each direction of the blur in `picture(h)`: a box over square pixels."""
        # A globe's cells narrow towards the poles: by area, to 2/3 of their variance along one direction.
        pixel = self.pixel_size**2 * (5 / 6 if self.is_globe else 1)
        return (pixel + max(pixel, h * h)) / 12

    def tiles_by_texture(self, side: int, most: int) -> Iterator[tuple[range, NDArray[np.float32]]]:
        """Yield the numbers of each texture's pixels and some of its `tiles`, if there are several."""
        return iter(())

    def at_vertices(self) -> "Document | None":
        """Return a picture that is read on demand as values in memory, if the vertices can hold it."""
        return None

    @abstractmethod
    def pixel_sizes(self) -> Histogram:
        """Lengths on the surface that its texels, pixels or edges have, and how many pixels have each."""

    @abstractmethod
    def pixel_size_at(self) -> Callable[[Sites], NDArray[np.float32]]:
        """A picklable function for the length that a pixel has at each site."""

    @abstractmethod
    def sites(self) -> Iterator[Sites]:
        """The batches that `write` evaluates. For a volume, those of a texture if the mesh has UVs."""

    @abstractmethod
    def pixels(self) -> Pixels:
        """Return the pixels that `sites` lie at, with their neighbours on the surface."""

    @abstractmethod
    def tiles(self, side: int, most: int) -> NDArray[np.float32]:
        """Evenly spread squares of raw pixels, each at multiples of 8 and wholly within the picture.

        Shape (n, side, side, channels), in the units of `evaluate`; n is 0 where there is no such square.
        """

    @abstractmethod
    def _plan(self, destination: Destination, evaluate: Evaluate) -> Plan:
        """The files to write. Nothing is evaluated until the first of them is written."""

    def check_output(self, path: str | Path) -> list[Path]:
        """List what `write` would write, or raise its InputError, without doing any of its work."""
        destination = Destination(Path(path), self.files)
        destination.check(plan := self._plan(destination, lambda batches: iter(())))
        for warning in dict.fromkeys(destination.warnings):
            log.warning("%s", warning)
        return list(plan)

    def write(self, path: str | Path, evaluate: Evaluate) -> list[Path]:
        """Write all the output's files or none, and list them with `path` first."""
        destination = Destination(Path(path), self.files)
        return destination.write(self._plan(destination, evaluate))

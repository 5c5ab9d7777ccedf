"""What the rest of chunkcpm knows of a user's file."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from chunkcpm.io.writing.outputs import Destination, Plan
from chunkcpm.surfaces.base import Surface
from chunkcpm.surfaces.sites import Sites

Values = NDArray[np.float32]
"""Shape (n, channels)."""

Picture = Callable[[Sites], Values]
"""Sites that come with their faces cost no search for a closest point."""

Evaluate = Callable[[Iterable[Sites]], Iterator[Values]]
"""Takes batches of sites, with their faces on a mesh, and yields the filtered picture at each in turn."""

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
    """Colours and greys lie in 0..1; other values keep their units."""
    files: tuple[Path, ...]
    """Every local file that the document reads."""
    notes: list[str]
    nbytes: int
    """The peak memory of holding the document and writing it."""

    @abstractmethod
    def picture(self, h: float) -> Picture:
        """The picture at sites of the surface, averaged where its pixels are finer than `h`.

        With `h` = 0, a site that `write` asks for gives its own pixel, in the units of `evaluate`.
        """

    @abstractmethod
    def _plan(self, destination: Destination, evaluate: Evaluate) -> Plan:
        """The files to write. Nothing is evaluated until the first of them is written."""

    def check_output(self, path: str | Path) -> None:
        """Raise the InputError that `write` would raise, without doing any of its work."""
        destination = Destination(Path(path), self.files)
        destination.check(self._plan(destination, lambda batches: iter(())))

    def write(self, path: str | Path, evaluate: Evaluate) -> list[Path]:
        """Write all the output's files or none, and list them with `path` first."""
        destination = Destination(Path(path), self.files)
        return destination.write(self._plan(destination, evaluate))

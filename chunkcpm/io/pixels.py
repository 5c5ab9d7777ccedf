"""A file's own pixels, and which of them lie side by side on the surface."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from chunkcpm.surfaces.sites import Sites

Numbers = NDArray[np.int64]

NO_PIXEL = -1
STEPS = np.array([(1, 0), (-1, 0), (0, 1), (0, -1), (1, 1), (-1, -1), (-1, 1), (1, -1)])
"""The steps along x and y to a pixel's neighbours in an image. Opposite steps are in pairs."""
BATCH_PIXELS = 1 << 19


class Neighbourhood(NamedTuple):
    """Some pixels and those around them, with a table that counts in their own rows."""

    numbers: Numbers
    """The pixels, each once. `around` puts first those that were asked for, and then ring after ring."""
    near: NDArray[np.int32]
    """The rows of each pixel's neighbours. It has its own row in place of a neighbour that is not here."""
    rows: NDArray[np.int32]
    """The row of each pixel that was asked for."""

    def sorted(self) -> "Neighbourhood":
        """Give the same with its pixels in the order of their numbers, and so along an image's rows."""
        order, places = np.argsort(self.numbers), np.empty(len(self.numbers), np.int32)
        places[order] = np.arange(len(order))
        return Neighbourhood(self.numbers[order], places[self.near.take(order, axis=0)], places[self.rows])


class Pixels(ABC):
    """The texels, vertices, faces or cells that hold a picture. Neighbours never lie across a gap."""

    count: int
    """Every pixel's number is below this, but not every such number is a pixel's."""
    closest: int | None = None
    """How many of a pixel's first neighbours are closer than the others, as four are in an image."""

    @abstractmethod
    def batches(self) -> Iterator[Numbers]:
        """Yield the number of every pixel once, in batches that are not empty."""

    @abstractmethod
    def neighbours(self, numbers: Numbers) -> Numbers:
        """Return a row of neighbours for each pixel, with NO_PIXEL for none. An image's follow `STEPS`."""

    @abstractmethod
    def values(self, numbers: Numbers) -> NDArray[np.float32]:
        """Return a row of channels for each pixel, in the units of `Document.picture`."""

    @abstractmethod
    def sites(self, numbers: Numbers) -> Sites:
        """Return where the pixels lie on the document's surface."""

    @abstractmethod
    def at(self, sites: Sites) -> Numbers:
        """Return the pixel nearest to each site. For a site of `Document.sites`, that is its own."""

    def around(self, numbers: Numbers, rings: int) -> Neighbourhood:
        """Gather the pixels within so many steps of these, which may repeat."""
        # One more than each pixel's row. Only the pages that are touched take memory.
        places = np.zeros(self.count + 1, np.int32)
        found: list[Numbers] = []
        tables: list[Numbers] = []
        candidates, total = numbers, 0
        for _ in range(rings + 1):
            ring = candidates[(places[candidates] == 0) & (candidates != NO_PIXEL)]
            order = np.arange(1, len(ring) + 1, dtype=np.int32)
            places[ring] = order
            ring = ring[places[ring] == order]
            places[ring] = total + order[: len(ring)]
            total += len(ring)
            found.append(ring)
            tables.append(candidates := self.neighbours(ring))
        near = np.concatenate([places[table] for table in tables]) - 1
        np.copyto(near, np.arange(total, dtype=np.int32)[:, None], where=near < 0)
        return Neighbourhood(np.concatenate(found), near, places[numbers] - 1)


def marked_in_strips(is_pixel: NDArray[np.bool_]) -> Iterator[Numbers]:
    """Yield the flat indices of an image's pixels, in strips of whole rows."""
    width = is_pixel.shape[1]
    strips = np.cumsum(np.count_nonzero(is_pixel, axis=1)) // BATCH_PIXELS
    for rows in np.split(np.arange(len(is_pixel)), np.flatnonzero(np.diff(strips)) + 1):
        if len(numbers := np.flatnonzero(is_pixel[rows[0] : rows[-1] + 1])):
            yield numbers + rows[0] * width

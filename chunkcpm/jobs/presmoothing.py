"""Take the first part of a Gaussian on the measurements' own cells or mesh, before a grid samples them.

Nodes lie unevenly along a surface. Without this, one cell's rain might count a third more than the next's.
"""

import numpy as np

from chunkcpm import io
from chunkcpm.diffusion.cell_heat import heated_cells
from chunkcpm.io.density import pixel_quantile
from chunkcpm.io.document import Picture
from chunkcpm.io.sphere.cells import Cells
from chunkcpm.jobs import at_vertices

_TIME = 1 / 8
"""In cells squared. It leaves under 1% of a wave that is one cell long."""
_RESOLVED = 0.75
"""Pixels need none of it on a grid of this share of their width."""
_FINE_SHARE = 0.1
"""On an uneven mesh, so many of the pixels count as its fine part."""


def first_part(document: io.Document, h: float, time: float) -> float:
    """Return how much of a Gaussian's time is taken before a grid of this spacing samples the document."""
    if isinstance(document, Cells):
        return _for_pixels(document.pixel_size, h, time)
    if not (time and isinstance(document, at_vertices.OnMesh)):
        return 0.0
    part = _for_pixels(pixel_quantile(document, _FINE_SHARE), h, time)
    return part if at_vertices.can_smooth(document, part) else 0.0


def picture(document: io.Document, h: float, time: float) -> Picture:
    """Return the document's picture for that grid, after the first part of the Gaussian."""
    if not (part := first_part(document, h, time)):
        return document.picture(h)
    if isinstance(document, Cells):
        image = heated_cells(document.grid, document.image, part)
        return document.grid.picture(image, len(document.channels), 1.0, h)
    assert isinstance(document, at_vertices.OnMesh)
    smoothed = at_vertices.smoothed(document, part)
    return document.with_values(np.where(np.isnan(smoothed), document.values, smoothed)).picture(h)


def _for_pixels(pixel_size: float, h: float, time: float) -> float:
    return min(_TIME * max(h**2 - (_RESOLVED * pixel_size) ** 2, 0), time / 2)

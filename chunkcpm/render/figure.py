"""Shaded panels laid out as a Matplotlib figure, with no display and no pyplot state."""

import io
import math
import os
from collections.abc import Mapping
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from numpy.typing import NDArray

from chunkcpm.errors import require_whole
from chunkcpm.render.colours import ColourScale, Values
from chunkcpm.render.files import require_suffix, write_whole
from chunkcpm.render.scene import Scene

# In inches.
_PANEL, _LEAST_WIDTH, _GAP, _TITLE, _BAR = 3.6, 2.4, 0.1, 0.35, 1.0
_MOST_COLUMNS = 5


class Picture(Figure):
    """A Matplotlib figure that shows itself in Jupyter. Its first `axes` are the panels."""

    def save(self, path: str | os.PathLike[str]) -> Path:
        """Write a PNG, JPEG, PDF or SVG file, as the suffix says."""
        path = require_suffix(path, ".png", ".jpg", ".jpeg", ".pdf", ".svg")
        return write_whole(path, self._encoded(path.suffix[1:].lower()))

    def _repr_png_(self) -> bytes:
        return self._encoded("png")

    def _encoded(self, kind: str) -> bytes:
        buffer = io.BytesIO()
        self.savefig(buffer, format=kind, dpi=self.dpi)
        return buffer.getvalue()


def draw(
    scene: Scene, panels: Mapping[str, Values], scale: ColourScale, columns: int | None = None
) -> Picture:
    """One titled panel for each array of values at the scene's points."""
    images = {title: scene.shade(scale.colours(values)) for title, values in panels.items()}
    return lay_out(images, scene.view.pixels, scale, columns)


def lay_out(
    images: Mapping[str, NDArray[np.uint8]], pixels: int, scale: ColourScale, columns: int | None
) -> Picture:
    """Titled images in rows, each `pixels` long. A colour map gets its bar."""
    if columns is None:
        columns = math.ceil(len(images) / math.ceil(len(images) / _MOST_COLUMNS))
    require_whole("columns", columns, 1)
    rows = math.ceil(len(images) / columns)
    sides = np.max([image.shape[:2] for image in images.values()], axis=0)
    height, width = np.maximum(_PANEL * sides / sides.max(), (0, _LEAST_WIDTH))
    across, down = width + 2 * _GAP, height + _GAP + (_TITLE if any(images) else _GAP)
    size = (columns * across + (_BAR if scale.cmap else 0), rows * down)
    picture = Picture(figsize=size, dpi=pixels / _PANEL, facecolor="white")
    FigureCanvasAgg(picture)

    def place(left: float, bottom: float, wide: float, high: float) -> Axes:
        return picture.add_axes((left / size[0], bottom / size[1], wide / size[0], high / size[1]))

    for index, (title, image) in enumerate(images.items()):
        row, column = divmod(index, columns)
        axes = place(column * across + _GAP, (rows - 1 - row) * down + _GAP, width, height)
        axes.imshow(image, interpolation="hanning")
        axes.set_title(title, fontsize=11, parse_math=False)
        axes.set_axis_off()
    if scale.cmap:
        bar = place(columns * across + _GAP / 2, (size[1] - 0.8 * height) / 2, 0.13, 0.75 * height)
        picture.colorbar(scale.bar(), cax=bar).set_label(scale.label, fontsize=9)
        bar.tick_params(labelsize=8)
        bar.ticklabel_format(axis="y", scilimits=(-3, 4))
        bar.yaxis.get_offset_text().set(fontsize=8, horizontalalignment="left")
    return picture

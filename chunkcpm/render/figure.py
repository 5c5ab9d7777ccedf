"""Shaded panels laid out as a Matplotlib figure, with no display and no pyplot state."""

import io
import math
import os
from collections.abc import Mapping
from pathlib import Path

from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from chunkcpm.errors import InputError
from chunkcpm.render.colours import ColourScale, Values
from chunkcpm.render.files import write_whole
from chunkcpm.render.scene import Scene

# In inches.
_PANEL, _LEAST_WIDTH, _GAP, _TITLE, _BAR = 3.6, 2.4, 0.1, 0.35, 1.0
_MOST_COLUMNS = 5


class Picture(Figure):
    """A Matplotlib figure that shows itself in Jupyter. Its first `axes` are the panels."""

    def save(self, path: str | os.PathLike[str]) -> Path:
        """Write a PNG, JPEG, PDF or SVG file, as the suffix says."""
        path = Path(path)
        kind = path.suffix.lower().removeprefix(".")
        if kind not in self.canvas.get_supported_filetypes():
            raise InputError(f"{path} is no name for a picture: end it in .png, .jpg, .pdf or .svg")
        return write_whole(path, self._encoded(kind))

    def _repr_png_(self) -> bytes:
        return self._encoded("png")

    def _encoded(self, kind: str) -> bytes:
        buffer = io.BytesIO()
        self.savefig(buffer, format=kind, dpi=self.dpi)
        return buffer.getvalue()


def draw(
    scene: Scene, panels: Mapping[str, Values], scale: ColourScale, columns: int | None = None
) -> Picture:
    """One titled panel for each array of values at the scene's points. A colour map gets its bar."""
    columns = columns or math.ceil(len(panels) / math.ceil(len(panels) / _MOST_COLUMNS))
    rows = math.ceil(len(panels) / columns)
    height, width = (_PANEL * side / max(scene.covered.shape) for side in scene.covered.shape)
    width = max(width, _LEAST_WIDTH)
    across, down = width + 2 * _GAP, height + _GAP + (_TITLE if any(panels) else _GAP)
    size = (columns * across + (_BAR if scale.cmap else 0), rows * down)
    picture = Picture(figsize=size, dpi=scene.view.pixels / _PANEL, facecolor="white")
    FigureCanvasAgg(picture)

    def box(left: float, bottom: float, wide: float, high: float) -> tuple[float, float, float, float]:
        return left / size[0], bottom / size[1], wide / size[0], high / size[1]

    for index, (title, values) in enumerate(panels.items()):
        row, column = divmod(index, columns)
        axes = picture.add_axes(box(column * across + _GAP, (rows - 1 - row) * down + _GAP, width, height))
        axes.imshow(scene.shade(scale.colours(values)), interpolation="hanning")
        axes.set_title(title, fontsize=11, parse_math=False)
        axes.set_axis_off()
    if scale.cmap:
        bar = picture.add_axes(
            box(columns * across + _GAP / 2, (size[1] - 0.8 * height) / 2, 0.13, 0.75 * height)
        )
        picture.colorbar(scale.bar(), cax=bar).set_label(scale.label, fontsize=9)
        bar.tick_params(labelsize=8)
        bar.ticklabel_format(axis="y", scilimits=(-3, 4))
        bar.yaxis.get_offset_text().set(fontsize=8, horizontalalignment="left")
    return picture

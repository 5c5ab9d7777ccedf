"""A run's snapshots as an animated GIF."""

import base64
import io
import os
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path

from PIL import Image

from chunkcpm.errors import require_positive
from chunkcpm.render.colours import Colouring, Limits
from chunkcpm.render.figure import draw
from chunkcpm.render.files import require_suffix, write_whole
from chunkcpm.render.scene import Scene
from chunkcpm.render.subject import Source, Subject
from chunkcpm.render.view import DEFAULT_VIEW, View

_MOST_FRAMES = 40


@dataclass(frozen=True)
class Animation:
    """A GIF that plays in Jupyter."""

    gif: bytes = field(repr=False)

    def save(self, path: str | os.PathLike[str]) -> Path:
        return write_whole(require_suffix(path, ".gif"), self.gif)

    def _repr_html_(self) -> str:
        return f'<img alt="animation" src="data:image/gif;base64,{base64.b64encode(self.gif).decode()}">'


def animation(
    run: Source,
    steps: Iterable[int] | None = None,
    *,
    fps: float = 4.0,
    view: View = DEFAULT_VIEW,
    limits: Limits | None = None,
    cmap: str | None = None,
    channel: int | None = None,
) -> Animation:
    """One frame for each snapshot, on one colour scale: by default up to 40, evenly spread."""
    require_positive("fps", fps)
    subject, colouring = Subject(run), Colouring(limits, cmap, channel)
    steps = subject.steps(steps, _MOST_FRAMES)
    scene = Scene(subject.surface, view)
    values = [subject.values(step, scene.sites) for step in steps]
    scale = subject.scale(steps, values, colouring)
    frames = []
    for step, shown in zip(steps, values, strict=True):
        png = draw(scene, {subject.title(step): shown}, scale)._repr_png_()
        frames.append(Image.open(io.BytesIO(png)).convert("RGB").quantize())
    buffer = io.BytesIO()
    frames[0].save(buffer, "GIF", save_all=True, append_images=frames[1:], duration=1000 / fps, loop=0)
    return Animation(buffer.getvalue())

"""A view to turn with the mouse: coloured points of the surface, drawn by a script in the page itself."""

import base64
import html
import json
import os
from dataclasses import dataclass, field
from importlib.resources import files
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from chunkcpm.errors import require_whole
from chunkcpm.render.cloud import NodeCloud
from chunkcpm.render.colours import Colouring, ColourScale, Limits
from chunkcpm.render.facets import Facets
from chunkcpm.render.files import require_suffix, write_whole
from chunkcpm.render.subject import Field, Source, Subject
from chunkcpm.render.view import DEFAULT_VIEW, View, camera_axes
from chunkcpm.surfaces.base import lengths
from chunkcpm.surfaces.sites import Sites


@dataclass(frozen=True)
class Viewer:
    """A web page that needs nothing else, and shows itself in Jupyter."""

    page: str = field(repr=False)
    pixels: int

    def save(self, path: str | os.PathLike[str]) -> Path:
        return write_whole(require_suffix(path, ".html"), self.page.encode())

    def _repr_html_(self) -> str:
        size = f'width="{self.pixels + 120}" height="{self.pixels + 30}"'
        page = html.escape(self.page)
        return f'<iframe {size} style="border:0" sandbox="allow-scripts" srcdoc="{page}"></iframe>'


def rotatable(
    source: Source,
    field: Field = None,
    *,
    points: int = 150_000,
    view: View = DEFAULT_VIEW,
    limits: Limits | None = None,
    cmap: str | None = None,
    channel: int | None = None,
) -> Viewer:
    """A field to turn and magnify with the mouse. It has about so many `points`, of 16 bytes each."""
    require_whole("points", points, 1000)
    subject, colouring = Subject(source), Colouring(limits, cmap, channel)
    surface = subject.surface
    # A cloud of nodes has no points to give between its own.
    spacing = max(np.sqrt(surface.area / points), subject.band.h if isinstance(surface, NodeCloud) else 0)
    places, normals = Facets(surface, 2 * spacing).scatter(spacing)
    values = subject.values(field, Sites(places))
    scale = subject.scale([field], [values], colouring)
    axes = camera_axes(view, surface)
    places = (places - (places.min(axis=0) + places.max(axis=0)) / 2) @ axes.T
    radius = lengths(places).max()
    cloud = {
        "places": _packed(32767 * places / radius, "<i2"),
        "normals": _packed(127 * normals @ axes.T, "i1"),
        "colours": _packed(255 * scale.colours(values), "u1"),
        "spacing": spacing / radius,
        "pixels": view.pixels,
        "zoom": view.zoom,
        "title": subject.title(field),
        "bar": _bar(scale) if scale.cmap else None,
    }
    template = files(__package__).joinpath("viewer.html").read_text(encoding="utf-8")
    return Viewer(template.replace("/*CLOUD*/ null", json.dumps(cloud, default=float)), view.pixels)


def _packed(numbers: NDArray[np.floating], dtype: str) -> str:
    return base64.b64encode(np.rint(numbers).astype(dtype).tobytes()).decode()


def _bar(scale: ColourScale) -> dict[str, object]:
    stops = scale.bar().to_rgba(np.linspace(*scale.limits, 17), bytes=True)
    return {
        "stops": [f"#{bytes(stop).hex()}" for stop in stops],
        "ticks": [f"{tick:.4g}" for tick in reversed(scale.limits)],
    }

"""One web page that holds a surface's triangles and colours, and the script that draws them."""

import base64
import html
import io
import json
import math
import os
import re
import zlib
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from importlib.resources import files
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from PIL import Image

from chunkcpm.render.colours import ColourScale, Values
from chunkcpm.render.depiction import Depiction, Textured
from chunkcpm.render.facets import Facets, extent
from chunkcpm.render.files import require_suffix, write_whole
from chunkcpm.render.lattice import Lattice
from chunkcpm.render.scene import AMBIENT, LAMP, Camera
from chunkcpm.render.view import View
from chunkcpm.surfaces.base import unit

_FACETS_ACROSS = 100
_FEWEST_SAMPLES = 300_000
"""A coarse mesh gets so many anyway, since a colour map is not linear between its vertices."""
_LATTICE_WIDTH = 4096
_LOSSLESS_TEXELS = 2048**2
_MOST_TEXELS = 8192**2
_AT_ONCE = 1 << 18


@dataclass(frozen=True)
class Viewer:
    """A web page that needs nothing else, and shows itself in Jupyter."""

    page: str = field(repr=False)
    pixels: int

    def save(self, path: str | os.PathLike[str]) -> Path:
        """Write the page as an .html file."""
        return write_whole(require_suffix(path, ".html"), self.page.encode(errors="replace"))

    def _repr_html_(self) -> str:
        size, page = f'width="100%" height="{self.pixels + 60}"', html.escape(self.page)
        return f'<iframe {size} style="border:0" sandbox="allow-scripts" srcdoc="{page}"></iframe>'


def build_page(
    sides: Mapping[str, Depiction],
    choose_scale: Callable[[Sequence[Values]], ColourScale],
    view: View,
    samples: int,
    title: str = "",
) -> Viewer:
    """Make a page of one titled picture, or of two with a slider between them.

    `choose_scale` gives the colours for some of their values. Triangles without a texture share so many
    `samples`, and have at least one at each corner.
    """
    surfaces = {id(each.surface): each.surface for each in sides.values()}
    facets = {key: Facets(each, extent(each) / _FACETS_ACROSS) for key, each in surfaces.items()}
    coats = {name: _Coat(each, facets[id(each.surface)], samples) for name, each in sides.items()}
    scale = choose_scale([values for coat in coats.values() for values in coat.some_values()])
    last = list(coats.values())[-1]
    camera, blobs = Camera.framing(last.facets, view), _Blobs()
    reach = np.abs((last.facets.vertices[last.facets.framed] - camera.centre) @ camera.axes.T).max(axis=0)
    model = {
        "title": title,
        "sides": [
            {"title": name, "parts": list(coat.parts(camera, reach.max(), scale, blobs))}
            for name, coat in coats.items()
        ],
        "reach": (reach / reach.max()).tolist(),
        "zoom": view.zoom,
        "hideBacks": bool(last.depiction.textures) and last.facets.is_interior,
        "lamp": [*LAMP, AMBIENT],
        "bar": _bar(scale) if scale.cmap else None,
        "note": max(coat.note for coat in coats.values()),
    }
    # With < escaped, no title can end the script that holds it.
    filling = {"model": json.dumps(model, default=float).replace("<", "\\u003c"), "blobs": blobs.elements()}
    filling |= {name: _resource(f"{name}.js") for name in ("painter", "controls")}
    return Viewer(
        re.sub(r"\{\{(\w+)\}\}", lambda slot: filling[slot[1]], _resource("page.html")), view.pixels
    )


class _Blobs:
    """The page's arrays and images. What two sides share is kept once."""

    def __init__(self) -> None:
        self._numbers: dict[bytes, int] = {}

    def array(self, values: NDArray[Any], dtype: str) -> int:
        return self._add(zlib.compress(values.astype(dtype).tobytes(), 1))

    def image(self, image: Image.Image, is_lossless: bool = True) -> int:
        stream = io.BytesIO()
        if is_lossless:
            image.save(stream, "png", compress_level=3)
        else:
            image.save(stream, "jpeg", quality=97, subsampling=0)
        return self._add(stream.getvalue())

    def elements(self) -> str:
        return "\n".join(
            f'<script type="text/plain" id="blob{number}">{base64.b64encode(content).decode()}</script>'
            for content, number in self._numbers.items()
        )

    def _add(self, content: bytes) -> int:
        return self._numbers.setdefault(content, len(self._numbers))


class _Coat:
    """The colours of one side: a depiction's own textures, and a lattice on its other triangles."""

    def __init__(self, depiction: Depiction, facets: Facets, samples: int) -> None:
        self.depiction, self.facets = depiction, facets
        texels = sum(math.prod(texture.raster.pixels.shape[:2]) for texture in depiction.textures)
        self._is_lossless = texels <= _LOSSLESS_TEXELS
        self._reduction = math.ceil(math.sqrt(texels / _MOST_TEXELS))
        self.note = "" if self._is_lossless else "Textures are shown as fine JPEG."
        if self._reduction > 1:
            self.note = f"Textures are shown at 1/{self._reduction} of their width."
        self._bare = np.arange(depiction.first_faces[-1], len(facets.faces))
        if len(self._bare):
            spacing = min(depiction.pixel_size, math.sqrt(depiction.surface.area / _FEWEST_SAMPLES))
            self._lattice = Lattice(facets, self._bare, spacing, samples)
            self._values = depiction.values(self._lattice.sites())

    def some_values(self) -> Iterator[Values]:
        """Yield enough values to choose a colour scale by. Texels that no triangle shows do not count."""
        for texture in self.depiction.textures:
            faces = np.resize(np.arange(0, count := len(texture.layout.corners), count // 20_000 + 1), 20_000)
            yield texture.values(faces, np.random.default_rng(0).dirichlet((1, 1, 1), len(faces)))
        if len(self._bare):
            yield self._values

    def parts(
        self, camera: Camera, size: float, scale: ColourScale, blobs: _Blobs
    ) -> Iterator[dict[str, Any]]:
        """Yield sets of triangles that are drawn alike, in the camera's frame and in units of `size`."""
        vertices = blobs.array((self.facets.vertices - camera.centre) @ camera.axes.T / size, "<f4")

        def triangles(faces: NDArray[np.int64]) -> dict[str, Any]:
            normals = [
                np.rint(127 * unit(self.facets.corner_normals(some).reshape(-1, 3)) @ camera.axes.T).astype(
                    "i1"
                )
                for some in np.array_split(faces, len(faces) // _AT_ONCE + 1)
            ]
            return {
                "vertices": vertices,
                "faces": blobs.array(self.facets.faces[faces], "<u4"),
                "normals": blobs.array(np.concatenate(normals), "i1"),
            }

        for texture, first in zip(self.depiction.textures, self.depiction.first_faces, strict=False):
            image = blobs.image(self._coloured(texture, scale), self._is_lossless)
            uv = (texture.layout.corners + 0.5) / np.array(texture.raster.pixels.shape[1::-1], np.float32)
            kinds = texture.layout.wraps @ (3, 1)
            for kind in np.unique(kinds).tolist():
                own = np.flatnonzero(kinds == kind)
                placing = {"image": image, "uv": blobs.array(uv[own], "<f4"), "wraps": divmod(kind, 3)}
                yield triangles(first + own) | placing
        if len(self._bare):
            colours = np.zeros((-(-len(self._values) // _LATTICE_WIDTH), _LATTICE_WIDTH, 3), np.uint8)
            colours.reshape(-1, 3)[: len(self._values)] = np.rint(255 * scale.colours(self._values))
            lattice = blobs.array(np.column_stack([self._lattice.starts, self._lattice.parts]), "<i4")
            yield triangles(self._bare) | {"image": blobs.image(Image.fromarray(colours)), "lattice": lattice}

    def _coloured(self, texture: Textured, scale: ColourScale) -> Image.Image:
        height, width = texture.raster.pixels.shape[:2]
        colours = np.empty((height * width, 3), np.uint8)
        for start in range(0, len(colours), _AT_ONCE):
            flat = np.arange(start, min(start + _AT_ONCE, len(colours)))
            colours[start : start + _AT_ONCE] = np.rint(255 * scale.colours(texture.texel_values(flat)))
        return Image.fromarray(colours.reshape(height, width, 3)).reduce(self._reduction)


def _bar(scale: ColourScale) -> dict[str, object]:
    stops = scale.bar().to_rgba(np.linspace(*scale.limits, 17), bytes=True)
    return {
        "stops": [f"#{bytes(stop).hex()}" for stop in stops],
        "ticks": [f"{tick:.4g}" for tick in reversed(scale.limits)],
        "label": scale.label,
    }


def _resource(name: str) -> str:
    return files(__package__).joinpath("web", name).read_text(encoding="utf-8")

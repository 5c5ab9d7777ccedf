"""The filtered picture of a mesh, as writers ask for it."""

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property, partial
from itertools import accumulate
from pathlib import Path
from typing import Any, BinaryIO, Protocol

import numpy as np
from numpy.typing import NDArray

from chunkcpm.io.document import Evaluate, Values
from chunkcpm.io.images import Raster, check_writing, suffixes_for, write_image
from chunkcpm.io.paint.charts import Charts
from chunkcpm.io.paint.gutters import mend_gutters
from chunkcpm.io.paint.texture import TextureLayer
from chunkcpm.io.paint.vertex import VertexLayer
from chunkcpm.io.tables.columns import Columns, Fields
from chunkcpm.io.writing.outputs import Destination, Plan, Writer
from chunkcpm.io.writing.precision import merged
from chunkcpm.surfaces.sites import Sites


class Named(Protocol):
    @property
    def name(self) -> str: ...


def sites_of(textures: Sequence[TextureLayer], vertices: VertexLayer | None) -> Iterator[Sites]:
    """The surface lists the faces of each texture in turn, and then those with values at vertices."""
    *firsts, last = accumulate((len(layer.faces) for layer in textures), initial=0)
    if vertices:
        yield from vertices.sites(last)
    for layer, first in zip(textures, firsts, strict=True):
        yield from layer.sites(first)


class Filtered:
    """The picture is evaluated on first use, so a plan can be checked for free."""

    def __init__(
        self,
        charts: Charts | None,
        vertices: VertexLayer | None,
        columns: Columns | None,
        evaluate: Evaluate,
    ) -> None:
        textures = charts.layers if charts else []
        self.rasters = [layer.original for layer in textures]
        """The textures before filtering."""
        self.columns = columns or Columns({})
        self._textures, self._vertices, self._evaluate = textures, vertices, evaluate
        self._charts = charts

    @property
    def changes(self) -> Fields:
        """The filtered fields in their own units, with NaN where a value stays."""
        return self._started[0]

    @cached_property
    def fields(self) -> Fields:
        """The filtered fields, complete and in their own types."""
        return {
            name: merged(field, self.changes[name], None if self.columns.is_colour else name)
            for name, field in self.columns.fields.items()
        }

    def colours(self) -> NDArray[Any]:
        """Shape (n, 3), in 0..1; white where a vertex has none."""
        return np.nan_to_num(Columns(self.fields, self.columns.white).values(), nan=1.0)

    def texture_writer(self, index: int, suffix: str, destination: Destination) -> Writer:
        check_writing(self.rasters[index], suffix, destination)
        return partial(self._write_texture, index, suffix)

    def texture_suffix(self, index: int, allowed: Sequence[str] = ()) -> str | None:
        """The texture's own format if it is allowed, or else one that keeps its depth."""
        raster = self.rasters[index]
        fitting = [suffix for suffix in suffixes_for(raster) if not allowed or suffix in allowed]
        return raster.suffix if raster.suffix in fitting else next(iter(fitting), None)

    def plan_textures(self, destination: Destination, textures: Sequence[Named], plan: Plan) -> list[Path]:
        """Plan each texture as a file beside the output."""
        paths = []
        for index, texture in enumerate(textures if self.rasters else ()):
            suffix = self.texture_suffix(index) or ".tif"
            paths.append(destination.beside(suffix, texture.name))
            plan[paths[-1]] = self.texture_writer(index, suffix, destination)
        return paths

    def _write_texture(self, index: int, suffix: str, stream: BinaryIO) -> None:
        layer = self._textures[index]
        raster = layer.encoded(self.new_rasters[index])
        would_lose = suffix == raster.suffix and suffix in (".jpg", ".webp") and raster.quality is None
        if would_lose and layer.source and np.array_equal(raster.pixels, layer.original.pixels):
            stream.write(layer.source.read_bytes() if isinstance(layer.source, Path) else layer.source)
        else:
            write_image(stream, raster, suffix)

    @cached_property
    def new_rasters(self) -> list[Raster]:
        """The textures after filtering. All are made together, since a gutter may show another image."""
        assert self._charts is not None
        rasters = [layer.filtered(self._started[1]) for layer in self._textures]
        mend_gutters(self._charts, rasters)
        return rasters

    @cached_property
    def _started(self) -> tuple[Fields, Iterator[Values]]:
        results = iter(self._evaluate(sites_of(self._textures, self._vertices)))
        return self.columns.split(self._vertices.filtered(results)) if self._vertices else {}, results


class FilteredColumns(Filtered):
    """Columns whose new values come all at once, from a function that is called on first use."""

    def __init__(self, columns: Columns, values: Callable[[], Values]) -> None:
        super().__init__(None, None, columns, lambda batches: iter(()))
        self._values = values

    @cached_property
    def _started(self) -> tuple[Fields, Iterator[Values]]:
        return self.columns.split(self._values()), iter(())

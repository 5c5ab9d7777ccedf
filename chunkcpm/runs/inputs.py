"""What a run starts from: its band, its first picture and its constant fields."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Any, Protocol

from chunkcpm.band import StoredBand
from chunkcpm.band.build import Blueprint
from chunkcpm.band.layout import Layout
from chunkcpm.band.receipts import Visit
from chunkcpm.band.sampling import Picture, sample_chunk
from chunkcpm.kernels.stencils import Rows
from chunkcpm.runtime.context import Context
from chunkcpm.runtime.sharing import Shared

ChunkWriter = Callable[[int, Rows], Any]


class Supply(Protocol):
    """A field that is yet to be stored."""

    @property
    def channels(self) -> int: ...

    def write(self, context: Context, layout: Layout, writer: ChunkWriter, visit: Visit) -> list[Any]:
        """Give every chunk to the writer, and return its answers."""

    def differs(self, context: Context, stored: Any) -> bool:
        """Tell whether a stored dask array is known to hold another field."""


@dataclass(frozen=True)
class FromArray:
    """A field that is on the band already, as a dask array."""

    array: Any

    @property
    def channels(self) -> int:
        return self.array.shape[1]

    def write(self, context: Context, layout: Layout, writer: ChunkWriter, visit: Visit) -> list[Any]:
        blocks = self.array.rechunk((layout.chunk_nodes, -1))
        return context.map_blocks(writer, blocks, {chunk: chunk for chunk in layout.chunks}, "Storing")

    def differs(self, context: Context, stored: Any) -> bool:
        return stored.shape != self.array.shape or context.compute(
            (self.array.rechunk(stored.chunks) != stored).any()
        )


@dataclass(frozen=True)
class FromSites:
    """A field that is sampled at the nodes' targets."""

    make_picture: Callable[[], Picture]
    channels: int
    surface: object = None
    """The surface that the picture refers to, which workers may have already."""
    change: Callable[[Layout, int, Rows], Rows] | None = None
    """Is applied to each chunk's samples."""

    def write(self, context: Context, layout: Layout, writer: ChunkWriter, visit: Visit) -> list[Any]:
        picture = context.share(self.make_picture(), part=self.surface)
        return context.map(
            partial(_sample, picture, self.change, layout, writer, visit), layout.chunks, "Sampling"
        )

    def differs(self, context: Context, stored: Any) -> bool:
        return False  # The run's record tells, by the digest of its input.


@dataclass(frozen=True)
class Inputs:
    """Whatever is None or missing here must be in the run's store."""

    band: StoredBand | Blueprint | None = None
    picture: Supply | None = None
    constants: Mapping[str, Supply] = field(default_factory=dict)
    pixels: float = 0
    """The number of sites at which the result will be evaluated."""


def _sample(
    picture: Shared[Picture],
    change: Callable[[Layout, int, Rows], Rows] | None,
    layout: Layout,
    writer: ChunkWriter,
    visit: Visit,
    chunk: int,
) -> Any:
    def sample() -> Any:
        rows = sample_chunk(picture, layout, chunk)
        return writer(chunk, change(layout, chunk, rows) if change else rows)

    return visit.receipts.once(chunk, sample, visit.written(chunk))

"""What a denoising needs of a file: its raw pixels, to measure the noise and to keep the finest detail."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from chunkcpm import io
from chunkcpm.band import StoredBand, budget, evaluation
from chunkcpm.band.evaluation import Chunked
from chunkcpm.band.sampling import sample_chunk
from chunkcpm.denoising.finest import FinestLayer
from chunkcpm.denoising.patches import MOST_SCATTERED, MOST_TILES, TILE_SIDE, Patches
from chunkcpm.io.document import BATCH_POINTS, Values
from chunkcpm.kernels.stencils import Rows
from chunkcpm.runs.denoising import noise_of
from chunkcpm.runs.journal import Journal
from chunkcpm.runtime.context import Context
from chunkcpm.storage.arrays import ZarrArray
from chunkcpm.surfaces.sites import Sites

_ENOUGH_TILES = 32
_MOST_VALUES = 1 << 22
_BYTES_PER_SITE, _BYTES_PER_VALUE = 150, 70


def patches_of(document: io.Document) -> Patches:
    """Tiles where there are enough; otherwise neighbourhoods of vertices, or of small charts' texels."""
    channels = len(document.channels)
    tiles = document.tiles(TILE_SIDE, int(np.clip(_MOST_VALUES // channels // TILE_SIDE**2, 64, MOST_TILES)))
    sites = None if len(tiles) >= _ENOUGH_TILES else max(document.sites(), key=_count, default=None)
    if sites is None:
        return Patches.of_tiles(tiles)
    most = int(np.clip(_MOST_VALUES // channels // TILE_SIDE**2, 64, MOST_SCATTERED))
    scattered = Patches.of_scattered(sites.points, document.picture(0.0)(sites), most)
    return scattered if len(scattered) > len(tiles) else Patches.of_tiles(tiles)


def working_bytes(document: io.Document) -> int:
    """What the finest layer takes of one batch of sites."""
    sites, channels = min(document.pixel_sizes()[1].sum(), BATCH_POINTS), len(document.channels)
    return int(sites * _BYTES_PER_SITE + min(sites * channels, 16 * BATCH_POINTS) * _BYTES_PER_VALUE)


def log_sizes(context: Context, journal: Journal, document: io.Document) -> Callable[[int], Rows]:
    """For each chunk's nodes."""
    picture = _LogSize(document.pixel_size_at(), journal.layout.grid.h)
    return partial(sample_chunk, context.share(picture, part=document.surface), journal.layout)


def evaluate(
    context: Context, journal: Journal, document: io.Document, batches: Iterable[Sites]
) -> Iterator[Values]:
    """The last snapshot at each batch of sites, with their finest layer."""
    assert journal.detail is not None
    layout, channels = journal.layout, len(document.channels)
    finest, own = FinestLayer(journal.problem, noise_of(journal)), document.picture(0.0)
    log_size = _LogSize(document.pixel_size_at(), layout.grid.h)
    field = Chunked(
        partial(_side_by_side, journal.picture(journal.problem.steps), journal.detail), 3 * channels
    )
    count = float(document.pixel_sizes()[1].sum())
    # Every batch is asked for before the first is answered, so the sites must wait as well.
    waiting = evaluation.waiting_bytes(count, field.channels) + 28 * count
    shelf = context.shelf(
        context.fits_in_memory(budget.task_bytes(layout.chunk_nodes, field.channels), waiting)
    )

    def remembered() -> Iterator[Sites]:
        for number, sites in enumerate(batches):
            shelf.put("sites", number, *(each for each in sites if each is not None))
            yield sites

    band = StoredBand(journal.store, document.surface)
    for number, from_band in enumerate(evaluation.evaluate(context, band, field, remembered())):
        sites = Sites(*shelf.get("sites", number))
        shelf.drop("sites", number)
        yield finest.denoised(sites.points, own(sites), log_size(sites), from_band)


@dataclass(frozen=True)
class _LogSize:
    """log₂ of a pixel's width in cells."""

    pixel_size: Callable[[Sites], Values]
    h: float

    def __call__(self, sites: Sites) -> Values:
        # A face without texels, or without area, has no size; any will do for it.
        sizes = np.nan_to_num(self.pixel_size(sites) / self.h, nan=1.0)
        return np.asarray(np.log2(np.clip(sizes, 1e-6, 1e6)), np.float32)


def _count(sites: Sites) -> int:
    return len(sites.points)


def _side_by_side(picture: Chunked, detail: ZarrArray, chunk: int) -> Rows:
    return np.hstack([picture.read(chunk), detail.read((chunk,))])

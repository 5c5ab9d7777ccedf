"""Measure a picture's noise, and pose the problem of removing it."""

import logging
from dataclasses import dataclass
from typing import Any

import numpy as np

from chunkcpm import io
from chunkcpm.band import StoredBand
from chunkcpm.band.layout import CLOSEST
from chunkcpm.denoising import schedule
from chunkcpm.denoising.measuring import FEWEST_PATCHES, measure
from chunkcpm.denoising.method import Denoising
from chunkcpm.denoising.patches import MOST_SCATTERED, MOST_TILES, TILE_SIDE, Patches
from chunkcpm.diffusion.heat import count_steps
from chunkcpm.diffusion.problem import Problem
from chunkcpm.diffusion.request import Request
from chunkcpm.io import density
from chunkcpm.kernels.rows import require_finite
from chunkcpm.options import DenoiseOptions
from chunkcpm.runtime.context import Context
from chunkcpm.surfaces.sites import Sites

log = logging.getLogger(__name__)

_CHUNKS_MEASURED = 8
_ENOUGH_TILES = 32
_MOST_VALUES = 1 << 22


@dataclass(frozen=True)
class DenoiseRequest(Request):
    """The denoising of a file, as the user asked for it."""

    asked: DenoiseOptions

    def spacing(self, document: io.Document, offered: float | None) -> float:
        return self.asked.h or offered or density.affordable_pixel(document)

    def problem(self, document: io.Document, h: float, is_offered: bool) -> Problem:
        if self.asked.h is None and not is_offered:
            density.warn_if_unresolved(document, h, "keep more of their noise", "--h")
        pixel_size = min(density.affordable_pixel(document), density.median_pixel(document))
        return _posed(h, pixel_size, patches_of(document), self.asked, document.is_colour, has_pixels=True)


def problem_on_band(context: Context, band: StoredBand, picture: Any, asked: DenoiseOptions) -> Problem:
    """Pose the denoising of a dask array, whose pixels are the band's nodes."""
    h = band.layout.grid.h
    return _posed(h, h, _patches_on_band(context, band, picture), asked, False, has_pixels=False)


def _posed(
    h: float, pixel_size: float, patches: Patches, asked: DenoiseOptions, is_colour: bool, has_pixels: bool
) -> Problem:
    level = None if asked.noise_level is None else float(asked.noise_level)
    if len(patches) < FEWEST_PATCHES and level is None:
        log.warning(
            "The picture has too few pixels to measure its noise, so it stays as it is: give --noise-level."
        )
    area = max(h, pixel_size) ** 2
    method = Denoising(
        schedule.SIGMA * area,
        schedule.RHO * area,
        schedule.THRESHOLD,
        noise=measure(patches, is_colour, level),
        noise_level=level,
        strength=float(asked.strength),
        has_pixels=has_pixels,
    )
    time = schedule.TIMES[-1] * area
    return Problem(method, float(h), time, count_steps(time / h / h), ghosts="wide")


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


def _patches_on_band(context: Context, band: StoredBand, picture: Any) -> Patches:
    """From the nodes within half a cell of the surface, of which there is one for each cell of its area."""
    layout, points, values = band.layout, [], []
    for chunk in layout.chunks[:: -(-len(layout.chunks) // _CHUNKS_MEASURED)]:
        is_near = np.linalg.norm(layout.read_offset(chunk), axis=1) < 0.501
        points.append(layout.read(CLOSEST, chunk)[is_near])
        values.append(context.compute(picture.blocks[chunk][is_near]))
    return Patches.of_scattered(
        np.concatenate(points), require_finite(np.concatenate(values)), MOST_SCATTERED
    )


def _count(sites: Sites) -> int:
    return len(sites.points)

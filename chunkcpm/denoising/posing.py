"""Measure a picture's noise, and pose the problem of removing it."""

import logging
import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self
from weakref import WeakKeyDictionary

import numpy as np

from chunkcpm import io
from chunkcpm.band import StoredBand
from chunkcpm.band.layout import CLOSEST, SHEET
from chunkcpm.denoising import schedule
from chunkcpm.denoising.measuring import FEWEST_PATCHES, measure
from chunkcpm.denoising.method import Denoising
from chunkcpm.denoising.noise import Noise
from chunkcpm.denoising.patches import (
    ENOUGH_TILES,
    MOST_SCATTERED,
    MOST_TILES,
    TILE_SIDE,
    Patches,
    choose_centres,
)
from chunkcpm.diffusion.heat import count_steps
from chunkcpm.diffusion.problem import Problem
from chunkcpm.diffusion.request import Request
from chunkcpm.io import density
from chunkcpm.io.pixels import Pixels
from chunkcpm.kernels.rows import require_finite
from chunkcpm.options import DenoiseOptions
from chunkcpm.runtime.blas import serial_blas
from chunkcpm.runtime.context import Context
from chunkcpm.storage.store import Store

log = logging.getLogger(__name__)

Noises = tuple[Noise, ...]

_FEWEST_CELLS = 24**2
"""On the whole surface. A grid with fewer would save nothing."""
_CHUNKS_MEASURED, _NEAREST_NODES = 8, 6
_RINGS_OF_A_PATCH = 10
_MOST_VALUES = 1 << 22


@dataclass(frozen=True)
class DenoiseRequest(Request):
    """The denoising of a file, as the user asked for it."""

    asked: DenoiseOptions
    kept_h: float | None = None
    """That of the store's own band, which an earlier release may have chosen."""
    _measured: WeakKeyDictionary[io.Document, Noises] = field(default_factory=WeakKeyDictionary, init=False)

    def fitted(self, found: Store, offered: StoredBand | None, is_perturbed: bool) -> Self:
        return replace(self, kept_h=StoredBand(found).layout.grid.h if found.record("band") else None)

    def changes_nothing(self, document: io.Document) -> bool:
        return self.asked.strength == 0 or not any(noise.power.any() for noise in self._noises(document))

    def spacing(self, document: io.Document, offered: float | None) -> float:
        """Choose cells of several pixels. Where those vary much in size, the fine ones count most."""
        usual = document.pixel_size
        coarse = schedule.PIXELS_IN_A_CELL * min(density.median_pixel(document), usual)
        coarsest = math.sqrt(document.surface.area / _FEWEST_CELLS)
        return self.asked.h or offered or self.kept_h or float(max(min(coarse, coarsest), usual))

    def problem(self, document: io.Document, h: float, is_offered: bool) -> Problem:
        pixel_size = min(density.affordable_pixel(document), density.median_pixel(document))
        return _posed(h, pixel_size, self._noises(document), self.asked, has_pixels=True)

    def _noises(self, document: io.Document) -> Noises:
        if document not in self._measured:
            name = "the picture" if document.is_colour else _named(document.channels)
            with serial_blas():
                patches = patches_of(document)
                self._measured[document] = _found_in(patches, name, document.is_colour, self.asked)
        return self._measured[document]


def problem_on_band(context: Context, band: StoredBand, picture: Any, asked: DenoiseOptions) -> Problem:
    """Pose the denoising of a dask array, whose pixels are the band's nodes."""
    h, patches = band.layout.grid.h, _patches_on_band(context, band, picture)
    return _posed(h, h, _found_in(patches, "the picture", False, asked), asked, has_pixels=False)


def _named(channels: Sequence[str]) -> str:
    return f'the data "{channels[0]}"' + (f' to "{channels[-1]}"' if len(channels) > 1 else "")


def _found_in(patches: Patches, name: str, is_colour: bool, asked: DenoiseOptions) -> Noises:
    """Measure the noise, and warn if there is none to remove."""
    noises = tuple(measure(patches, is_colour, asked.noise_level))
    if asked.noise_level is not None or any(noise.power.any() for noise in noises):
        return noises
    if len(patches) < FEWEST_PATCHES:
        log.warning(
            "Too few pixels to measure the noise in %s, which stays as it is: give --noise-level.", name
        )
    else:
        log.warning(
            "No noise was found in %s, which stays as it is: for seams, holes or specks use "
            "`chunkcpm repair`, and for noise that you can see give --noise-level.",
            name,
        )
    return noises


def _posed(h: float, pixel_size: float, noises: Noises, asked: DenoiseOptions, has_pixels: bool) -> Problem:
    area = max(h, pixel_size) ** 2
    method = Denoising(
        schedule.SIGMA * area,
        schedule.RHO * area,
        schedule.THRESHOLD,
        noises=noises,
        noise_level=None if asked.noise_level is None else float(asked.noise_level),
        strength=float(asked.strength),
        has_pixels=has_pixels,
    )
    time = schedule.TIMES[-1] * area
    return Problem(method, float(h), time, count_steps(time / h / h), ghosts="wide")


def patches_of(document: io.Document) -> Patches:
    """Take tiles where there are enough, and otherwise patches of vertices or of small charts' texels."""
    most = max(_MOST_VALUES // len(document.channels) // TILE_SIDE**2, 64)
    tiles = Patches.of_tiles(document.tiles(TILE_SIDE, min(most, MOST_TILES)))
    if len(tiles) >= ENOUGH_TILES:
        return tiles
    scattered = _scattered(document.pixels(), min(most, MOST_SCATTERED))
    # A tile has the pixels of two or three such patches, and tells directions too.
    return scattered if len(tiles) < FEWEST_PATCHES or len(scattered) > 12 * len(tiles) else tiles


def _scattered(pixels: Pixels, most: int) -> Patches:
    counts = [len(batch) for batch in pixels.batches()]
    chosen, firsts = choose_centres(sum(counts), most), np.cumsum([0, *counts])
    centres = [
        batch[chosen[(first <= chosen) & (chosen < first + len(batch))] - first]
        for batch, first in zip(pixels.batches(), firsts, strict=False)
    ]
    around = pixels.around(np.concatenate(centres), _RINGS_OF_A_PATCH)
    points, values = pixels.sites(around.numbers).points, pixels.values(around.numbers)
    return Patches.of_scattered(points, values, around.near, around.rows)


def _patches_on_band(context: Context, band: StoredBand, picture: Any) -> Patches:
    """Take the nodes within half a cell of the surface, of which there is one for each cell of its area."""
    from scipy.spatial import KDTree

    layout, places, values = band.layout, [], []
    for chunk in layout.chunks[:: -(-len(layout.chunks) // _CHUNKS_MEASURED)]:
        is_near = np.linalg.norm(layout.read_offset(chunk), axis=1) < 0.501
        # A fourth coordinate keeps the nodes of different sheets from being neighbours.
        sheets = layout.column(SHEET, chunk) if layout.sheets else np.zeros(len(is_near))
        places.append(np.column_stack([layout.read(CLOSEST, chunk) / layout.grid.h, 100.0 * sheets])[is_near])
        values.append(context.compute(picture.blocks[chunk][is_near]))
    points = np.concatenate(places)
    neighbours = KDTree(points).query(points, range(1, min(_NEAREST_NODES + 1, len(points)) + 1))[1]
    centres = choose_centres(len(points), MOST_SCATTERED)
    return Patches.of_scattered(points[:, :3], require_finite(np.concatenate(values)), neighbours, centres)

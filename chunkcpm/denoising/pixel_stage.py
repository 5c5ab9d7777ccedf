"""The part of a denoising that needs a file's own pixels: their sizes, and the fine layers."""

import logging
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from chunkcpm import io
from chunkcpm.denoising.averaging import SLOTS, Neighbours
from chunkcpm.denoising.finest import refined
from chunkcpm.denoising.measuring import measure
from chunkcpm.denoising.noise import Noise, channels_of
from chunkcpm.denoising.patches import ENOUGH_TILES, MOST_TILES, TILE_SIDE, Patches
from chunkcpm.io.document import Values
from chunkcpm.io.pixels import Numbers, Pixels
from chunkcpm.surfaces import Points
from chunkcpm.surfaces.sites import Sites

log = logging.getLogger(__name__)

LOG_SIZE = "log_size"

_HALO = 16
"""In pixels. Where a piece ends so far away, the result differs by much less than the noise that is left."""
_PIXELS_AT_ONCE, _VALUES_AT_ONCE = 200_000, 1 << 23
_BYTES_PER_PIXEL, _BYTES_PER_VALUE, _BYTES_IN_TABLE = 1100, 24, 8


@dataclass
class AtPixels:
    """The `PixelStage` of a denoising."""

    noises: Sequence[Noise]
    h: float
    document: io.Document
    is_measured: bool
    """Whether the noise was measured, and so may be missing from some textures."""

    @property
    def working_bytes(self) -> int:
        count, channels = self.document.pixel_sizes()[1].sum(), len(self.document.channels)
        piece = min(count, self._most) * (_BYTES_PER_PIXEL + _BYTES_PER_VALUE * channels)
        return int(piece + count * _BYTES_IN_TABLE)

    @property
    def constants(self) -> Mapping[str, Callable[[], Callable[[Sites], Values]]]:
        return {LOG_SIZE: lambda: _LogSize(self.document.pixel_size_at(), self.h)}

    def finished(self, sites: Sites, from_band: Values) -> Values:
        numbers, result = self._pixels.at(sites), np.empty_like(from_band)
        is_clean = np.zeros(len(numbers), bool)
        for texture in self._clean_textures:
            is_clean |= (texture.start <= numbers) & (numbers < texture.stop)
        result[is_clean], noisy = self._pixels.values(numbers[is_clean]), np.flatnonzero(~is_clean)
        for piece in self._pieces(noisy, numbers, sites.points) if len(noisy) else ():
            result[piece] = self._denoised(numbers[piece], from_band[piece])
        return result

    def _denoised(self, numbers: Numbers, from_band: Values) -> Values:
        around = self._pixels.around(numbers, _HALO).sorted()
        values, neighbours = self._pixels.values(around.numbers), _in_slots(around.near)
        # The rules read the band's picture only at the pixel that they decide on.
        coarse, on_lattice = values.copy(), around.numbers if _is_lattice(neighbours) else None
        coarse[around.rows] = from_band
        groups = [
            refined(values[:, at], neighbours, on_lattice, noise, coarse[:, at])[around.rows].astype(
                np.float32
            )
            for noise, at in zip(self.noises, channels_of(self.noises), strict=True)
        ]
        # Noise is never the reason why light is negative.
        return np.asarray(
            np.maximum(np.hstack(groups), np.where(values.min(axis=0) >= 0, 0, -np.inf)), np.float32
        )

    def _pieces(self, rows: NDArray[np.intp], numbers: Numbers, points: Points) -> Iterator[NDArray[np.intp]]:
        """Halve some sites in space until each piece fits with its halo, which is wide if they are sparse."""
        if len(rows) <= self._most:
            own = numbers[rows]
            halo = _HALO * max(len(self._pixels.around(own, 1).numbers) - len(own), 0)
            if (
                min(len(own) + halo * (1 + halo / (16 * len(own))), self._pixels.count) <= self._most
                or len(own) == 1
            ):
                yield rows
                return
        along = points[rows, np.ptp(points[rows[:: len(rows) // 1000 + 1]], axis=0).argmax()]
        for half in np.array_split(rows[np.argpartition(along, len(rows) // 2)], 2):
            yield from self._pieces(np.sort(half), numbers, points)

    @property
    def _most(self) -> int:
        return max(min(_PIXELS_AT_ONCE, _VALUES_AT_ONCE // len(self.document.channels)), 1 << 14)

    @cached_property
    def _clean_textures(self) -> list[range]:
        """The pixels of those that would stay as they are if each were denoised alone."""
        textures = self.document.tiles_by_texture(TILE_SIDE, MOST_TILES) if self.is_measured else ()
        clean = [
            numbers
            for numbers, tiles in textures
            if len(tiles) >= ENOUGH_TILES
            and not any(
                noise.power.any() for noise in measure(Patches.of_tiles(tiles), self.document.is_colour)
            )
        ]
        if clean:
            log.info("No noise was found in %d of the textures, which stay as they are.", len(clean))
        return clean

    @cached_property
    def _pixels(self) -> Pixels:
        return self.document.pixels()


@dataclass(frozen=True)
class _LogSize:
    """Gives log₂ of a pixel's width in cells."""

    pixel_size: Callable[[Sites], Values]
    h: float

    def __call__(self, sites: Sites) -> Values:
        # A face without texels, or without area, has no size; any will do for it.
        sizes = np.nan_to_num(self.pixel_size(sites) / self.h, nan=1.0)
        return np.asarray(np.log2(np.clip(sizes, 1e-6, 1e6)), np.float32)


def _in_slots(near: NDArray[np.int32]) -> Neighbours:
    """Give every pixel the same number of slots. The rare vertex with more neighbours goes without them."""
    if near.shape[1] >= SLOTS:
        return np.ascontiguousarray(near[:, :SLOTS], np.uint32)
    own = np.arange(len(near), dtype=np.int32)[:, None]
    return np.hstack([near, own.repeat(SLOTS - near.shape[1], axis=1)]).astype(np.uint32)


def _is_lattice(neighbours: Neighbours) -> bool:
    """Tell whether the slots are mostly an image's directions, in which each pair of steps leads back."""
    some = np.arange(0, len(neighbours), len(neighbours) // 1000 + 1)
    there = neighbours[some, ::2]
    return bool(
        np.mean((neighbours[there, np.arange(1, SLOTS, 2)] == some[:, None]) & (there != some[:, None])) > 0.5
    )

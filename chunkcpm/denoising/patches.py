"""Small patches of a picture's raw pixels, as sums of cosines."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.fft import dctn
from scipy.spatial import KDTree

from chunkcpm.surfaces import Points

Floats = NDArray[np.floating[Any]]

TILE_SIDE = 16
MOST_TILES, MOST_SCATTERED = 2048, 512
_SCATTERED_SIDE = 10


@dataclass(frozen=True)
class Patches:
    amplitudes: Floats
    """Shape (patches, waves, channels). The waves are orthonormal, so white noise keeps its deviation."""
    frequencies: Floats
    """Shape (waves, 2), in cycles a pixel."""
    means: Floats
    """Shape (patches, channels)."""
    clipped: Floats
    """Likewise: the share of values that are 0 or 1. None count if any value lies beyond those."""
    steps: Floats
    """Shape (patches, pairs, channels): differences between neighbouring pixels."""

    def __len__(self) -> int:
        return len(self.means)

    def select(self, chosen: NDArray[Any]) -> "Patches":
        others = self.means[chosen], self.clipped[chosen], self.steps[chosen]
        return Patches(self.amplitudes[chosen], self.frequencies, *others)

    @classmethod
    def of_tiles(cls, tiles: Floats) -> "Patches":
        """From an array of shape (patches, side, side, channels)."""
        count, side, _, channels = tiles.shape
        amplitudes = dctn(tiles.astype(np.float64), axes=(1, 2), norm="ortho")
        shape = (count, side * side, channels)
        steps = np.hstack([np.diff(tiles[:, ::4], axis=2).swapaxes(1, 2), np.diff(tiles[:, :, ::4], axis=1)])
        steps = steps.reshape(count, steps.shape[1] * steps.shape[2], channels)
        frequencies = _wave_numbers(side) / (2 * side)
        return cls._of(tiles.reshape(shape), amplitudes.reshape(shape), frequencies, steps)

    @classmethod
    def of_scattered(cls, points: Points, values: Floats, most: int) -> "Patches":
        """From pixels in no order. The cosines on each patch are made orthonormal, the longest first."""
        firsts = distinct(points, values)[0]
        points = points[firsts]
        side, size = _SCATTERED_SIDE, _SCATTERED_SIDE**2
        if len(points) < 2 * size:
            return cls.of_tiles(np.empty((0, side, side, values.shape[1])))
        centres = np.random.default_rng(0).choice(len(points), min(most, 2 * len(points) // size), False)
        tree = KDTree(points)
        near = tree.query(points[centres], 2 * size)[1]
        some = near[:, :size:3]
        beside = tree.query(points[some], 4)[1][..., -1]  # The very nearest may be far too near.
        steps = values[firsts[some]].astype(np.float64) - values[firsts[beside]]
        flat = _flattened(points[near] - points[centres, None])
        in_square = np.argsort(np.abs(flat).max(axis=2), axis=1, kind="stable")[:, :size]
        flat = np.take_along_axis(flat, in_square[..., None], axis=1)
        pixels = values[firsts[np.take_along_axis(near, in_square, axis=1)]].astype(np.float64)

        numbers = _wave_numbers(side)
        numbers = numbers[np.argsort(np.hypot(*numbers.T), kind="stable")]
        angles = np.pi / 2 * (1 + flat / np.abs(flat).max(axis=(1, 2), keepdims=True) * (1 - 1 / side))
        waves = np.cos(angles[..., :1] * numbers[:, 0]) * np.cos(angles[..., 1:] * numbers[:, 1])
        # A slope would leak into every cosine of so small a patch, so the longest are polynomials.
        is_long = numbers.sum(axis=1) <= 3
        waves[..., is_long] = ((angles[:, :, None] - np.pi / 2) ** numbers[is_long]).prod(axis=-1)
        amplitudes = np.linalg.qr(waves)[0].transpose(0, 2, 1) @ pixels
        return cls._of(pixels, amplitudes, numbers / (2 * side), steps)

    @classmethod
    def _of(cls, pixels: Floats, amplitudes: Floats, frequencies: Floats, steps: Floats) -> "Patches":
        clipped = ((pixels == 0) | (pixels == 1)).mean(axis=1) * ((pixels >= 0) & (pixels <= 1)).all()
        return cls(amplitudes, frequencies, pixels.mean(axis=1, dtype=np.float64), clipped, steps)


def distinct(points: Points, values: Floats) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    """Seams and soup repeat vertices: the rows that repeat no earlier one, and which of those each row is."""
    rows = np.ascontiguousarray(np.column_stack([points, values])) + 0.0  # Which turns −0 into 0.
    keys = rows.view(np.dtype((np.void, rows.shape[1] * rows.itemsize)))[:, 0]
    _, firsts, copies = np.unique(keys, return_index=True, return_inverse=True)
    order = np.argsort(firsts)
    return firsts[order], np.argsort(order)[copies]


def _wave_numbers(side: int) -> NDArray[np.int64]:
    return np.indices((side, side)).reshape(2, -1).T


def _flattened(offsets: Floats) -> Floats:
    """Each patch's points along its two longest axes."""
    centred = offsets - offsets.mean(axis=1, keepdims=True)
    return np.asarray(offsets @ np.linalg.eigh(centred.transpose(0, 2, 1) @ centred)[1][..., 1:])

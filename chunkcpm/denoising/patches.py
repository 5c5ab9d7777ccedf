"""Small patches of a picture's raw pixels, and the waves that they are made of."""

from dataclasses import dataclass, replace
from functools import cache
from itertools import combinations_with_replacement
from typing import Any

import numpy as np
from numpy.typing import NDArray

from chunkcpm.denoising.rules import Floats
from chunkcpm.surfaces import Points

TILE_SIDE = 16
ENOUGH_TILES, MOST_TILES, MOST_SCATTERED = 32, 2048, 256
SCATTERED_PIXELS = 100


@dataclass(frozen=True)
class Patches:
    pixels: Floats
    """Shape (patches, pixels, channels)."""
    trends: Floats
    """Shape (patches or 1, pixels, terms): orthonormal polynomials, which hold the shading of a patch."""
    waves: Floats
    """Shape (patches or 1, waves, pixels). They fade out towards the rim, so that a weave stays in a few of
    them, and white noise keeps its deviation in each."""
    frequencies: Floats
    """Of each wave, in cycles a pixel."""
    angles: Floats
    """Of each wave to the image's rows, from 0 to a right angle. Off a lattice they are arbitrary."""
    beside: NDArray[np.intp]
    """Shape (patches or 1, pixels): a neighbour of each pixel within its patch."""
    is_lattice: bool

    def __len__(self) -> int:
        return len(self.pixels)

    def select(self, chosen: NDArray[Any]) -> "Patches":
        if self.is_lattice:
            return replace(self, pixels=self.pixels[chosen])
        own = {name: getattr(self, name)[chosen] for name in ("pixels", "trends", "waves", "beside")}
        return replace(self, **own)

    def amplitudes(self) -> Floats:
        """Return the amplitude of each wave, in shape (patches, waves, channels)."""
        pixels = self._centred()
        if self.is_lattice:  # One product for all the patches is many times as fast.
            return np.tensordot(self.waves[0], pixels, (1, 1)).swapaxes(0, 1)
        return self.waves @ pixels

    def details(self) -> Floats:
        """Return the pixels less the shading of their patch."""
        pixels = self._centred()
        return pixels - self.trends @ (self.trends.swapaxes(1, 2) @ pixels)

    def steps(self) -> Floats:
        """Return the difference between each pixel and its neighbour."""
        return self.pixels - self.pixels[np.arange(len(self))[:, None], self.beside]

    @property
    def crosses_blocks(self) -> NDArray[np.bool_]:
        """Which of the `steps` would lead from one of JPEG's blocks into another."""
        own, side = np.arange(self.pixels.shape[1]), TILE_SIDE
        if not self.is_lattice:
            return np.ones(len(own), bool)
        return np.asarray(
            (np.array(np.divmod(own, side)) // 8 != np.array(np.divmod(self.beside[0], side)) // 8).any(
                axis=0
            )
        )

    def _centred(self) -> Floats:
        return self.pixels - self.pixels[:, :1]

    @classmethod
    def of_tiles(cls, tiles: Floats) -> "Patches":
        """Take squares of an image, in an array of shape (patches, side, side, channels)."""
        count, side, _, channels = tiles.shape
        return cls(tiles.reshape(count, side * side, channels), *_on_square(side), True)

    @classmethod
    def of_scattered(
        cls, points: Points, values: Floats, neighbours: NDArray[Any], centres: NDArray[Any]
    ) -> "Patches":
        """Grow patches from some rows along a table of neighbours. Their waves are that graph's modes."""
        members = _grown(neighbours, centres)
        if not len(members):
            return cls.of_tiles(np.empty((0, TILE_SIDE, TILE_SIDE, values.shape[1]), values.dtype))
        is_linked = (neighbours[members][..., None] == members[:, None, None]).any(axis=2)
        is_linked = (is_linked | is_linked.swapaxes(1, 2)) & ~np.eye(SCATTERED_PIXELS, dtype=bool)
        # Every pixel counts as having the usual number of links, so the modes vanish beyond the rim.
        links = is_linked.sum(axis=2)
        own = np.maximum(links, np.median(links, axis=1, keepdims=True))
        modes = np.linalg.eigh(own[..., None] * np.eye(SCATTERED_PIXELS) - is_linked)[1].swapaxes(1, 2)
        trends = _polynomials(points[members], 2)
        # By Weyl's law, the number of modes below a frequency grows as the area of its disc.
        frequencies = np.sqrt(np.arange(SCATTERED_PIXELS) / (np.pi * SCATTERED_PIXELS))
        waves = _tapered(modes, trends)
        angles = (np.arange(SCATTERED_PIXELS) % 3 + 0.5) * np.pi / 6
        return cls(values[members], trends, waves, frequencies, angles, is_linked.argmax(axis=2), False)


@cache
def _on_square(side: int) -> tuple[Floats, Floats, Floats, Floats, NDArray[np.intp]]:
    numbers = np.arange(1, side + 1)
    sines = np.sin(np.pi * np.outer(numbers, numbers) / (side + 1))
    y, x = np.indices((side, side)).reshape(2, -1)
    trends = _polynomials(np.column_stack([y, x])[None].astype(float), 1)
    frequencies = np.hypot(y + 0.5, x + 0.5) / (2 * side)
    beside = np.where((x + y) % 2, side * y + np.abs(x - 1), side * np.abs(y - 1) + x)
    return (
        trends,
        _tapered(np.kron(sines, sines)[None].astype(float), trends),
        frequencies,
        np.arctan2(y + 0.5, x + 0.5),
        beside[None],
    )


def choose_centres(pixels: int, most: int) -> NDArray[np.intp]:
    """Choose at random among so many pixels. Patches around them cover each about three times, or less."""
    count = min(most, 3 * pixels // SCATTERED_PIXELS)
    return np.sort(np.random.default_rng(0).choice(pixels, count, replace=False))


def _grown(neighbours: NDArray[Any], centres: NDArray[Any]) -> NDArray[np.intp]:
    """Search breadth first from each centre. A piece of the surface that is too small gives no patch."""
    patches = []
    for centre in centres.tolist():
        members, front = {centre: None}, [centre]
        while front and len(members) < SCATTERED_PIXELS:
            front = [p for p in dict.fromkeys(neighbours[front].ravel().tolist()) if p not in members]
            members |= dict.fromkeys(front)
        if len(members) >= SCATTERED_PIXELS:
            patches.append(list(members)[:SCATTERED_PIXELS])
    return np.array(patches, np.intp)


def _polynomials(points: Floats, degree: int) -> Floats:
    offsets = points - points.mean(axis=1, keepdims=True)
    offsets /= np.abs(offsets).max(axis=(1, 2), keepdims=True) + np.finfo(float).tiny
    factors = np.concatenate([np.ones_like(offsets[..., :1]), offsets], axis=2)
    terms = list(combinations_with_replacement(range(factors.shape[2]), degree))
    vectors, sizes, _ = np.linalg.svd(factors[..., terms].prod(axis=3), full_matrices=False)
    return np.asarray(vectors * (sizes > 1e-4 * sizes[:, :1])[:, None], np.float32)


def _tapered(modes: Floats, trends: Floats) -> Floats:
    """Multiply the modes by the first, and make them blind to the trends."""
    waves = modes * np.abs(modes[:, :1])
    waves -= waves @ trends @ trends.swapaxes(1, 2)
    return np.asarray(waves / (np.linalg.norm(waves, axis=2, keepdims=True) + 1e-12), np.float32)

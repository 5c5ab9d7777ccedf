"""A noisy picture with its truth, as an image or on the vertices of an uneven mesh. A seed decides it all."""

from dataclasses import dataclass, replace
from functools import cache

import cv2
import numpy as np
from scipy.spatial import Delaunay

from chunkcpm.denoising.averaging import SLOTS
from chunkcpm.denoising.patches import TILE_SIDE, Patches, choose_centres
from chunkcpm.io.pixels import STEPS
from fitting.cameras import Shot, shoot
from fitting.scenes import Picture, scene

SIDE = 128
_MESHES = 7


@dataclass(frozen=True)
class Example:
    shot: Shot
    is_colour: bool
    mesh: int | None
    """None for an image."""

    @classmethod
    def draw(cls, seed: tuple[int, ...], channels: int, clean_share: float) -> "Example":
        rng, side = np.random.default_rng(seed), SIDE
        is_colour = rng.random() < (0.93 if channels == 3 else 0.6)
        mesh = int(rng.integers(_MESHES)) if rng.random() < (0.15 if is_colour else 0.6) else None
        picture = scene(rng, side, is_colour)
        if mesh is not None:
            places = _mesh(mesh, side)[0][:, :2].reshape(side, side, 2).astype(np.float32)
            picture = cv2.remap(picture, places, None, cv2.INTER_LINEAR, borderMode=cv2.BORDER_REFLECT)
        if channels == 1:
            picture = np.ascontiguousarray(picture[..., 1:2])
        return cls(shoot(rng, picture, mesh is None, is_colour, rng.random() >= clean_share), is_colour, mesh)

    @property
    def neighbours(self) -> np.ndarray:
        side = len(self.shot.noisy)
        return lattice(side, side) if self.mesh is None else _mesh(self.mesh, side)[1]

    def patches(self, picture: Picture) -> Patches:
        """Cut any picture of this example's size into patches."""
        if self.mesh is None:
            return Patches.of_tiles(tiles_of(picture))
        numbered = _numbered_patches(self.mesh, len(picture))
        return replace(numbered, pixels=rows_of(picture)[numbered.pixels[..., 0]])


def rows_of(picture: Picture) -> np.ndarray:
    return picture.reshape(-1, picture.shape[2])


def tiles_of(picture: Picture) -> np.ndarray:
    down, across = (size // TILE_SIDE for size in picture.shape[:2])
    cut = picture[: down * TILE_SIDE, : across * TILE_SIDE].reshape(down, TILE_SIDE, across, TILE_SIDE, -1)
    return cut.swapaxes(1, 2).reshape(down * across, TILE_SIDE, TILE_SIDE, -1)


@cache
def lattice(height: int, width: int) -> np.ndarray:
    """Return the table of neighbours of an image's pixels."""
    own = np.arange(height * width).reshape(height, width)
    padded = np.pad(own, 1, constant_values=-1)
    table = np.stack([padded[1 + y :, 1 + x :][:height, :width] for x, y in STEPS], axis=2)
    return np.where(table < 0, own[..., None], table).reshape(-1, SLOTS).astype(np.uint32)


@cache
def _mesh(number: int, side: int) -> tuple[np.ndarray, np.ndarray]:
    """Triangulate a jittered lattice. The first is nearly regular, and the later ones ever less so.

    The last stands for values on triangles, which have three neighbours.
    """
    rng = np.random.default_rng(number)
    y, x = np.indices((side, side)).reshape(2, -1)
    flat = np.column_stack([x + 0.5 * (y % 2) * (number % 2), y])
    flat += (0.01 + 0.07 * (number % (_MESHES - 1))) * rng.normal(size=flat.shape)
    starts, linked = Delaunay(flat).vertex_neighbor_vertices
    table = np.repeat(np.arange(len(flat), dtype=np.uint32)[:, None], SLOTS, axis=1)
    for vertex, ring in enumerate(np.split(linked, starts[1:-1])):
        near = rng.permutation(ring[np.linalg.norm(flat[ring] - flat[vertex], axis=1) < 3])[:SLOTS]
        table[vertex, : len(near)] = near
    if number == _MESHES - 1:
        square = lattice(side, side)
        table[:] = np.arange(len(flat))[:, None]
        table[:, :3] = np.column_stack([square[:, :2], np.where((x + y) % 2, square[:, 3], square[:, 2])])
    return np.column_stack([flat, number * np.sin(flat[:, 0] / 9) * np.sin(flat[:, 1] / 11)]), table


@cache
def _numbered_patches(mesh: int, side: int) -> Patches:
    points, table = _mesh(mesh, side)
    return Patches.of_scattered(
        points, np.arange(len(points))[:, None], table, choose_centres(len(points), 72)
    )

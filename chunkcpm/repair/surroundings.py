"""The piece of a surface that lies around some holes. Only that needs a band."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree

from chunkcpm.surfaces import Mesh, Points, Surface
from chunkcpm.surfaces.base import lengths, unit
from chunkcpm.surfaces.sites import Sites, on_faces

_MARGIN, _LONGEST_SIDE = 2.5, 6.0
"""In cells."""
_LONGEST_ARC = 0.1
_FACES_AT_ONCE = 1 << 18


class Surroundings(NamedTuple):
    mesh: Mesh
    parents: NDArray[np.int32] | None
    """The face of the whole surface that each of the mesh's lies in, if that is a mesh."""
    holes: Sites
    """On this mesh."""

    def on_whole(self, sites: Sites) -> Sites:
        """Return sites of this mesh as sites of the whole surface."""
        assert sites.faces is not None
        return Sites(sites.points, None if self.parents is None else self.parents[sites.faces])


def surroundings(surface: Surface, holes: Sites, h: float) -> Surroundings:
    """Cut out the faces near the holes. Large ones are halved again and again, and their far parts dropped.

    A surface that is no mesh is taken to be the unit sphere.
    """
    tree, longest = KDTree(thinned(holes.points, h / 2)), _LONGEST_SIDE * h
    if isinstance(surface, Mesh):
        owners, weights = on_faces(surface, holes)
        parts = np.array_split(surface.faces, len(surface.faces) // _FACES_AT_ONCE + 1)
        is_kept = np.concatenate([_is_near(surface.vertices[part], tree, h) for part in parts])
        parents = np.flatnonzero(is_kept).astype(np.int32)
        corners, owners = surface.vertices[surface.faces[parents]], (np.cumsum(is_kept) - 1)[owners]
    else:
        corners = np.array([np.diag(signs) for signs in 1.0 - 2 * np.array([*np.ndindex(2, 2, 2)])]) + 0.0
        is_inverted = np.linalg.det(corners) < 0
        corners[is_inverted] = corners[is_inverted, ::-1]
        parents, owners, weights = np.zeros(8, np.int32), np.empty(0, np.int64), np.empty((0, 3))
        longest = min(longest, _LONGEST_ARC)
    while True:
        # Whether a side is halved depends on that side alone, so the two faces at it stay joined.
        sides = np.linalg.norm(np.roll(corners, -1, axis=1) - corners, axis=2)
        if not len(large := np.flatnonzero(sides.max(axis=1) > longest)):
            break
        start = sides[large].argmax(axis=1)
        end = (start + 1) % 3
        middles = (corners[large, start] + corners[large, end]) / 2
        middles = middles if isinstance(surface, Mesh) else unit(middles)
        halves = corners[large]
        corners[large, end], halves[np.arange(len(large)), start] = middles, middles
        _follow(owners, weights, large, start, len(corners))
        corners, parents = np.concatenate([corners, halves]), np.r_[parents, parents[large]]
        is_kept = np.ones(len(corners), bool)
        new = np.r_[large, len(corners) - len(large) : len(corners)]
        is_kept[new] = _is_near(corners[new], tree, h)
        is_kept[owners] = True
        corners, parents, owners = corners[is_kept], parents[is_kept], (np.cumsum(is_kept) - 1)[owners]
    mesh = Mesh(corners.reshape(-1, 3), np.arange(3 * len(corners)).reshape(-1, 3))
    if isinstance(surface, Mesh):
        return Surroundings(mesh, parents, Sites(holes.points, owners.astype(np.int32)))
    return Surroundings(mesh, None, Sites(mesh.closest_point(holes.points)))


def thinned(points: Points, spacing: float) -> Points:
    """Keep one of the points in each cube of this side."""
    return points[np.unique(cubes(points, spacing), return_index=True)[1]]


def cubes(points: Points, side: float) -> NDArray[np.int64]:
    """Number the cubes that the points lie in. Cubes that are two million apart may share a number."""
    x, y, z = ((points - points.min(axis=0)) // side).astype(np.int64).T & (1 << 21) - 1
    return x << 42 | y << 21 | z


def _is_near(corners: Points, tree: KDTree, h: float) -> NDArray[np.bool_]:
    middles = corners.mean(axis=1)
    reaches = _MARGIN * h + np.max([lengths(corners[:, corner] - middles) for corner in range(3)], axis=0)
    return np.asarray(tree.query(middles, distance_upper_bound=reaches.max())[0] <= reaches)


def _follow(
    owners: NDArray[np.integer], weights: Points, large: NDArray[np.intp], start: NDArray[np.intp], count: int
) -> None:
    """Move points, in place, to the halves of their faces. The half at a side's end gets a new number."""
    places = np.searchsorted(large, owners).clip(max=len(large) - 1)
    points = np.flatnonzero(large[places] == owners)
    first, second = start[places[points]], (start[places[points]] + 1) % 3
    a, b = weights[points, first], weights[points, second]
    weights[points, first], weights[points, second] = np.where(a >= b, (a - b, 2 * b), (2 * a, b - a))
    owners[points[a < b]] = count + places[points[a < b]]

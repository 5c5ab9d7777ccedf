"""Which face goes on from each side of each face. Side 3f + s runs from corner s of face f to the next.

Faces join by position, so seams and soup do not show. A side that finds no mate may still face a crack.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from chunkcpm.compiled import compiled, compiled_in_place, inlined
from chunkcpm.errors import InputError
from chunkcpm.surfaces.base import Points
from chunkcpm.surfaces.mesh import Mesh
from chunkcpm.surfaces.triangle_tree import Boxes, TriangleTree, next_leaf_near, places_in_leaf, way_to
from chunkcpm.surfaces.vectors import Vector, cross, direction, inner, minus, moved, norm, row, scaled

Numbers = NDArray[np.int32]

NONE = -1

# In cells.
_SLIVER, _WIDEST_CRACK, HAIRLINE = 1e-6, 0.5, 0.02
# Cosines between the co-normals of two sides: −1 where the surface goes straight on, and 1 for a leaf's two
# faces.
_FLAT_FOLD, _NEARLY_FLAT_FOLD, _SHARP_FOLD = math.cos(math.radians(0.05)), math.cos(math.radians(1)), 0.5
_MOST_FACES_AT_AN_EDGE = 32


class Web(NamedTuple):
    """The faces that carry a picture, and how they hang together."""

    vertices: Points
    faces: Numbers
    mesh_faces: Numbers
    """Each face's number in the mesh."""
    across: Numbers
    """For each side, the side that it joins; for an open one, that across the crack at its middle, or NONE.
    """
    is_open: NDArray[np.bool_]
    gaps: NDArray[np.float32]
    """The width of that crack."""
    open_sides: Boxes
    h: float


def join(mesh: Mesh, h: float) -> Web:
    kept = np.flatnonzero(_heights(mesh.vertices, mesh.faces) > _SLIVER * h).astype(np.int32)
    if not len(kept):
        raise InputError(f"h is {h:g}, a million times as large as the mesh's faces: give a smaller h")
    across, is_stray = _mates(mesh.vertices, mesh.faces[kept], mesh.twins)
    if is_stray.any():
        kept = kept[~is_stray]
        across, _ = _mates(mesh.vertices, mesh.faces[kept], mesh.twins)
    faces, is_open = mesh.faces[kept], across == NONE
    # A tree needs a member, and one that is not open is passed over.
    sides = (np.flatnonzero(is_open) if is_open.any() else np.zeros(1)).astype(np.int32)
    boxes = TriangleTree(mesh.vertices, corners_of(faces, sides)[:, [0, 1, 1]].copy()).boxes
    boxes, gaps = boxes._replace(numbers=sides[boxes.numbers]), np.zeros(len(across), np.float32)
    web = Web(mesh.vertices, faces, kept, across, is_open, gaps, boxes, h)
    _bridge_middles(web)
    return web


def corners_of(faces: Numbers, sides: NDArray[np.integer]) -> Numbers:
    """Each side's start and end, and the corner opposite."""
    return faces[sides[:, None] // 3, (sides[:, None] + np.arange(3)) % 3]


def doubled_areas(vertices: Points, faces: Numbers) -> Points:
    """Along the faces' normals."""
    a, b, c = (vertices.take(corner, axis=0) for corner in faces.T)
    return np.cross(b - a, c - a)


@inlined
def ends_of(vertices: Points, faces: Numbers, side: int) -> tuple[Vector, Vector]:
    return row(vertices, faces[side // 3, side % 3]), row(vertices, faces[side // 3, (side + 1) % 3])


@inlined
def doubled_area(vertices: Points, faces: Numbers, face: int) -> Vector:
    """Along the face's normal."""
    first = row(vertices, faces[face, 0])
    return cross(minus(row(vertices, faces[face, 1]), first), minus(row(vertices, faces[face, 2]), first))


@inlined
def frame_of(vertices: Points, faces: Numbers, side: int) -> tuple[Vector, Vector]:
    """Unit vectors along a side, and out of its face."""
    start, end = ends_of(vertices, faces, side)
    along = direction(minus(end, start))
    return along, direction(cross(along, doubled_area(vertices, faces, side // 3)))


@inlined
def normals_across(vertices: Points, faces: Numbers, side: int, mate: int) -> tuple[Vector, Vector]:
    """Give the unit normal of a side's face, and what becomes of it on the way into its mate's."""
    along, outward = frame_of(vertices, faces, side)
    mate_along, mate_outward = frame_of(vertices, faces, mate)
    return cross(along, outward), scaled(-np.sign(inner(along, mate_along)), cross(mate_along, mate_outward))


@compiled_in_place
def bridge(web: Web, side: int, point: Vector) -> tuple[int, Vector]:
    """From a point of an open side: the side across the crack, or NONE at a rim; and the way there."""
    tree, (along, outward) = web.open_sides, frame_of(web.vertices, web.faces, side)
    best, best_way, best_gap = NONE, (0.0, 0.0, 0.0), _WIDEST_CRACK * web.h
    leaf = next_leaf_near(tree.boxes, 0, point, best_gap)
    while leaf:
        first, end = places_in_leaf(tree, leaf)
        for place in range(first, end):
            other, way = tree.numbers[place] + 0, way_to(tree, place, point)
            gap = norm(way)
            if gap >= best_gap or other // 3 == side // 3 or not web.is_open[other]:
                continue
            other_along, other_outward = frame_of(web.vertices, web.faces, other)
            fold = inner(outward, other_outward)
            # Not the next side along this very rim, nor the far side of a narrow strip.
            is_opposite = abs(inner(way, other_along)) <= 0.1 * gap + _SLIVER * web.h
            is_ahead = inner(way, minus(outward, other_outward)) > -0.4 * _WIDEST_CRACK * web.h
            is_fold = fold < _NEARLY_FLAT_FOLD and gap < HAIRLINE * web.h
            if is_fold:  # So it seems at a corner of a flat rim too, where the faces would lie on each other.
                normal, onward = normals_across(web.vertices, web.faces, side, other)
                is_fold = inner(normal, onward) > -_FLAT_FOLD
            if is_opposite and is_ahead and abs(inner(along, other_along)) > 0.45 and (fold < 0.1 or is_fold):
                best, best_way, best_gap = other, way, gap
        leaf = next_leaf_near(tree.boxes, leaf, point, best_gap)
    return best, best_way


@compiled_in_place
def _bridge_middles(web: Web) -> None:
    for side in range(len(web.across)):
        if web.is_open[side]:
            start, end = ends_of(web.vertices, web.faces, side)
            web.across[side], way = bridge(web, side, moved(scaled(0.5, start), 0.5, end))
            web.gaps[side] = norm(way)


@compiled
def _heights(vertices: Points, faces: Numbers) -> NDArray[np.float64]:
    heights = np.empty(len(faces))
    for face in range(len(faces)):
        longest = 1e-300
        for side in range(3 * face, 3 * face + 3):
            start, end = ends_of(vertices, faces, side)
            longest = max(longest, norm(minus(end, start)))
        heights[face] = norm(doubled_area(vertices, faces, face)) / longest
    return heights


def _mates(vertices: Points, faces: Numbers, twins: Numbers) -> tuple[Numbers, NDArray[np.bool_]]:
    """The mate of each side, and which faces are stray copies of a face that has mates."""
    places = twins[faces]
    start, end = places.ravel(), np.roll(places, -1, axis=1).ravel()
    keys = np.minimum(start, end).astype(np.int64) * len(vertices) + np.maximum(start, end)
    sides = np.argsort(keys)
    bounds = np.flatnonzero(np.diff(keys[sides], prepend=-1, append=-1))
    del keys
    crowds = np.diff(bounds)
    crowd_at = np.zeros(len(sides), np.int32)
    crowd_at[sides] = np.repeat(crowds, crowds)
    crowd_at_face = np.maximum(np.maximum(crowd_at[::3], crowd_at[1::3]), crowd_at[2::3])

    crowded, original = np.flatnonzero(crowd_at_face > 2), np.arange(len(faces))
    _, first, copy_of = np.unique(np.sort(places[crowded]), axis=0, return_index=True, return_inverse=True)
    original[crowded] = crowded[first[copy_of.ravel()]]
    is_copy = original != np.arange(len(faces))

    across = _pair(vertices, faces, sides, bounds, crowd_at_face > 3, is_copy)
    has_mate = (across.reshape(-1, 3) != NONE).any(axis=1)
    return across, is_copy & ~has_mate & has_mate[original]


@compiled
def _pair(
    vertices: Points,
    faces: Numbers,
    sides: NDArray[np.intp],
    bounds: NDArray[np.intp],
    is_layered: NDArray[np.bool_],
    is_copy: NDArray[np.bool_],
) -> Numbers:
    """Among the sides of each edge, join the two that fit best, again and again."""
    across = np.full(len(sides), NONE, np.int32)
    for edge in range(len(bounds) - 1):
        first, end = bounds[edge], bounds[edge + 1]
        for _ in range((end - first) // 2 if end - first <= _MOST_FACES_AT_AN_EDGE else 0):
            best = 0.0, 0, 0
            for one in range(first, end):
                for other in range(one + 1, end):
                    a, b = min(sides[one], sides[other]), max(sides[one], sides[other])
                    if across[a] == NONE and across[b] == NONE:
                        fit = _fit(vertices, faces, a, b, is_layered, is_copy)
                        if (fit, a - b, -a) > (best[0], best[1] - best[2], -best[1]) and fit > 0:
                            best = fit, a, b
            if best[0] > 0:
                across[best[1]], across[best[2]] = best[2], best[1]
    return across


@inlined
def _fit(
    vertices: Points,
    faces: Numbers,
    a: int,
    b: int,
    is_layered: NDArray[np.bool_],
    is_copy: NDArray[np.bool_],
) -> float:
    """0 for the two faces of a leaf.

    Shared vertex numbers count most, then winding, and straightness least.
    """
    (along_a, outward_a), (along_b, outward_b) = frame_of(vertices, faces, a), frame_of(vertices, faces, b)
    fold = inner(outward_a, outward_b)
    if fold > (_SHARP_FOLD if is_layered[a // 3] or is_layered[b // 3] else _FLAT_FOLD):
        return 0.0
    start, end = faces[a // 3, a % 3], faces[a // 3, (a + 1) % 3]
    other_start, other_end = faces[b // 3, b % 3], faces[b // 3, (b + 1) % 3]
    shares_numbers = min(start, end) == min(other_start, other_end) and max(start, end) == max(
        other_start, other_end
    )
    winds_alike, is_same_layer = inner(along_a, along_b) < 0, is_copy[a // 3] == is_copy[b // 3]
    return 16 * shares_numbers + 8 * winds_alike + 4 * is_same_layer + 2 - np.rint(100 * fold) / 100

"""Rivals: patches that cannot share a band, because one rises too near the other's tangent plane.

A surface whose normals do not meet within a distance r keeps within d²/2r of its tangent plane, at a distance
d.
"""

import numpy as np
from numpy.typing import NDArray

from chunkcpm.compiled import compiled, inlined
from chunkcpm.surfaces.sheets.joins import Numbers, Web
from chunkcpm.surfaces.sheets.patches import Relief
from chunkcpm.surfaces.triangle_tree import Boxes, next_leaf_near, places_in_leaf, way_to
from chunkcpm.surfaces.vectors import Vector, inner, minus, moved, norm, put, row, scaled

# In cells. Within the slope, facets and noise pass for smooth. Layers are rivals up to `_REACH` apart.
_CLEARANCE, _SLOPE, _NOISE = 5.0, 0.25, 0.15
_REACH = 2 * _CLEARANCE * (1 - _SLOPE)
_PROBE_RADIUS = 2.0
_DEEPEST_SPLIT = 64


@compiled
def find_rivals(
    web: Web, tree: Boxes, relief: Relief, patches: Numbers, by_patch: NDArray[np.intp]
) -> tuple[NDArray[np.int64], NDArray[np.bool_]]:
    """Pairs of rivals as 2³²a + b, and whether each patch lies above itself, as a screw's thread does."""
    count, h = patches.max() + 1, web.h
    rival_of, overlaps, pairs = np.full(count, -1, np.int32), np.zeros(count, np.bool_), [np.int64(0)][:0]
    pieces = np.empty((3 * _DEEPEST_SPLIT, 3))
    for face in by_patch:
        if not relief.heads_tile[face]:
            continue
        own, normal, top, is_whole = patches[face], row(relief.normals, face), 3, True
        for corner in range(3):
            put(pieces, corner, row(web.vertices, web.faces[face, corner]))
        # A large face is halved for as long as a patch near it is in doubt.
        while top:
            top -= 3
            a, b, c = _longest_side_first(row(pieces, top), row(pieces, top + 1), row(pieces, top + 2))
            centre = moved(moved(scaled(1 / 3, a), 1 / 3, b), 1 / 3, c)
            radius = max(norm(minus(a, centre)), norm(minus(b, centre)))
            is_large, in_doubt = radius > _PROBE_RADIUS * h and top + 6 <= len(pieces), False
            reach = _REACH * h + is_large * radius
            leaf = next_leaf_near(tree.boxes, 0, centre, reach)
            while leaf:
                first, end = places_in_leaf(tree, leaf)
                for place in range(first, end):
                    other = patches[tree.numbers[place]]
                    if other == own:
                        if is_whole and _may_lie_above(tree, place, centre, normal, h):
                            overlaps[own] |= _lies_above(way_to(tree, place, centre), normal, h)
                    elif rival_of[other] != own:
                        way = way_to(tree, place, centre)
                        if _intrudes(scaled(1 / h, way), normal):
                            rival_of[other] = own
                            pairs.append(np.int64(own) << 32 | other)
                        else:
                            in_doubt |= norm(way) < reach
                leaf = next_leaf_near(tree.boxes, leaf, centre, reach)
            is_whole = False
            if is_large and in_doubt:
                middle = moved(scaled(0.5, a), 0.5, b)
                for point in (a, middle, c, middle, b, c):
                    put(pieces, top, point)
                    top += 1
    return np.array(pairs), overlaps


@inlined
def _intrudes(way: Vector, normal: Vector) -> bool:
    distance, height = norm(way), abs(inner(way, normal))
    is_upright = height >= 0.98 * distance - 1e-6
    return height + 1e-6 >= distance * (distance / (2 * _CLEARANCE) + _SLOPE) and (
        is_upright or height > _NOISE
    )


@inlined
def _may_lie_above(tree: Boxes, place: int, centre: Vector, normal: Vector, h: float) -> bool:
    corner = minus(row(tree.vertices, tree.triangles[place, 0]), centre)
    return abs(inner(corner, normal)) > 0.5 * h


@inlined
def _lies_above(way: Vector, normal: Vector, h: float) -> bool:
    return 0.5 * h < norm(way) < _REACH * h and abs(inner(way, normal)) > 0.97 * norm(way)


@inlined
def _longest_side_first(a: Vector, b: Vector, c: Vector) -> tuple[Vector, Vector, Vector]:
    ab, bc, ca = norm(minus(a, b)), norm(minus(b, c)), norm(minus(c, a))
    return (a, b, c) if ab >= max(bc, ca) else (b, c, a) if bc >= ca else (c, a, b)

"""Rivals: patches that cannot share a band, because one rises too near the other's tangent plane.

A surface whose normals do not meet within a distance r keeps within d²/2r of its tangent plane, at a distance
d.
"""

import numpy as np
from numpy.typing import NDArray

from chunkcpm.compiled import compiled, inlined
from chunkcpm.surfaces.base import Points
from chunkcpm.surfaces.sheets.joins import NONE, Numbers, Web
from chunkcpm.surfaces.sheets.patches import Relief
from chunkcpm.surfaces.triangle_tree import (
    Boxes,
    box_distance,
    from_centre,
    node_after,
    places_in_leaf,
    way_to,
)
from chunkcpm.surfaces.vectors import Vector, cross, inner, minus, moved, norm, put, row, scaled

# In cells. Within the slope, facets and noise pass for smooth. Layers are rivals up to `_REACH` apart.
_CLEARANCE, _SLOPE, _NOISE = 6.25, 0.4, 0.15
_REACH = 2 * _CLEARANCE * (1 - _SLOPE)
_PROBE_RADIUS, _PROBE_SPACING, _NEAREST_TURN = 2.0, 1.5, 0.5
_DEEPEST_SPLIT = 64


@compiled
def find_rivals(
    web: Web, tree: Boxes, relief: Relief, patches: Numbers, probes: NDArray[np.intp]
) -> NDArray[np.int64]:
    """Pairs of patches as 2³²a + b. `probes` are the faces to look from, patch by patch."""
    h, leaves, patch_at = web.h, len(tree.boxes) // 2, patches[tree.numbers]
    sole_patch = _sole_patches(tree, patch_at)
    rival_of, pairs = np.full(patches.max() + 1, NONE, np.int32), [np.int64(0)][:0]
    pieces, last_patch, last_centre = np.empty((3 * _DEEPEST_SPLIT, 3)), NONE, (0.0, 0.0, 0.0)
    for face in probes:
        own, normal, top = patches[face], row(relief.normals, face), 3
        rival_of[own] = own
        for corner in range(3):
            put(pieces, corner, row(web.vertices, web.faces[face, corner]))
        # A large face is halved for as long as a patch near it is in doubt.
        while top:
            top -= 3
            a, b, c = _longest_side_first(row(pieces, top), row(pieces, top + 1), row(pieces, top + 2))
            centre = moved(moved(scaled(1 / 3, a), 1 / 3, b), 1 / 3, c)
            radius = max(norm(minus(a, centre)), norm(minus(b, centre)))
            slack = radius if radius > _PROBE_RADIUS * h and top + 6 <= len(pieces) else 0.0
            if not slack and own == last_patch and norm(minus(centre, last_centre)) < _PROBE_SPACING * h:
                continue
            node, in_doubt, last_patch, last_centre = 1, False, own, centre
            while node:
                is_known = sole_patch[node] != NONE and rival_of[sole_patch[node]] == own
                if is_known or not _box_may_intrude(tree.boxes, node, centre, normal, slack, h):
                    node = node_after(node)
                    continue
                if node < leaves:
                    node *= 2
                    continue
                first, end = places_in_leaf(tree, node)
                for place in range(first, end):
                    if rival_of[patch_at[place]] != own:
                        way = way_to(tree, place, centre)
                        if _intrudes(scaled(1 / h, way), normal):
                            rival_of[patch_at[place]] = own
                            pairs.append(np.int64(own) << 32 | patch_at[place])
                        elif slack:
                            height = _greatest_height(tree, place, centre, normal)
                            in_doubt |= _is_above_bowl(height / h, (norm(way) - slack) / h)
                node = node_after(node)
            if in_doubt:
                middle = moved(scaled(0.5, a), 0.5, b)
                for point in (a, middle, c, middle, b, c):
                    put(pieces, top, point)
                    top += 1
    return np.array(pairs)


@compiled
def find_wound(
    tree: Boxes, relief: Relief, patches: Numbers, axes: Points, probes: NDArray[np.intp], h: float
) -> NDArray[np.bool_]:
    """Whether each patch lies above itself along its axis, as a screw's thread does."""
    leaves, patch_at, is_wound = len(tree.boxes) // 2, patches[tree.numbers], np.zeros(len(axes), np.bool_)
    for face in probes:
        own, centre, node = patches[face], row(relief.centres, face), 1
        axis = scaled(_REACH * h, row(axes, own))
        while node and not is_wound[own]:
            if not _meets_box(tree.boxes, node, centre, axis):
                node = node_after(node)
            elif node < leaves:
                node *= 2
            else:
                first, end = places_in_leaf(tree, node)
                for place in range(first, end):
                    if patch_at[place] == own:
                        is_wound[own] |= _NEAREST_TURN / _REACH < _crossing(tree, place, centre, axis) < 1
                node = node_after(node)
    return is_wound


@compiled
def _sole_patches(tree: Boxes, patch_at: Numbers) -> Numbers:
    """For each node of the tree, the patch of all its triangles, or NONE."""
    leaves, sole = len(tree.boxes) // 2, np.full(len(tree.boxes), NONE, np.int32)
    for leaf in range(leaves, 2 * leaves):
        first, end = places_in_leaf(tree, leaf)
        for place in range(first, end):
            sole[leaf] = patch_at[place] if place == first or sole[leaf] == patch_at[place] else NONE
    for node in range(leaves - 1, 0, -1):
        sole[node] = sole[2 * node] if sole[2 * node] == sole[2 * node + 1] else NONE
    return sole


@inlined
def _is_above_bowl(height: float, distance: float) -> bool:
    distance = max(distance, 0.0)
    return distance <= _REACH and height + 1e-6 >= distance * (distance / (2 * _CLEARANCE) + _SLOPE)


@inlined
def _intrudes(way: Vector, normal: Vector) -> bool:
    distance, height = norm(way), abs(inner(way, normal))
    return _is_above_bowl(height, distance) and (height >= 0.98 * distance - 1e-6 or height > _NOISE)


@inlined
def _box_may_intrude(
    boxes: Points, node: int, centre: Vector, normal: Vector, slack: float, h: float
) -> bool:
    height = abs(inner(from_centre(boxes, node, centre), normal))
    for axis in range(3):
        height += abs(normal[axis]) * (boxes[node, 3 + axis] - boxes[node, axis]) / 2
    return _is_above_bowl(height * (1 / h), (np.sqrt(box_distance(boxes, node, centre)) - slack) * (1 / h))


@inlined
def _greatest_height(tree: Boxes, place: int, centre: Vector, normal: Vector) -> float:
    height = 0.0
    for corner in range(3):
        height = max(
            height, abs(inner(minus(row(tree.vertices, tree.triangles[place, corner]), centre), normal))
        )
    return height


@inlined
def _meets_box(boxes: Points, node: int, centre: Vector, axis: Vector) -> bool:
    """Of the line from centre − axis to centre + axis."""
    first, last = -1.0, 1.0
    for along in range(3):
        pace = 1 / (axis[along] or 1e-300)
        low, high = (
            (boxes[node, along] - centre[along]) * pace,
            (boxes[node, 3 + along] - centre[along]) * pace,
        )
        first, last = max(first, min(low, high)), min(last, max(low, high))
    return first <= last


@inlined
def _crossing(tree: Boxes, place: int, centre: Vector, axis: Vector) -> float:
    """|t| where centre + t·axis passes through the triangle, or 0."""
    one, two, three = row(tree.triangles, place)
    a, b = minus(row(tree.vertices, one), centre), minus(row(tree.vertices, two), centre)
    c = minus(row(tree.vertices, three), centre)
    u, v, w = inner(cross(b, c), axis), inner(cross(c, a), axis), inner(cross(a, b), axis)
    is_inside = min(u, v, w) >= 0 or max(u, v, w) <= 0
    return abs(inner(cross(a, b), c) / (u + v + w)) if is_inside else 0.0


@inlined
def _longest_side_first(a: Vector, b: Vector, c: Vector) -> tuple[Vector, Vector, Vector]:
    ab, bc, ca = norm(minus(a, b)), norm(minus(b, c)), norm(minus(c, a))
    return (a, b, c) if ab >= max(bc, ca) else (b, c, a) if bc >= ca else (c, a, b)

"""Compiled walks over a textured mesh. They go straight on in the image, and unfold the mesh at a seam.

Side 3f + s runs from corner s of face f to the next. Positions are in the texels of a face's own image.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from chunkcpm.compiled import compiled, compiled_in_place, inlined
from chunkcpm.surfaces.sheets.joins import NONE, Web, bridge, doubled_area, ends_of, frame_of
from chunkcpm.surfaces.vectors import Vector, cross, inner, minus, moved, put, row, scaled

Array = NDArray[Any]

INSIDE, SEAM, RIM = 0, 1, 2
"""What a side is to its chart, and likewise the last of those that a walk has met."""

_MOST_FACES = 64


class Sides(NamedTuple):
    """The sides of the textured faces, which are the first faces of the web's mesh."""

    faces: NDArray[np.int32]
    corners: NDArray[np.float32]
    """Shape (m, 3, 2), in texels."""
    mates: NDArray[np.int32]
    kinds: NDArray[np.uint8]
    cracks: NDArray[np.int32]
    """For a side that faces a crack, its number in the web; otherwise NONE."""


@inlined
def _weights(corners: Array, face: int, x: float, y: float) -> Vector:
    """Return the barycentric coordinates of a position, or NaN if the face has no area in its image."""
    ax, ay = corners[face, 0, 0] - x, corners[face, 0, 1] - y
    bx, by = corners[face, 1, 0] - x, corners[face, 1, 1] - y
    cx, cy = corners[face, 2, 0] - x, corners[face, 2, 1] - y
    a, b, c = bx * cy - by * cx, cx * ay - cy * ax, ax * by - ay * bx
    return scaled(1 / (a + b + c) if abs(a + b + c) > 1e-9 else np.nan, (a, b, c))


@inlined
def _position(corners: Array, face: int, weights: Vector) -> tuple[float, float]:
    x = y = 0.0
    for corner in range(3):
        x += weights[corner] * corners[face, corner, 0]
        y += weights[corner] * corners[face, corner, 1]
    return x, y


@inlined
def _on_side(side: int, share: float) -> Vector:
    """Return the barycentric coordinates of the point at this share of a side's length."""
    weights = (1 - share, share, 0.0)
    return weights[-(side % 3)], weights[1 - side % 3], weights[2 - side % 3]


@compiled_in_place
def _across(web: Web, sides: Sides, side: int, share: float) -> tuple[int, float]:
    """Return the side that goes on from a point of this one, or NONE, and the share of its length there."""
    start, end = ends_of(web.vertices, sides.faces, side)
    point, mate = moved(start, share, minus(end, start)), sides.mates[side] + 0
    if sides.cracks[side] != NONE:
        found, _ = bridge(web, sides.cracks[side] + 0, point)
        if found != NONE and web.mesh_faces[found // 3] < len(sides.corners):
            mate = 3 * web.mesh_faces[found // 3] + found % 3
    if mate == NONE:
        return NONE, 0.0
    start, end = ends_of(web.vertices, sides.faces, mate)
    along = minus(end, start)
    return mate, min(max(inner(minus(point, start), along) / inner(along, along), 0.0), 1.0)


@inlined
def _unfolded(vertices: Array, faces: Array, side: int, mate: int, change: Vector) -> Vector:
    """Turn a change of barycentric coordinates about the edge, from one side's face into its mate's."""
    face, other = side // 3, mate // 3
    origin = row(vertices, faces[face, 0])
    way = scaled(change[1], minus(row(vertices, faces[face, 1]), origin))
    way = moved(way, change[2], minus(row(vertices, faces[face, 2]), origin))
    along, outward = frame_of(vertices, faces, side)
    other_along, other_outward = frame_of(vertices, faces, mate)
    sense = math.copysign(1.0, inner(along, other_along))
    way = moved(scaled(sense * inner(way, along), other_along), -inner(way, outward), other_outward)
    origin, normal = row(vertices, faces[other, 0]), doubled_area(vertices, faces, other)
    normal = scaled(1 / inner(normal, normal), normal)
    second = inner(cross(way, minus(row(vertices, faces[other, 2]), origin)), normal)
    third = inner(cross(minus(row(vertices, faces[other, 1]), origin), way), normal)
    return -second - third, second, third


@compiled_in_place
def _walk(web: Web, sides: Sides, face: int, here: Vector, x: float, y: float) -> tuple[int, Vector, int]:
    """Walk from a point of a face towards a position in its image, and return the end and what was met."""
    met, entry = INSIDE, NONE
    for _ in range(_MOST_FACES):
        goal = _weights(sides.corners, face, x, y)
        side, part = int(np.int64(NONE)), 1.0  # A literal would compile the helpers twice.
        for corner in range(3):
            opposite = 3 * face + (corner + 1) % 3
            if goal[corner] < -1e-9 and opposite != entry:
                reached = here[corner] / (here[corner] - goal[corner])
                if reached < part:
                    side, part = opposite, reached
        if side == NONE:
            return face, here if math.isnan(goal[0]) else goal, met
        here = moved(here, part, minus(goal, here))
        share = min(max(here[(side + 1) % 3], 0.0), 1.0)
        entry, share = _across(web, sides, side, share)
        if entry == NONE:
            return face, here, RIM
        rest = minus(goal, here)
        face, here = entry // 3, _on_side(entry, share)
        if sides.kinds[side] == SEAM:
            rest = _unfolded(web.vertices, sides.faces, side, entry, rest)
            (x, y), met = _position(sides.corners, face, moved(here, 1.0, rest)), SEAM
    return face, here, met


@compiled
def walk(web: Web, sides: Sides, faces: Array, weights: Array, goals: Array) -> tuple[Array, Array, Array]:
    """Walk from points towards positions in their images. Return the faces, weights and what each met."""
    ends, end_weights = np.empty(len(faces), np.int64), np.empty((len(faces), 3))
    met = np.empty(len(faces), np.uint8)
    for one in range(len(faces)):
        start, x, y = row(weights, one), goals[one, 0], goals[one, 1]
        ends[one], end, met[one] = _walk(web, sides, faces[one], start, x, y)
        put(end_weights, one, end)
    return ends, end_weights, met


@compiled
def seam_points(web: Web, sides: Sides, chosen: Array, counts: Array, total: int) -> tuple[Array, Array]:
    """Spread points evenly along sides, and return their faces and weights on both banks of the seam."""
    faces, weights = np.empty((2, total), np.int64), np.empty((2, total, 3))
    point = 0
    for number, side in enumerate(chosen):
        for step in range(counts[number]):
            share = (step + 0.5) / counts[number]
            mate, mate_share = _across(web, sides, side, share)
            faces[0, point], faces[1, point] = side // 3, mate // 3
            put(weights[0], point, _on_side(side, share))
            put(weights[1], point, _on_side(mate, mate_share))
            point += 1
    return faces, weights


@compiled
def classify_sides(places: Array, faces: Array, corners: Array, images: Array, mates: Array) -> Array:
    """A side is inside its chart if its mate has the same UVs, and does not fold back over it."""
    kinds = np.full(len(mates), RIM, np.uint8)
    for side, mate in enumerate(mates):
        if mate == NONE:
            continue
        face, start, end = side // 3, side % 3, (side + 1) % 3
        other, other_start, other_end = mate // 3, mate % 3, (mate + 1) % 3
        if places[faces[face, start]] != places[faces[other, other_start]]:
            other_start, other_end = other_end, other_start
        is_inside = images[face] == images[other]
        for own, theirs in ((start, other_start), (end, other_end)):
            is_inside &= places[faces[face, own]] == places[faces[other, theirs]]
            for axis in range(2):
                is_inside &= abs(corners[face, own, axis] - corners[other, theirs, axis]) < 1e-3
        x, y = corners[other, (mate + 2) % 3, 0], corners[other, (mate + 2) % 3, 1]
        is_folded = _weights(corners, face, np.float64(x), np.float64(y))[(side + 2) % 3] > 0
        kinds[side] = INSIDE if is_inside and not is_folded else SEAM
    return kinds

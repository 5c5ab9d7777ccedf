"""Grow patches: connected faces whose normals, judged at the scale of a cell, lie in one cone."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from chunkcpm.compiled import compiled, inlined
from chunkcpm.surfaces.base import Points, lengths, unit
from chunkcpm.surfaces.sheets.joins import NONE, Numbers, Web, doubled_area, ends_of
from chunkcpm.surfaces.vectors import inner, minus, moved, norm, put, row

CREASE = math.cos(math.radians(40))
"""Faces whose normals have a smaller cosine meet at a crease."""

CONE = math.cos(math.radians(25))

_TILE_RADIUS, _TILE_CONE = 0.6, math.cos(math.radians(60))


class Relief(NamedTuple):
    """Of each face. A *tile* is a group of faces about one cell wide, or one larger face."""

    centres: Points
    areas: NDArray[np.float64]
    normals: Points
    """The mean over the face's tile, on the side that the face's own winding gives."""
    heads_tile: NDArray[np.bool_]
    signs: NDArray[np.int8]
    """For each side: −1 if the face across it is wound the other way."""


def survey(web: Web) -> Relief:
    centres, doubled, signs = _measure(web)
    areas, normals = lengths(doubled) / 2, unit(doubled)
    own = Relief(centres, areas, normals, np.ones(len(areas), bool), signs)
    reach = np.full(len(areas), _TILE_RADIUS * web.h)
    tiles, sides, heads = _grow(web, own, np.argsort(-areas, kind="stable"), _TILE_CONE, -1.0, reach)
    heads_tile = np.zeros(len(areas), bool)
    heads_tile[heads] = True
    return own._replace(
        normals=sides[:, None] * mean_normals(own, tiles, sides)[tiles], heads_tile=heads_tile
    )


def flattest_first(web: Web, relief: Relief) -> NDArray[np.intp]:
    return np.lexsort((-relief.areas, np.round(_bending(web, relief), 6)))


def grow_patches(
    web: Web, relief: Relief, seeds: NDArray[np.intp], reach: NDArray[np.float64]
) -> tuple[Numbers, NDArray[np.int8]]:
    """Each face's patch, and whether it is wound like the patch's first face.

    No face lies beyond its `reach` from that.
    """
    return _grow(web, relief, seeds, CONE, CREASE, reach)[:2]


def mean_normals(relief: Relief, groups: Numbers, sides: NDArray[np.int8]) -> Points:
    weights = relief.areas * sides
    return unit(np.stack([np.bincount(groups, weights * along) for along in relief.normals.T], axis=1))


@inlined
def agreement(web: Web, relief: Relief, side: int) -> float:
    """The cosine between the normals on both sides of an edge."""
    return relief.signs[side] * inner(
        row(relief.normals, side // 3), row(relief.normals, web.across[side] // 3)
    )


@compiled
def _measure(web: Web) -> tuple[Points, Points, NDArray[np.int8]]:
    centres, doubled = np.zeros((len(web.faces), 3)), np.empty((len(web.faces), 3))
    signs = np.ones(len(web.across), np.int8)
    for side in range(len(web.across)):
        start, end = ends_of(web.vertices, web.faces, side)
        put(centres, side // 3, moved(row(centres, side // 3), 1 / 3, start))
        if side % 3 == 0:
            put(doubled, side // 3, doubled_area(web.vertices, web.faces, side // 3))
        if web.across[side] != NONE:
            other_start, other_end = ends_of(web.vertices, web.faces, np.int64(web.across[side]))
            signs[side] = -1 if inner(minus(end, start), minus(other_end, other_start)) > 0 else 1
    return centres, doubled, signs


@compiled
def _bending(web: Web, relief: Relief) -> NDArray[np.float64]:
    bending = np.zeros(len(web.faces))
    for side in range(len(web.across)):
        if web.across[side] != NONE:
            bending[side // 3] += 1 - agreement(web, relief, side)
    return bending


@compiled
def _grow(
    web: Web, relief: Relief, seeds: NDArray[np.intp], cone: float, crease: float, reach: NDArray[np.float64]
) -> tuple[Numbers, NDArray[np.int8], Numbers]:
    """Breadth first from each seed that is still free, within a cone about its normal."""
    count = len(seeds)
    groups, sides = np.full(count, NONE, np.int32), np.ones(count, np.int8)
    queue, heads, made = np.empty(count, np.int32), np.empty(count, np.int32), 0
    for seed in seeds:
        if groups[seed] != NONE:
            continue
        groups[seed], heads[made], queue[0], done, queued = made, seed, seed, 0, 1
        axis = row(relief.normals, seed)
        while done < queued:
            face, done = queue[done], done + 1
            for side in range(3 * face, 3 * face + 3):
                other = web.across[side] // 3
                if other == NONE or groups[other] != NONE or agreement(web, relief, side) < crease:
                    continue
                sign = sides[face] * relief.signs[side]
                distance = norm(minus(row(relief.centres, other), row(relief.centres, seed)))
                if sign * inner(row(relief.normals, other), axis) >= cone and distance <= reach[other]:
                    groups[other], sides[other], queue[queued], queued = made, sign, other, queued + 1
        made += 1
    return groups, sides, heads[:made]

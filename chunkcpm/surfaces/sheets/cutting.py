"""Cut a mesh into patches, then put together again all that can share a band."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import coo_array, csgraph

from chunkcpm.surfaces.base import dot, lengths
from chunkcpm.surfaces.sheets.joins import NONE, Numbers, Web, corners_of
from chunkcpm.surfaces.sheets.patches import (
    CREASE,
    Relief,
    flattest_first,
    grow_patches,
    mean_normals,
    survey,
)
from chunkcpm.surfaces.sheets.rivals import find_rivals, find_wound
from chunkcpm.surfaces.triangle_tree import Boxes, TriangleTree

# In cells. A sheet costs some hundred nodes, however small it is.
_SPECK_AREA, _SPECK_FOLD, _LONG_CREASE = 1.0, 0.5, 1.0
_ORDERED_AREA = 4000.0


class _Borders(NamedTuple):
    """Between two groups of faces, the longest first."""

    one: NDArray[np.int64]
    other: NDArray[np.int64]
    length: NDArray[np.float64]
    creased_length: NDArray[np.float64]
    agreement: NDArray[np.float64]
    """The mean cosine between the normals on its two sides."""


def cut(web: Web) -> Numbers:
    """The sheet of each face. Sheets with near numbers are near each other on the surface."""
    relief, tree = survey(web), TriangleTree(web.vertices, web.faces).boxes
    probes = tree.numbers[relief.heads_tile[tree.numbers]].astype(np.intp)  # Neighbours follow each other.
    patches = _without_specks(web, relief, _unwound_patches(web, tree, relief, probes))
    rivals = find_rivals(web, tree, relief, patches, probes[np.argsort(patches[probes], kind="stable")])
    sheets = _merged(_borders(web, relief, patches), rivals, patches.max() + 1)[patches]
    return _ranks(_borders(web, relief, sheets), np.bincount(sheets, relief.areas) / web.h**2)[sheets]


def _unwound_patches(web: Web, tree: Boxes, relief: Relief, probes: NDArray[np.intp]) -> Numbers:
    reach, seeds = np.full(len(web.faces), np.inf), flattest_first(web, relief)
    while True:
        patches, sides = grow_patches(web, relief, seeds, reach)
        probes = probes[reach[probes] > 2 * web.h]
        is_wound = find_wound(tree, relief, patches, mean_normals(relief, patches, sides), probes, web.h)[
            patches
        ]
        if not is_wound.any():
            return patches
        # Smaller patches cannot wind all the way around.
        reach[is_wound] = np.minimum(reach, _sizes(relief, patches)[patches])[is_wound] / 2
        probes = probes[is_wound[probes]]


def _borders(web: Web, relief: Relief, groups: Numbers) -> _Borders:
    sides = np.flatnonzero((web.across != NONE) & (np.repeat(groups, 3) != groups[web.across // 3]))
    face, other_face = sides // 3, web.across[sides] // 3
    start, end, _ = corners_of(web.faces, sides).T
    length = lengths(web.vertices[end] - web.vertices[start]) / web.h / 2  # Each edge has two sides.
    cosine = relief.signs[sides] * dot(relief.normals[face], relief.normals[other_face])
    low, high = np.sort([groups[face], groups[other_face]], axis=0).astype(np.int64)
    pairs, border = np.unique(low << 32 | high, return_inverse=True)
    total, creased, agreeing = (np.bincount(border, length * by) for by in (1, cosine < CREASE, cosine))
    columns = pairs >> 32, pairs & 0xFFFFFFFF, total, creased, agreeing / total
    return _Borders._make(column[np.argsort(-total, kind="stable")] for column in columns)


def _without_specks(web: Web, relief: Relief, patches: Numbers) -> Numbers:
    """A patch of about a cell goes to the neighbour that it fits best, unless it is folded onto that."""
    borders, areas = _borders(web, relief, patches), np.bincount(patches, relief.areas) / web.h**2
    is_wanted = (np.minimum(areas[borders.one], areas[borders.other]) < _SPECK_AREA) & (
        borders.agreement > _SPECK_FOLD
    )
    best_first = np.flatnonzero(is_wanted)[np.argsort(-borders.agreement[is_wanted], kind="stable")]
    groups, area = _Groups(len(areas)), areas.tolist()
    for one, other in zip(borders.one[best_first].tolist(), borders.other[best_first].tolist(), strict=True):
        one, other = groups.head(one), groups.head(other)
        if one != other and min(area[one], area[other]) < _SPECK_AREA:
            groups.unite(one, other)
            area[one] += area[other]
    return groups.numbers()[patches]


def _merged(borders: _Borders, rival_pairs: NDArray[np.int64], count: int) -> Numbers:
    """The sheet of each patch: the longest borders are mended first, unless rivals would meet."""
    is_creased = borders.creased_length > np.minimum(_LONG_CREASE, borders.length / 2)
    pairs = np.concatenate([rival_pairs, (borders.one << 32 | borders.other)[is_creased]])
    graph = coo_array(
        (np.ones(len(pairs), np.int32), (pairs >> 32, pairs & 0xFFFFFFFF)), shape=(count, count)
    )
    graph, groups = (graph + graph.T).tocsr(), _Groups(count)
    rivals: dict[int, set[int]] = {}

    def rivals_of(head: int) -> set[int]:
        if head not in rivals:
            rivals[head] = set(graph.indices[graph.indptr[head] : graph.indptr[head + 1]].tolist())
        return rivals[head]

    members = {patch: [patch] for patch in range(count)}
    is_free = ~np.isin(borders.one << 32 | borders.other, np.concatenate([pairs, pairs << 32 | pairs >> 32]))
    for one, other in zip(borders.one[is_free].tolist(), borders.other[is_free].tolist(), strict=True):
        one, other = sorted((groups.head(one), groups.head(other)), key=lambda head: -len(members[head]))
        if one != other and rivals_of(one).isdisjoint(members[other]):
            groups.unite(one, other)
            rivals[one] |= rivals_of(other)
            members[one] += members.pop(other)
            del rivals[other]
    return groups.numbers()


def _ranks(borders: _Borders, areas: NDArray[np.float64]) -> Numbers:
    """Halve the sheets again and again by their distance from a far one, so that a chunk has few ghosts."""
    steps = np.sqrt(areas[borders.one]) + np.sqrt(areas[borders.other])
    ends = borders.one.astype(np.int32), borders.other.astype(np.int32)
    waiting = [(np.arange(len(areas)), coo_array((steps, ends), shape=(len(areas),) * 2).tocsr())]
    order: list[Any] = []
    while waiting:
        members, graph = waiting.pop()
        if len(members) < 3 or areas[members].sum() < _ORDERED_AREA:
            order.append(members)
            continue
        parts = csgraph.connected_components(graph, directed=False)[1]
        distance = np.zeros(len(members))
        for _ in range(2):
            by_distance = np.lexsort((distance, parts))
            farthest = by_distance[np.diff(parts[by_distance], append=-1) != 0]
            distance = csgraph.dijkstra(graph, directed=False, indices=farthest, min_only=True)
        by_distance = np.lexsort((distance, parts))
        middle = len(members) // 2
        waiting += [
            (members[half], graph[half][:, half]) for half in (by_distance[middle:], by_distance[:middle])
        ]
    return np.argsort(np.concatenate(order)).astype(np.int32)


def _sizes(relief: Relief, patches: Numbers) -> NDArray[np.float64]:
    """Twice the root mean square distance from each patch's middle."""
    counts = np.bincount(patches)
    middles = np.stack([np.bincount(patches, along) / counts for along in relief.centres.T], axis=1)
    offsets = relief.centres - middles[patches]
    return 2 * np.sqrt(np.bincount(patches, dot(offsets, offsets)) / counts)


class _Groups:
    def __init__(self, count: int) -> None:
        self._parents = list(range(count))

    def head(self, member: int) -> int:
        parents = self._parents
        while parents[member] != member:
            parents[member] = member = parents[parents[member]]
        return member

    def unite(self, head: int, other_head: int) -> None:
        self._parents[other_head] = head

    def numbers(self) -> Numbers:
        heads = [self.head(member) for member in range(len(self._parents))]
        return np.unique(heads, return_inverse=True)[1].astype(np.int32)

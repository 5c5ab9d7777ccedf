"""A tree of boxes that finds the closest point on a set of triangles.

It runs without the GIL and starts no threads, so it scales with dask's threads, and it is plain arrays,
so it travels to a worker as it is. Each query starts from its predecessor's triangle; ties go to the
lowest face number, so that start never changes the answer.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from chunkcpm.compiled import compiled, compiled_in_place, inlined
from chunkcpm.surfaces.base import Points
from chunkcpm.surfaces.vectors import Vector, cross, inner, minus, moved, put, row

_LEAF_SIZE = 4
_DISC_LEVELS = 6


class Boxes(NamedTuple):
    """What compiled code needs of a tree to list the triangles near a point."""

    vertices: Points
    triangles: NDArray[np.int32]
    numbers: NDArray[np.int32]
    boxes: Points


class TriangleTree:
    """Node n has the children 2n and 2n + 1; the leaves share the triangles evenly, in order."""

    def __init__(self, vertices: Points, triangles: NDArray[np.int32]) -> None:
        leaves = 1 << max(0, int(np.ceil(np.log2(len(triangles) / _LEAF_SIZE))))
        self._vertices = vertices
        self._numbers = _sort_into_leaves(vertices, triangles, leaves)
        self._triangles = triangles[self._numbers]
        # Padded, so that rounding never hides a triangle that ties with the best so far.
        padding = 1e-12 * np.ptp(vertices, axis=0).max() + 4 * np.spacing(np.abs(vertices).max())
        self._boxes = _bounding_boxes(vertices, self._triangles, leaves, padding)
        self._discs = np.tile([0, 0, 0, 0, 0, np.inf], (len(self._boxes), 1))
        _bound_by_discs(vertices, self._triangles, self._boxes, padding, self._discs)

    @property
    def boxes(self) -> Boxes:
        return Boxes(self._vertices, self._triangles, self._numbers, self._boxes)

    def nearest(self, points: Points) -> tuple[NDArray[np.int32], Points, Points]:
        """For each point: the nearest triangle, the barycentric coordinates on it, and the closest point."""
        points = np.ascontiguousarray(points, dtype=np.float64)
        return _search(points, self._vertices, self._triangles, self._numbers, self._boxes, self._discs)


@compiled
def _sort_into_leaves(vertices: Points, triangles: NDArray[np.int32], leaves: int) -> NDArray[np.int32]:
    """Halve the triangles along their longest axis, again and again."""
    count = len(triangles)
    centres = np.empty((count, 3))
    for face in range(count):
        a, b, c = row(triangles, face)
        for axis in range(3):
            centres[face, axis] = vertices[a, axis] + vertices[b, axis] + vertices[c, axis]
    order = np.arange(count, dtype=np.int32)
    parts = 1
    while parts < leaves:
        for part in range(parts):
            start, stop = part * count // parts, (part + 1) * count // parts
            middle = (2 * part + 1) * count // (2 * parts)
            _select(order, centres, _longest_axis(centres, start, stop), start, middle, stop)
        parts *= 2
    return order


@inlined
def _longest_axis(centres: Points, start: int, stop: int) -> int:
    longest, extent = 0, -1.0
    for axis in range(3):
        low, high = np.inf, -np.inf
        for place in range(start, stop):
            low, high = min(low, centres[place, axis]), max(high, centres[place, axis])
        if high - low > extent:
            longest, extent = axis, high - low
    return longest


@inlined
def _select(order: NDArray[np.int32], centres: Points, axis: int, start: int, middle: int, stop: int) -> None:
    """Quickselect: move the rows that are lowest along `axis` in front of `middle`."""
    first, last = start, stop - 1
    while first < last:
        pivot = centres[middle, axis]
        left, right = first, last
        while left <= right:
            while centres[left, axis] < pivot:
                left += 1
            while centres[right, axis] > pivot:
                right -= 1
            if left <= right:
                order[left], order[right] = order[right], order[left]
                for k in range(3):
                    centres[left, k], centres[right, k] = centres[right, k], centres[left, k]
                left, right = left + 1, right - 1
        if right < middle:
            first = left
        if middle < left:
            last = right


@compiled
def _bounding_boxes(vertices: Points, triangles: NDArray[np.int32], leaves: int, padding: float) -> Any:
    boxes = np.empty((2 * leaves, 6))
    for node in range(2 * leaves - 1, 0, -1):
        for axis in range(3):
            if node < leaves:
                low = min(boxes[2 * node, axis], boxes[2 * node + 1, axis])
                high = max(boxes[2 * node, 3 + axis], boxes[2 * node + 1, 3 + axis])
            else:
                low, high = np.inf, -np.inf
                leaf = node - leaves
                for place in range(leaf * len(triangles) // leaves, (leaf + 1) * len(triangles) // leaves):
                    for corner in range(3):
                        x = vertices[triangles[place, corner], axis]
                        low, high = min(low, x - padding), max(high, x + padding)
            boxes[node, axis], boxes[node, 3 + axis] = low, high
    return boxes


@inlined
def box_distance(boxes: Points, node: int, p: Vector) -> float:
    x = max(boxes[node, 0] - p[0], p[0] - boxes[node, 3], 0.0)
    y = max(boxes[node, 1] - p[1], p[1] - boxes[node, 4], 0.0)
    z = max(boxes[node, 2] - p[2], p[2] - boxes[node, 5], 0.0)
    return x * x + y * y + z * z


@inlined
def from_centre(boxes: Points, node: int, p: Vector) -> Vector:
    low, high = row(boxes, node), (boxes[node, 3], boxes[node, 4], boxes[node, 5])
    return p[0] - (low[0] + high[0]) / 2, p[1] - (low[1] + high[1]) / 2, p[2] - (low[2] + high[2]) / 2


@compiled_in_place
def _bound_by_discs(
    vertices: Points, triangles: NDArray[np.int32], boxes: Points, padding: float, discs: Points
) -> None:
    """Around each small box's centre: an axis, the lowest and highest height along it, and a radius.

    From a few triangles' distance, the boxes of a slanted surface all look equally near, and discs do not.
    """
    level = len(boxes) // 2
    while level >= max(len(boxes) >> _DISC_LEVELS, 1):
        for part in range(level):
            first, end = part * len(triangles) // level, (part + 1) * len(triangles) // level
            node, axis = level + part, _mean_normal(vertices, triangles, first, end)
            low, high, widest = np.inf, -np.inf, 0.0
            for corner in range(3 * first, 3 * end):
                offset = from_centre(boxes, node, row(vertices, triangles[corner // 3, corner % 3]))
                height = inner(offset, axis)
                low, high, widest = min(low, height), max(high, height), max(widest, inner(offset, offset))
            put(discs, node, axis)
            discs[node, 3], discs[node, 4] = low - padding, high + padding
            discs[node, 5] = np.sqrt(widest) + padding
        level //= 2


@inlined
def _mean_normal(vertices: Points, triangles: NDArray[np.int32], first: int, end: int) -> Vector:
    """Whichever way each triangle faces. Any axis gives a true bound; this one gives a tight one."""
    total = 0.0, 0.0, 0.0
    for place in range(first, end):
        a = row(vertices, triangles[place, 0])
        u, v = minus(row(vertices, triangles[place, 1]), a), minus(row(vertices, triangles[place, 2]), a)
        n = cross(u, v)
        total = minus(total, n if inner(total, n) < 0 else (-n[0], -n[1], -n[2]))
    length = np.sqrt(inner(total, total))
    return (total[0] / length, total[1] / length, total[2] / length) if length > 1e-150 else (1.0, 0.0, 0.0)


@inlined
def _disc_distance(boxes: Points, discs: Points, node: int, p: Vector) -> float:
    offset = from_centre(boxes, node, p)
    height, squared = inner(offset, row(discs, node)), inner(offset, offset)
    above = max(discs[node, 3] - height, height - discs[node, 4], 0.0)
    beside = max(np.sqrt(max(squared - height * height, 0.0)) - discs[node, 5], 0.0)
    return above * above + beside * beside - 1e-12 * squared  # Less the rounding of that difference.


@inlined
def _miss(p: Vector, u: Vector, v: Vector, s: float, t: float) -> tuple[float, float, float]:
    gap = p[0] - s * u[0] - t * v[0], p[1] - s * u[1] - t * v[1], p[2] - s * u[2] - t * v[2]
    return inner(gap, gap), s, t


@inlined
def _share(part: float, whole: float) -> float:
    return 0.0 if part <= 0 else 1.0 if part >= whole else part / whole


@inlined
def on_triangle(point: Vector, a: Vector, b: Vector, c: Vector) -> tuple[float, float, float]:
    """(squared distance, s, t) of the closest point a + s (b − a) + t (c − a)."""
    p, u, v = minus(point, a), minus(b, a), minus(c, a)
    uu, uv, vv, pu, pv = inner(u, u), inner(u, v), inner(v, v), inner(p, u), inner(p, v)
    determinant, s, t = uu * vv - uv * uv, vv * pu - uv * pv, uu * pv - uv * pu
    flat = determinant <= 1e-13 * uu * vv
    if not flat and s >= 0 and t >= 0 and s + t <= determinant:
        return _miss(p, u, v, s / determinant, t / determinant)
    best = (np.inf, 0.0, 0.0)
    if flat or t < 0:
        best = _miss(p, u, v, _share(pu, uu), 0.0)
    if flat or s < 0:
        other = _miss(p, u, v, 0.0, _share(pv, vv))
        best = other if other[0] < best[0] else best
    if flat or s + t > determinant:
        along = _share(pv - pu - uv + uu, uu - 2 * uv + vv)
        other = _miss(p, u, v, 1.0 - along, along)
        best = other if other[0] < best[0] else best
    return best


@inlined
def _try(p: Vector, vertices: Points, triangles: NDArray[np.int32], place: int) -> tuple[float, float, float]:
    a, b, c = triangles[place, 0], triangles[place, 1], triangles[place, 2]
    return on_triangle(p, row(vertices, a), row(vertices, b), row(vertices, c))


@compiled
def _search(
    points: Points,
    vertices: Points,
    triangles: NDArray[np.int32],
    numbers: NDArray[np.int32],
    boxes: Points,
    discs: Points,
) -> tuple[NDArray[np.int32], Points, Points]:
    faces = np.empty(len(points), np.int32)
    barycentric, closest = np.empty((len(points), 3)), np.empty((len(points), 3))
    leaves, count = len(boxes) // 2, len(triangles)
    depth = int(np.log2(leaves) + 0.5)
    waiting, waiting_distance = np.empty(64, np.int64), np.empty(64)
    winner = 0
    for n in range(len(points)):
        p = row(points, n)
        best, s, t = _try(p, vertices, triangles, winner)
        waiting[0], waiting_distance[0], top = 1, 0.0, 1
        while top:
            top -= 1
            node, distance = waiting[top], waiting_distance[top]
            while distance <= best:
                if distance > 0 and _disc_distance(boxes, discs, node, p) > best:
                    distance = np.inf
                if distance > best or node >= leaves:
                    break
                left, right = box_distance(boxes, 2 * node, p), box_distance(boxes, 2 * node + 1, p)
                node, distance = 2 * node + (right < left), min(left, right)
                waiting[top], waiting_distance[top] = node ^ 1, max(left, right)
                top += max(left, right) <= best
            if distance <= best:
                for place in range((node - leaves) * count >> depth, (node - leaves + 1) * count >> depth):
                    found = _try(p, vertices, triangles, place)
                    if found[0] < best or (found[0] == best and numbers[place] < numbers[winner]):
                        winner, (best, s, t) = place, found
        faces[n] = numbers[winner]
        barycentric[n, 0], barycentric[n, 1], barycentric[n, 2] = max(1.0 - s - t, 0.0), s, t
        for axis in range(3):
            a = vertices[triangles[winner, 0], axis]
            u, v = vertices[triangles[winner, 1], axis] - a, vertices[triangles[winner, 2], axis] - a
            closest[n, axis] = a + (s * u + t * v)
    return faces, barycentric, closest


@inlined
def next_leaf_near(boxes: Points, node: int, p: Vector, reach: float) -> int:
    """The first leaf after `node` whose box is within reach of p. 0 stands before the first and after the
    last.
    """
    node = node_after(node) if node else 1
    while node:
        if box_distance(boxes, node, p) > reach * reach:
            node = node_after(node)
        elif node < len(boxes) // 2:
            node *= 2
        else:
            break
    return node


@inlined
def node_after(node: int) -> int:
    """The next that is not below this one, or 0."""
    while node & 1:
        node >>= 1
    return node + 1 if node else 0


@inlined
def places_in_leaf(tree: Boxes, leaf: int) -> tuple[int, int]:
    leaves, count = len(tree.boxes) // 2, len(tree.triangles)
    return (leaf - leaves) * count // leaves, (leaf - leaves + 1) * count // leaves


@inlined
def way_to(tree: Boxes, place: int, p: Vector) -> Vector:
    """From p to the closest point of the triangle at this place in the tree."""
    a, b, c = row(tree.triangles, place)
    first = row(tree.vertices, a)
    u, v = minus(row(tree.vertices, b), first), minus(row(tree.vertices, c), first)
    _, s, t = _try(p, tree.vertices, tree.triangles, place)
    return moved(moved(minus(first, p), s, u), t, v)

"""A tree of boxes that finds the closest point on a set of triangles.

It runs without the GIL and starts no threads, so it scales with dask's threads, and it is plain arrays,
so it travels to a worker as it is. Points that follow each other closely go through it as a packet, one in
each lane of a vector, starting from the last packet's leaf. Ties go to the lowest face number, so neither
that start nor a point's fellows change its answer.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from chunkcpm.compiled import compiled, compiled_in_place, inlined
from chunkcpm.simd import higher_of, holds_anywhere, load, root, store, where
from chunkcpm.surfaces.base import Points
from chunkcpm.surfaces.vectors import Vector, cross, inner, minus, moved, put, row

_LEAF_SIZE = 4
_DISC_LEVELS = 6
_PACKET = 8
_LANES = (0,) * _PACKET
_NO_DISC = np.inf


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
        self._vertices, self._given = vertices, triangles
        self._numbers = _sort_into_leaves(vertices, triangles, leaves)
        self._triangles = triangles[self._numbers]
        # Padded, so that rounding never hides a triangle that ties with the best so far.
        padding = 1e-12 * np.ptp(vertices, axis=0).max() + 4 * np.spacing(np.abs(vertices).max())
        self._boxes = _bounding_boxes(vertices, self._triangles, leaves, padding)
        self._discs = np.tile([0, 0, 0, 0, 0, _NO_DISC], (len(self._boxes), 1))
        _bound_by_discs(vertices, self._triangles, self._boxes, padding, self._discs)

    @property
    def boxes(self) -> Boxes:
        return Boxes(self._vertices, self._triangles, self._numbers, self._boxes)

    def nearest(
        self, points: Points, faces: NDArray[np.int32] | None = None
    ) -> tuple[NDArray[np.int32], Points, Points]:
        """Give each point's nearest triangle, the barycentric coordinates on it, and the closest point.

        `faces` spares the search, where an earlier call has found them.
        """
        points = np.ascontiguousarray(points, dtype=np.float64)
        if faces is None:
            faces = self.faces_within(points, np.inf).clip(0)  # A point that is NaN has no nearest face.
        barycentric, closest = np.empty_like(points), np.empty_like(points)
        _project(points, self._vertices, self._given, faces, barycentric, closest)
        return faces, barycentric, closest

    def faces_within(self, points: Points, distance: float) -> NDArray[np.int32]:
        """Give each point's nearest triangle, or −1 if that is farther than `distance`."""
        faces, waiting, lanes = (
            np.empty(len(points), np.int32),
            np.empty(128, np.int64),
            np.empty((4, _PACKET)),
        )
        _search(np.ascontiguousarray(points), distance**2, self.boxes, self._discs, waiting, lanes, faces)
        return faces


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
    """Give the squared distance of a point, or of a packet, from a node's box."""
    x = _outside(boxes[node, 0], p[0], boxes[node, 3])
    y = _outside(boxes[node, 1], p[1], boxes[node, 4])
    z = _outside(boxes[node, 2], p[2], boxes[node, 5])
    return x * x + y * y + z * z


@inlined
def _outside(low: float, x: float, high: float) -> float:
    return where(x < low, low - x, where(high < x, x - high, 0.0))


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
    above = _outside(discs[node, 3], height, discs[node, 4])
    beside = higher_of(root(higher_of(squared - height * height, 0.0)) - discs[node, 5], 0.0)
    return above * above + beside * beside - 1e-12 * squared  # Less the rounding of that difference.


@inlined
def _miss(p: Vector, u: Vector, v: Vector, s: float, t: float) -> float:
    gap = p[0] - s * u[0] - t * v[0], p[1] - s * u[1] - t * v[1], p[2] - s * u[2] - t * v[2]
    return inner(gap, gap)


@inlined
def _share(part: float, whole: float) -> float:
    return where(part <= 0.0, 0.0, where(whole <= part, 1.0, part / whole))


@inlined
def _on_triangle(point: Vector, vertices: Points, triangles: NDArray[np.int32], face: int) -> Vector:
    """Give (squared distance, s, t) of the closest point a + s (b − a) + t (c − a), also for a packet."""
    a = row(vertices, triangles[face, 0])
    p = minus(point, a)
    u, v = minus(row(vertices, triangles[face, 1]), a), minus(row(vertices, triangles[face, 2]), a)
    uu, uv, vv, pu, pv = inner(u, u), inner(u, v), inner(v, v), inner(p, u), inner(p, v)
    determinant, s, t = uu * vv - uv * uv, vv * pu - uv * pv, uu * pv - uv * pu
    flat = determinant <= 1e-13 * uu * vv
    past_ab, past_ac, past_bc = flat | (t < 0.0), flat | (s < 0.0), flat | (determinant < s + t)
    on_ab, on_ac, on_bc = _share(pu, uu), _share(pv, vv), _share(pv - pu - uv + uu, uu - 2 * uv + vv)
    s, t = s / determinant, t / determinant
    best = where(past_ab | past_ac | past_bc, np.inf, _miss(p, u, v, s, t))
    best, s, t = _nearer(best, s, t, past_ab, _miss(p, u, v, on_ab, 0.0), on_ab, 0.0)
    best, s, t = _nearer(best, s, t, past_ac, _miss(p, u, v, 0.0, on_ac), 0.0, on_ac)
    return _nearer(best, s, t, past_bc, _miss(p, u, v, 1.0 - on_bc, on_bc), 1.0 - on_bc, on_bc)


@inlined
def _nearer(
    best: float, s: float, t: float, counts: bool, other: float, its_s: float, its_t: float
) -> Vector:
    wins = counts & (other < best)
    return where(wins, other, best), where(wins, its_s, s), where(wins, its_t, t)


@compiled_in_place
def _search(
    points: Points,
    farthest: float,
    tree: Boxes,
    discs: Points,
    waiting: NDArray[np.int64],
    lanes: Points,
    faces: NDArray[np.int32],
) -> None:
    """Find each point's nearest face, within a squared distance. `waiting` and `lanes` are scratch."""
    vertices, triangles, numbers, boxes = tree
    leaves, first, start, reach = len(boxes) // 2, 0, len(boxes) // 2, 0.0
    depth = 0
    while 1 << depth < leaves:
        depth += 1
    while first < len(points):
        leader = row(points, first)
        count = _fill_packet(points, first, reach, lanes)
        p = load(lanes, 0, _LANES), load(lanes, 1, _LANES), load(lanes, 2, _LANES)
        best, number = p[0] * 0.0 + farthest, p[0] * 0.0 + np.inf
        # A node, and the sibling of each one above it, together hold all the triangles.
        node, top, least = start if box_distance(boxes, start, leader) <= reach else 1, 1, np.inf
        while node >> top:
            top += 1
        for level in range(top - 1):
            waiting[level] = node >> top - 2 - level ^ 1
        waiting[top - 1] = node
        while top:
            top -= 1
            node = waiting[top]
            is_near = box_distance(boxes, node, p) <= best
            if not holds_anywhere(is_near):
                continue
            if discs[node, 5] < _NO_DISC and not holds_anywhere(
                is_near & (_disc_distance(boxes, discs, node, p) <= best)
            ):
                continue
            if node < leaves:
                nearer = 2 * node + (
                    box_distance(boxes, 2 * node + 1, leader) < box_distance(boxes, 2 * node, leader)
                )
                waiting[top], waiting[top + 1], top = nearer ^ 1, nearer, top + 2
                continue
            leaf = node - leaves
            for place in range(leaf * len(triangles) >> depth, (leaf + 1) * len(triangles) >> depth):
                found, own = _on_triangle(p, vertices, triangles, place)[0], np.float64(numbers[place])
                wins = (found < best) | ((found <= best) & (own < number))
                best, number = where(wins, found, best), where(wins, own, number)
            store(lanes, 3, best)
            if lanes[3, -1] < least:
                start, least = node, lanes[3, -1]
        reach = _packet_reach(boxes, start, lanes)
        store(lanes, 3, where(number < np.inf, number, -1.0))
        for lane in range(count):
            faces[first + lane] = lanes[3, lane]
        first += count


@inlined
def _fill_packet(points: Points, first: int, reach: float, lanes: Points) -> int:
    """Take the points that lie within a squared `reach` of the first, and fill up with the last of them."""
    count = 1
    for lane in range(_PACKET):
        if lane == count and first + lane < len(points):
            gap = minus(row(points, first + lane), row(points, first))
            count += inner(gap, gap) <= reach
        for axis in range(3):
            lanes[axis, lane] = points[first + count - 1, axis]
    return count


@inlined
def _packet_reach(boxes: Points, leaf: int, lanes: Points) -> float:
    """Say how far apart points may be, squared, and still visit much the same leaves as the last ones did."""
    reach = _squared_diagonal(boxes, leaf)
    for lane in range(_PACKET):
        if 16 * lanes[3, lane] > reach:
            reach = 16 * lanes[3, lane]
    return min(4 * reach, _squared_diagonal(boxes, 1) / 64)


@inlined
def _squared_diagonal(boxes: Points, node: int) -> float:
    diagonal = minus((boxes[node, 3], boxes[node, 4], boxes[node, 5]), row(boxes, node))
    return inner(diagonal, diagonal)


@compiled_in_place
def _project(
    points: Points,
    vertices: Points,
    triangles: NDArray[np.int32],
    faces: NDArray[np.int32],
    barycentric: Points,
    closest: Points,
) -> None:
    for n in range(len(points)):
        face = np.int64(faces[n])
        _, s, t = _on_triangle(row(points, n), vertices, triangles, face)
        put(barycentric, n, (max(1.0 - s - t, 0.0), s, t))
        for axis in range(3):
            a = vertices[triangles[face, 0], axis]
            u, v = vertices[triangles[face, 1], axis] - a, vertices[triangles[face, 2], axis] - a
            closest[n, axis] = a + (s * u + t * v)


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
    _, s, t = _on_triangle(p, tree.vertices, tree.triangles, place)
    return moved(moved(minus(first, p), s, u), t, v)

"""The compiled loops over texels. Here texel (x, y) has its centre at whole x and y."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from chunkcpm.compiled import compiled, inlined

Array = NDArray[Any]

REPEAT, CLAMP, MIRROR = 0, 1, 2
UNUSED, KEPT, STRAY, FIRST_CHART = 0, 1, 2, 3
"""A texel's label: no triangle covers it, it lies in a hole, a thin triangle passes by, or its chart."""
FAR = 255
_CLAIMED = 254

_BILINEAR_REACH = 0.999
"""A renderer reads the texels that are less than 1 from a triangle along both axes."""
_NUDGE = (1e-7, 1.618e-7)
"""Moves a centre off any edge that it lies on, so that only one of two neighbouring triangles has it."""
_WIDEST_BOX = 64.0
_ROUNDING = 1e-3


@inlined
def _wrap(index: int, size: int, mode: int) -> int:
    if 0 <= index < size:
        return index
    if mode == REPEAT:
        return index % size
    if mode == CLAMP:
        return min(max(index, 0), size - 1)
    index %= 2 * size
    return min(index, 2 * size - 1 - index)


@inlined
def _rows_near(corners: Array, face: int, reach: float) -> tuple[int, int]:
    a, b, c = corners[face, 0, 1], corners[face, 1, 1], corners[face, 2, 1]
    return math.ceil(min(a, b, c) - reach), math.floor(max(a, b, c) + reach) + 1


@inlined
def _columns_near(corners: Array, face: int, y: int, reach: float) -> tuple[int, int]:
    left, right = np.inf, -np.inf
    for edge in range(3):
        x0, y0 = np.float64(corners[face, edge, 0]), np.float64(corners[face, edge, 1])
        x1, y1 = np.float64(corners[face, edge - 1, 0]), np.float64(corners[face, edge - 1, 1])
        low, high = max(min(y0, y1), y - reach), min(max(y0, y1), y + reach)
        if low <= high:
            if y0 != y1:
                slope = (x1 - x0) / (y1 - y0)
                x0, x1 = x0 + slope * (low - y0), x0 + slope * (high - y0)
            left, right = min(left, x0, x1), max(right, x0, x1)
    return (math.ceil(left - reach), math.floor(right + reach) + 1) if left <= right else (0, 0)


@inlined
def _within_repeats(corners: Array, face: int, axis: int, size: int, run: tuple[int, int]) -> tuple[int, int]:
    """Cut a run to the repeats of the image that the triangle enters: the far side is not its gutter."""
    a, b, c = corners[face, 0, axis], corners[face, 1, axis], corners[face, 2, axis]
    start = max(run[0], size * math.floor((min(a, b, c) + 0.51) / size))
    return start, max(start, min(run[1], size * math.ceil((max(a, b, c) + 0.49) / size)))


@inlined
def _barycentric(corners: Array, face: int, x: float, y: float) -> tuple[float, float, float]:
    """All negative if the triangle has no area."""
    ax, ay = corners[face, 0, 0] - x, corners[face, 0, 1] - y
    bx, by = corners[face, 1, 0] - x, corners[face, 1, 1] - y
    cx, cy = corners[face, 2, 0] - x, corners[face, 2, 1] - y
    a, b, c = bx * cy - by * cx, cx * ay - cy * ax, ax * by - ay * bx
    area = a + b + c
    return (a / area, b / area, c / area) if abs(area) > 1e-9 else (-1.0, -1.0, -1.0)


@inlined
def _depth(corners: Array, face: int, x: int, y: int) -> float:
    """Negative outside the triangle."""
    return min(_barycentric(corners, face, x + _NUDGE[0], y + _NUDGE[1]))


@inlined
def _nearest_on_edges(corners: Array, face: int, x: int, y: int) -> tuple[float, float, float, float]:
    """The barycentric coordinates of the triangle's nearest point, and its squared distance."""
    best = (1.0, 0.0, 0.0, np.inf)
    for edge in range(3):
        x0, y0 = corners[face, edge, 0] - np.float64(x), corners[face, edge, 1] - np.float64(y)
        dx = corners[face, (edge + 1) % 3, 0] - np.float64(x) - x0
        dy = corners[face, (edge + 1) % 3, 1] - np.float64(y) - y0
        t = min(max(-(x0 * dx + y0 * dy) / (dx * dx + dy * dy), 0.0), 1.0) if dx or dy else 0.5
        distance = (x0 + t * dx) ** 2 + (y0 + t * dy) ** 2
        if distance < best[3]:
            weights = (1 - t, t, 0.0)
            best = (weights[-edge], weights[1 - edge], weights[2 - edge], distance)
    return best


@inlined
def _position(corners: Array, face: int, a: float, b: float, c: float) -> tuple[float, float]:
    x = a * corners[face, 0, 0] + b * corners[face, 1, 0] + c * corners[face, 2, 0]
    return x, a * corners[face, 0, 1] + b * corners[face, 1, 1] + c * corners[face, 2, 1]


@inlined
def _repeat(corners: Array, face: int, axis: int, index: int, size: int, mode: int, number: int) -> int:
    """Return a row or column as it lies in the repeat of the image that is `number` after a face's first."""
    low = min(corners[face, 0, axis], corners[face, 1, axis], corners[face, 2, axis])
    repeat = 0 if mode == CLAMP else math.floor((low + 0.51) / size) + number
    return repeat * size + (size - 1 - index if mode == MIRROR and repeat % 2 else index)


@inlined
def _repeats(corners: Array, face: int, axis: int, size: int) -> int:
    start, stop = _within_repeats(corners, face, axis, size, (-(1 << 40), 1 << 40))
    return max((stop - start) // size, 1)


@inlined
def _root(parents: Array, member: int) -> int:
    while parents[member] != member:
        parents[member] = parents[parents[member]]
        member = parents[member]
    return member


def join_charts(corners: Array, places: Array) -> Array:
    """Give for each triangle one triangle of its chart. Corners that agree in place and in UV join two."""
    parents, latest = np.arange(len(corners)), np.full(places.max() + 1, -1, np.int32)
    _join_charts(corners.reshape(-1, 2), places.ravel(), parents, latest, np.empty(places.size, np.int32))
    return parents


@compiled
def _join_charts(uv: Array, places: Array, parents: Array, latest: Array, earlier: Array) -> None:
    """Join the triangles in `parents`. `latest` and `earlier` chain each place's corners of distinct UVs."""
    for corner, place in enumerate(places):
        other = latest[place]
        while other >= 0 and (uv[other, 0] != uv[corner, 0] or uv[other, 1] != uv[corner, 1]):
            other = earlier[other]
        if other >= 0:
            parents[_root(parents, corner // 3)] = _root(parents, other // 3)
        else:
            earlier[corner], latest[place] = latest[place], corner
    for face in range(len(parents)):
        parents[face] = _root(parents, face)


@compiled
def label_texels(corners: Array, wraps: Array, face_labels: Array, labels: Array, parents: Array) -> int:
    """Label the unused texels whose centres the triangles cover, and count those covered again.

    Labels that share a texel are joined in `parents`.
    """
    height, width = labels.shape
    shared = 0
    for face, label in enumerate(face_labels):
        top, bottom = _rows_near(corners, face, _ROUNDING)
        for y in range(top, bottom):
            row = _wrap(y, height, wraps[face, 1])
            left, right = _columns_near(corners, face, y, _ROUNDING)
            for x in range(left, right):
                depth = _depth(corners, face, x, y)
                column = _wrap(x, width, wraps[face, 0])
                if depth >= 0 and labels[row, column] == UNUSED:
                    labels[row, column] = label
                elif depth > 1e-3:
                    parents[_root(parents, int(label))] = _root(parents, int(labels[row, column]))
                    shared += 1
    return shared


@compiled
def shows_any(corners: Array, wraps: Array, marked: Array) -> Array:
    """Whether each triangle covers the centre of a marked texel, or has its own centre in one."""
    height, width = marked.shape
    shows = np.zeros(len(corners), np.bool_)
    for face in range(len(corners)):
        x = math.floor((corners[face, 0, 0] + corners[face, 1, 0] + corners[face, 2, 0]) / 3 + 0.5)
        y = math.floor((corners[face, 0, 1] + corners[face, 1, 1] + corners[face, 2, 1]) / 3 + 0.5)
        shows[face] = marked[_wrap(y, height, wraps[face, 1]), _wrap(x, width, wraps[face, 0])]
        top, bottom = _rows_near(corners, face, 0.0)
        for y in range(top, bottom):
            if shows[face]:
                break
            left, right = _columns_near(corners, face, y, 0.0)
            for x in range(left, right):
                shows[face] |= marked[_wrap(y, height, wraps[face, 1]), _wrap(x, width, wraps[face, 0])]
    return shows


@compiled
def keep_texels(corners: Array, wraps: Array, labels: Array) -> None:
    """Label as KEPT the unused texels that a renderer reads for these triangles."""
    height, width = labels.shape
    for face in range(len(corners)):
        top, bottom = _rows_near(corners, face, _BILINEAR_REACH)
        for y in range(top, bottom):
            row = _wrap(y, height, wraps[face, 1])
            left, right = _columns_near(corners, face, y, _BILINEAR_REACH)
            for x in range(left, right):
                if labels[row, _wrap(x, width, wraps[face, 0])] == UNUSED:
                    labels[row, _wrap(x, width, wraps[face, 0])] = KEPT


@compiled
def adopt_strays(corners: Array, wraps: Array, face_labels: Array, labels: Array) -> Array:
    """Label the unused texels that a triangle passes through far from any texel of its chart.

    Return a row for each: its flat index, the face, and the barycentric coordinates of its nearest point.
    """
    height, width = labels.shape
    found = [(0.0, 0.0, 0.0, 0.0, 0.0)][:0]
    for face, label in enumerate(face_labels):
        top, bottom = _within_repeats(corners, face, 1, height, _rows_near(corners, face, 0.5))
        for y in range(top, bottom):
            row = _wrap(y, height, wraps[face, 1])
            left, right = _within_repeats(corners, face, 0, width, _columns_near(corners, face, y, 0.5))
            for x in range(left, right):
                column = _wrap(x, width, wraps[face, 0])
                if labels[row, column] != UNUSED:
                    continue
                is_alone = True
                for step in range(9):
                    beside = _wrap(x + step % 3 - 1, width, wraps[face, 0])
                    is_alone &= labels[_wrap(y + step // 3 - 1, height, wraps[face, 1]), beside] != label
                if is_alone:
                    a, b, c, _ = _nearest_on_edges(corners, face, x, y)
                    near_x, near_y = _position(corners, face, a, b, c)
                    if math.floor(near_x + 0.5) == x and math.floor(near_y + 0.5) == y:
                        labels[row, column] = STRAY
                        found.append((float(row * width + column), float(face), a, b, c))
    strays = np.empty((len(found), 5))
    for number, stray in enumerate(found):
        for item in range(5):
            strays[number, item] = stray[item]
    return strays


@compiled
def cover_texels(corners: Array, wraps: Array, owners: Array) -> None:
    """Give each texel whose centre a triangle covers the number of such a triangle."""
    height, width = owners.shape
    for face in range(len(corners)):
        top, bottom = _rows_near(corners, face, _ROUNDING)
        for y in range(top, bottom):
            row = _wrap(y, height, wraps[face, 1])
            left, right = _columns_near(corners, face, y, _ROUNDING)
            for x in range(left, right):
                if _depth(corners, face, x, y) >= 0:
                    owners[row, _wrap(x, width, wraps[face, 0])] = face


@compiled
def mark_near(corners: Array, wraps: Array, reach: float, marked: Array) -> None:
    """Mark the texels within `reach` of the triangles along both axes."""
    height, width = marked.shape
    for face in range(len(corners)):
        top, bottom = _rows_near(corners, face, reach)
        for y in range(top, bottom):
            row = _wrap(y, height, wraps[face, 1])
            left, right = _columns_near(corners, face, y, reach)
            for x in range(left, right):
                marked[row, _wrap(x, width, wraps[face, 0])] = True


@inlined
def _distance_code(ends: Array, side: int, x: int, y: int, reach: int) -> tuple[int, float]:
    """Return a texel's distance from a side as a byte, and the share of the side's length that is nearest."""
    x0, y0 = ends[side, 0, 0] - np.float64(x), ends[side, 0, 1] - np.float64(y)
    dx, dy = ends[side, 1, 0] - np.float64(x) - x0, ends[side, 1, 1] - np.float64(y) - y0
    share = min(max(-(x0 * dx + y0 * dy) / (dx * dx + dy * dy), 0.0), 1.0) if dx or dy else 0.5
    distance = math.sqrt((x0 + share * dx) ** 2 + (y0 + share * dy) ** 2)
    return int(distance / reach * _CLAIMED) if distance < reach else FAR, share


@compiled
def measure_gutters(
    corners: Array, wraps: Array, sides: Array, ends: Array, labels: Array, reach: int, distances: Array
) -> None:
    """Lower the distance of each unused texel to that from the nearest side. `ends` are flat triangles."""
    height, width = labels.shape
    for side in range(len(sides)):
        face = sides[side] // 3
        top, bottom = _within_repeats(corners, face, 1, height, _rows_near(ends, side, float(reach)))
        for y in range(top, bottom):
            row = _wrap(y, height, wraps[face, 1])
            left, right = _within_repeats(corners, face, 0, width, _columns_near(ends, side, y, float(reach)))
            for x in range(left, right):
                column = _wrap(x, width, wraps[face, 0])
                if labels[row, column] == UNUSED:
                    code = _distance_code(ends, side, x, y, reach)[0]
                    distances[row, column] = min(distances[row, column], code)


@compiled
def claim_gutters(
    corners: Array, wraps: Array, sides: Array, ends: Array, reach: int, distances: Array, most: int
) -> tuple[Array, Array, Array, Array]:
    """List the texels that these sides are nearest to: flat index, face, nearest point and own position."""
    height, width = distances.shape
    flat, faces = np.empty(most, np.int64), np.empty(most, np.int64)
    weights, positions = np.zeros((most, 3)), np.empty((most, 2))
    count = 0
    for side in range(len(sides)):
        face, start = sides[side] // 3, sides[side] % 3
        top, bottom = _within_repeats(corners, face, 1, height, _rows_near(ends, side, float(reach)))
        for y in range(top, bottom):
            row = _wrap(y, height, wraps[face, 1])
            left, right = _within_repeats(corners, face, 0, width, _columns_near(ends, side, y, float(reach)))
            for x in range(left, right):
                column = _wrap(x, width, wraps[face, 0])
                if distances[row, column] < _CLAIMED and count < most:
                    code, share = _distance_code(ends, side, x, y, reach)
                    if code == distances[row, column]:
                        distances[row, column] = _CLAIMED
                        flat[count], faces[count] = row * width + column, face
                        weights[count, start], weights[count, (start + 1) % 3] = 1 - share, share
                        positions[count, 0], positions[count, 1] = x, y
                        count += 1
    return flat[:count], faces[:count], weights[:count], positions[:count]


@compiled
def locate_texels(
    corners: Array, wraps: Array, shape: tuple[int, int], flat: Array, faces: Array
) -> tuple[Array, Array]:
    """Return each texel's nearest point on its face, and its own position in that face's frame."""
    weights, positions = np.empty((len(flat), 3)), np.empty((len(flat), 2))
    for texel, face in enumerate(faces):
        across, least = _repeats(corners, face, 0, shape[1]), np.inf
        for repeat in range(across * _repeats(corners, face, 1, shape[0])):
            x = _repeat(corners, face, 0, flat[texel] % shape[1], shape[1], wraps[face, 0], repeat % across)
            y = _repeat(corners, face, 1, flat[texel] // shape[1], shape[0], wraps[face, 1], repeat // across)
            (a, b, c), distance = _barycentric(corners, face, float(x), float(y)), 0.0
            if min(a, b, c) < 0:
                a, b, c, distance = _nearest_on_edges(corners, face, x, y)
            if distance < least:
                weights[texel, 0], weights[texel, 1], weights[texel, 2] = a, b, c
                positions[texel, 0], positions[texel, 1], least = x, y, distance
            if least < _ROUNDING:
                break
    return weights, positions


@compiled
def nearest_texels(
    labels: Array,
    triangles: tuple[Array, Array, Array],
    charts: tuple[Array, Array],
    faces: Array,
    weights: Array,
) -> Array:
    """Return the flat index of the nearest texel of each point's own chart, or of the one that it lies in."""
    (corners, wraps, face_charts), (chart_labels, bounds) = triangles, charts
    height, width = labels.shape
    flat = np.empty(len(faces), np.int64)
    for point, face in enumerate(faces):
        x, y = _position(corners, face, weights[point, 0], weights[point, 1], weights[point, 2])
        chart, middle_x, middle_y = face_charts[face], math.floor(x + 0.5), math.floor(y + 0.5)
        row, column = _wrap(middle_y, height, wraps[face, 1]), _wrap(middle_x, width, wraps[face, 0])
        flat[point], least = row * width + column, np.inf
        for reach in range(0 if labels[row, column] == STRAY else 3):
            for near_y in range(middle_y - reach, middle_y + reach + 1):
                for near_x in range(middle_x - reach, middle_x + reach + 1):
                    row, column = _wrap(near_y, height, wraps[face, 1]), _wrap(near_x, width, wraps[face, 0])
                    distance = (near_x - x) ** 2 + (near_y - y) ** 2
                    is_within = bounds[chart, 0] < near_x < bounds[chart, 1]
                    is_within &= bounds[chart, 2] < near_y < bounds[chart, 3]
                    if is_within and labels[row, column] == chart_labels[chart] and distance < least:
                        flat[point], least = row * width + column, distance
            if least < np.inf:
                break
    return flat


@compiled
def bilinear_texels(
    corners: Array, wraps: Array, shape: tuple[int, int], faces: Array, weights: Array
) -> tuple[Array, Array]:
    """Return the flat indices of the four texels that a renderer reads for each point, and their weights."""
    flat, shares = np.empty((len(faces), 4), np.int64), np.empty((len(faces), 4))
    for point, face in enumerate(faces):
        x, y = _position(corners, face, weights[point, 0], weights[point, 1], weights[point, 2])
        for tap in range(4):
            column, row = math.floor(x) + tap % 2, math.floor(y) + tap // 2
            shares[point, tap] = (1 - abs(x - column)) * (1 - abs(y - row))
            column, row = _wrap(column, shape[1], wraps[face, 0]), _wrap(row, shape[0], wraps[face, 1])
            flat[point, tap] = row * shape[1] + column
    return flat, shares


@compiled
def image_neighbours(is_pixel: Array, flat: Array, steps: Array, first: int) -> Array:
    """Return `first` plus the flat index of each texel's neighbours in a repeating image, or -1."""
    height, width = is_pixel.shape
    near = np.empty((len(flat), len(steps)), np.int64)
    for texel in range(len(flat)):
        y, x = flat[texel] // width, flat[texel] % width
        for slot in range(len(steps)):
            row, column = _wrap(y + steps[slot, 1], height, REPEAT), _wrap(x + steps[slot, 0], width, REPEAT)
            near[texel, slot] = first + row * width + column if is_pixel[row, column] else -1
    return near


@compiled
def faces_by_strip(corners: Array, wraps: Array, height: int, strip_rows: int) -> tuple[Array, Array]:
    """The triangles that reach each strip of rows, in one list, and where each strip's part of it starts."""
    strips = -(-height // strip_rows)
    starts = np.zeros(strips + 1, np.int64)
    faces = np.empty(0, np.int32)
    for is_filling in (False, True):
        counts = np.zeros(strips, np.int64)
        latest = np.full(strips, -1)
        for face in range(len(corners)):
            top, bottom = _rows_near(corners, face, _ROUNDING)
            for y in range(top, bottom):
                strip = _wrap(y, height, wraps[face, 1]) // strip_rows
                if latest[strip] != face:
                    if is_filling:
                        faces[starts[strip] + counts[strip]] = face
                    latest[strip] = face
                    counts[strip] += 1
        if not is_filling:
            for strip in range(strips):
                starts[strip + 1] = starts[strip] + counts[strip]
            faces = np.empty(starts[-1], np.int32)
    return faces, starts


@compiled
def list_spans(corners: Array, wraps: Array, faces: Array, height: int, first: int, stop: int) -> Array:
    """List (face, y, left, right) for each run of a triangle's texels in rows `first` to `stop`."""
    spans = np.empty((0, 4), np.int32)
    for is_filling in (False, True):
        count = 0
        for face in faces:
            top, bottom = _rows_near(corners, int(face), _ROUNDING)
            for y in range(top, bottom):
                if first <= _wrap(y, height, wraps[face, 1]) < stop:
                    if is_filling:
                        spans[count, 0], spans[count, 1] = face, y
                        spans[count, 2], spans[count, 3] = _columns_near(corners, int(face), y, _ROUNDING)
                    count += 1
        if not is_filling:
            spans = np.empty((count, 4), np.int32)
    return spans


@compiled
def place_texels(
    spans: Array, corners: Array, wraps: Array, labels: Array, vertices: Array, faces: Array
) -> tuple[Array, Array, Array]:
    """Return the flat index, the point and the face of each texel of the spans."""
    height, width = labels.shape
    most = 0
    for span in range(len(spans)):
        most += spans[span, 3] - spans[span, 2]
    texels, points = np.empty(most, np.int64), np.empty((most, 3))
    owners = np.empty(most, np.int32)
    count = 0
    for span in range(len(spans)):
        face, y = int(spans[span, 0]), int(spans[span, 1])
        row = _wrap(y, height, wraps[face, 1])
        for x in range(spans[span, 2], spans[span, 3]):
            column = _wrap(x, width, wraps[face, 0])
            if _depth(corners, face, x, y) < 0:
                continue
            _, b, c = _barycentric(corners, face, float(x), float(y))
            texels[count], owners[count] = row * width + column, face
            for axis in range(3):
                origin = vertices[faces[face, 0], axis]
                along_b, along_c = (
                    vertices[faces[face, 1], axis] - origin,
                    vertices[faces[face, 2], axis] - origin,
                )
                points[count, axis] = origin + (b * along_b + c * along_c)
            count += 1
    return texels[:count], points[:count], owners[:count]


@inlined
def _box_sum(
    pixels: Array,
    labels: Array,
    label: int,
    box: tuple[float, float, float, float],
    wraps: tuple[int, int],
    sums: Array,
) -> float:
    """Sum the texels with this label, each weighted by its area inside the box; return the sum of weights.

    For a box of one texel this is bilinear interpolation.
    """
    left, right, top, bottom = box
    height, width = labels.shape
    total = 0.0
    for band in range(len(sums)):
        sums[band] = 0.0
    for y in range(math.floor(top + 0.5), math.ceil(bottom + 0.5)):
        row = _wrap(y, height, wraps[1])
        row_weight = min(bottom, y + 0.5) - max(top, y - 0.5)
        for x in range(math.floor(left + 0.5), math.ceil(right + 0.5)):
            column = _wrap(x, width, wraps[0])
            if labels[row, column] == label:
                weight = row_weight * (min(right, x + 0.5) - max(left, x - 0.5))
                if weight > 0:
                    total += weight
                    for band in range(len(sums)):
                        sums[band] += weight * pixels[row, column, band]
    return total


@compiled
def sample_charts(
    pixels: Array,
    labels: Array,
    triangles: tuple[Array, Array, Array, Array],
    charts: tuple[Array, Array],
    h: float,
    faces: Array,
    weights: Array,
    values: Array,
) -> None:
    """Average the texels of each point's own chart over a box that is `h` wide on the surface."""
    corners, wraps, densities, face_charts = triangles
    chart_labels, bounds = charts
    sums = np.empty(values.shape[1])
    for point, face in enumerate(faces):
        x, y = _position(corners, face, weights[point, 0], weights[point, 1], weights[point, 2])
        chart, wrap = face_charts[face], (wraps[face, 0], wraps[face, 1])
        row = _wrap(math.floor(y + 0.5), labels.shape[0], wrap[1])
        column = _wrap(math.floor(x + 0.5), labels.shape[1], wrap[0])
        half_x = min(max(h * densities[face, 0], 1.0), _WIDEST_BOX) / 2
        half_y = min(max(h * densities[face, 1], 1.0), _WIDEST_BOX) / 2
        total = 0.0
        for margin in (0.0, 1.5):  # The tip of a chart may be far from any of its texels' centres.
            # The bounds keep a chart that fills the image from reading its own far side.
            box = (
                max(x - half_x - margin, bounds[chart, 0]),
                min(x + half_x + margin, bounds[chart, 1]),
                max(y - half_y - margin, bounds[chart, 2]),
                min(y + half_y + margin, bounds[chart, 3]),
            )
            total = _box_sum(pixels, labels, chart_labels[chart], box, wrap, sums)
            if total > 0 or labels[row, column] == STRAY:
                break
        if total == 0:  # A chart thinner than a texel shows the texel that it lies in.
            total = 1.0
            for band in range(len(sums)):
                sums[band] = pixels[row, column, band]
        for band in range(len(sums)):
            values[point, band] = sums[band] / total


@compiled
def sample_boxes(pixels: Array, labels: Array, boxes: Array, wrap_x: int, values: Array) -> None:
    """Average the pixels labelled 1 in each box (x, y, width, height); a box with none grows."""
    sums = np.empty(values.shape[1])
    for point in range(len(boxes)):
        x, y, half_x, half_y = boxes[point, 0], boxes[point, 1], boxes[point, 2] / 2, boxes[point, 3] / 2
        total = 0.0
        while total == 0:
            box = (x - half_x, x + half_x, max(y - half_y, -0.5), min(y + half_y, len(labels) - 0.5))
            total = _box_sum(pixels, labels, 1, box, (wrap_x, CLAMP), sums)
            half_x, half_y = 2 * half_x, 2 * half_y
        for band in range(len(sums)):
            values[point, band] = sums[band] / total


@compiled
def spread(pixels: Array, bands: int, labels: Array, distances: Array, reach: int) -> bool:
    """Give each texel within `reach` the colour of a nearest one at distance 0, in a sweep down and one up.

    The others start at FAR. Colour enters only texels that are unused or have the label that it comes from.
    Distances stop growing just below FAR. Returns whether any texel was reached for the first time.
    """
    height, width = distances.shape
    has_grown = False
    for step in (1, -1):
        for y in range(height) if step == 1 else range(height - 1, -1, -1):
            for x in range(width) if step == 1 else range(width - 1, -1, -1):
                if distances[y, x] == 0:
                    continue
                for row, column in ((y - step, x), (y, x - step)):
                    if 0 <= row < height and 0 <= column < width and distances[row, column] < reach:
                        distance = min(distances[row, column] + 1, FAR - 1)
                        is_open = labels[y, x] == UNUSED or labels[y, x] == labels[row, column]
                        if is_open and distance < distances[y, x]:
                            has_grown |= distances[y, x] == FAR
                            distances[y, x] = distance
                            for band in range(bands):
                                pixels[y, x, band] = pixels[row, column, band]
    return has_grown

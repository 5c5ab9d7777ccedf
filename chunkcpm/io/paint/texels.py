"""The compiled loops over texels. Here texel (x, y) has its centre at whole x and y.

They share a file because Numba's cache notices edits only to a function's own file.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from chunkcpm.compiled import compiled, inlined

Array = NDArray[Any]

REPEAT, CLAMP, MIRROR = 0, 1, 2
UNUSED, KEPT, FIRST_CHART = 0, 1, 2
"""A texel's label: no triangle covers it, it lies in a hole, or the chart that it belongs to."""
FAR = 255

_BILINEAR_REACH = 0.999
"""A renderer reads the texels that are less than 1 from a triangle along both axes."""
_NUDGE = (1e-7, 1.618e-7)
"""Moves a centre off any edge that it lies on, so that only one of two neighbouring triangles has it."""
_WIDEST_BOX = 64.0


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


@compiled
def find_root(parents: Array, member: int) -> int:
    while parents[member] != member:
        parents[member] = parents[parents[member]]
        member = parents[member]
    return member


@compiled
def join_charts(corners: Array, places: Array) -> Array:
    """For each triangle, one triangle of its chart. Corners that agree in place and in UV join two."""
    parents = np.arange(len(corners))
    uv = corners.reshape(-1, 2)
    latest = np.full(places.max() + 1, -1, np.int32)  # Per place, a chain of its corners with distinct UVs.
    earlier = np.empty(len(uv), np.int32)
    for corner, place in enumerate(places.ravel()):
        other = latest[place]
        while other >= 0 and (uv[other, 0] != uv[corner, 0] or uv[other, 1] != uv[corner, 1]):
            other = earlier[other]
        if other >= 0:
            parents[find_root(parents, corner // 3)] = find_root(parents, other // 3)
        else:
            earlier[corner], latest[place] = latest[place], corner
    for face in range(len(parents)):
        parents[face] = find_root(parents, face)
    return parents


@compiled
def label_texels(corners: Array, wraps: Array, face_labels: Array, labels: Array, parents: Array) -> int:
    """Label the unused texels whose centres the triangles cover, and count those covered again.

    Labels that share a texel are joined in `parents`.
    """
    height, width = labels.shape
    shared = 0
    for face, label in enumerate(face_labels):
        top, bottom = _rows_near(corners, face, 1e-3)
        for y in range(top, bottom):
            row = _wrap(y, height, wraps[face, 1])
            left, right = _columns_near(corners, face, y, 1e-3)
            for x in range(left, right):
                depth = _depth(corners, face, x, y)
                column = _wrap(x, width, wraps[face, 0])
                if depth >= 0 and labels[row, column] == UNUSED:
                    labels[row, column] = label
                elif depth > 1e-3:
                    parents[find_root(parents, int(label))] = find_root(parents, int(labels[row, column]))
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
def faces_by_strip(corners: Array, wraps: Array, height: int, strip_rows: int) -> tuple[Array, Array]:
    """The triangles that reach each strip of rows, in one list, and where each strip's part of it starts."""
    strips = -(-height // strip_rows)
    starts = np.zeros(strips + 1, np.int64)
    faces = np.empty(0, np.int32)
    for is_filling in (False, True):
        counts = np.zeros(strips, np.int64)
        latest = np.full(strips, -1)
        for face in range(len(corners)):
            top, bottom = _rows_near(corners, face, _BILINEAR_REACH)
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
def list_spans(
    corners: Array, wraps: Array, faces: Array, shape: tuple[int, int], first: int, stop: int
) -> Array:
    """(face, y, left, right) for each run of texels near a triangle that falls in rows `first` to `stop`."""
    spans, (height, width) = np.empty((0, 4), np.int32), shape
    for is_filling in (False, True):
        count = 0
        for face in faces:
            rows = _rows_near(corners, int(face), _BILINEAR_REACH)
            top, bottom = _within_repeats(corners, int(face), 1, height, rows)
            for y in range(top, bottom):
                if first <= _wrap(y, height, wraps[face, 1]) < stop:
                    if is_filling:
                        spans[count, 0], spans[count, 1] = face, y
                        run = _columns_near(corners, int(face), y, _BILINEAR_REACH)
                        spans[count, 2], spans[count, 3] = _within_repeats(corners, int(face), 0, width, run)
                    count += 1
        if not is_filling:
            spans = np.empty((count, 4), np.int32)
    return spans


@compiled
def place_texels(
    spans: Array, corners: Array, wraps: Array, labels: Array, vertices: Array, faces: Array
) -> tuple[Array, Array, Array, Array]:
    """The flat index, the weight, the point and the face of each texel that the spans give a value."""
    height, width = labels.shape
    most = 0
    for span in range(len(spans)):
        most += spans[span, 3] - spans[span, 2]
    texels, weights, points = np.empty(most, np.int64), np.empty(most), np.empty((most, 3))
    owners = np.empty(most, np.int32)
    count = 0
    for span in range(len(spans)):
        face, y = int(spans[span, 0]), int(spans[span, 1])
        row = _wrap(y, height, wraps[face, 1])
        for x in range(spans[span, 2], spans[span, 3]):
            column = _wrap(x, width, wraps[face, 0])
            if labels[row, column] == UNUSED:
                _, b, c, distance = _nearest_on_edges(corners, face, x, y)
                weights[count] = 1 / (0.01 + distance) ** 2  # Between two charts, the nearer one prevails.
            elif labels[row, column] != KEPT and _depth(corners, face, x, y) >= 0:
                _, b, c = _barycentric(corners, face, float(x), float(y))
                weights[count] = 1.0
            else:
                continue
            texels[count], owners[count] = row * width + column, face
            for axis in range(3):
                origin = vertices[faces[face, 0], axis]
                along_b, along_c = (
                    vertices[faces[face, 1], axis] - origin,
                    vertices[faces[face, 2], axis] - origin,
                )
                points[count, axis] = origin + (b * along_b + c * along_c)
            count += 1
    return texels[:count], weights[:count], points[:count], owners[:count]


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
        x = y = 0.0
        for corner in range(3):
            x += weights[point, corner] * corners[face, corner, 0]
            y += weights[point, corner] * corners[face, corner, 1]
        chart, wrap = face_charts[face], (wraps[face, 0], wraps[face, 1])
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
            if total > 0:
                break
        if total == 0:  # A chart thinner than a texel shows the texel that it lies in.
            row = _wrap(math.floor(y + 0.5), labels.shape[0], wrap[1])
            column = _wrap(math.floor(x + 0.5), labels.shape[1], wrap[0])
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

"""How triangles lie in an image: which texels they use, and in which chart."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from chunkcpm.io.paint import texels
from chunkcpm.io.parsing.guards import FormatError

_MOST_COVERINGS = 16
_ALWAYS_COVERED = 1 << 28
_FARTHEST_TEXEL = 1 << 23
"""Beyond this, float32 cannot tell a texel from its neighbour."""


@dataclass(frozen=True)
class Layout:
    """Triangles in an image."""

    corners: NDArray[np.float32]
    """Shape (m, 3, 2), in texels."""
    wraps: NDArray[np.uint8]
    """Shape (m, 2): what lies beyond the image, along x and y."""

    @classmethod
    def from_uv(cls, uv: NDArray[np.float32], wraps: NDArray[np.uint8], shape: tuple[int, ...]) -> "Layout":
        """Takes over `uv`, whose v points up the image."""
        height, width = shape[:2]
        uv *= np.array([width, -height], np.float32)
        uv += np.array([-0.5, height - 0.5], np.float32)
        layout = cls(uv, wraps)
        most = max(_ALWAYS_COVERED, _MOST_COVERINGS * (height * width + len(uv)))
        if len(uv) and not (max(-uv.min(), uv.max()) < _FARTHEST_TEXEL and layout._texels_visited() <= most):
            raise FormatError(
                f"has UVs that repeat its texture over more than {most:,} texels: "
                "bake the texture into an atlas, in which each part of the surface has its own texels"
            )
        return layout

    def select(self, faces: NDArray[np.bool_]) -> "Layout":
        return self if faces.all() else Layout(self.corners[faces], self.wraps[faces])

    def side_ends(self, sides: NDArray[np.int64]) -> NDArray[np.float32]:
        """Return side 3f + s, from corner s of face f to the next, as a triangle without area."""
        return self.corners[sides[:, None] // 3, (sides[:, None] + np.array([0, 1, 1])) % 3]

    def areas(self) -> NDArray[np.float32]:
        a, b = self.corners[:, 1] - self.corners[:, 0], self.corners[:, 2] - self.corners[:, 0]
        return np.abs(a[:, 0] * b[:, 1] - a[:, 1] * b[:, 0]) / 2

    def _texels_visited(self) -> float:
        sides = np.abs(self.corners[:, 1:] - self.corners[:, :1])
        return float(self.areas().sum(dtype=np.float64) + sides.sum(dtype=np.float64))


@dataclass(frozen=True)
class Atlas:
    labels: NDArray[Any]
    """Per texel. Charts that share texels share a label."""
    face_charts: NDArray[np.int32]
    chart_labels: NDArray[np.int64]
    chart_bounds: NDArray[np.float64]
    """Left, right, top and bottom of each chart's texels, before wrapping."""
    shared_texels: int
    strays: NDArray[np.float64]
    """A row for each texel labelled STRAY, by its flat index: that, its face, and its weights there."""


def find_charts(layout: Layout, places: NDArray[np.int32]) -> tuple[NDArray[np.int32], int]:
    """Each triangle's chart, and their count. `places` numbers the corners by their position in space."""
    roots = texels.join_charts(layout.corners, places) if len(places) else np.empty(0, np.int64)
    is_root = roots == np.arange(len(roots))
    return (np.cumsum(is_root, dtype=np.int32) - 1)[roots], int(is_root.sum())


def build_atlas(
    layout: Layout, places: NDArray[np.int32], kept: Iterable[Layout], shape: tuple[int, ...]
) -> Atlas:
    """`kept` are triangles that use the image and are not filtered."""
    face_charts, count = find_charts(layout, places)
    chart_labels = texels.FIRST_CHART + np.arange(count) % (65_536 - texels.FIRST_CHART)
    labels = np.zeros(shape[:2], np.uint8 if count <= 256 - texels.FIRST_CHART else np.uint16)
    parents = np.arange(np.iinfo(labels.dtype).max + 1)
    shared = texels.label_texels(layout.corners, layout.wraps, chart_labels[face_charts], labels, parents)
    for other in kept:
        texels.keep_texels(other.corners, other.wraps, labels)
    if shared:
        while (parents[parents] != parents).any():
            parents = parents[parents]
        for row in labels:
            row[:] = parents[row]
    chart_labels = parents[chart_labels]
    strays = texels.adopt_strays(layout.corners, layout.wraps, chart_labels[face_charts], labels)
    bounds = _bounds(layout, face_charts, count)
    return Atlas(labels, face_charts, chart_labels, bounds, shared, strays[np.argsort(strays[:, 0])])


def chart_boxes(layout: Layout, face_charts: NDArray[np.int32], count: int) -> NDArray[np.float32]:
    """Shape (2, 2, count): the least and the greatest x and y of each chart."""
    low, high = np.full((2, count), np.inf, np.float32), np.full((2, count), -np.inf, np.float32)
    for axis, corner in np.ndindex(2, 3):
        np.minimum.at(low[axis], face_charts, layout.corners[:, corner, axis])
        np.maximum.at(high[axis], face_charts, layout.corners[:, corner, axis])
    return np.stack([low, high])


def _bounds(layout: Layout, face_charts: NDArray[np.int32], count: int) -> NDArray[np.float64]:
    low, high = chart_boxes(layout, face_charts, count)
    (left, top), (right, bottom) = np.ceil(low) - 0.5, np.floor(high) + 0.5
    return np.stack([left, right, top, bottom], axis=1).astype(np.float64)

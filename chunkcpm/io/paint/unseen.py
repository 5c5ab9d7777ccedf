"""Faces that no camera saw. Photogrammetry sends them all to one spot, or one tiny patch, of an atlas."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from chunkcpm.io.images import Raster
from chunkcpm.io.paint.atlas import chart_boxes, find_charts
from chunkcpm.io.paint.geometry import face_areas
from chunkcpm.io.paint.texture import Mapping
from chunkcpm.surfaces.base import Points

_TINY_TEXELS = (4, 16)
"""A tiny chart spans at most a sixteenth of its image, within these bounds."""
_SMALL_TEXELS = 32
"""A patch of flat colour that many faces share may span this much."""
_FLAT = 0.01
"""What JPEG may add to one colour."""
_MOST_MIRRORS = 4
_CROWDED, _STRETCHED = 8, 64
"""How many times a usual texel's area a tiny chart must stand for: if it is shared or a blot, and if not."""


def find_unseen(
    mappings: Sequence[Mapping], vertices: Points, places: NDArray[np.int32]
) -> list[NDArray[np.bool_]]:
    """Mirrored and tiled parts share texels too, but their charts are neither tiny nor flat."""
    none = [np.zeros(len(mapping.faces), bool) for mapping in mappings]
    areas = [face_areas(vertices, mapping.faces) * mapping.is_active for mapping in mappings]
    area, texels = np.concatenate([*areas, []]), np.concatenate([*(m.layout.areas() for m in mappings), []])
    has_texels = (area > 0) & (texels > 0)
    if not has_texels.any():
        return none
    area, texels = area[has_texels], texels[has_texels]
    usual = float(np.quantile(area / texels, 0.5, weights=texels, method="inverted_cdf"))
    unseen = [_in_spots(m, own / usual, places) for m, own in zip(mappings, areas, strict=True)]
    is_anything_left = any(own[~chosen].any() for own, chosen in zip(areas, unseen, strict=True))
    return unseen if is_anything_left else none


def _in_spots(mapping: Mapping, areas: NDArray[np.float64], places: NDArray[np.int32]) -> NDArray[np.bool_]:
    """`areas` are in usual texels."""
    face_charts, count = find_charts(mapping.layout, places[mapping.faces])
    boxes = chart_boxes(mapping.layout, face_charts, count)
    small = np.flatnonzero((boxes[1] - boxes[0]).max(axis=0) <= _SMALL_TEXELS)
    low, high = boxes[:, :, small]
    area, texels = (
        np.bincount(face_charts, weights, count)[small] for weights in (areas, mapping.layout.areas())
    )
    # Neighbouring faces with the same UVs make one chart, which covers its box many times.
    covered = np.minimum(texels, (high - low).prod(axis=0)).clip(1)
    x, y = np.rint((low + high) / 2)
    spots = np.unique(x + 1j * y, return_inverse=True)[1]
    load = np.bincount(spots, area / covered)[spots]
    is_shared = np.bincount(spots, texels.clip(1) / covered)[spots] > _MOST_MIRRORS
    extents, contrasts = (high - low).max(axis=0), np.full(len(small), np.inf)
    suspects = np.flatnonzero(is_shared | (load > _CROWDED))  # Every triangle may be a chart of its own.
    contrasts[suspects] = _contrasts(mapping.raster, low[:, suspects], high[:, suspects])
    side = min(mapping.raster.pixels.shape[:2])
    is_tiny = extents <= np.clip(side / 16, *_TINY_TEXELS)
    is_blot = (contrasts == 0) & (extents < side / 4)  # A whole image of one colour is a plain material.
    is_unseen = np.zeros(count, bool)
    is_unseen[small] = (
        (is_tiny & (load > np.where(is_shared | is_blot, _CROWDED, _STRETCHED)))
        | (is_shared & (contrasts <= _FLAT))
        | ((extents == 0) & (load > 1))
    )
    return is_unseen[face_charts] & mapping.is_active


def _contrasts(raster: Raster, low: NDArray[np.float32], high: NDArray[np.float32]) -> NDArray[np.float32]:
    """How much the colours in each box differ, of white. Infinite within one texel, where nobody can tell."""
    height, width = raster.pixels.shape[:2]
    x, y = np.rint(np.linspace(low, high, 11, axis=2)[..., 1::2]).astype(np.int64)
    colours = np.nan_to_num(raster.colours[y[:, :, None] % height, x[:, None, :] % width], posinf=0, neginf=0)
    contrasts = np.ptp(colours.astype(np.float32) / np.float32(raster.white), axis=(1, 2)).max(axis=1)
    return np.where(np.ptp(x, axis=1) + np.ptp(y, axis=1) > 0, contrasts, np.inf)

"""Faces that no camera saw. Photogrammetry sends them all to one spot, or one tiny patch, of an atlas."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from chunkcpm.io.paint.atlas import chart_boxes, find_charts
from chunkcpm.io.paint.geometry import face_areas
from chunkcpm.io.paint.texture import Mapping
from chunkcpm.surfaces.base import Points

_TINY_TEXELS = (4, 16)
"""A tiny chart spans at most a sixteenth of its image, within these bounds."""
_CROWDED, _STRETCHED = 8, 64
"""How many times a usual texel's area a spot must stand for, if several charts share it or if one has it."""


def find_unseen(
    mappings: Sequence[Mapping], vertices: Points, places: NDArray[np.int32]
) -> list[NDArray[np.bool_]]:
    """Mirrored and tiled parts share texels too, but their charts are not tiny."""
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
    low, high = chart_boxes(mapping.layout, face_charts, count)
    extents = (high - low).max(axis=0)
    tiny = np.flatnonzero(extents <= np.clip(min(mapping.raster.pixels.shape[:2]) / 16, *_TINY_TEXELS))
    area, texels = (
        np.bincount(face_charts, weights, count)[tiny] for weights in (areas, mapping.layout.areas())
    )
    x, y = np.rint((low + high)[:, tiny] / 2)
    spots = np.unique(x + 1j * y, return_inverse=True)[1]
    load, sharers = np.bincount(spots, area / np.maximum(texels, 1))[spots], np.bincount(spots)[spots]
    is_unseen = np.zeros(count, bool)
    is_unseen[tiny] = (load > np.where(sharers > 4, _CROWDED, _STRETCHED)) | (
        (extents[tiny] == 0) & (load > 1)
    )
    return is_unseen[face_charts] & mapping.is_active

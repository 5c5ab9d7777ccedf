"""Giving corners new UVs in a format that has one UV for each vertex."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray


class SplitVertices(NamedTuple):
    corners: NDArray[np.int64]
    """The vertex at each corner."""
    sources: NDArray[np.int64]
    """For each vertex, the old one that it copies. The old ones come first, in their own places."""
    changed: NDArray[np.int64]
    """The vertices that have a new UV."""
    uv: NDArray[np.float32]


def split_vertices(
    corners: NDArray[Any], is_moved: NDArray[np.bool_], uv: NDArray[np.float32], count: int
) -> SplitVertices:
    """Give the marked corners these UVs. A vertex is copied only where its corners no longer agree."""
    uses, numbers = np.unique(np.column_stack([corners[is_moved], uv]), axis=0, return_inverse=True)
    old = uses[:, 0].astype(np.int64)
    is_copy = np.isin(old, corners[~is_moved]) | (np.diff(old, prepend=-1) == 0)
    changed = np.where(is_copy, count + np.cumsum(is_copy) - 1, old)
    corners = corners.astype(np.int64)
    corners[is_moved] = changed[numbers.ravel()]
    return SplitVertices(
        corners, np.r_[np.arange(count), old[is_copy]], changed, uses[:, 1:].astype(np.float32)
    )

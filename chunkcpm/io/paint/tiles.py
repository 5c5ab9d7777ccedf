"""Squares of raw pixels, from which the noise can be judged. They keep to JPEG's blocks of 8."""

from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

BLOCK = 8


def whole_tiles(labels: NDArray[Any], side: int) -> NDArray[np.int64]:
    """The row and column of squares that do not overlap, and have one label other than 0 throughout."""
    blocks, (rows, columns) = -(-side // BLOCK), (size // BLOCK for size in labels.shape)
    if min(rows, columns) < blocks:
        return np.empty((0, 2), np.int64)
    cut = labels[: rows * BLOCK, : columns * BLOCK].reshape(rows, BLOCK, columns, BLOCK)
    least, greatest = (
        extreme(sliding_window_view(extreme(extreme(cut, axis=1), axis=2), (blocks, blocks)), axis=(2, 3))
        for extreme in (np.min, np.max)
    )
    fits = (least == greatest) & (least > 0)
    y, x = max(np.ndindex(blocks, blocks), key=lambda at: fits[at[0] :: blocks, at[1] :: blocks].sum())
    return BLOCK * (blocks * np.argwhere(fits[y::blocks, x::blocks]) + (y, x))


def evenly_over(count: int, taken: int) -> NDArray[np.int64]:
    """So many numbers below `count`, which repeat if they must."""
    return ((np.arange(taken) + 0.5) * count / max(taken, 1)).astype(np.int64)


def evenly(count: int, most: int) -> NDArray[np.int64]:
    return evenly_over(count, min(count, most))


def cut_tiles(pixels: NDArray[Any], corners: NDArray[np.int64], side: int) -> NDArray[np.float32]:
    rows, columns = corners.T[:, :, None] + np.arange(side)
    return pixels[rows[:, :, None], columns[:, None, :]].astype(np.float32)

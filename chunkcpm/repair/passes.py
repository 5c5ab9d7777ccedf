"""Passes over a neighbourhood's table, in which a pixel has its own row in place of a missing neighbour."""

import numpy as np
from numpy.typing import NDArray

from chunkcpm.compiled import compiled
from chunkcpm.io.document import Values

Table = NDArray[np.int32]

BINOMIAL = np.array([2, 2, 2, 2, 1, 1, 1, 1], np.float32) / 16
"""The weights of an image's eight neighbours in a pass that adds half a pixel squared to the variance."""


def without(near: Table, is_cut: NDArray[np.bool_]) -> Table:
    """Return the table less some of its links."""
    return np.where(is_cut, np.arange(len(near), dtype=np.int32)[:, None], near)


def without_holes(near: Table, values: Values) -> Table:
    """Return the table less the links of pixels that are NaN."""
    is_hole = np.asarray(np.isnan(values).any(axis=1))
    return without(near, is_hole[near] | is_hole[:, None]) if is_hole.any() else near


def turned(near: Table) -> NDArray[np.bool_]:
    """Tell which links of an image's table are not undone by the opposite step, as most across seams are."""
    return np.asarray(near[near, np.arange(8) ^ 1] != np.arange(len(near))[:, None])


def local_range(least: Values, greatest: Values, near: Table, rings: int) -> tuple[Values, Values]:
    """Return the least of the first values within so many steps, and the greatest of the second."""
    for _ in range(rings):
        least, greatest = _widened(least, greatest, near)
    return least, greatest


@compiled
def averaged(values: Values, near: Table, weights: NDArray[np.float32]) -> Values:
    """Move each value towards each of its neighbours', by that slot's weight."""
    result = np.empty_like(values)
    for pixel in range(len(near)):
        for channel in range(values.shape[1]):
            own, change = values[pixel, channel], np.float32(0)
            for slot in range(len(weights)):
                change += weights[slot] * (values[near[pixel, slot], channel] - own)
            result[pixel, channel] = own + change
    return result


@compiled
def _widened(least: Values, greatest: Values, near: Table) -> tuple[Values, Values]:
    lower, upper = least.copy(), greatest.copy()
    for pixel in range(len(near)):
        for slot in range(near.shape[1]):
            for channel in range(least.shape[1]):
                lower[pixel, channel] = min(lower[pixel, channel], least[near[pixel, slot], channel])
                upper[pixel, channel] = max(upper[pixel, channel], greatest[near[pixel, slot], channel])
    return lower, upper

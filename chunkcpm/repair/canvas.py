"""A picture that is being mended."""

import copy
from collections.abc import Iterable, Iterator

import numpy as np
from numpy.typing import NDArray

from chunkcpm.io.document import Values
from chunkcpm.io.pixels import BATCH_PIXELS, NO_PIXEL, Numbers, Pixels

_IS_PIXEL, _IS_CHANGED = 1, 2


class Canvas:
    """A file's pixels with the changes laid over them. A pixel that waits to be filled is NaN."""

    def __init__(self, pixels: Pixels, channels: int, is_colour: bool) -> None:
        self.pixels, self.channels, self.is_colour = pixels, channels, is_colour
        # Only the pages that are written take memory.
        self._changes = np.zeros((pixels.count, channels), np.float32)
        self._flags = np.zeros(pixels.count, np.uint8)
        self._shown: slice | list[int] = slice(None)
        self.size = 0
        """The number of pixels."""
        some = []
        for numbers in pixels.batches():
            self.size += len(numbers)
            self._flags[numbers] = _IS_PIXEL
            some.append(pixels.values(numbers[:: len(numbers) // 4096 | 1]))
        spreads = np.ones(channels) if is_colour else [_spread(own) for own in np.concatenate(some).T]
        self.scales = np.array(spreads, np.float32)
        """What each channel's contrasts are measured against: white, or the range of most of the data."""

    def of_channels(self, channels: list[int]) -> "Canvas":
        """Return a view of some channels. It may change only pixels that have been changed before."""
        if len(channels) == self.channels:
            return self
        view = copy.copy(self)
        view._shown, view.channels, view.scales = channels, len(channels), self.scales[channels]
        return view

    def values(self, numbers: Numbers) -> Values:
        values, changed = self.pixels.values(numbers), np.flatnonzero(self.is_changed(numbers))
        values[changed] = self._changes.take(numbers[changed], axis=0)
        return np.ascontiguousarray(values[:, self._shown])

    def known_values(self, numbers: Numbers) -> Values:
        """Return values for what `Pixels.at` has found, with NaN for any texel that has no picture."""
        return np.where(self._flags[numbers, None] & _IS_PIXEL, self.values(numbers), np.float32(np.nan))

    def put(self, numbers: Numbers, values: Values | float) -> None:
        rows = numbers if isinstance(self._shown, slice) else numbers[:, None]
        self._changes[rows, self._shown] = values
        self._flags[numbers] |= _IS_CHANGED

    def is_changed(self, numbers: Numbers) -> NDArray[np.bool_]:
        return self._flags[numbers] >= _IS_CHANGED

    def restore(self, numbers: Numbers) -> None:
        """Give pixels the values that they have in the file."""
        self._flags[numbers] &= _IS_PIXEL


def in_parts(numbers: Numbers, size: int = BATCH_PIXELS // 4) -> Iterator[Numbers]:
    return (numbers[start : start + size] for start in range(0, len(numbers), size))


def joined(parts: Iterable[Numbers]) -> Numbers:
    return np.concatenate([np.empty(0, np.int64), *parts])


def find(ordered: Numbers, numbers: Numbers) -> tuple[Numbers, NDArray[np.bool_]]:
    """Return where numbers are in a sorted list, and whether they are there at all."""
    if not len(ordered):
        return np.zeros_like(numbers), np.zeros(numbers.shape, bool)
    rows = np.searchsorted(ordered, numbers).clip(max=len(ordered) - 1)
    return rows, ordered[rows] == numbers


def beside(pixels: Pixels, numbers: Numbers) -> Numbers:
    """Return the neighbours of these pixels, sorted and each once."""
    near = np.unique(joined(np.unique(pixels.neighbours(part)) for part in in_parts(numbers)))
    return near[near != NO_PIXEL]


def linked(pixels: Pixels, numbers: Numbers, kinds: Numbers | None = None) -> NDArray[np.int32]:
    """Label the connected groups among sorted pixels. Only those of one kind are joined."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    links = [np.empty((2, 0), np.int32)]
    for rows in in_parts(np.arange(len(numbers))):
        near, is_found = find(numbers, pixels.neighbours(numbers[rows])[:, : pixels.closest])
        own, slots = np.nonzero(is_found if kinds is None else is_found & (kinds[near] == kinds[rows, None]))
        links.append(np.array([rows[own], near[own, slots]], np.int32))
    starts, ends = np.hstack(links)
    graph = coo_array((np.ones(len(starts), bool), (starts, ends)), shape=(len(numbers),) * 2)
    return np.asarray(connected_components(graph, directed=False)[1])


def _spread(values: Values) -> float:
    known = values[np.isfinite(values)].astype(np.float64)
    if not len(known):
        return 1.0
    return float(np.ptp(np.percentile(known, (2, 98))) or np.ptp(known) or 1.0)

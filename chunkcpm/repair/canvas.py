"""A picture that is being mended."""

from collections.abc import Iterable, Iterator

import numpy as np

from chunkcpm.io.document import Values
from chunkcpm.io.pixels import BATCH_PIXELS, Numbers, Pixels


class Canvas:
    """A file's pixels with the changes laid over them. A pixel that waits to be filled is NaN."""

    def __init__(self, pixels: Pixels, channels: int, is_colour: bool) -> None:
        self.pixels, self.channels, self.is_colour = pixels, channels, is_colour
        # Only the pages that are written take memory.
        self._changes = np.zeros((pixels.count, channels), np.float32)
        self._is_changed = np.zeros(pixels.count, bool)
        self.size = 0
        """The number of pixels."""
        some = []
        for numbers in pixels.batches():
            self.size += len(numbers)
            some.append(pixels.values(numbers[:: len(numbers) // 4096 | 1]))
        self.scale = 1.0 if is_colour else _spread(np.concatenate(some))
        """What contrasts are measured against: white, or the range of most of the data."""

    def values(self, numbers: Numbers) -> Values:
        values, changed = self.pixels.values(numbers), np.flatnonzero(self._is_changed[numbers])
        values[changed] = self._changes.take(numbers[changed], axis=0)
        return values

    def put(self, numbers: Numbers, values: Values | float) -> None:
        self._changes[numbers], self._is_changed[numbers] = values, True

    def restore(self, numbers: Numbers) -> None:
        """Give pixels the values that they have in the file."""
        self._is_changed[numbers] = False


def in_parts(numbers: Numbers, size: int = BATCH_PIXELS // 4) -> Iterator[Numbers]:
    return (numbers[start : start + size] for start in range(0, len(numbers), size))


def joined(parts: Iterable[Numbers]) -> Numbers:
    return np.concatenate([np.empty(0, np.int64), *parts])


def _spread(values: Values) -> float:
    known = values[np.isfinite(values)].astype(np.float64)
    if not len(known):
        return 1.0
    return float(np.ptp(np.percentile(known, (2, 98))) or np.ptp(known) or 1.0)

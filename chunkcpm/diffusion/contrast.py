"""A picture as the numerics hold it, and what a run measures of it before the first step."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from chunkcpm.engine.field import Field, pointwise
from chunkcpm.kernels.rows import rescale, take_channels

Parts = list[Field]
"""Fields that together hold a picture's channels."""


def channel_ranges(u: Parts) -> list[slice]:
    """Give the channels of the picture that each part holds."""
    ends = np.cumsum([part.channels for part in u]).tolist()
    return [slice(end - part.channels, end) for part, end in zip(u, ends, strict=True)]


def split(whole: Field, ranges: Sequence[slice]) -> Parts:
    """Cut a field into parts that hold these ranges of its channels."""
    if ranges[0] == slice(0, whole.channels):
        return [whole]
    return [pointwise(take_channels, whole, channels=at.stop - at.start, first=at.start) for at in ranges]


@dataclass
class Contrast:
    """The initial picture's range in each of some channels, which share one tensor."""

    low: list[float]
    high: list[float]
    largest: float | None = None
    """The largest coherence or slope² of those channels, normalised. Thresholds are relative to it."""

    @property
    def spread(self) -> float:
        return float(np.subtract(self.high, self.low).max())

    @property
    def is_offset(self) -> bool:
        """Whether some channel lies many times as far from 0 as it varies."""
        return bool((np.abs(np.add(self.low, self.high)) > 8 * np.subtract(self.high, self.low)).any())

    def normalised(self, u: Parts) -> Iterator[Field]:
        """Centre the picture and scale it to range 1, so that no offset or unit can exhaust float32."""
        return self._rescaled(u, -1, 1 / (self.spread or 1), 0)

    def restored(self, u: Parts) -> Parts:
        """Undo `normalised`."""
        return list(self._rescaled(u, 0, self.spread or 1, 1))

    def _rescaled(self, u: Parts, before: int, factor: float, after: int) -> Iterator[Field]:
        middle = np.add(self.low, self.high) / 2
        for part, channels in zip(u, channel_ranges(u), strict=True):
            yield pointwise(
                rescale, part, before=before * middle[channels], factor=factor, after=after * middle[channels]
            )


@dataclass
class Survey:
    """What is measured once, of the surface and of the initial picture. A run's first round completes it."""

    contrasts: list[Contrast]
    roughness: float = 0.0
    """The largest that any node has."""
    unresolved: float = 0.0
    """The share of the area where the grid does not resolve the surface."""

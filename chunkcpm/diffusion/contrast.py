"""A picture as the numerics hold it, and the contrast that thresholds are relative to."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from chunkcpm.engine.field import Field, pointwise
from chunkcpm.kernels.rows import rescale

Picture = list[Field]
"""Fields that together hold its channels."""


def channel_ranges(u: Picture) -> list[slice]:
    ends = np.cumsum([part.channels for part in u]).tolist()
    return [slice(end - part.channels, end) for part, end in zip(u, ends, strict=True)]


@dataclass
class Contrast:
    """The initial picture's range in each channel; and, normalised, its largest coherence or slope²."""

    low: list[float]
    high: list[float]
    largest: float | None = None

    @property
    def spread(self) -> float:
        return float(np.subtract(self.high, self.low).max())

    def normalised(self, u: Picture) -> Iterator[Field]:
        """Centred and at range 1, so that no offset or unit of the values can exhaust float32."""
        return self._rescaled(u, -1, 1 / (self.spread or 1), 0)

    def restored(self, u: Picture) -> Picture:
        return list(self._rescaled(u, 0, self.spread, 1))

    def _rescaled(self, u: Picture, before: int, factor: float, after: int) -> Iterator[Field]:
        middle = np.add(self.low, self.high) / 2
        for part, channels in zip(u, channel_ranges(u), strict=True):
            yield pointwise(
                rescale, part, before=before * middle[channels], factor=factor, after=after * middle[channels]
            )

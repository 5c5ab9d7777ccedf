"""Values that cannot be averaged as they are, turned into channels that can, and back."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from chunkcpm.io.document import Values


class Coding:
    """Leaves the values as they are. Channels are the last axis, and NaN stays NaN."""

    def names(self, channels: Sequence[str]) -> tuple[str, ...]:
        """Return the names of the channels that these turn into."""
        return tuple(channels)

    def encode(self, values: Values) -> Values:
        """Return channels whose averages mean something."""
        return values

    def decode(self, channels: Values) -> Values:
        """Return the values that such channels stand for."""
        return channels


@dataclass(frozen=True)
class Angles(Coding):
    """Each angle becomes a point on a circle, so large that noise keeps its deviation in each channel."""

    period: float
    start: float = 0.0
    """Angles come back between this and a period more."""

    @classmethod
    def like(cls, values: NDArray[Any], period: float) -> "Angles":
        """Keep to the turn that these values lie in: the one from 0, the one around 0, or their own."""
        low, high = (float(extreme.reduce(values, axis=None)) for extreme in (np.fmin, np.fmax))
        slack = 1e-3 * period
        usual = (s for s in (0, -period / 2) if s - slack <= low and high <= s + period + slack)
        return cls(period, next(usual, low))

    def names(self, channels: Sequence[str]) -> tuple[str, ...]:
        return tuple(f"{part} {name}" for name in channels for part in ("cos", "sin"))

    def encode(self, values: Values) -> Values:
        radians = values * np.float32(2 * np.pi / self.period)
        points = np.stack([np.cos(radians), np.sin(radians)], axis=-1).reshape(*values.shape[:-1], -1)
        return points * np.float32(self.period / np.pi / np.sqrt(2))

    def decode(self, channels: Values) -> Values:
        angles = np.arctan2(channels[..., 1::2], channels[..., ::2], dtype=float) * self.period / (2 * np.pi)
        return (self.start + (angles - self.start) % self.period).astype(np.float32)


@dataclass(frozen=True)
class Winds(Coding):
    """Each eastward and northward pair becomes a vector in space, since east turns from place to place."""

    eastward: Sequence[int]
    northward: Sequence[int]
    """The channel that goes with each of `eastward`."""
    latitudes: NDArray[Any]
    longitudes: NDArray[Any]
    """In degrees, for each row."""

    def names(self, channels: Sequence[str]) -> tuple[str, ...]:
        pairs = zip(self.eastward, self.northward, strict=True)
        vectors = (f"{axis} of {channels[u]} and {channels[v]}" for u, v in pairs for axis in "xyz")
        return *vectors, *(channels[n] for n in self._scalars(len(channels)))

    def encode(self, values: Values) -> Values:
        east, north = self._directions()
        vectors = values[:, self.eastward, None] * east + values[:, self.northward, None] * north
        return np.hstack([vectors.reshape(len(values), -1), values[:, self._scalars(values.shape[1])]])

    def decode(self, channels: Values) -> Values:
        pairs, (east, north) = len(self.eastward), self._directions()
        vectors = channels[:, : 3 * pairs].reshape(len(channels), pairs, 3)
        values = np.empty((len(channels), channels.shape[1] - pairs), np.float32)
        values[:, self.eastward] = (vectors * east).sum(axis=2)
        values[:, self.northward] = (vectors * north).sum(axis=2)
        values[:, self._scalars(values.shape[1])] = channels[:, 3 * pairs :]
        return values

    def _scalars(self, channels: int) -> list[int]:
        return sorted({*range(channels)} - {*self.eastward, *self.northward})

    def _directions(self) -> tuple[Values, Values]:
        """Return east and north at each row, each of shape (rows, 1, 3)."""
        lat, lon = (np.radians(angles, dtype=np.float32) for angles in (self.latitudes, self.longitudes))
        east = np.column_stack([-np.sin(lon), np.cos(lon), 0 * lon])
        north = np.column_stack([-np.sin(lat) * np.cos(lon), -np.sin(lat) * np.sin(lon), np.cos(lat)])
        return east[:, None], north[:, None]


def coding_for(values: NDArray[Any], period: float | None) -> Coding:
    """Return the coding of these values, which are angles if they have a period."""
    return Coding() if period is None else Angles.like(values, period)

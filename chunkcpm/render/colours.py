"""From a field's values to colours."""

from collections.abc import Iterable
from dataclasses import dataclass

import matplotlib
import numpy as np
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from numpy.typing import NDArray

from chunkcpm.errors import InputError

Values = NDArray[np.floating]
"""Shape (n, channels)."""

Limits = tuple[float, float]

_NO_DATA = 0.6
# A few outliers must not take the colours from everything else.
_PERCENTILES = (0.5, 99.5)


@dataclass(frozen=True)
class Colouring:
    """What the user asked for. With none of it, a colour picture keeps its own colours."""

    limits: Limits | None = None
    cmap: str | None = None
    channel: int | None = None

    def __post_init__(self) -> None:
        if self.cmap is not None and self.cmap not in matplotlib.colormaps:
            raise InputError(f"cmap is {self.cmap!r}: name a colour map of Matplotlib, such as 'viridis'")
        if self.limits is not None and not (
            np.shape(self.limits) == (2,) and -np.inf < self.limits[0] < self.limits[1] < np.inf
        ):
            raise InputError(f"limits is {self.limits!r}: give (low, high) with low below high")

    def scale(self, fields: Iterable[Values], *, is_colour: bool) -> "ColourScale":
        """One scale for all these fields."""
        fields = list(fields)
        if is_colour and self.cmap is None and self.channel is None:
            return ColourScale(self.limits or (0.0, _white(fields)))
        channel, channels = self.channel or 0, min(values.shape[1] for values in fields)
        if channel not in range(channels):
            raise InputError(f"channel is {channel!r}: give a whole number from 0 to {channels - 1}")
        limits = self.limits or usual_range(np.concatenate([values[:, channel] for values in fields]))
        label = f"channel {channel} of {channels}" if channels > 1 else ""
        return ColourScale(limits, self.cmap or "viridis", channel, label)


@dataclass(frozen=True)
class ColourScale:
    """One channel through the colour map `cmap`, or without one the values as grey or RGB."""

    limits: Limits
    cmap: str | None = None
    channel: int = 0
    label: str = ""

    def colours(self, values: Values) -> Values:
        """RGB from 0 to 1."""
        low, high = self.limits
        shares = ((values - low) / (high - low)).clip(0, 1)
        if self.cmap is None:
            rgb = shares[:, [0, 1, 2] if values.shape[1] >= 3 else [0, 0, 0]]
            return np.nan_to_num(rgb, nan=_NO_DATA)
        shares = shares[:, self.channel]
        return np.where(np.isnan(shares)[:, None], _NO_DATA, matplotlib.colormaps[self.cmap](shares)[:, :3])

    def bar(self) -> ScalarMappable:
        return ScalarMappable(Normalize(*self.limits), self.cmap)


def _white(fields: list[Values]) -> float:
    """1, unless the colours are light of a higher range. Noise takes ordinary ones a little beyond it."""
    brightness = np.concatenate([values[:, :3].max(axis=1) for values in fields])
    bright = np.percentile(brightness[np.isfinite(brightness)], 90) if np.isfinite(brightness).any() else 0
    return float(bright) if bright > 2 else 1.0


def usual_range(values: NDArray[np.floating]) -> Limits:
    """Limits that hold nearly all of the values, and are never equal."""
    finite = values[np.isfinite(values)].astype(np.float64)
    if finite.size == 0:
        return 0.0, 1.0
    for low, high in (np.percentile(finite, _PERCENTILES), (finite.min(), finite.max())):
        if high - low > 1e-6 * max(abs(low), abs(high)):
            return float(low), float(high)
    margin = abs(float(low)) / 10 or 1.0
    return float(low) - margin, float(high) + margin

"""An image in memory, at the depth of its file."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from chunkcpm.io.writing.precision import quantise


@dataclass(frozen=True)
class Raster:
    pixels: NDArray[Any]
    """Shape (rows, columns, bands): grey or red, green and blue, then any alpha."""
    colour_bands: int
    suffix: str
    """That of the format which it came in."""
    metadata: dict[str, Any] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    keeps_units: bool = False
    """Whether even 8- and 16-bit values are measurements rather than shades."""

    @property
    def white(self) -> float:
        """The stored value that stands for 1."""
        is_shade = self.pixels.dtype in (np.uint8, np.uint16) and not self.keeps_units
        return float(np.iinfo(self.pixels.dtype).max) if is_shade else 1.0

    @property
    def is_colour(self) -> bool:
        if self.pixels.dtype.kind != "f" or self.keeps_units:
            return self.white > 1
        colours = self.pixels[..., : self.colour_bands]
        return bool(np.fmin.reduce(colours, axis=None) >= 0 and np.fmax.reduce(colours, axis=None) <= 1)

    @property
    def encoding_bytes(self) -> int:
        """What writing needs beyond the pixels: Pillow keeps a copy at four bytes a pixel."""
        return 0 if self.suffix == ".png" else 4 * self.pixels.shape[0] * self.pixels.shape[1]

    def holes(self) -> NDArray[np.bool_] | None:
        """Which pixels have no value, if any have none."""
        if self.pixels.dtype.kind != "f":
            return None
        holes = np.asarray(~np.isfinite(self.pixels[..., : self.colour_bands]).all(axis=2))
        return holes if holes.any() else None

    def stored(self, values: NDArray[Any]) -> NDArray[Any]:
        """Filtered values as this image stores them."""
        return quantise(values * self.white, self.pixels.dtype)

"""An image in memory, at the depth of its file."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from chunkcpm.io.paint.holes import equals_any, glare_level, has_sun, warn_of_marks, with_halos
from chunkcpm.io.writing.precision import quantise


@dataclass(frozen=True)
class Raster:
    pixels: NDArray[Any]
    """Shape (rows, columns, bands), as stored: grey or RGB, then any others, then any alpha."""
    colour_bands: int
    suffix: str
    """That of the format which it came in."""
    metadata: dict[str, Any] = field(default_factory=dict)
    """"icc_profile", "exif", "xmp" and "dpi" go from format to format. Any other key is one format's own."""
    notes: tuple[str, ...] = ()
    keeps_units: bool = False
    """Whether its values are measurements rather than shades, whatever their type."""
    other_bands: int = 0
    """How many are neither colour nor alpha."""
    is_premultiplied: bool = False
    cutoff: float | None = 0.0
    """A pixel is transparent if its alpha is no more than this. None if the alpha is not shown."""
    nodata: tuple[Any, ...] = ()
    """The values that mark a pixel without data. Each is one number, or one for each colour band."""
    mask: NDArray[np.bool_] | None = None
    """Which pixels have data, if the file says so apart from them."""
    orientation: int = 1
    """As EXIF numbers the ways of turning the stored pixels upright."""
    quality: int | None = None
    """For a lossy format, in place of the image's own."""

    @property
    def white(self) -> float:
        """The stored value that stands for 1."""
        is_shade = self.pixels.dtype in (np.uint8, np.uint16) and not self.keeps_units
        return float(np.iinfo(self.pixels.dtype).max) if is_shade else 1.0

    @property
    def colours(self) -> NDArray[Any]:
        return self.pixels[..., : self.colour_bands]

    @property
    def alpha(self) -> NDArray[Any] | None:
        band = self.colour_bands + self.other_bands
        return self.pixels[..., band] if band < self.pixels.shape[2] else None

    @property
    def is_cut_out(self) -> bool:
        """Whether its alpha hides any pixel. One that hides them all is a band that nobody filled in."""
        if self.alpha is None or self.cutoff is None:
            return False
        return bool(self.alpha.min() <= self.cutoff * self._opaque < self.alpha.max())

    @cached_property
    def is_colour(self) -> bool:
        if self.pixels.dtype.kind != "f" or self.keeps_units:
            return self.white > 1
        return self._glare is not None or bool((np.abs(self._some_colours - 0.5) <= 0.5).all())

    @property
    def encoding_bytes(self) -> int:
        """What writing needs beyond the pixels: the libraries keep a copy, Pillow at four bytes a pixel."""
        return 0 if self.suffix == ".png" else max(4 * self.pixels[..., 0].size, self.pixels.nbytes)

    def shades(self) -> NDArray[Any]:
        """The pixels as they are filtered, times `white`: their first bands, free of any alpha."""
        if not self.is_premultiplied:
            return self.pixels
        opacity = self._opacity(...)
        return np.divide(
            self.colours, opacity, out=np.zeros(self.colours.shape, np.float32), where=opacity > 0
        )

    def holes(self) -> NDArray[np.bool_] | None:
        """Which pixels are transparent or have no value, if any."""
        holes = self._without_data(self.colours)
        if self.mask is not None:
            holes |= ~self.mask
        if self.is_cut_out and self.alpha is not None and self.cutoff is not None:
            holes |= self.alpha <= self.cutoff * self._opaque
        elif self.alpha is not None and self.alpha.any():  # What was erased is no picture, shown or not.
            holes |= ~self.pixels.any(axis=2)
        return holes if holes.any() else None

    def glare(self) -> NDArray[np.bool_] | None:
        """Which pixels show a source of light or its halo, if any."""
        if self._glare is None:
            return None
        brightness = np.where(self._without_data(self.colours), 0, self.colours.max(axis=2))
        return with_halos(brightness, self._glare) if brightness.max() > self._glare else None

    def warn_of_marks(self, name: object) -> list[str]:
        return [] if self.white > 1 else warn_of_marks(name, self._some_colours)

    def stored(self, values: NDArray[Any], where: Any) -> NDArray[Any]:
        """Filtered values as this image stores them in the pixels that `where` indexes."""
        values = values * self.white
        if self.is_premultiplied:
            values = values * self._opacity(where)
        if self._glare is not None:  # Light never turns negative.
            values = np.maximum(values, np.minimum(self.colours[where], 0))
        stored = quantise(values, self.pixels.dtype)
        if self.nodata and (is_lost := self._without_data(stored)).any():
            stored[is_lost] = self.colours[where][is_lost]
        return stored

    def upright(self, array: NDArray[Any]) -> NDArray[Any]:
        """A view of an array that is laid out like the pixels, turned as a viewer shows them."""
        turned = array.swapaxes(0, 1) if self.orientation > 4 else array
        return turned[
            :: -1 if self.orientation in (3, 4, 7, 8) else 1, :: -1 if self.orientation in (2, 3, 6, 7) else 1
        ]

    @property
    def _opaque(self) -> float:
        return 1.0 if self.pixels.dtype.kind == "f" else float(np.iinfo(self.pixels.dtype).max)

    def _opacity(self, where: Any) -> NDArray[np.float32]:
        assert self.alpha is not None
        return self.alpha[where][..., None].astype(np.float32) / np.float32(self._opaque)

    def _without_data(self, colours: NDArray[Any]) -> NDArray[np.bool_]:
        """A shade is a mark only in all bands at once: pure red has no green, and is data."""
        missing = np.zeros(colours.shape[:-1], bool)
        if colours.dtype.kind == "f":
            missing |= ~np.isfinite(colours).all(axis=-1)
        for mark in self.nodata:
            marked = equals_any(colours, [mark])
            missing |= (
                marked.all(axis=-1) if self.white > 1 and self.colour_bands == 3 else marked.any(axis=-1)
            )
        return missing

    @property
    def _some_colours(self) -> NDArray[Any]:
        """An even sample of the pixels that have data."""
        step = max(1, int(np.sqrt(self.pixels[..., 0].size) // 512))
        some = self.colours[::step, ::step]
        return some[~self._without_data(some)]

    @cached_property
    def _glare(self) -> float | None:
        """None unless the pixels are amounts of light."""
        if self.pixels.dtype.kind != "f" or self.keeps_units:
            return None
        is_light = self.colour_bands == 3 or self.suffix == ".exr" or self._is_grey_with_sun()
        return glare_level(self._some_colours) if is_light else None

    def _is_grey_with_sun(self) -> bool:
        """One band is more often a measurement, whose peaks are filtered like the rest."""
        if self.colour_bands > 1 or self.nodata or self.metadata.keys() & {"degrees", "projection"}:
            return False
        return has_sun(self._some_colours, float(np.fmax.reduce(self.colours, axis=None)))

"""What repair needs of a file of any kind."""

from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from chunkcpm.errors import InputError
from chunkcpm.io.document import Document, Evaluate, Values
from chunkcpm.io.images import read_image
from chunkcpm.io.paint.pixels import TexelPixels
from chunkcpm.io.pixels import Numbers
from chunkcpm.surfaces.sites import Sites

Result = Callable[[Numbers], Values]
"""The new values of pixels. NaN marks a hole that was not filled."""


class Mendable:
    """A document whose holes are part of its surface. As it is, this serves one whose holes cannot be."""

    texels: TexelPixels | None = None
    """The first of the pixels, if the picture is in textures."""
    is_lossy = False
    """Whether a compression has blurred exact colours."""
    unfillable = ""
    """The holes that the output has no room for, in words."""

    def __init__(self, document: Document) -> None:
        self.document, self.pixels = document, document.pixels()
        self.notes: list[str] = []
        """What opening the holes has changed, and which could not be opened."""

    def blanks(self) -> Iterator[tuple[Numbers, Values | float]]:
        """Yield the pixels that lack a value in the file, and their values with NaN for those."""
        return iter(())

    def marked(self, masks: list[str]) -> Numbers:
        """Return the pixels at which a mask is not 0."""
        raise InputError(f"{masks[0]} cannot mark a picture that is taken from a volume", "leave out --fill")

    def stored_as(self, colour: NDArray[np.float32]) -> Numbers | None:
        """Return the pixels that the file stores in this colour, if those are not their values."""
        return None

    @property
    def is_shades(self) -> bool:
        """Whether the picture is greys or colours as a camera takes them."""
        return self.document.is_colour and len(self.document.channels) in (1, 3)

    def evaluator(self, result: Result) -> Evaluate:
        """Return the new values at sites. A hole that was not filled has the file's."""

        def values(sites: Sites) -> Values:
            numbers = self.pixels.at(sites)
            new = result(numbers)
            unfilled = np.flatnonzero(np.isnan(new).any(axis=1))
            new[unfilled] = self._unfilled(numbers[unfilled], new[unfilled])
            return new

        return lambda batches: map(values, batches)

    def write(self, path: Path, result: Result) -> list[Path]:
        """Write the file with new values."""
        return self.document.write(path, self.evaluator(result))

    def _unfilled(self, numbers: Numbers, new: Values) -> Values:
        return self.pixels.values(numbers)


def read_image_mask(
    name: str, shape: tuple[int, ...], what: str, is_upright: bool = False
) -> NDArray[np.bool_]:
    """Read which pixels of an image are painted: not black, or alone on a clear layer."""
    mask = read_image(Path(name))
    # JPEG rings around every edge, so there only what is plainly bright counts.
    chosen = (np.abs(np.nan_to_num(mask.colours)) > (mask.white / 4 if mask.suffix == ".jpg" else 0)).any(
        axis=2
    )
    if (holes := mask.holes()) is not None:
        is_black_on_clear = holes.mean() > 0.5 and not (chosen & ~holes).any()
        chosen = (chosen | is_black_on_clear) & ~holes
    chosen = np.asarray(chosen)
    chosen = mask.upright(chosen) if is_upright else chosen
    if chosen.shape != shape[:2]:
        raise InputError(
            f"{name} is {chosen.shape[1]}×{chosen.shape[0]}, and {what} is {shape[1]}×{shape[0]}",
            "give --fill a mask of that size",
        )
    return chosen


def only_one(masks: list[str]) -> str:
    if len(masks) > 1:
        raise InputError(f"--fill names {len(masks)} masks for one picture", "join them into one")
    return masks[0]

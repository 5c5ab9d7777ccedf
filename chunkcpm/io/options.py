"""What a user can say about a file beyond its name."""

import math
import numbers
from dataclasses import dataclass

from chunkcpm.errors import InputError, require_choice

SPACES = ("world", "voxels", "ras", "lps", "tkr")


@dataclass(frozen=True)
class ReadOptions:
    surface: str | None = None
    """"sphere" reads the input as an equirectangular image."""
    texture: str | None = None
    """An image to use in place of the mesh's own texture."""
    data: str | None = None
    """A file with one row per vertex, or a volume to sample."""
    mask: str | None = None
    """A file or a property with one value per vertex: 0 makes a hole."""
    properties: tuple[str, ...] = ()
    """The names of the properties, point arrays or columns to filter."""
    axes: str | None = None
    """The order of a plain zarr volume's axes, such as "zyx"."""
    space: str | None = None
    """What the mesh's coordinates are in a volume: one of `SPACES`."""
    hemisphere: str | None = None
    """Which cortex of a CIFTI file the mesh is: "left" or "right"."""
    nodata: float | None = None
    """A stored value that marks a hole, besides any that the file declares."""
    quality: int | None = None
    """Of the JPEG and lossy WebP images written, from 1 to 100. By default, the input's."""

    def __post_init__(self) -> None:
        # JSON gives the tuple back as a list, and one name needs no tuple.
        names = (self.properties,) if isinstance(self.properties, str) else self.properties or ()
        object.__setattr__(self, "properties", tuple(dict.fromkeys(names)))
        if self.surface is not None:
            require_choice("--surface", self.surface, ("sphere",))
        if self.space is not None:
            object.__setattr__(self, "space", str(self.space).lower())
            require_choice("--space", self.space, SPACES)
        if self.hemisphere is not None:
            require_choice("--hemisphere", self.hemisphere, ("left", "right"))
        if self.nodata is not None:
            if not (isinstance(self.nodata, numbers.Real) and math.isfinite(self.nodata)):
                raise InputError(f"--nodata is {self.nodata!r}: give a finite number; NaN is always a hole")
            object.__setattr__(self, "nodata", float(self.nodata))
        if self.quality is not None:
            if self.quality not in range(1, 101):
                raise InputError(f"--quality is {self.quality!r}: give a whole number from 1 to 100")
            object.__setattr__(self, "quality", int(self.quality))
        if self.texture and (self.data or self.properties):
            raise InputError("--texture and --data or --property each name a picture: give only one")
        if self.axes and not self.data:
            raise InputError("--axes describes a volume: give the volume with --data")

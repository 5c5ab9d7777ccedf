"""What a user can say about a file beyond its name."""

import math
import numbers
import os
from dataclasses import dataclass
from typing import ClassVar

from chunkcpm.errors import InputError, require_choice, require_positive
from chunkcpm.options.declaring import option

SPACES = ("world", "voxels", "ras", "lps", "tkr")

MAPS = ("colour", "occlusion", "normal", "roughness", "emissive")

FILE_OPTIONS = ("texture", "data", "mask", "other_hemisphere")
"""The options that may name a file."""


@dataclass(frozen=True)
class ReadOptions:
    """How to read a file's picture, and to write it again."""

    title: ClassVar[str] = "Reading and writing"

    surface: str | None = option("Read the input as an equirectangular image.", "sphere")
    texture: str | None = option("An image to use as the mesh's texture.", "FILE")
    data: str | None = option(
        "Values per vertex or face (.npy, CSV, GIFTI, FreeSurfer), or a volume.", "FILE"
    )
    mask: str | None = option("A file or property with a value per vertex: 0 makes a hole.", "FILE")
    properties: tuple[str, ...] = option(
        "A property, column or variable to filter. Repeat for more.",
        "NAME",
        default=(),
        flag="--property",
        typed=list[str] | None,
    )
    axes: str | None = option(
        "Which of the mesh's x, y and z each axis of a volume is, such as zyx.", "ORDER"
    )
    space: str | None = option("The mesh's coordinates in a volume: world, voxels, ras, lps or tkr.", "NAME")
    hemisphere: str | None = option("The cortex of a CIFTI file: left or right.", "SIDE")
    nodata: float | None = option("A stored value that makes a hole.", "VALUE")
    quality: int | None = option("Of JPEG and WebP outputs, 1 to 100. Default: the input's.", "Q")
    other_hemisphere: str | None = option("The other cortex, to filter both of a CIFTI file.", "SURFACE")
    period: float | None = option("The values are angles that repeat after this much, such as 360.", "P")
    map: str = option(
        f"The material's map to work on: {', '.join(MAPS)}. Default: colour.", "NAME", default="colour"
    )

    def __post_init__(self) -> None:
        for name in FILE_OPTIONS:
            if getattr(self, name) is not None:
                object.__setattr__(self, name, os.fspath(getattr(self, name)))
        # JSON gives the tuple back as a list, and one name needs no tuple.
        names = (self.properties,) if isinstance(self.properties, str) else self.properties or ()
        object.__setattr__(self, "properties", tuple(dict.fromkeys(names)))
        object.__setattr__(self, "map", "colour" if self.map == "color" else self.map)
        require_choice("--map", self.map, MAPS)
        if self.map != "colour" and (self.data or self.properties or self.surface):
            raise InputError("--map names a texture of a mesh", "leave out --data, --property and --surface")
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
        if self.period is not None:
            require_positive("--period", self.period)
            object.__setattr__(self, "period", float(self.period))
        if self.other_hemisphere and not self.data:
            raise InputError("--other-hemisphere is for a file of both cortices: give that with --data")
        if self.quality is not None:
            if self.quality not in range(1, 101):
                raise InputError(f"--quality is {self.quality!r}: give a whole number from 1 to 100")
            object.__setattr__(self, "quality", int(self.quality))
        if self.texture and (self.data or self.properties):
            raise InputError("--texture and --data or --property each name a picture: give only one")
        if self.axes and not self.data:
            raise InputError("--axes describes a volume: give the volume with --data")

"""Which part of the sphere an image shows."""

import re
from typing import NamedTuple

import numpy as np

from chunkcpm.io.images import Raster
from chunkcpm.io.parsing.guards import FormatError

_CROP = ("CroppedAreaLeft", "CroppedAreaTop", "CroppedAreaImageWidth", "CroppedAreaImageHeight")
_FULL = ("FullPanoWidth", "FullPanoHeight")


class Extent(NamedTuple):
    """In degrees, from the date line and from the north pole."""

    left: float
    top: float
    width: float
    height: float
    told_by: str = ""


def find_extent(raster: Raster, height: int, width: int) -> Extent:
    """`height` and `width` are those of the upright image."""
    metadata = raster.metadata
    tags = _gpano(metadata.get("xmp", b""))
    projection = metadata.get("projection", tags.get("ProjectionType", "equirectangular"))
    if projection.lower() != "equirectangular":
        cure = "gdalwarp -t_srs EPSG:4326" if raster.suffix == ".tif" else "a panorama editor"
        raise FormatError(f"has a {projection} projection: make it equirectangular with {cure}")
    if "degrees" in metadata:
        west, north, across, down = metadata["degrees"]
        # A grid that runs the other way is this one's mirror image, and is filtered alike.
        extent = Extent(
            west + 180, 90 + north * np.sign(down), abs(across) * width, abs(down) * height, "GeoTIFF tags"
        )
    elif f"{_FULL[0]}Pixels" in tags:
        extent = _cropped(tags, height, width)
    elif (frame := metadata.get("frame", (0, 0, width, height))) != (0, 0, width, height):
        across, down = 360 / frame[2], 180 / frame[3]
        extent = Extent(frame[0] * across, frame[1] * down, width * across, height * down, "data window")
    else:
        return Extent(0, 0, 360, 180)
    row, column = extent.height / height, extent.width / width
    fits = (
        -0.51 * row <= extent.top <= 180 + 0.51 * row - extent.height and extent.width <= 360 + 1.01 * column
    )
    if not (fits and min(row, column) > 0):
        raise FormatError(f"reaches beyond the sphere by its {extent.told_by}: mend or remove that metadata")
    return extent


def _gpano(xmp: bytes) -> dict[str, str]:
    """XMP may give each value as an attribute or as an element, and the namespace any prefix."""
    text = xmp.decode(errors="replace")
    declared = re.search(r"xmlns:(\w+)\s*=\s*.http://ns.google.com/photos/1.0/panorama/", text)
    prefix = declared[1] if declared else "GPano"
    return dict(re.findall(rf"""(?<![/\w]){prefix}:(\w+)(?:\s*=\s*["']|\s*>)\s*([^"'<\s]+)""", text))


def _cropped(tags: dict[str, str], height: int, width: int) -> Extent:
    """The tags keep their own scale, so they still hold when the image has been resized."""
    full_width = float(tags[f"{_FULL[0]}Pixels"])
    full_height = float(tags.get(f"{_FULL[1]}Pixels", full_width / 2))
    defaults = (0, (full_height - height) / 2, width, height)
    left, top, wide, high = (
        float(tags.get(f"{name}Pixels", default)) for name, default in zip(_CROP, defaults, strict=True)
    )
    across, down = 360 / full_width, 180 / full_height
    return Extent(left * across, top * down, wide * across, high * down, "GPano tags")

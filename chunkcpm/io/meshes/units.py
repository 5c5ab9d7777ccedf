"""What a mesh's coordinates say, or betray, about their unit and their directions."""

import re

import numpy as np

from chunkcpm.surfaces.base import Points


def declared_space(header: bytes) -> str | None:
    """3D Slicer names the anatomical directions near the start of each format, in a comment or a field."""
    found = re.search(rb"\bSPACE(?:=| 1 1 string\s+\W?)(LPS|RAS)\b", header[:4096])
    return found[1].decode().lower() if found else None


def warn_of_degrees(name: object, bounds: Points) -> list[str]:
    """Degrees beside metres make a needle, far from the origin for its width."""
    extents, middle = np.ptp(bounds, axis=0), np.abs(bounds.mean(axis=0))
    up = int(np.argmax(extents))
    width, across = np.delete(extents, up).max(), np.delete(middle, up)
    is_on_a_map = across.max() <= 360 and across.min() <= 90 and 0 < width < min(across.max() / 2, 30)
    if not (is_on_a_map and extents[up] > 100 * width):
        return []
    return [
        f"{name} is {width:.2g} wide and {extents[up]:.3g} high, so it seems to mix units, with "
        "longitude and latitude in degrees and heights in metres: project it to metres, such as UTM"
    ]

"""From where a surface is seen."""

import math
import numbers
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from chunkcpm.errors import InputError, require_choice, require_positive, require_whole
from chunkcpm.surfaces import Mesh, Points, Surface

# For each upward axis, the directions right, up and front.
_FRAMES = {
    "x": ((0, 0, 1), (1, 0, 0), (0, 1, 0)),
    "y": ((1, 0, 0), (0, 1, 0), (0, 0, 1)),
    "z": ((1, 0, 0), (0, 0, 1), (0, -1, 0)),
}
_FLAT = 0.6


@dataclass(frozen=True)
class View:
    """A parallel projection. What is left out is chosen to suit the surface.

    `azimuth` is in degrees from the front toward the right, `elevation` in degrees above the horizon.
    `up` is "x", "y" or "z": by default y for a mesh, as scans have it, and z otherwise.
    `zoom` magnifies about the middle, and `pixels` is the longer side of one panel.
    """

    azimuth: float | None = None
    elevation: float | None = None
    up: str | None = None
    zoom: float = 1.0
    pixels: int = 480

    def __post_init__(self) -> None:
        for name, angle in (("azimuth", self.azimuth), ("elevation", self.elevation)):
            if angle is not None and not (isinstance(angle, numbers.Real) and math.isfinite(angle)):
                raise InputError(f"{name} is {angle!r}: give an angle in degrees")
        if self.up is not None:
            require_choice("up", self.up, tuple(_FRAMES))
        require_positive("zoom", self.zoom)
        require_whole("pixels", self.pixels, 32)


DEFAULT_VIEW = View()


def camera_axes(view: View, surface: Surface, bulk: Points | None = None) -> NDArray[np.float64]:
    """Three unit rows: rightward in the picture, upward, and toward the eye. `bulk` bounds what is shown."""
    frame = np.array(_FRAMES[view.up or ("y" if isinstance(surface, Mesh) else "z")], dtype=np.float64)
    width, height, depth = np.abs(frame) @ np.ptp(surface.bounds if bulk is None else bulk, axis=0)
    # A flat thing is seen on its broad side.
    default_azimuth = 65 if width < _FLAT * min(height, depth) else 20
    default_elevation = 50 if height < _FLAT * min(width, depth) else 15
    azimuth = math.radians(default_azimuth if view.azimuth is None else view.azimuth)
    elevation = math.radians(default_elevation if view.elevation is None else view.elevation)
    right = np.array([math.cos(azimuth), 0, -math.sin(azimuth)])
    level = np.array([math.sin(azimuth), 0, math.cos(azimuth)])
    toward_eye = math.cos(elevation) * level + (0, math.sin(elevation), 0)
    return np.array([right, np.cross(toward_eye, right), toward_eye]) @ frame

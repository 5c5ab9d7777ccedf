"""A flat image, and ways of laying it on a surface."""

from collections.abc import Callable
from pathlib import Path

import numpy as np
from scipy.ndimage import gaussian_filter, map_coordinates

from chunkcpm.errors import InputError
from chunkcpm.experiments.procedural import Array
from chunkcpm.io.images import read_image
from chunkcpm.surfaces import Points

Painting = Callable[[Points], Array]
Chart = Callable[[Points], tuple[Array, Array]]
"""From points of a surface to their places on the image: rightward and upward, each from −1 to 1."""


def read_pixels(path: Path) -> Array:
    """Grey or RGB from 0 to 1, with shape (rows, columns, channels)."""
    raster = read_image(path)
    if not raster.is_colour or raster.colour_bands not in (1, 3) or raster.holes() is not None:
        raise InputError(f"{path} holds no grey or colour picture: give an ordinary PNG or JPEG")
    return raster.pixels[..., : raster.colour_bands] / raster.white


def textured(pixels: Array, chart: Chart, size: tuple[float, float], h: float) -> Painting:
    """The image laid by `chart` on a surface where it measures about `size`, wide and high.

    It is cropped to that shape, and averaged where its pixels are finer than h.
    """
    pixel = max(size[0] / pixels.shape[1], size[1] / pixels.shape[0])
    blur = 0.4 * np.sqrt(max((h / pixel) ** 2 - 1, 0))
    channels = [gaussian_filter(channel, blur) for channel in np.moveaxis(pixels, 2, 0)]

    def painting(points: Points) -> Array:
        right, up = chart(points)
        rows = (pixels.shape[0] - 1 - up * size[1] / pixel) / 2
        columns = (pixels.shape[1] - 1 + right * size[0] / pixel) / 2
        return np.column_stack(
            [map_coordinates(channel, (rows, columns), order=1, mode="nearest") for channel in channels]
        )

    return painting


def on_both_hemispheres(pixels: Array, h: float) -> Painting:
    """The image's middle disc on each half of the unit sphere. The stereographic map keeps angles."""

    def chart(points: Points) -> tuple[Array, Array]:
        x, y, z = points.T
        return x / (1 + np.abs(z)), y / (1 + np.abs(z))

    return textured(pixels, chart, (np.pi, np.pi), h)


def there_and_back(angle: Array) -> Array:
    """From −1 to 1 over one half of a turn and back over the other, so that an image has no seam."""
    return np.arcsin(np.sin(angle)) * 2 / np.pi

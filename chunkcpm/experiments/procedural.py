"""The makings of the built-in pictures: smooth noise, curves and paint."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.interpolate import make_interp_spline
from scipy.ndimage import map_coordinates
from scipy.spatial import KDTree

Array = NDArray[np.float64]


def smooth_noise(points: Array, size: float | tuple[float, ...], seed: int) -> Array:
    """Noise of deviation about 1, with blobs of this size, at points of a plane or of space."""
    dimensions = points.shape[1]
    lattice = np.random.default_rng(seed).normal(size=(37,) * dimensions)
    # A cubic B-spline keeps 69% of the deviation along each axis.
    return map_coordinates(lattice / 0.69**dimensions, (points / size).T, mode="grid-wrap", prefilter=False)


def distance_to_curve(
    points: Array, through: Sequence[tuple[float, float]], reach: float
) -> tuple[Array, Array]:
    """The distance from a smooth plane curve, and how far along it the nearest point is, from 0 to 1.

    Beyond `reach` the distance counts as infinite.
    """
    shares = np.linspace(0, 1, 600)
    spline = make_interp_spline(np.linspace(0, 1, len(through)), through, k=min(len(through) - 1, 3))
    distance, nearest = KDTree(spline(shares)).query(points, distance_upper_bound=reach)
    return distance, shares.take(nearest, mode="clip")


def ramp(values: Array, start: float, stop: float) -> Array:
    """0 up to `start`, 1 from `stop` on, and a smooth step between. `stop` may be the smaller."""
    share = ((values - start) / (stop - start)).clip(0, 1)
    return share * share * (3 - 2 * share)


def blend(under: ArrayLike, over: ArrayLike, cover: Array) -> Array:
    """One colour for each point: `over` where `cover` is 1, and `under` where it is 0."""
    return (1 - cover[:, None]) * np.asarray(under) + cover[:, None] * np.asarray(over)

"""Give each node the picture's value at its target."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from chunkcpm.band.layout import Layout
from chunkcpm.errors import InputError
from chunkcpm.kernels.stencils import Rows
from chunkcpm.runtime.sharing import Shared
from chunkcpm.storage.arrays import ZarrArray
from chunkcpm.surfaces import Points
from chunkcpm.surfaces.sites import Sites

Picture = Callable[[Sites], ArrayLike]
"""From n sites of the surface to (n,) or (n, channels) values."""

_POINTS_AT_ONCE = 1 << 16


def at_points(picture: Callable[[Points], ArrayLike], sites: Sites) -> ArrayLike:
    return picture(sites.points)


def count_channels(picture: Picture, layout: Layout) -> int:
    return _values(picture, layout.read_sites(0), slice(4)).shape[1]


def sample_chunk(picture: Shared[Picture], layout: Layout, chunk: int) -> Rows:
    sites = layout.read_sites(chunk)
    starts = range(0, len(sites.points), _POINTS_AT_ONCE)
    return np.concatenate([_values(picture.get(), sites, slice(at, at + _POINTS_AT_ONCE)) for at in starts])


def store_samples(picture: Shared[Picture], layout: Layout, field: ZarrArray, chunk: int) -> None:
    field.write((chunk,), sample_chunk(picture, layout, chunk))


def _values(picture: Picture, sites: Sites, rows: slice) -> Rows:
    points = sites.points[rows]
    values = np.asarray(
        picture(Sites(points, None if sites.faces is None else sites.faces[rows])), np.float32
    )
    if values.ndim not in (1, 2) or len(values) != len(points) or values.size == 0:
        raise InputError(
            f"the picture gave shape {values.shape} for {len(points)} points: give (n,) or (n, channels)"
        )
    return values.reshape(len(points), -1)

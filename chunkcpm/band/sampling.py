"""Give each node the picture's value at its closest point."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from chunkcpm.band.layout import CLOSEST, Layout
from chunkcpm.errors import InputError
from chunkcpm.kernels.stencils import Rows
from chunkcpm.runtime.sharing import Shared
from chunkcpm.storage.arrays import ZarrArray
from chunkcpm.surfaces import Points

Picture = Callable[[Points], ArrayLike]
"""From (n, 3) points of the surface to (n,) or (n, channels) values."""

_POINTS_AT_ONCE = 1 << 16


def count_channels(picture: Picture, layout: Layout) -> int:
    return _values(picture, layout.read(CLOSEST, 0)[:4]).shape[1]


def sample_chunk(picture: Shared[Picture], layout: Layout, chunk: int) -> Rows:
    closest = layout.read(CLOSEST, chunk)
    starts = range(0, len(closest), _POINTS_AT_ONCE)
    return np.concatenate(
        [_values(picture.get(), closest[start : start + _POINTS_AT_ONCE]) for start in starts]
    )


def store_samples(picture: Shared[Picture], layout: Layout, field: ZarrArray, chunk: int) -> None:
    field.write((chunk,), sample_chunk(picture, layout, chunk))


def _values(picture: Picture, points: Points) -> Rows:
    values = np.asarray(picture(points), dtype=np.float32)
    if values.ndim not in (1, 2) or len(values) != len(points) or values.size == 0:
        raise InputError(
            f"the picture gave shape {values.shape} for {len(points)} points: give (n,) or (n, channels)"
        )
    return values.reshape(len(points), -1)

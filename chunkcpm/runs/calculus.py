"""The surface's differential operators, as users call them."""

from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from chunkcpm.band import Band, stored_band
from chunkcpm.diffusion import calculus
from chunkcpm.diffusion.frame import Frame
from chunkcpm.engine.field import Field, formula
from chunkcpm.errors import InputError
from chunkcpm.runs.computing import computed
from chunkcpm.runtime.context import Progress
from chunkcpm.runtime.memory import Memory


def gradient(
    band: Band, u: xr.DataArray | ArrayLike, *, memory: Memory = None, progress: Progress | None = None
) -> xr.DataArray:
    """Give the surface gradient of the field `u`, with the dimensions (node, channel, axis).

    `memory` and `progress` are as for `diffuse`.
    """
    values = _applied(calculus.gradient, 1, 1, band, stored_band(band).blocks(u), memory, progress)
    return stored_band(band).labelled(values.reshape(band.nodes, -1, 3), "gradient")


def divergence(
    band: Band, v: xr.DataArray | ArrayLike, *, memory: Memory = None, progress: Progress | None = None
) -> xr.DataArray:
    """Give the surface divergence of `v`, which is shaped like a gradient or has the channels x, y and z.

    The part of `v` along the normal does not count. Nothing flows through a rim, so the result's integral
    is 0. `memory` and `progress` are as for `diffuse`.
    """
    vectors = stored_band(band).blocks(v)
    if np.shape(v)[-1] != 3 and getattr(v, "sizes", {}).get("axis") != 3:
        raise InputError(
            f"the field has shape {np.shape(v)}: give vectors, with x, y and z along its last axis"
        )
    return stored_band(band).labelled(
        _applied(calculus.divergence, 3, 1, band, vectors, memory, progress), "divergence"
    )


def laplacian(
    band: Band, u: xr.DataArray | ArrayLike, *, memory: Memory = None, progress: Progress | None = None
) -> xr.DataArray:
    """Give the Laplace–Beltrami operator of the field `u`.

    Nothing flows through a rim, so the result's integral is 0. `memory` and `progress` are as for `diffuse`.
    """
    values = _applied(calculus.laplacian, 1, 2, band, stored_band(band).blocks(u), memory, progress)
    return stored_band(band).labelled(values, "laplacian")


def _applied(
    operator: Callable[[Frame, Field], Field],
    width: int,
    order: int,
    band: Band,
    array: Any,
    memory: Memory,
    progress: Progress | None,
) -> Any:
    """Apply an operator of some order to each group of `width` channels, in the surface's own unit."""
    stored, parts = (
        stored_band(band),
        [slice(first, first + width) for first in range(0, array.shape[1], width)],
    )
    per_cell = np.float64(band.h) ** -order

    def describe(frame: Frame, u: list[Field], bounds: Any) -> list[Field]:
        return [formula(lambda rows: rows * per_cell, operator(frame, part)) for part in u]

    with stored.context(progress, memory) as context:
        return computed(context, stored, describe, array, parts)

"""Putting filtered values back at the precision that they came in."""

from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

GLARE = 2.0
"""A vertex colour this many times white is a source of light."""


def quantise(values: NDArray[Any], dtype: DTypeLike) -> NDArray[Any]:
    if np.dtype(dtype).kind in "iu":
        limits = np.iinfo(np.dtype(dtype).name)
        values = np.clip(np.rint(values, dtype=np.float64), limits.min, limits.max)
    return values.astype(dtype)


def merged(original: NDArray[Any], filtered: NDArray[Any]) -> NDArray[Any]:
    """`original` with the filtered values in it; NaN marks a value that stays."""
    result = original.copy()
    changed = ~np.isnan(filtered)
    result[changed] = quantise(filtered[changed], original.dtype)
    return result


def white_level(colours: NDArray[Any]) -> float:
    """The value that stands for 1 in vertex colours, whose type alone does not tell."""
    if colours.dtype.kind == "u" and colours.itemsize <= 2:
        return float(np.iinfo(colours.dtype).max)
    finite = colours[np.isfinite(colours)]
    brightest = finite.max(initial=0)
    # Colours meant for 0..1 often overshoot a little, and a few may be lamps.
    if colours.dtype.kind == "f" and (
        brightest < GLARE or ((finite % 1).any() and np.mean(finite < GLARE) > 0.9)
    ):
        return 1.0
    return 255.0 if brightest < 512 else 65535.0

"""Putting filtered values back at the precision that they came in."""

from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray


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
    brightest = np.max(colours, where=np.isfinite(colours), initial=0)
    # Colours meant for 0..1 often overshoot a little.
    if brightest < 2 and colours.dtype.kind == "f":
        return 1.0
    return 255.0 if brightest < 512 else 65535.0

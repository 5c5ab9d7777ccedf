"""Putting filtered values back at the precision that they came in."""

import logging
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

log = logging.getLogger(__name__)

GLARE = 2.0
"""A vertex colour this many times white is a source of light."""


def quantise(values: NDArray[Any], dtype: DTypeLike) -> NDArray[Any]:
    if np.dtype(dtype).kind in "iu":
        limits = np.iinfo(np.dtype(dtype).name)
        values = np.clip(np.rint(values, dtype=np.float64), limits.min, limits.max)
    return values.astype(dtype)


def merged(original: NDArray[Any], filtered: NDArray[Any], measured: str | None = None) -> NDArray[Any]:
    """Put the filtered values into a copy; NaN marks one that stays. `measured` names any but colours."""
    if measured is not None and original.dtype.kind in "iu":
        warn_of_rounding(measured, filtered)
    result = original.copy()
    changed = ~np.isnan(filtered)
    result[changed] = quantise(filtered[changed], original.dtype)
    return result


def warn_of_rounding(name: str, values: NDArray[Any]) -> None:
    """Warn if measurements that go back into whole numbers lose much of their variation by it."""
    some = values.ravel()[:: values.size // 1_000_000 + 1].astype(np.float64)
    some = some[np.isfinite(some)]
    if len(some) and (lost := np.sqrt(np.mean((np.rint(some) - some) ** 2))) > max(some.std() / 10, 0.01):
        log.warning(
            "%s is stored as whole numbers, and rounding to them errs by %.2g where the result varies by "
            "%.2g: store it as floats to keep that.",
            *(name, lost, some.std()),
        )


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

"""Telling values that are no part of a picture from those that are, and standing in for them."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from chunkcpm.surfaces.base import Points

_USUAL_MARKS = (
    -999.0,
    -999.9,
    -9999.0,
    -99999.0,
    -9.99e8,
    9999.0,
    99999.0,
    -32767.0,
    -32768.0,
    1e20,
    -1e30,
    1e30,
    9.96921e36,
    -3.4028235e38,
)
_HUGE, _FAR_BEYOND, _MOST_SENTINELS = 1e14, 1e6, 4
_STAND_INS = 4
_HALO = 1 / 3
"""Of the level of glare."""


def equals_any(values: NDArray[Any], marks: Iterable[Any]) -> NDArray[np.bool_]:
    """At the values' own precision, and allowing for a huge mark that was printed with few digits."""
    marked = np.zeros(values.shape, bool)
    for mark in marks:
        with np.errstate(over="ignore", invalid="ignore"):
            if values.dtype.kind == "f" and np.all(np.abs(mark) >= 1e15):
                marked |= np.abs(values / np.float64(mark) - 1) < 1e-5
            else:
                marked |= values == np.asarray(mark, values.dtype if values.dtype.kind == "f" else None)
    return marked


def find_sentinels(values: NDArray[Any]) -> list[float]:
    """Return the few huge numbers, such as 1e20, that lie too far beyond the others to be measurements."""
    if values.dtype.kind != "f" or values.itemsize < 4 or values.size == 0:
        return []
    if not max(np.fmax.reduce(values, axis=None), -np.fmin.reduce(values, axis=None)) >= _HUGE:
        return []
    finite = values[np.isfinite(values)]
    distinct = np.unique(finite[np.abs(finite) >= _HUGE / _FAR_BEYOND])
    distinct = distinct[np.argsort(-np.abs(distinct))][: _MOST_SENTINELS + 1]
    sizes = np.append(np.abs(distinct, dtype=np.float64), 0)
    gaps = np.flatnonzero((sizes[:-1] >= _HUGE) & (sizes[:-1] / _FAR_BEYOND > sizes[1:]))
    gaps = gaps[gaps < _MOST_SENTINELS]
    return distinct[: gaps[-1] + 1].tolist() if len(gaps) else []


def as_measured(stored: NDArray[Any], marks: Iterable[Any]) -> NDArray[np.float32]:
    """Return (rows, channels) as float32, with NaN for the marks, each channel's sentinels, and infinity."""
    with np.errstate(over="ignore", invalid="ignore"):
        values = stored.astype(np.float32)
    values[np.isinf(values) | equals_any(stored, [mark for mark in marks if mark is not None])] = np.nan
    if max(np.fmax.reduce(values, axis=None), -np.fmin.reduce(values, axis=None)) >= _HUGE:
        for column in values.T:
            column[np.isin(column, find_sentinels(column))] = np.nan
    return values


def is_usual_mark(value: float) -> bool:
    """Whether a number by custom means "no data"."""
    return bool(np.isclose(value, _USUAL_MARKS).any())


def warn_of_marks(name: object, values: NDArray[Any]) -> list[str]:
    """If the picture holds a usual mark, far from all its others."""
    some = values.reshape(-1)[:: values.size // 1_000_000 | 1]
    some = some[np.isfinite(some)].astype(np.float64)
    for extreme in (some.min(), some.max()) if len(some) else ():
        others = some[some != extreme]
        if is_usual_mark(extreme) and len(others) and np.abs(others - extreme).min() > np.ptp(others) / 2:
            return [
                f"{name} holds {extreme:.8g}, which is filtered as a value: "
                f"if it means no data, add --nodata={extreme:.8g}"
            ]
    return []


def glare_level(colours: NDArray[Any]) -> float | None:
    """The brightness beyond which a pixel is a lamp or the sun. None if these numbers cannot be light."""
    brightness = colours.max(axis=1).astype(np.float64)
    lit = brightness[brightness > 0]
    if len(lit) == 0:
        return None
    bright = min(np.percentile(lit, 95), 64 * np.median(lit))
    # Noise takes light a little below 0; normals and positions go far below it.
    return max(4 * float(bright), 2.0) if np.percentile(colours, 1) > -bright / 4 else None


def has_sun(some: NDArray[Any], peak: float) -> bool:
    """Whether a picture is evenly lit, by a sample of its values, and yet peaks at a thousand times that."""
    if some.size == 0 or not np.isfinite(peak) or is_usual_mark(peak):
        return False
    median, bright = np.percentile(some.astype(np.float64), (50, 95))
    return bool(0 < bright < 16 * median and peak > 1000 * bright)


def with_halos(brightness: NDArray[Any], level: float) -> NDArray[np.bool_]:
    """The pixels beyond `level`, and the glow around them, whose slope would be the steepest edge left."""
    from scipy.ndimage import binary_propagation

    return np.asarray(binary_propagation(brightness > level, mask=brightness > _HALO * level))


def channels_by_holes(has_value: NDArray[np.bool_]) -> list[list[int]]:
    """The columns of (n, channels), grouped so that those of a group lack the same rows."""
    groups: dict[bytes, list[int]] = {}
    for channel, column in enumerate(has_value.T):
        groups.setdefault(np.packbits(column).tobytes(), []).append(channel)
    return list(groups.values())


def fill_gaps(points: Points, values: NDArray[np.float32]) -> NDArray[np.float32]:
    """Where one channel has no value and others go on, it takes the mean of its nearest values."""
    from scipy.spatial import KDTree

    has_value, filled = np.isfinite(values), values.copy()
    for channels in channels_by_holes(has_value):
        known = has_value[:, channels[0]]
        if not known.any():
            filled[:, channels] = values[has_value].mean()
        elif not known.all():
            ranks = np.arange(min(_STAND_INS, known.sum())) + 1
            nearest = KDTree(points[known]).query(points[~known], ranks)[1]
            filled[np.flatnonzero(~known)[:, None], channels] = values[known][:, channels][nearest].mean(
                axis=1
            )
    return filled


def share(count: float, total: float) -> str:
    return f"{100 * count / total:.3g}%"

"""Row-wise work that NumPy does slowly when rows are short."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from chunkcpm.compiled import compiled
from chunkcpm.errors import InputError
from chunkcpm.kernels.stencils import Indices, Rows


def as_rows(array: NDArray[np.floating]) -> Rows:
    """The one kind of array that kernels are compiled for."""
    return np.require(array, np.float32, ("C", "W"))


@compiled
def scatter(out: Rows, places: Indices, rows: Rows) -> None:
    for n in range(len(places)):
        for channel in range(rows.shape[1]):
            out[places[n], channel] = rows[n, channel]


@compiled
def rescale(out: Rows, rows: Rows, before: Rows, factor: float, after: Rows) -> None:
    """(rows + before) · factor + after, with one `before` and `after` for each channel."""
    for n in range(len(out)):
        for channel in range(out.shape[1]):
            out[n, channel] = (rows[n, channel] + before[channel]) * factor + after[channel]


@compiled
def extremes(rows: Rows) -> NDArray[np.float64]:
    """The lowest and the highest value of each channel; NaN if it holds one."""
    found = np.empty((2, rows.shape[1]))
    for channel in range(rows.shape[1]):
        low, high, has_nan = np.float32(np.inf), np.float32(-np.inf), False
        for n in range(len(rows)):
            value = rows[n, channel]
            low, high, has_nan = min(low, value), max(high, value), has_nan | (value != value)
        found[0, channel], found[1, channel] = (np.nan, np.nan) if has_nan else (low, high)
    return found


@compiled
def gather(rows: Rows, places: Indices) -> Rows:
    out = np.empty((len(places), rows.shape[1]), np.float32)
    for n in range(len(places)):
        for channel in range(rows.shape[1]):
            out[n, channel] = rows[places[n], channel]
    return out


@compiled
def weighted_sums(rows: Rows, weights: Rows) -> NDArray[np.float64]:
    sums = np.zeros(rows.shape[1])
    for n in range(len(rows)):
        for channel in range(rows.shape[1]):
            sums[channel] += np.float64(weights[n]) * rows[n, channel]
    return sums


def take_channels(out: Rows, rows: Rows, first: int) -> None:
    out[:] = rows[:, first : first + out.shape[1]]


@compiled
def blend(
    p: float, a: float, b: float, c: float, out: Rows, first: Rows, one: Rows, two: Rows, three: Rows
) -> None:
    """p·first + a·one + b·two + c·three."""
    for n in range(len(out)):
        for at in range(out.shape[1]):
            out[n, at] = p * first[n, at] + (a * one[n, at] + (b * two[n, at] + c * three[n, at]))


def toward(out: Rows, start: Rows, end: Rows, share: float) -> None:
    """Go a share of the way from one field to another."""
    np.add(start, share * (end - start), out=out)


@compiled
def hold(out: Rows, new: Rows, old: Rows, fixed: Rows, columns: NDArray[np.int64]) -> None:
    """Take the old value where a channel's column of `fixed` is not 0, and the new one elsewhere."""
    for n in range(len(out)):
        for at in range(out.shape[1]):
            out[n, at] = old[n, at] if fixed[n, columns[at]] != 0 else new[n, at]


def require_finite(values: Any, name: str = "the picture") -> Any:
    """Refuse values, or their extremes, if any is NaN or infinite."""
    if not np.isfinite(values).all():
        raise InputError(
            f"{name} holds NaN or infinite values: fill them, or cut those parts out of the surface"
        )
    return values


@compiled
def moments(rows: Rows, integrals: NDArray[np.float64], gram: NDArray[np.float64]) -> None:
    """Add up the first fields' integrals over each piece, and the first two's inner products with all.

    A row holds as many fields as `gram` has columns, then a weight, and then a piece if there are several.
    """
    fields = gram.shape[1]
    for n in range(len(rows)):
        weight, piece = np.float64(rows[n, fields]), int(rows[n, fields + 1]) if integrals.shape[1] > 1 else 0
        for field in range(len(integrals)):
            integrals[field, piece] += weight * rows[n, field]
        for field in range(min(fields, 2)):
            for other in range(field, fields):
                gram[field, other] += weight * rows[n, field] * rows[n, other]

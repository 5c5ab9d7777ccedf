"""The closest point extension E: tricubic interpolation. It reads slots and writes rows.

Rows go in short batches through three passes: weights, then x and y, then z. Each pass is a simple loop
whose vectors stay in registers, and what one hands to the next stays in the first cache.
"""

from typing import Any

import numpy as np

from chunkcpm.compiled import compiled, inlined
from chunkcpm.kernels.stencils import Indices, Rows
from chunkcpm.simd import (
    Lanes,
    fma,
    higher_of,
    lanes_of,
    load,
    load_flat,
    lower_of,
    padded,
    prefetch,
    quarters,
    store,
    store_flat,
)

Blend = tuple[np.float32, np.float32, Rows, np.float32, Rows, np.float32, Rows]
"""(p, a, A, b, B, c, C), which asks for p·E(w) + a·A + b·B + c·C."""
Rest = tuple[np.float32, Rows, Rows]
"""(τ, R, V), which asks for E(w) + (1 − τr)·V, where r is the second channel of R."""

# The weights of the nodes −1, 0, 1, 2 (rows), as cubics in the fraction from t³ down to 1 (columns).
# Thirds and sixths are rounded so that the weights add up to 1, or every sweep would scale the picture.
_THIRD = round(2**25 / 3) / 2**25
_SIXTH, _COARSE_SIXTH = 1 / 2 - _THIRD, round(2**23 / 6) / 2**23
LAGRANGE = np.array(
    [
        (-_SIXTH, 1 / 2, -_THIRD, 0),
        (1 / 2, -1, -1 / 2, 1),
        (-1 / 2, 1 / 2, 1, 0),
        (_SIXTH, 0, -_SIXTH, 0),
    ],
    np.float32,
)
"""Interpolates."""
B_SPLINE = np.array(
    [
        (-_COARSE_SIXTH, 1 / 2, -1 / 2, _COARSE_SIXTH),
        (1 / 2, -1, 0, 1 - 2 * _COARSE_SIXTH),
        (-1 / 2, 1 / 2, 1 / 2, _COARSE_SIXTH),
        (_COARSE_SIXTH, 0, 0, 0),
    ],
    np.float32,
)
"""Averages, with no negative weight. Wherever in its cell a point lies, that is heat for `B_SPLINE_TIME`."""
B_SPLINE_TIME = 1 / 6

_BATCH = 128
_REGISTER = 16
_LINE = 2 * _REGISTER
_LOW, _HIGH = _REGISTER, _REGISTER + 8
"""Where a row's line keeps its limits."""
_FULL = (0,) * _REGISTER
_WEIGHTS = 3 * _BATCH
_CELLS_AHEAD = 16


def extend(
    runs: Indices,
    cell_starts: Indices,
    fractions: Rows,
    w: Rows,
    out: Rows,
    limits: Rows | None = None,
    blend: Blend | None = None,
    rest: Rest | None = None,
    cubics: Rows = LAGRANGE,
) -> None:
    """E(w), blended with other fields, and kept within the range that `limits` has on each stencil."""
    lanes = lanes_of(out)
    run = 4 * lanes
    assert len(run) <= (_LINE if limits is None else _REGISTER)
    _extend(
        runs,
        cell_starts,
        fractions,
        cubics,
        w,
        out,
        limits,
        blend,
        rest,
        lanes,
        run[:_REGISTER],
        run[_REGISTER:] or None,
    )


@compiled
def _extend(
    runs: Indices,
    cell_starts: Indices,
    fractions: Rows,
    cubics: Rows,
    w: Rows,
    out: Rows,
    limits: Rows | None,
    blend: Blend | None,
    rest: Rest | None,
    lanes: Lanes,
    head: Lanes,
    tail: Lanes | None,
) -> None:
    weights, lines = np.empty((4, _WEIGHTS), np.float32), np.empty((_BATCH, _LINE), np.float32)
    flat_fractions, channels, rows = fractions.reshape(-1), len(lanes), cell_starts[len(runs)]
    first_cell = 0
    for start in range(0, rows, _BATCH):
        count = min(_BATCH, rows - start)
        in_vectors = 3 * count - 3 * count % _REGISTER
        for n in range(0, in_vectors, _REGISTER):
            _put_weights(weights, n, cubics, load_flat(flat_fractions, 3 * start + n, _FULL))
        for n in range(in_vectors, 3 * count):
            _put_weights(weights, n, cubics, load_flat(flat_fractions, 3 * start + n, (0,)))

        end_cell = first_cell
        while cell_starts[end_cell] < start + count:
            end_cell += 1
        for cell in range(first_cell, end_cell):
            ahead = min(cell + _CELLS_AHEAD, len(runs) - 1)
            _prefetch_stencil(w, runs, ahead, channels)
            first, end = max(cell_starts[cell] - start, 0), min(cell_starts[cell + 1] - start, count)
            if limits is None:
                _along_x_and_y(
                    _stencil(w, runs, cell, channels, 0, head), weights, first, end, lines, 0, None
                )
            else:
                _prefetch_stencil(limits, runs, ahead, channels)
                bounds = _range(_stencil(limits, runs, cell, channels, 0, head))
                _along_x_and_y(
                    _stencil(w, runs, cell, channels, 0, head), weights, first, end, lines, 0, bounds
                )
            if tail is not None:
                stencil = _stencil(w, runs, cell, channels, _REGISTER, tail)
                _along_x_and_y(stencil, weights, first, end, lines, _REGISTER, None)

        for n in range(count):
            value = _mix(_weights(weights, n, 2), _four(lines, _LINE * n, channels, lanes))
            if blend is not None:
                p, a, one, b, two, c, three = blend
                others = fma(b, load(two, start + n, lanes), c * load(three, start + n, lanes))
                value = fma(p, value, fma(a, load(one, start + n, lanes), others))
            if rest is not None:
                tau, rates, v = rest
                own = load(v, start + n, lanes)
                value = own + fma(-tau * rates[start + n, 1], own, value)
            if limits is not None:
                low, high = (
                    load_flat(lines, _LINE * n + _LOW, lanes),
                    load_flat(lines, _LINE * n + _HIGH, lanes),
                )
                value = higher_of(lower_of(value, high), low)
            store(out, start + n, value)
        first_cell = end_cell - (cell_starts[end_cell] > start + count)


@inlined
def _put_weights(weights: Rows, at: int, cubics: Rows, t: Any) -> None:
    for node in range(4):
        weight = fma(fma(fma(cubics[node, 0], t, cubics[node, 1]), t, cubics[node, 2]), t, cubics[node, 3])
        store_flat(weights, at + node * _WEIGHTS, weight)


@inlined
def _weights(weights: Rows, n: int, axis: int) -> tuple[Any, ...]:
    return _four(weights, 3 * n + axis, _WEIGHTS, (0,))


@inlined
def _along_x_and_y(
    planes: tuple[Any, ...], weights: Rows, first: int, end: int, lines: Rows, at: int, bounds: Any
) -> None:
    a, b, c, d = planes
    for n in range(first, end):
        along_x, along_y = _weights(weights, n, 0), _weights(weights, n, 1)
        line = _mix(along_x, (_mix(along_y, a), _mix(along_y, b), _mix(along_y, c), _mix(along_y, d)))
        store_flat(lines, _LINE * n + at, line)
        if bounds is not None:
            store_flat(lines, _LINE * n + _LOW, padded(bounds[0]))
            store_flat(lines, _LINE * n + _HIGH, padded(bounds[1]))


@inlined
def _prefetch_stencil(w: Rows, runs: Indices, cell: int, channels: int) -> None:
    # Neighbouring cells share most runs, so the far end of each is enough.
    if channels > 1:
        for run in range(16):
            prefetch(w, (runs[cell, run] + 4) * channels - 1)


@inlined
def _stencil(w: Rows, runs: Indices, cell: int, channels: int, at: int, piece: Lanes) -> tuple[Any, ...]:
    """One register's worth of each of a cell's runs, from lane `at` on."""
    first = int(np.int64(0))  # Numba would compile a plane anew for each literal.
    return (
        _plane(w, runs, cell, first, channels, at, piece),
        _plane(w, runs, cell, first + 4, channels, at, piece),
        _plane(w, runs, cell, first + 8, channels, at, piece),
        _plane(w, runs, cell, first + 12, channels, at, piece),
    )


@inlined
def _plane(w: Rows, runs: Indices, cell: int, first: int, channels: int, at: int, piece: Lanes) -> Any:
    return (
        load_flat(w, runs[cell, first] * channels + at, piece),
        load_flat(w, runs[cell, first + 1] * channels + at, piece),
        load_flat(w, runs[cell, first + 2] * channels + at, piece),
        load_flat(w, runs[cell, first + 3] * channels + at, piece),
    )


@inlined
def _four(array: Rows, first: int, step: int, lanes: Lanes) -> tuple[Any, ...]:
    return (
        load_flat(array, first, lanes),
        load_flat(array, first + step, lanes),
        load_flat(array, first + 2 * step, lanes),
        load_flat(array, first + 3 * step, lanes),
    )


@inlined
def _mix(weights: tuple[Any, ...], four: tuple[Any, ...]) -> Any:
    return fma(weights[3], four[3], fma(weights[2], four[2], fma(weights[1], four[1], weights[0] * four[0])))


@inlined
def _range(planes: tuple[Any, ...]) -> tuple[Any, Any]:
    a, b, c, d = planes
    low = _lowest((_lowest(a), _lowest(b), _lowest(c), _lowest(d)))
    high = _highest((_highest(a), _highest(b), _highest(c), _highest(d)))
    return _lowest(quarters(low)), _highest(quarters(high))


@inlined
def _lowest(four: tuple[Any, ...]) -> Any:
    return lower_of(lower_of(four[0], four[2]), lower_of(four[1], four[3]))


@inlined
def _highest(four: tuple[Any, ...]) -> Any:
    return higher_of(higher_of(four[0], four[2]), higher_of(four[1], four[3]))

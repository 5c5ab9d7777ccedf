"""The symmetric formula for div(G∇v): in each cell, the gradient of its eight corners times their mean G,
and then the transpose of that gradient. It reads rows and writes slots.

A stretch of nodes along z has four columns of cells around it, and a vector holds one quarter for each.
Every column is seen mirrored so that the stretch is its low corner in x and y.
"""

from typing import Any

import numpy as np

from chunkcpm.compiled import compiled_in_place, inlined
from chunkcpm.kernels.differences import (
    cross_columns,
    diagonal_columns,
    prefetch_ahead,
    put_product,
    slot_above,
)
from chunkcpm.kernels.stencils import Indices, Rows
from chunkcpm.simd import (
    Lanes,
    columns,
    fma,
    joined,
    load,
    load_flat,
    padded,
    quarters,
    store,
    trimmed,
)

DAMPER, TENSOR_CHANNELS = 6, 8
"""After G's six entries comes the rate at which a chessboard fades, which that gradient does not see."""

GRADIENT_TIME = 1 / 5
"""That gradient smooths as heat does in a time of 1/6 along itself, and of 1/4 across."""

_ROW = (0,) * TENSOR_CHANNELS
# For each mirrored column, G's signs; with the eighth of the mean, and the quarters of both gradients.
_FACTORS = np.array(
    [(1, 1, 1, x * y, x, y, 1, 0) for x in (-1, 1) for y in (-1, 1)], np.float32
).ravel() / np.float32(128)


@compiled_in_place
def step(
    segments: Indices,
    row_at: Indices,
    fresh: Indices,
    v: Rows,
    g: Rows,
    rates: Rows,
    tau: float,
    out: Rows,
    old: Rows,
    lanes: Lanes,
) -> None:
    """γv + τ div(G∇v), where γ is τ times the first channel of `rates`. `old` receives v itself."""
    factors = tau * load_flat(_FACTORS, 0, _ROW + _ROW + _ROW + _ROW)
    for s in range(len(segments)):
        prefetch_ahead(segments, s, row_at, fresh, (v, g, rates), (out, old))
        length, own, lacking = np.int64(segments[s, 0]), segments[s, 1], segments[s, 10]
        below = _level(v, g, _rows(segments, s, row_at, -1, lacking, row_at[own]), lanes)
        level = _level(v, g, _rows(segments, s, row_at, 0, 0, row_at[own]), lanes)
        _, from_below = _inflows(below, level, factors)
        for z in range(length):
            row = row_at[slot_above(own, z)]
            above = _level(
                v, g, _rows(segments, s, row_at, z + 1, (z + 1 == length) * (lacking >> 4), row), lanes
            )
            from_above, onward = _inflows(level, above, factors)
            a, b, c, d = quarters(from_below + from_above)
            centre, gamma = load(v, row, lanes), tau * rates[row, 0]
            store(out, slot_above(own, z), fma(gamma, centre, trimmed((a + c) + (b + d), lanes)))
            store(old, slot_above(own, z), centre)
            level, from_below = above, onward


@compiled_in_place
def gradient_product(
    segments: Indices, row_at: Indices, fresh: Indices, v: Rows, weights: Rows, out: Rows, lanes: Lanes
) -> None:
    """J − J_zz I from the mean gradient of each node's eight cells.

    On fine ridges that points exactly the way in which `step` sees them rise, and central differences do not.
    """
    weight = load(weights, 0, lanes) * (1 / 1024)
    for s in range(len(segments)):
        prefetch_ahead(segments, s, row_at, fresh, (v,), (out,))
        length, own, lacking = np.int64(segments[s, 0]), segments[s, 1], segments[s, 10]
        below = _slopes(v, _rows(segments, s, row_at, -1, lacking, row_at[own]), lanes)
        level = _slopes(v, _rows(segments, s, row_at, 0, 0, row_at[own]), lanes)
        for z in range(length):
            rows = _rows(
                segments, s, row_at, z + 1, (z + 1 == length) * (lacking >> 4), row_at[slot_above(own, z)]
            )
            above = _slopes(v, rows, lanes)
            dx, dy = fma(2, level[1], below[1] + above[1]), fma(2, level[2], below[2] + above[2])
            put_product(out, slot_above(own, z), weight, dx, dy, above[0] - below[0])
            below, level = level, above


@inlined
def _slopes(v: Rows, rows: tuple[Any, ...], lanes: Lanes) -> tuple[Any, Any, Any]:
    """Over a level's nine nodes, weighted 1, 2, 1: v's sum, and its differences along x and y."""
    mm, mp, pm, pp = (
        load(v, rows[5], lanes),
        load(v, rows[6], lanes),
        load(v, rows[7], lanes),
        load(v, rows[8], lanes),
    )
    ym, yp = load(v, rows[3], lanes), load(v, rows[4], lanes)
    west, east = fma(2, load(v, rows[1], lanes), mm + mp), fma(2, load(v, rows[2], lanes), pm + pp)
    middle = fma(2, load(v, rows[0], lanes), ym + yp)
    return fma(2, middle, west + east), east - west, fma(2, yp - ym, (mp - mm) + (pp - pm))


@inlined
def _rows(segments: Indices, s: int, row_at: Indices, z: int, lacking: int, stand_in: Any) -> tuple[Any, ...]:
    """The nine rows of a level.

    A corner that the band lacks lies along the normal, so the node itself serves.
    """
    own, xm, xp, ym, yp = cross_columns(segments, s)
    mm, mp, pm, pp = diagonal_columns(segments, s)
    return (
        row_at[slot_above(own, z)],
        row_at[slot_above(xm, z)],
        row_at[slot_above(xp, z)],
        row_at[slot_above(ym, z)],
        row_at[slot_above(yp, z)],
        stand_in if lacking & 1 else row_at[slot_above(mm, z)],
        stand_in if lacking & 2 else row_at[slot_above(mp, z)],
        stand_in if lacking & 4 else row_at[slot_above(pm, z)],
        stand_in if lacking & 8 else row_at[slot_above(pp, z)],
    )


@inlined
def _corners(field: Rows, rows: tuple[Any, ...], lanes: Lanes) -> tuple[Any, ...]:
    """In each column: the corner on the stretch, those beside it along x and y, and the far one."""
    own, xm, xp = _at(field, rows[0], lanes), _at(field, rows[1], lanes), _at(field, rows[2], lanes)
    along_y = joined(_at(field, rows[3], lanes), _at(field, rows[4], lanes))
    far = joined(
        joined(_at(field, rows[5], lanes), _at(field, rows[6], lanes)),
        joined(_at(field, rows[7], lanes), _at(field, rows[8], lanes)),
    )
    return (
        joined(joined(own, own), joined(own, own)),
        joined(joined(xm, xm), joined(xp, xp)),
        joined(along_y, along_y),
        far,
    )


@inlined
def _at(field: Rows, row: Any, lanes: Lanes) -> Any:
    return padded(load(field, row, lanes))


@inlined
def _level(v: Rows, g: Rows, rows: tuple[Any, ...], lanes: Lanes) -> tuple[Any, ...]:
    """Over each column's corners on a level: v's sum, its differences along x, y and both, and G's sum."""
    own, x, y, far = _corners(v, rows, lanes)
    near_sum, far_sum, near_step, far_step = own + x, y + far, x - own, far - y
    a, b, c, d = _corners(g, rows, _ROW)
    return (
        near_sum + far_sum,
        near_step + far_step,
        far_sum - near_sum,
        far_step - near_step,
        (a + b) + (c + d),
    )


@inlined
def _inflows(low: tuple[Any, ...], high: tuple[Any, ...], factors: Any) -> tuple[Any, Any]:
    """What the cells between two levels give to the stretch's node on the lower one, and on the higher."""
    dx, dy, dz = low[1] + high[1], low[2] + high[2], high[0] - low[0]
    dxy, dxz, dyz = low[3] + high[3], high[1] - low[1], high[2] - low[2]
    xx, yy, zz, xy, xz, yz, damper, _ = columns(factors * (low[4] + high[4]), dx)
    sideways = fma(xx + xy, dx, fma(xy + yy, dy, (xz + yz) * dz)) - damper * dxy
    upward = fma(xz, dx, fma(yz, dy, zz * dz)) - damper * (dxz + dyz)
    return sideways + upward, sideways - upward

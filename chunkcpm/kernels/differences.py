"""Finite differences at the nodes that some interpolation stencil holds. They read rows and write slots.

A name such as `xm_yp` means the neighbour one step down x and one step up y.
"""

from typing import Any

import numpy as np

from chunkcpm.compiled import compiled_in_place, inlined
from chunkcpm.kernels.stencils import Indices, Rows
from chunkcpm.simd import Lanes, fma, load, load_flat, prefetch, store, total

XX, YY, ZZ, XY, XZ, YZ = range(6)
"""The channels of a symmetric tensor."""

_SEGMENTS_AHEAD = 8


@inlined
def cross_columns(segments: Indices, s: int) -> tuple[Any, ...]:
    return segments[s, 1], segments[s, 2], segments[s, 3], segments[s, 4], segments[s, 5]


@inlined
def diagonal_columns(segments: Indices, s: int) -> tuple[Any, ...]:
    return segments[s, 6], segments[s, 7], segments[s, 8], segments[s, 9]


@inlined
def slot_above(column: int, steps: int) -> Any:
    """Unsigned, which spares the test for a negative index."""
    return np.uint64(column + steps)


@inlined
def prefetch_ahead(
    segments: Indices,
    s: int,
    row_at: Indices,
    fresh: Indices,
    read: tuple[Rows, ...],
    written: tuple[Rows, ...],
) -> None:
    """Ask for what a later segment will read and write. Its slots and its rows are both scattered."""
    ahead = min(s + _SEGMENTS_AHEAD, len(segments) - 1)
    own, _, xp, _, yp = cross_columns(segments, ahead)
    for column in (xp, yp, segments[ahead, 9]):
        prefetch(row_at, column)
        prefetch(row_at, column + segments[ahead, 0])
    for out in written:
        for line in range(3):
            prefetch(out, own * out.shape[1] + 16 * line)
    for n in range(segments[ahead - (ahead > 0), 11], segments[ahead, 11]):
        for field in read:
            prefetch(field, (np.int64(fresh[np.uint64(n)]) + 1) * field.shape[1])


@compiled_in_place
def copy_to_slots(
    segments: Indices, row_at: Indices, fresh: Indices, v: Rows, out: Rows, lanes: Lanes
) -> None:
    for s in range(len(segments)):
        prefetch_ahead(segments, s, row_at, fresh, (v,), (out,))
        for z in range(segments[s, 0]):
            slot = slot_above(segments[s, 1], z)
            store(out, slot, load(v, row_at[slot], lanes))


@compiled_in_place
def heat_step(
    segments: Indices, row_at: Indices, fresh: Indices, v: Rows, tau: float, out: Rows, lanes: Lanes
) -> None:
    """v + τ L v, with the 7-point Laplacian."""
    for s in range(len(segments)):
        prefetch_ahead(segments, s, row_at, fresh, (v,), (out,))
        own, xm, xp, ym, yp = cross_columns(segments, s)
        below, centre = load(v, row_at[slot_above(own, -1)], lanes), load(v, row_at[own], lanes)
        for z in range(segments[s, 0]):
            above = load(v, row_at[slot_above(own, z + 1)], lanes)
            along_x = load(v, row_at[slot_above(xm, z)], lanes) + load(v, row_at[slot_above(xp, z)], lanes)
            along_y = load(v, row_at[slot_above(ym, z)], lanes) + load(v, row_at[slot_above(yp, z)], lanes)
            laplacian = fma(-6, centre, along_x + along_y + (below + above))
            store(out, slot_above(own, z), fma(tau, laplacian, centre))
            below, centre = centre, above


@compiled_in_place
def gradient_product(
    segments: Indices, row_at: Indices, fresh: Indices, v: Rows, weights: Rows, out: Rows, lanes: Lanes
) -> None:
    """J = ∇v ∇vᵀ by central differences, as a weighted sum over the channels.

    With one channel, `out` is the trace of J. With five, it is J − J_zz I as xx, yy, xy, xz, yz:
    a multiple of I changes neither the eigenvectors nor μ₁ − μ₂, and one channel less is smoothed.
    """
    weight = 0.25 * load(weights, 0, lanes)
    for s in range(len(segments)):
        prefetch_ahead(segments, s, row_at, fresh, (v,), (out,))
        own, xm, xp, ym, yp = cross_columns(segments, s)
        for z in range(segments[s, 0]):
            dx = load(v, row_at[slot_above(xp, z)], lanes) - load(v, row_at[slot_above(xm, z)], lanes)
            dy = load(v, row_at[slot_above(yp, z)], lanes) - load(v, row_at[slot_above(ym, z)], lanes)
            dz = load(v, row_at[slot_above(own, z + 1)], lanes) - load(
                v, row_at[slot_above(own, z - 1)], lanes
            )
            put_product(out, slot_above(own, z), weight, dx, dy, dz)


@inlined
def put_product(out: Rows, slot: int, weight: Any, dx: Any, dy: Any, dz: Any) -> None:
    wx, wy, wz = weight * dx, weight * dy, weight * dz
    if out.shape[1] == 1:
        out[slot, 0] = total(wx * dx + wy * dy + wz * dz)
    else:
        out[slot, 0], out[slot, 1] = total(wx * dx - wz * dz), total(wy * dy - wz * dz)
        out[slot, 2], out[slot, 3], out[slot, 4] = total(wx * dy), total(wx * dz), total(wy * dz)


@inlined
def _entry(g: Rows, row: int, channel: int) -> Any:
    return load_flat(g, 6 * row + channel, (0,))


@inlined
def _along(g: Rows, ii: int, minus: int, own: int, plus: int, v_minus: Any, v: Any, v_plus: Any) -> Any:
    """Twice D⁻(A⁺Gᵢᵢ D⁺v)."""
    return fma(
        _entry(g, own, ii) + _entry(g, plus, ii),
        v_plus - v,
        (_entry(g, own, ii) + _entry(g, minus, ii)) * (v_minus - v),
    )


@inlined
def _across(g: Rows, ij: int, im: int, ip: int, jm: int, jp: int, mm: Any, mp: Any, pm: Any, pp: Any) -> Any:
    """Four times Dᵢᶜ(Gᵢⱼ Dⱼᶜv) + Dⱼᶜ(Gᵢⱼ Dᵢᶜv), from v at the four corners in the plane of i and j."""
    return fma(_entry(g, ip, ij), pp - pm, _entry(g, im, ij) * (mm - mp)) + fma(
        _entry(g, jp, ij), pp - mp, _entry(g, jm, ij) * (mm - pm)
    )


@compiled_in_place
def anisotropic_step(
    segments: Indices,
    row_at: Indices,
    fresh: Indices,
    v: Rows,
    g: Rows,
    tau: float,
    out: Rows,
    old: Rows | None,
    lanes: Lanes,
) -> None:
    """v + τ div(G∇v), with the paper's 19-point formula. `old` receives v itself."""
    for s in range(len(segments)):
        prefetch_ahead(segments, s, row_at, fresh, (v, g), (out,))
        own, xm, xp, ym, yp = cross_columns(segments, s)
        xm_ym, xm_yp, xp_ym, xp_yp = diagonal_columns(segments, s)
        # The five columns of the cross slide up z, so that each value is fetched once.
        rows_below, rows = _cross(row_at, own, xm, xp, ym, yp, -1), _cross(row_at, own, xm, xp, ym, yp, 0)
        below, level = _values(v, rows_below, lanes), _values(v, rows, lanes)
        for z in range(segments[s, 0]):
            rows_above = _cross(row_at, own, xm, xp, ym, yp, z + 1)
            above = _values(v, rows_above, lanes)
            mm, mp = (
                load(v, row_at[slot_above(xm_ym, z)], lanes),
                load(v, row_at[slot_above(xm_yp, z)], lanes),
            )
            pm, pp = (
                load(v, row_at[slot_above(xp_ym, z)], lanes),
                load(v, row_at[slot_above(xp_yp, z)], lanes),
            )
            centre, west, east, south, north = rows
            down, up = rows_below[0], rows_above[0]
            along = (
                _along(g, XX, west, centre, east, level[1], level[0], level[2])
                + _along(g, YY, south, centre, north, level[3], level[0], level[4])
                + _along(g, ZZ, down, centre, up, below[0], level[0], above[0])
            )
            across = (
                _across(g, XY, west, east, south, north, mm, mp, pm, pp)
                + _across(g, XZ, west, east, down, up, below[1], above[1], below[2], above[2])
                + _across(g, YZ, south, north, down, up, below[3], above[3], below[4], above[4])
            )
            store(out, slot_above(own, z), fma(0.5 * tau, fma(0.5, across, along), level[0]))
            if old is not None:
                store(old, slot_above(own, z), level[0])
            rows_below, rows, below, level = rows, rows_above, level, above


@inlined
def _cross(row_at: Indices, own: int, xm: int, xp: int, ym: int, yp: int, z: int) -> tuple[Any, ...]:
    return (
        row_at[slot_above(own, z)],
        row_at[slot_above(xm, z)],
        row_at[slot_above(xp, z)],
        row_at[slot_above(ym, z)],
        row_at[slot_above(yp, z)],
    )


@inlined
def _values(v: Rows, rows: tuple[int, ...], lanes: Lanes) -> tuple[Any, ...]:
    a, b, c, d, e = rows
    return load(v, a, lanes), load(v, b, lanes), load(v, c, lanes), load(v, d, lanes), load(v, e, lanes)

"""The gradient, the divergence and the Laplacian by central differences. They read rows and write slots."""

from chunkcpm.compiled import compiled_in_place
from chunkcpm.kernels.differences import cross_columns, prefetch_ahead, slot_above
from chunkcpm.kernels.stencils import Indices, Rows


@compiled_in_place
def gradient(segments: Indices, row_at: Indices, fresh: Indices, v: Rows, out: Rows) -> None:
    """Take ∇v of one channel."""
    for s in range(len(segments)):
        prefetch_ahead(segments, s, row_at, fresh, (v,), (out,))
        own, xm, xp, ym, yp = cross_columns(segments, s)
        for z in range(segments[s, 0]):
            slot = slot_above(own, z)
            out[slot, 0] = (v[row_at[slot_above(xp, z)], 0] - v[row_at[slot_above(xm, z)], 0]) / 2
            out[slot, 1] = (v[row_at[slot_above(yp, z)], 0] - v[row_at[slot_above(ym, z)], 0]) / 2
            out[slot, 2] = (v[row_at[slot_above(own, z + 1)], 0] - v[row_at[slot_above(own, z - 1)], 0]) / 2


@compiled_in_place
def divergence(segments: Indices, row_at: Indices, fresh: Indices, v: Rows, out: Rows) -> None:
    """Take ∇·v of three channels."""
    for s in range(len(segments)):
        prefetch_ahead(segments, s, row_at, fresh, (v,), (out,))
        own, xm, xp, ym, yp = cross_columns(segments, s)
        for z in range(segments[s, 0]):
            dx = v[row_at[slot_above(xp, z)], 0] - v[row_at[slot_above(xm, z)], 0]
            dy = v[row_at[slot_above(yp, z)], 1] - v[row_at[slot_above(ym, z)], 1]
            dz = v[row_at[slot_above(own, z + 1)], 2] - v[row_at[slot_above(own, z - 1)], 2]
            out[slot_above(own, z), 0] = (dx + dy + dz) / 2


@compiled_in_place
def laplacian(segments: Indices, row_at: Indices, fresh: Indices, v: Rows, out: Rows) -> None:
    """Take Lv of one channel, as a sum of differences, which round less than the values would."""
    for s in range(len(segments)):
        prefetch_ahead(segments, s, row_at, fresh, (v,), (out,))
        own, xm, xp, ym, yp = cross_columns(segments, s)
        for z in range(segments[s, 0]):
            slot = slot_above(own, z)
            centre, total = v[row_at[slot], 0], 0.0
            for column in (xm, xp, ym, yp):
                total += v[row_at[slot_above(column, z)], 0] - centre
            for level in (z - 1, z + 1):
                total += v[row_at[slot_above(own, level)], 0] - centre
            out[slot, 0] = total

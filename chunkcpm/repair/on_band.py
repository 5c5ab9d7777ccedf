"""Filling the holes of a field. Coarser bands settle the wide ones, and give finer ones a first guess."""

import logging
import math
from collections.abc import Iterator
from functools import partial
from typing import Any, NamedTuple

import dask.array as da
import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from chunkcpm.band import Band, StoredBand, stored_band
from chunkcpm.band.layout import SHEET, WEIGHT
from chunkcpm.band.pyramid import Transfer, coarser_bands, pieces_of_sheets
from chunkcpm.errors import InputError
from chunkcpm.kernels.extension import B_SPLINE
from chunkcpm.kernels.stencils import Rows
from chunkcpm.repair.inpainting import KNOWN, Inpainting
from chunkcpm.runs.entry import run_on_band
from chunkcpm.runs.inputs import FromArray, Inputs
from chunkcpm.runs.journal import chunked, write_chunk
from chunkcpm.runtime.context import Context, Progress
from chunkcpm.runtime.memory import Memory
from chunkcpm.storage.arrays import ZarrArray

log = logging.getLogger(__name__)

_TRACE = 1e-3
"""A node with this share of known values around it is near enough to a rim for its own band to settle it."""
_DEEPEST = 24
"""In cells. This limits the steps on a band that has no coarser one."""


class _Level(NamedTuple):
    band: StoredBand
    sums: Any
    """The known values, times their weights."""
    weights: Any
    """The share of known values around each node."""


def inpaint(
    band: Band,
    u: xr.DataArray | ArrayLike,
    holes: xr.DataArray | ArrayLike,
    *,
    memory: Memory = None,
    progress: Progress | None = None,
) -> xr.DataArray:
    """Return the field `u`, filled where `holes` is true. Edges are continued, and the rest is smooth.

    u: Its values in the holes play no part, and may be NaN. The others come back as they are.
    holes: A field with one channel, or one for each of `u`. A piece of the surface that is all hole is left.
    memory, progress: As for `diffuse`.
    """
    stored = stored_band(band)
    values, is_hole = stored.blocks(u), stored.blocks(holes, "holes") != 0
    if is_hole.shape[1] not in (1, values.shape[1]):
        cause = f"holes has {is_hole.shape[1]} channels and the field {values.shape[1]}"
        raise InputError(cause, "give one, or one for each")
    with stored.context(progress, memory) as context:
        flaws, count = map(context.compute, ((~is_hole & ~da.isfinite(values)).any(), is_hole.sum(axis=0)))
        if flaws:
            raise InputError(
                "the field holds NaN or infinite values outside its holes", "mark them as holes too"
            )
        if count.max() == len(values):
            raise InputError(
                "every node is a hole, so there is nothing to fill from", "give holes that leave some"
            )
        if not count.any():
            return stored.labelled(values)
        low, high = (
            context.compute(extreme(da.where(is_hole, np.float32(fill), values), axis=0))
            for extreme, fill in ((da.min, np.inf), (da.max, -np.inf))
        )
        first = _Level(stored, da.where(is_hole, 0, values), (~is_hole).astype(np.float32))
        filled = _filled(context, first, Inpainting(float((high - low).max())), memory, progress)
        is_reached = is_hole & _has_known_piece(context, stored, ~is_hole)
        return stored.labelled(
            _kept(context, stored, da.where(is_reached, filled.clip(low, high), values)).lazy()
        )


def _filled(
    context: Context, first: _Level, method: Inpainting, memory: Memory, progress: Progress | None
) -> Any:
    areas = first.band.dataset[WEIGHT].data[:, None].astype(np.float64)
    area, known_area, total = (
        context.compute(each.sum(axis=0)) for each in (areas, areas * first.weights, areas * first.sums)
    )
    # Where few values are known, a coarse node that is near any of them is.
    least = np.clip(known_area / area, _TRACE, 0.5).astype(np.float32)
    levels = list(_pyramid(context, first))
    guess, above = (total / np.maximum(known_area, 1e-300)).astype(np.float32), None
    for band, sums, weights in reversed(levels):
        means, h, depth = sums / da.maximum(weights, np.float32(1e-30)), band.layout.grid.h, 0.0
        if above is not None:
            guess = _moved(context, above, band, guess)
        elif context.compute(weights.min()) < _TRACE:
            depth = min(math.sqrt((area - known_area).max() / math.pi) / h, _DEEPEST)
        start = da.where(weights >= (_TRACE if above is None else least), means, guess)
        inputs = Inputs(band, FromArray(start), {KNOWN: FromArray((weights >= least).astype(np.float32))})
        guess, above = run_on_band(method.posed(h, depth), inputs, None, memory, progress).data, band
    return guess


def _pyramid(context: Context, level: _Level) -> Iterator[_Level]:
    """Yield the known values on ever coarser bands, until no hole is wide."""
    yield level
    for band in coarser_bands(context, level.band):
        both = _moved(context, level.band, band, da.hstack([level.sums, level.weights]))
        yield (level := _Level(band, both[:, : level.sums.shape[1]], both[:, level.sums.shape[1] :]))
        if context.compute(level.weights.min()) >= _TRACE:
            return


def _moved(context: Context, source: StoredBand, destination: StoredBand, field: Any) -> Any:
    """Return a field of one band on another, by weights that are never negative."""
    shelf, count = context.shelf(False), field.shape[1]
    transfer, moved = (
        Transfer(context, shelf, source, destination.layout),
        destination.new_field(context, count),
    )
    whole = count - count % 3
    ranges = [slice(at, at + 3) for at in range(0, whole, 3)] + [
        slice(at, at + 1) for at in range(whole, count)
    ]
    parts = [_kept(context, source, field[:, own]) for own in ranges]
    reads = [transfer.of(chunked(part), B_SPLINE).read for part in parts]
    context.map(partial(_write_side_by_side, moved, reads), destination.layout.chunks)
    shelf.clear()
    return moved.lazy()


def _write_side_by_side(field: ZarrArray, reads: list[Any], chunk: int) -> None:
    rows: Rows = np.hstack([read(chunk) for read in reads])
    write_chunk(field, chunk, rows)


def _kept(context: Context, band: StoredBand, field: Any) -> ZarrArray:
    stored, layout = band.new_field(context, field.shape[1]), band.layout
    blocks = field.rechunk((layout.chunk_nodes, -1)).astype(np.float32)
    context.map_blocks(partial(write_chunk, stored), blocks, {chunk: chunk for chunk in layout.chunks})
    return stored


def _has_known_piece(context: Context, band: StoredBand, is_known: Any) -> Any:
    """Tell for each node and channel whether its piece of the surface has any known value."""
    of_sheets = pieces_of_sheets(context, band.layout)
    if not of_sheets.any():
        return True
    pieces = band.dataset[SHEET].data.map_blocks(of_sheets.take, dtype=of_sheets.dtype)
    counts = [da.bincount(pieces, own.astype(float), minlength=of_sheets.max() + 1) for own in is_known.T]
    has_known = np.column_stack([context.compute(each) for each in counts]) > 0
    if left := int((~has_known).any(axis=1).sum()):
        log.warning("%d of the surface's %d pieces are all hole, and stay as they are.", left, len(has_known))
    chunks = pieces.chunks[0], (has_known.shape[1],)
    return pieces.map_blocks(partial(has_known.take, axis=0), new_axis=1, chunks=chunks, dtype=bool)

"""Solve a steady equation: lay out a pyramid of engines, and iterate on it for each channel."""

import logging
import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from itertools import pairwise
from typing import Any

import dask.array
import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from chunkcpm.band import Band, StoredBand, budget, stored_band
from chunkcpm.band.evaluation import Chunked
from chunkcpm.band.layout import SHEET, WEIGHT, Layout
from chunkcpm.band.pyramid import TRANSFER_BYTES, Transfer, coarser_bands, pieces_of_sheets
from chunkcpm.diffusion import krylov
from chunkcpm.diffusion.frame import Frame
from chunkcpm.diffusion.multigrid import STEP, Level, Pyramid, coarse_freedom, combined
from chunkcpm.engine.engine import Engine
from chunkcpm.engine.field import Field, formula, sink
from chunkcpm.engine.plan import MemoryPlan, Size
from chunkcpm.errors import InputError, require_non_negative
from chunkcpm.kernels.extension import B_SPLINE
from chunkcpm.kernels.rows import moments, require_finite
from chunkcpm.kernels.stencils import Rows
from chunkcpm.runs.journal import write_chunk
from chunkcpm.runtime.context import Context, Progress
from chunkcpm.runtime.memory import Memory

log = logging.getLogger(__name__)

_LIVE_CHANNELS = 2 * krylov.DIRECTIONS + 9
_SLOWEST_TIMES_AREA = 12.0
"""Half of a sphere's lowest eigenvalue, since other shapes have lower ones."""
_FEW_STEPS = 250
"""A band is coarse enough if its slowest wave decays within so many steps."""
_WEAK_SCREENING = 100.0
"""Below this, screening times area hardly pins the mean."""
_TOLERABLE_MEAN = 0.01
"""Of the source's mean magnitude. A discrete source is never quite balanced."""


def solve(
    band: Band,
    source: xr.DataArray | ArrayLike,
    *,
    screening: float = 0.0,
    fixed: xr.DataArray | ArrayLike | None = None,
    values: xr.DataArray | ArrayLike | None = None,
    memory: Memory = None,
    progress: Progress | None = None,
) -> xr.DataArray:
    """Find the field u with screening·u − Δu = source, to about 1e-5 of its size.

    Nothing flows through a rim. On a piece of the surface where nothing pins u, its mean is 0.

    source: A field, a number, or a number for each channel.
    screening: A number, 0 or more, in the length unit to the power −2.
    fixed: A field that is true at the nodes where u equals `values`.
    values: A field, a number, or a number for each channel. The default is 0.
    memory, progress: As for `diffuse`.
    """
    stored = stored_band(band)
    require_non_negative("screening", screening)
    if values is not None and fixed is None:
        raise InputError("values hold where fixed is true: give fixed as well")
    given = {
        "source": source,
        "fixed": 0 if fixed is None else fixed,
        "values": 0 if values is None else values,
    }
    fields = {name: _as_field(stored, name, value) for name, value in given.items()}
    channels = max(field.shape[1] for field in fields.values())
    for name, field in fields.items():
        if field.shape[1] not in (1, channels):
            raise InputError(
                f"{name} has {field.shape[1]} channels and not {channels}: give one, or one for each"
            )
    with stored.context(progress, memory) as context, ExitStack() as stack:
        solver, results = _Solver(context, stack, stored, float(screening)), []
        for channel in range(channels):
            f, mask, known = (field[:, channel % field.shape[1], None] for field in fields.values())
            results.append(solver.solved(f, mask, known, partial(_report, context, channel, channels)))
    return stored.labelled(dask.array.hstack(results).rechunk({1: -1}))


class _Solver:
    """The bands, engines and transfers that serve every channel."""

    def __init__(self, context: Context, stack: ExitStack, band: StoredBand, screening: float) -> None:
        self._context, self._band, self._screening, layout = context, band, screening, band.layout
        pieces = pieces_of_sheets(context, layout)
        self._area = sum(context.map(partial(_area_of, layout), layout.chunks))
        self._bands = list(self._pyramid())
        plans = list(_plans(context, [each.layout for each in self._bands]))
        self._engines = [
            stack.enter_context(Engine(context, each.layout, plan, each.layout.is_open))
            for each, plan in zip(self._bands, plans, strict=True)
        ]
        shelf = context.shelf(plans[0].in_memory)
        stack.callback(shelf.clear)
        self._transfers = [
            (Transfer(context, shelf, fine, coarse.layout), Transfer(context, shelf, coarse, fine.layout))
            for fine, coarse in pairwise(self._bands)
        ]
        self._engine, self._frame = self._engines[0], Frame(self._engines[0])
        self._space = _Pieces(self._engine, pieces)

    def solved(self, source: Any, fixed: Any, values: Any, report: Callable[[float], None]) -> Any:
        """Solve for one channel. The arguments and the result are dask arrays of one column."""
        engine, space, cell = self._engine, self._space, self._band.layout.grid.h**2
        columns = dask.array.hstack([source, fixed, dask.array.where(fixed != 0, values, 0)]).rechunk({1: -1})
        (f, mask, known), bounds = engine.load(columns, [slice(n, n + 1) for n in range(3)])
        for name, extremes in zip(("source", "fixed", "values"), bounds.T, strict=True):
            require_finite(extremes, name)
        free = formula(lambda rows: rows == 0, mask) if bounds[:, 1].any() else None
        level = Level(self._screening * cell, free)

        held = level.averaged(formula(lambda rows: rows != 0, mask))
        pinned, level_of_values, net, gross = space.integrals(
            held, level.averaged(known), f, formula(np.abs, f)
        )
        space.floats = (pinned == 0) & (self._screening * self._area < _WEAK_SCREENING)
        means = np.where(space.floats, net / space.areas, 0)
        if not self._screening:
            _check_balance(means, gross, space)

        # Only the departure from the values' mean is iterated, at a size near 1, as float32 holds it best.
        offset = level_of_values.sum() / pinned.sum() if pinned.any() else 0.0
        offsets = np.where(pinned > 0, offset, 0)
        size = max(np.abs(bounds[:, 0]).max() * cell, np.abs(bounds[:, 2]).max()) or 1.0
        f = combined((cell / size, space.plus(self._frame.mirrored(f), -means - self._screening * offsets)))
        start = formula(
            lambda known, mask: np.where(mask != 0, (known - float(offset)) / size, 0), known, mask
        )
        residual = level.residual(start, level.source(f))
        engine.keep(residual, *filter(None, [free]))
        del f, start, held

        pyramid = self._levels(0, level)
        u = krylov.iterated(
            space,
            pyramid.cycle(residual),
            lambda p: pyramid.cycle(combined((-1, level.residual(p, p, 0)))),
            report,
        )
        u = space.plus(combined((size, u)), offsets + (means / self._screening if self._screening else 0))
        result = self._band.new_field(self._context, 1)
        engine.visit(sink(partial(write_chunk, result), formula(np.where, mask, known, u)))
        return result.lazy()

    def _pyramid(self) -> Iterator[StoredBand]:
        band, coarser = self._band, coarser_bands(self._context, self._band)
        while band is not None:
            yield band
            rate = (self._screening + _SLOWEST_TIMES_AREA / self._area) * band.layout.grid.h**2
            band = next(coarser, None) if rate * STEP * _FEW_STEPS < 1 else None  # type: ignore[assignment]

    def _levels(self, number: int, level: Level) -> Pyramid:
        slowest = _SLOWEST_TIMES_AREA / self._area * self._bands[number].layout.grid.h ** 2
        if number + 1 == len(self._bands):
            return Pyramid(level, slowest)
        (fine, coarse), (down, up) = self._engines[number : number + 2], self._transfers[number]
        restrict, prolong = partial(_moved, fine, down, coarse), partial(_moved, coarse, up, fine)
        free = level.free and coarse_freedom(restrict(level.free))
        coarse.keep(*filter(None, [free]))
        return Pyramid(
            level, slowest, self._levels(number + 1, Level(4 * level.screening, free)), restrict, prolong
        )


class _Pieces:
    """The separate pieces of a surface. On each that `floats`, a solution has an arbitrary constant."""

    def __init__(self, engine: Engine, of_sheets: np.ndarray) -> None:
        self._engine, self._count = engine, int(of_sheets.max()) + 1
        (self._weights,) = engine.stored(Chunked(partial(_weights, engine.layout), 1))
        self._labels = (
            engine.stored(Chunked(partial(_labels, engine.layout, of_sheets), 1)) if self._count > 1 else []
        )
        (self.areas,) = self.integrals(formula(np.ones_like, self._weights))
        self.floats = np.ones(self._count, bool)

    def integrals(self, *fields: Field) -> np.ndarray:
        """Give each field's integral over each piece."""
        (answers,) = self._engine.visit(self._sink(fields, len(fields)))
        return np.asarray(sum(sums for sums, _ in answers))

    def plus(self, field: Field, constants: np.ndarray) -> Field:
        """Add a constant on each piece."""
        return formula(partial(_plus, np.broadcast_to(constants, self._count)), field, *self._labels)

    def projected(self, z: Field, others: Sequence[Field], keep: Sequence[Field]) -> tuple[Field, np.ndarray]:
        (answers,) = self._engine.visit(self._sink([z, *others], 1), keep=[z, *others, *keep])
        (integrals,), gram = (np.asarray(sum(each)) for each in zip(*answers, strict=True))
        means = np.where(self.floats, integrals / self.areas, 0)
        gram[0, 0] -= means @ integrals
        return self.plus(z, -means), np.append(gram[0], gram.diagonal()[1:2])

    def _sink(self, fields: Sequence[Field], integrated: int) -> Field:
        return sink(
            partial(_moments, self._count, len(fields), integrated), *fields, self._weights, *self._labels
        )


def _plans(context: Context, layouts: list[Layout]) -> Iterator[MemoryPlan]:
    """Plan each level. All wait in memory, or none, so the finest one is planned for all their bytes."""
    node_bytes = (budget.PLAN_BYTES + TRANSFER_BYTES) * sum(each.nodes for each in layouts) / layouts[0].nodes
    live = _LIVE_CHANNELS + math.ceil((node_bytes - budget.PLAN_BYTES) / 4) + 2 * (len(layouts) - 1)
    yield (finest := MemoryPlan.exact(context, Size(budget.Chunking.of(layouts[0]), 3, live)))
    for layout in layouts[1:]:
        plan = MemoryPlan.exact(context, Size(budget.Chunking.of(layout), 1, _LIVE_CHANNELS // 2))
        yield replace(plan, in_memory=plan.in_memory and finest.in_memory)


def _moved(source: Engine, transfer: Transfer, destination: Engine, field: Field, *keep: Field) -> Field:
    source.keep(field, *keep)
    assert field.read is not None
    return destination.stored(transfer.of(Chunked(field.read, 1), B_SPLINE))[0]


def _as_field(band: StoredBand, name: str, value: Any) -> Any:
    layout = band.layout
    is_plain = np.ndim(value) < 2 and "node" not in getattr(value, "dims", ()) and name != "fixed"
    if np.ndim(value) == 0 or (is_plain and 0 < len(value) < min(layout.nodes, 100)):
        row = np.atleast_1d(np.asarray(value, np.float32))
        return dask.array.broadcast_to(row, (layout.nodes, len(row)), (layout.chunk_nodes, len(row)))
    return band.blocks(value, name)


def _check_balance(means: np.ndarray, gross: np.ndarray, pieces: _Pieces) -> None:
    """Refuse a source that is out of balance. A scan's crumbs must not stop a solve, so they only warn."""
    net = np.abs(means * pieces.areas)
    if net.sum() > _TOLERABLE_MEAN * gross.sum():
        raise _unbalanced(means, pieces)
    if count := np.count_nonzero(net > _TOLERABLE_MEAN * gross):
        log.warning(
            "Nothing pins the solution on small pieces of the surface (%d), where the source's mean is not 0 "
            "and is taken off: give them fixed values, or give screening.",
            count,
        )


def _unbalanced(means: np.ndarray, pieces: _Pieces) -> InputError:
    mean = means[np.abs(means * pieces.areas).argmax()]
    if len(means) == 1:
        cause, cure = f"the source's mean is {mean:.3g} and not 0", "subtract band.mean(source)"
    else:
        cause = f"the source's mean is {mean:.3g} and not 0 on one of the surface's {len(means):,} pieces"
        cure = "balance it on each"
    return InputError(f"{cause}, and nothing pins the solution", f"{cure}, or give fixed values or screening")


def _report(context: Context, channel: int, channels: int, share: float) -> None:
    context.progress("Solving", (channel + share) / channels)


def _area_of(layout: Layout, chunk: int) -> float:
    return float(layout.column(WEIGHT, chunk).sum(dtype=np.float64))


def _weights(layout: Layout, chunk: int) -> Rows:
    """Give the areas in cells, with a trace at every node, so that even a speck of surface has some."""
    return layout.column(WEIGHT, chunk)[:, None] / np.float32(layout.grid.h**2) + np.float32(1e-9)


def _labels(layout: Layout, pieces: np.ndarray, chunk: int) -> Rows:
    return pieces[layout.column(SHEET, chunk), None].astype(np.float32)


def _plus(constants: np.ndarray, rows: Rows, labels: Rows | None = None) -> np.ndarray:
    return rows + (constants[0] if labels is None else constants[labels.astype(np.intp)])


def _moments(pieces: int, fields: int, integrated: int, chunk: int, rows: Rows) -> tuple[Any, Any]:
    """Give the first fields' integrals over each piece, and the inner products of all."""
    integrals, gram = np.zeros((integrated, pieces)), np.zeros((fields, fields))
    moments(rows, integrals, gram)
    return integrals, gram

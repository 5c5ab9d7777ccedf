"""A denoising on the engine: what it costs, and its one round from the first picture to the last."""

import math
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np

from chunkcpm.band import StoredBand
from chunkcpm.band.budget import Chunking
from chunkcpm.band.evaluation import Chunked
from chunkcpm.band.layout import Layout
from chunkcpm.band.receipts import Chunk
from chunkcpm.denoising.layers import Layers
from chunkcpm.denoising.noise import Noise
from chunkcpm.denoising.schedule import Schedule
from chunkcpm.diffusion.frame import Frame
from chunkcpm.diffusion.problem import Problem
from chunkcpm.engine.engine import Engine
from chunkcpm.engine.field import sink, sweep_work
from chunkcpm.engine.plan import MemoryPlan, Size
from chunkcpm.kernels.rows import as_rows
from chunkcpm.kernels.stencils import Rows
from chunkcpm.kernels.sweeps import STRUCTURE_CHANNELS, picture_parts
from chunkcpm.runs.estimate import Effort
from chunkcpm.runs.evolution import ChunkWriter, require_finite
from chunkcpm.runs.journal import Journal, write_chunk
from chunkcpm.runtime.context import Context
from chunkcpm.storage.arrays import ZarrArray

# The frame, G and what goes with them; and pictures, layers, deviations and energies.
_LIVE_CHANNELS, _LIVE_PICTURES = 22, 14
_LAYERS_PER_ROOT_OF_TIME = 1.5
"""Fewer than a filter's: a wall's effect need only be far below the noise."""


def effort(problem: Problem, channels: int) -> Effort:
    schedule, heat = Schedule.of(problem), problem.heat()
    parts = [at.stop - at.start for at in picture_parts(channels)]
    heat_times = [*schedule.windows[1:], schedule.times[-1] - schedule.times[-2]]
    of_parts = sum(schedule.steps) + sum(map(heat.sweeps_to, heat_times))
    of_tensor = 2 + heat.sweeps_to(schedule.sigma) + heat.sweeps_to(schedule.rho)
    work = of_parts * sum(map(sweep_work, parts)) + of_tensor * sweep_work(STRUCTURE_CHANNELS)
    return Effort(of_parts * len(parts) + of_tensor, work)


def memory_plan(
    context: Context,
    problem: Problem,
    band: Chunking,
    channels: int,
    patches: int = 0,
    is_stored: bool = True,
) -> MemoryPlan:
    schedule = Schedule.of(problem)
    reach = math.sqrt(schedule.sigma + schedule.rho + schedule.times[-1] + schedule.windows[-1])
    size = Size(band, channels, _LIVE_CHANNELS + _LIVE_PICTURES * channels)
    return MemoryPlan.wide(
        context, size, math.ceil(_LAYERS_PER_ROOT_OF_TIME * reach) + 1, 0 if is_stored else channels, patches
    )


def finish(context: Context, journal: Journal, log_size: Callable[[int], Rows] | None = None) -> None:
    """`log_size` gives each chunk's log₂ of a pixel's width in cells. Without it, nodes are pixels."""
    problem, layout, channels = journal.problem, journal.layout, len(journal.record["channels"])
    if problem.steps in journal.steps:
        return
    plan = memory_plan(context, problem, Chunking.of(layout), channels, journal.record.get("patches", 0))
    with Engine(context, layout, plan, layout.is_open) as engine:
        journal.note(patches=engine.tasks)  # The last digits depend on them.
        engine.on_work = _reporter(context, effort(problem, channels).work)
        journal.add(context, partial(_write, engine, journal, log_size), [problem.steps])
    context.progress("Denoising", 1.0)


def without_store(
    context: Context, band: StoredBand, picture: Any, problem: Problem, noise: Noise
) -> ZarrArray:
    layout, channels = band.layout, picture.shape[1]
    plan = memory_plan(context, problem, Chunking.of(layout), channels, is_stored=False)
    result = band.new_field(context, channels)
    with Engine(context, layout, plan, layout.is_open) as engine:
        (u,), bounds = engine.load(picture, [slice(None)])
        engine.on_work = _reporter(context, effort(problem, channels).work)
        layers = _layers(engine, problem, noise, require_finite(bounds))
        engine.visit(sink(partial(write_chunk, result), layers.denoised(u)))
    context.progress("Denoising", 1.0)
    return result


def noise_of(journal: Journal) -> Noise:
    return Noise.from_record(journal.record["noise"])


def _write(
    engine: Engine,
    journal: Journal,
    log_size: Callable[[int], Rows] | None,
    writers: Mapping[int, ChunkWriter],
    written: Callable[[int], list[Chunk]],
    **options: Any,
) -> dict[int, list[Any]]:
    problem, detail = journal.problem, journal.detail
    (u,) = engine.stored(journal.picture(0))
    layers = _layers(engine, problem, noise_of(journal), journal.initial_extremes(), log_size)
    if detail is None:
        (answers,) = engine.visit(
            sink(writers[problem.steps], layers.denoised(u)), written=written, **options
        )
        return {problem.steps: answers}
    result, smoothed, energy = layers.without_finest(u)
    answers, _ = engine.visit(
        sink(writers[problem.steps], result),
        sink(partial(_write_detail, detail, not journal.store.is_temporary), smoothed, *energy),
        written=partial(_with_detail, written, detail),
        **options,
    )
    journal.show_detail()
    return {problem.steps: answers}


def _layers(
    engine: Engine, problem: Problem, noise: Noise, bounds: Any, log_size: Callable[[int], Rows] | None = None
) -> Layers:
    (size,) = engine.stored(Chunked(log_size or partial(_one_cell, engine.layout), 1))
    return Layers(problem, Frame(engine), noise, size, bounds[1] - bounds[0])


def _one_cell(layout: Layout, chunk: int) -> Rows:
    return np.zeros((min(layout.chunk_nodes, layout.nodes - chunk * layout.chunk_nodes), 1), np.float32)


def _write_detail(detail: ZarrArray, durable: bool, chunk: int, rows: Rows) -> None:
    detail.write((chunk,), as_rows(rows), durable=durable)


def _with_detail(written: Callable[[int], list[Chunk]], detail: ZarrArray, chunk: int) -> list[Chunk]:
    return [*written(chunk), (detail, (chunk,))]


def _reporter(context: Context, total: float) -> Callable[[float], None]:
    done = 0.0

    def on_work(work: float) -> None:
        nonlocal done
        done += work
        context.progress("Denoising", min(done / total, 1.0))

    on_work(0.0)
    return on_work

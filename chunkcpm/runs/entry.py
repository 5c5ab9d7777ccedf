"""The entry points for a picture that is already on a band."""

import logging
from collections.abc import Callable
from functools import partial
from typing import Any

import xarray as xr
from numpy.typing import ArrayLike

from chunkcpm.band import Band, StoredBand, behind, budget
from chunkcpm.band.budget import Chunking
from chunkcpm.denoising import schedule
from chunkcpm.diffusion.methods import Method
from chunkcpm.diffusion.problem import Problem
from chunkcpm.errors import StoreError
from chunkcpm.runs import denoising, life, record
from chunkcpm.runs.estimate import memory_plan
from chunkcpm.runs.evolution import ChunkWriter, Evolution
from chunkcpm.runs.journal import Journal, write_chunk
from chunkcpm.runs.measuring import describe_noise, measured, patches_on_band
from chunkcpm.runs.room import count_pictures, require_room, with_fitting_ghosts
from chunkcpm.runtime.context import Context, Progress
from chunkcpm.runtime.memory import Memory
from chunkcpm.storage.folder import Folder, Location
from chunkcpm.storage.store import Store

log = logging.getLogger(__name__)


def diffuse(
    band: Band,
    u0: xr.DataArray | ArrayLike,
    method: Method,
    *,
    time: float | None = None,
    steps: int | None = None,
    scheme: str = "auto",
    boundary: str | None = None,
    independent: bool = False,
    ghosts: str | None = None,
    store: Location | None = None,
    checkpoint_every: int | None = None,
    memory: Memory = None,
    progress: Progress | None = None,
) -> xr.DataArray:
    """Filter the picture `u0` up to `time`, or for `steps` steps of 0.15h².

    It runs on the active dask client if there is one, and on local threads otherwise.

    `scheme` is "auto" (sharp, stable and fast), "classic" (the first release's) or "paper" (exactly the
    paper's).
    `boundary` is "no-flux", the default, or "neumann", the default of "paper".
    `independent` gives each channel a tensor of its own.
    `ghosts` is "exact", whose bits depend on no chunk size, or "wide", which needs no scratch and scales
    further.
    The default is "exact" unless the disk is too small for that.

    With `store`, a folder or an fsspec URL, the run is kept: a snapshot at step 0, at each multiple of
    `checkpoint_every` (or else about every ten minutes), and at the end. The same call resumes it.
    """
    stored = behind(band)
    settings = {"scheme": scheme, "boundary": boundary, "independent": independent, "ghosts": ghosts}
    problem = Problem.pose(method, band.h, time=time, steps=steps, **settings)  # type: ignore[arg-type]
    picture = stored.blocks(u0)
    problem.channel_shares(channels := picture.shape[1])
    record.check_interval(checkpoint_every, store)
    if store is not None:
        folder = Folder.at(store)
        context = Context(
            folder, writer=True, memory=stored.memory if memory is None else memory, progress=progress
        )
        return _diffuse_in_store(context, folder, stored, picture, problem, ghosts, checkpoint_every)
    if problem.steps == 0:
        return stored.labelled(picture)
    with stored.context(progress, memory) as context:
        check = partial(_check_room, context, stored, channels, context.scratch_root, lambda _: 4 * channels)
        problem, _ = with_fitting_ghosts(problem, ghosts is None, check)
        result = stored.new_field(context, channels)
        with Evolution.prepared(context, stored.layout, problem, channels) as evolution:
            evolution.start(picture)
            evolution.report_to(partial(context.progress, "Diffusing"))
            evolution.survey()
            evolution.write({problem.steps: partial(write_chunk, result)})
        context.progress("Diffusing", 1.0)
    return stored.labelled(result)


def denoise(
    band: Band,
    u: xr.DataArray | ArrayLike,
    *,
    noise_level: float | None = None,
    strength: float = 1.0,
    store: Location | None = None,
    memory: Memory = None,
    progress: Progress | None = None,
) -> xr.DataArray:
    """Measure the noise of the picture `u`, and remove it while keeping the detail that stands above it.

    `noise_level` replaces the measurement with white noise of that deviation, and `strength` scales either.
    The level goes to the logger "chunkcpm" at level INFO. With `store` the run is kept, and the same call
    resumes it.
    """
    stored, problem = behind(band), schedule.pose(band.h, band.h, noise_level, strength)
    picture, memory = stored.blocks(u), stored.memory if memory is None else memory
    with stored.context(progress, memory) as context:
        noise = measured(patches_on_band(context, stored, picture), problem, False)
        log.info("Noise: %s.", describe_noise(noise, problem))
        if store is None:
            return stored.labelled(denoising.without_store(context, stored, picture, problem, noise))
    run = record.new_record(problem, list(map(str, range(picture.shape[1]))), None) | {
        "noise": noise.record()
    }
    context = Context(folder := Folder.at(store), writer=True, memory=memory, progress=progress)
    return _run_in_store(context, folder, stored, picture, run, denoising.finish)


def _diffuse_in_store(
    context: Context,
    folder: Folder,
    band: StoredBand,
    picture: Any,
    problem: Problem,
    ghosts: str | None,
    checkpoint_every: int | None,
) -> xr.DataArray:
    channels, found = picture.shape[1], Store.peek(folder)
    problem = record.as_begun(found, problem, ghosts)
    if found.record("run") is None:
        copied = 0 if found.record("band") else budget.stored_bytes(band.layout.is_rounded)
        checkpoints = problem.steps // checkpoint_every if checkpoint_every else 0

        def bytes_stored(problem: Problem) -> float:
            return copied + 4 * channels * count_pictures(problem, checkpoints)

        check = partial(_check_room, context, band, channels, folder, bytes_stored)
        problem, _ = with_fitting_ghosts(problem, ghosts is None, check)
    run = record.new_record(problem, list(map(str, range(channels))), checkpoint_every)
    return _run_in_store(context, folder, band, picture, run, life.finish)


def _run_in_store(
    context: Context,
    folder: Folder,
    band: StoredBand,
    picture: Any,
    run: dict[str, Any],
    finish: Callable[[Context, Journal], None],
) -> xr.DataArray:
    _require_same(Store.peek(folder), band, run)
    with Store.writing(folder) as store, context:
        _require_same(store, band, run)
        record.begin(store, run)
        journal = life.provide_band(context, store, band)
        kept = StoredBand(store, band.given_surface, band.memory)
        picture = kept.blocks(picture)
        was_begun = life.provide_first_picture(context, journal, partial(_write_blocks, context, picture))
        if was_begun and context.compute((picture != journal.snapshot(0)).any()):
            raise StoreError(
                f"{folder} holds a run from another picture: resume that one, or use a new store"
            )
        finish(context, journal)
    return band.labelled(band.blocks(journal.snapshot(journal.problem.steps)))


def _check_room(
    context: Context, band: StoredBand, channels: int, folder: Folder, bytes_stored: Any, problem: Problem
) -> None:
    layout = band.layout
    is_stored = folder != context.scratch_root
    plan = memory_plan(context, problem, Chunking.of(layout), channels, is_stored=is_stored)
    require_room((folder, layout.nodes * bytes_stored(problem)), (context.scratch_root, plan.scratch_bytes))


def _require_same(store: Store, band: StoredBand, run: dict[str, Any]) -> None:
    record.require_same_run(store, run)
    if store.record("band") is not None and not StoredBand(store).has_nodes_of(band):
        raise StoreError(f"{store.folder} holds another band: resume its run, or use a new store")


def _write_blocks(
    context: Context, picture: Any, journal: Journal, writer: ChunkWriter, *_: Any
) -> list[Any]:
    return context.map_blocks(writer, picture, {chunk: chunk for chunk in journal.layout.chunks}, "Storing")

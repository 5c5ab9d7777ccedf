"""The entry point for a picture that is already on a band."""

import logging
from functools import partial
from typing import Any

import xarray as xr
from numpy.typing import ArrayLike

from chunkcpm.band import Band, budget, build
from chunkcpm.diffusion import stored
from chunkcpm.diffusion.evolution import Evolution
from chunkcpm.diffusion.methods import Method
from chunkcpm.diffusion.problem import Problem
from chunkcpm.engine.journal import Journal, count_pictures, write_chunk
from chunkcpm.errors import StoreError
from chunkcpm.runtime.context import Context, Progress
from chunkcpm.runtime.disk import require_disk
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
    store: Location | None = None,
    checkpoint_every: int | None = None,
    memory: Memory = None,
    progress: Progress | None = None,
) -> xr.DataArray:
    """Filter the picture `u0` up to `time`, or for `steps` steps of 0.15h².

    It runs on the active dask client if there is one, and on local threads otherwise.

    `scheme` is "auto" (stable and fast) or "paper" (exactly the paper's).
    `boundary` is "no-flux", the default of "auto", or "neumann", the default of "paper".
    `independent` gives each channel a tensor of its own.

    With `store`, a folder or an fsspec URL, the run is kept: a snapshot at step 0, at each multiple of
    `checkpoint_every` (or else about every ten minutes), and at the end. The same call resumes it.
    """
    problem = Problem.pose(
        method, band.h, time=time, steps=steps, scheme=scheme, boundary=boundary, independent=independent
    )
    picture = band._blocks(u0)
    problem.channel_shares(picture.shape[1])
    stored.check_interval(checkpoint_every, store)
    if store is not None:
        folder = Folder.at(store)
        context = Context(
            folder, writer=True, memory=band._memory if memory is None else memory, progress=progress
        )
        return _diffuse_in_store(context, folder, band, picture, problem, checkpoint_every)
    if problem.steps == 0:
        return band._labelled(picture)
    with band._context(progress, memory) as context:
        result = band._new_field(context, picture.shape[1])
        with Evolution.prepared(context, band._layout, problem, picture.shape[1]) as evolution:
            evolution.start(picture)
            evolution.report_to(partial(context.progress, "Diffusing"))
            evolution.advance_to(problem.steps)
            evolution.write(partial(write_chunk, result, False))
        context.progress("Diffusing", 1.0)
    return band._labelled(result)


def _diffuse_in_store(
    context: Context, folder: Folder, band: Band, picture: Any, problem: Problem, checkpoint_every: int | None
) -> xr.DataArray:
    channels = picture.shape[1]
    record = stored.new_record(problem, list(map(str, range(channels))), checkpoint_every)
    found = Store.peek(folder)
    _require_same(found, band, record)
    if found.record("run") is None:
        snapshots = count_pictures(problem.steps // checkpoint_every if checkpoint_every else 0)
        copied = 0 if found.record("band") else budget.STORED_BYTES
        require_disk((folder, band.nodes * (copied + 4 * channels * snapshots)))
    with Store.writing(folder) as store, context:
        _require_same(store, band, record)
        if band._store.is_temporary:
            context.require_access(band._store.work)
        stored.begin(store, record)
        if store.record("band") is None or (band._store.folder != folder and _can_mend(context, store, band)):
            build.copy(context, band._store, store)
        kept = Band(store, band._given_surface, band._memory)
        journal, picture = Journal(store, kept._layout), kept._blocks(picture)
        journal.fall_back(context, problem.anchor_of, log.warning)
        if not journal.steps:
            journal.add_snapshot(0, 0.0, partial(_write_blocks, context, picture))
        elif (picture != journal.snapshot(0)).any().compute():
            raise StoreError(
                f"{folder} holds a run from another picture: resume that one, or use a new store"
            )
        stored.finish(context, kept, journal)
    return band._labelled(band._blocks(journal.snapshot(problem.steps)))


def _require_same(store: Store, band: Band, record: dict[str, Any]) -> None:
    stored.require_same_run(store, record)
    if store.record("band") is not None and not Band(store)._has_nodes_of(band):
        raise StoreError(f"{store.folder} holds another band: resume its run, or use a new store")


def _can_mend(context: Context, store: Store, band: Band) -> bool:
    return Band(store).chunk_nodes == band.chunk_nodes and stored.band_fault(context, store) is not None


def _write_blocks(context: Context, picture: Any, writer: Any) -> list[Any]:
    return context.map_blocks(
        writer, picture, {chunk: chunk for chunk in range(picture.numblocks[0])}, "Storing"
    )

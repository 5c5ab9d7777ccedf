"""Take a run in a store from wherever it stands to its end: band, first picture, steps.

What is whole is kept.
"""

import logging
import time
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

from chunkcpm.band import StoredBand, build
from chunkcpm.band.receipts import Receipts
from chunkcpm.diffusion.methods import Gaussian
from chunkcpm.diffusion.problem import Problem
from chunkcpm.errors import StoreError
from chunkcpm.runs.evolution import ChunkWriter, Evolution
from chunkcpm.runs.journal import Journal, first_fault
from chunkcpm.runs.record import run_record
from chunkcpm.runtime.context import Context
from chunkcpm.storage.store import Store

log = logging.getLogger(__name__)

SECONDS_BETWEEN_CHECKPOINTS = 600

_FIRST_STRIDE = 8

FirstPicture = Callable[[Journal, ChunkWriter, Receipts, Any], list[Any]]
"""Gives every chunk of the initial picture to the writer, and returns its answers."""


def split_for(problem: Problem) -> int:
    """A wide task takes several chunks, and smaller ones let it read less beyond its ghosts."""
    return 2 if problem.ghosts == "wide" else 1


def provide_band(context: Context, store: Store, source: StoredBand | build.Blueprint | None) -> Journal:
    """The store's own band if it is whole. Otherwise a copy of another, or one that is built."""
    record, donor = run_record(store), source if isinstance(source, StoredBand) else None
    if donor is not None and donor.store.folder != store.folder:
        context.require_access(donor.store.folder)
    if store.record("band") is None:
        if source is None:
            raise StoreError(f"{store.folder} lacks its band: repeat the diffuse call that began the run")
        if isinstance(source, StoredBand):
            build.copy(context, source.store, store)
        else:
            split = split_for(Problem.from_record(record["problem"]))
            build.build(context, store, source, None, len(record["channels"]), split)
    elif fault := _band_fault(context, store):
        band = StoredBand(store, donor.given_surface if donor else None)
        log.warning("Building the band again, because %s.", fault)
        if (
            donor
            and donor.store.folder != store.folder
            and donor.layout.chunk_nodes == band.layout.chunk_nodes
        ):
            build.copy(context, donor.store, store)
        elif band.surface is not None:
            build.build(context, store, band.blueprint(band.surface), band.layout.chunk_nodes)
        else:
            raise StoreError(f"{fault}: restore it, or repeat the diffuse call that began the run")
    return Journal(store, StoredBand(store).layout)


def provide_first_picture(context: Context, journal: Journal, first_picture: FirstPicture | None) -> bool:
    """Returns whether the store had one."""
    journal.withdraw_damaged(context, log.warning)
    if journal.steps:
        return True
    if first_picture is None:
        raise StoreError(
            f"{journal.store.folder} lacks its first picture: repeat the diffuse call that began the run"
        )
    journal.add(
        context,
        lambda writers, receipts, written: {0: first_picture(journal, writers[0], receipts, written)},
        [0],
    )
    return False


def finish(context: Context, journal: Journal, on_survey: Callable[[Journal], None] | None = None) -> None:
    """From the journal's last snapshot, which must be whole."""
    problem, record = journal.problem, journal.record
    if journal.steps[-1] == problem.steps:
        return
    every, channels = record["checkpoint_every"], len(record["channels"])
    interval = every or problem.steps
    pending = [*range((journal.steps[-1] // interval + 1) * interval, problem.steps, interval), problem.steps]
    footing = journal.footing(context, pending[0], log.warning)
    planning = {"patches": record.get("patches", 0), "is_stored": True}
    with Evolution.prepared(context, journal.layout, problem, channels, **planning) as evolution:
        if evolution.engine.is_wide:  # The last digits depend on them.
            journal.note(patches=evolution.engine.tasks)
        is_surveyed = "contrasts" in record
        contrasts = record["contrasts"] if is_surveyed else evolution.contrasts_of(journal.initial_extremes())
        evolution.adopt(contrasts, record.get("roughness", 0.0))
        evolution.restore(footing, journal.picture)
        evolution.report_to(partial(context.progress, "Diffusing"), every)
        if not is_surveyed:
            with journal.receipts(context, "survey") as receipts:
                journal.note(**evolution.survey(receipts=receipts))
        if on_survey is not None:
            on_survey(journal)
        if evolution.engine.is_wide:
            _by_legs(context, journal, evolution, footing[0], pending)
        else:
            by_the_clock = not every and not journal.store.is_temporary
            for step in _by_the_clock(evolution, problem, journal.steps[-1]) if by_the_clock else pending:
                journal.add(context, evolution.write, [step], problem.footing(step))
    context.progress("Diffusing", 1.0)


def _by_legs(
    context: Context, journal: Journal, evolution: Evolution, start: int, pending: list[int]
) -> None:
    """Each leg is one round, from a stored picture to stored pictures."""
    for leg in journal.problem.legs():
        if leg.start >= start:
            evolution.restore((leg.start, leg.start), journal.picture)
            shown = [step for step in pending if journal.steps[-1] < step <= leg.stop]
            if shown or leg.stop not in journal.steps:
                journal.add(context, evolution.write, shown, [leg.stop])


def _by_the_clock(evolution: Evolution, problem: Problem, step: int) -> Iterator[int]:
    """Go in strides of about a quarter of the interval, and pause whenever it is over, and at the end."""
    stride, saved_at = _FIRST_STRIDE, time.monotonic()
    while True:
        before, started = step, time.monotonic()
        step = min(step + stride, problem.steps)
        # A Gaussian span is one polynomial, so to stop within it would gain nothing.
        if isinstance(problem.method, Gaussian):
            step = next(span.stop for span in problem.spans() if span.stop >= step)
        if step == problem.steps:
            yield step
            return
        evolution.advance_to(step)
        now = time.monotonic()
        stride = max(1, int((step - before) * SECONDS_BETWEEN_CHECKPOINTS / 4 / (now - started + 1e-3)))
        if now - saved_at > SECONDS_BETWEEN_CHECKPOINTS:
            yield step
            saved_at = time.monotonic()


def _band_fault(context: Context, store: Store) -> str | None:
    arrays = build.stored_arrays(store).values()
    return first_fault(context, [(array, position) for array in arrays for position in array.positions()])

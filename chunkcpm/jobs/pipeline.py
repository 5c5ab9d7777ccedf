"""From a picture on a surface to a finished run in a store."""

import logging
from functools import partial
from typing import Any, Protocol

import numpy as np

from chunkcpm import io
from chunkcpm.band import StoredBand
from chunkcpm.band.build import Blueprint
from chunkcpm.band.grid import Grid
from chunkcpm.band.layout import Layout
from chunkcpm.band.receipts import Receipts
from chunkcpm.band.sampling import Picture, sample_chunk
from chunkcpm.diffusion.methods import Denoising
from chunkcpm.diffusion.problem import Problem
from chunkcpm.jobs.denoising import log_sizes
from chunkcpm.jobs.perturbation import Perturbation
from chunkcpm.runs import denoising, life
from chunkcpm.runs.evolution import ChunkWriter
from chunkcpm.runs.journal import Journal
from chunkcpm.runtime.context import Context
from chunkcpm.runtime.sharing import Shared
from chunkcpm.storage.store import Store
from chunkcpm.surfaces import Surface

log = logging.getLogger(__name__)

_TOLERABLE_SHARE = 0.01


class Subject(Protocol):
    """A picture on a surface."""

    @property
    def surface(self) -> Surface: ...

    @property
    def pixel_size(self) -> float: ...

    def picture(self, h: float) -> io.Picture: ...


def blueprint_of(surface: Surface, problem: Problem, origin: Any = None) -> Blueprint:
    """The paper's grid lies at multiples of h. Ours is centred, so that where a model lies makes no
    difference.

    Only "auto" gets sheets: the other schemes are there to give known numbers.
    """
    if origin is None and problem.scheme != "paper":
        origin = surface.bounds.mean(axis=0)
    grid, is_auto = (
        Grid.around(surface, problem.h, None if origin is None else np.array(origin)),
        problem.scheme == "auto",
    )
    return Blueprint.draw(surface, grid, None, sheets=is_auto, rounded=is_auto)


def carry_on(
    context: Context,
    store: Store,
    subject: Subject | None,
    band: StoredBand | Blueprint | None = None,
    noise: Perturbation | None = None,
) -> Journal:
    """Bring the store's run to its end. Without a `subject`, its band and first snapshot must be there."""
    journal = life.provide_band(context, store, band)
    sample = None if subject is None else partial(_sample, context, subject, noise or Perturbation())
    if life.provide_first_picture(context, journal, sample):
        log.info("Going on from step %d of %d.", journal.steps[-1], journal.problem.steps)
    if isinstance(journal.problem.method, Denoising):
        sizes = log_sizes(context, journal, subject) if isinstance(subject, io.Document) else None
        denoising.finish(context, journal, sizes)
    else:
        life.finish(context, journal, _warn_if_unresolved)
    return journal


def _sample(
    context: Context, subject: Subject, noise: Perturbation, journal: Journal, writer: ChunkWriter, *kept: Any
) -> list[Any]:
    layout = journal.layout
    picture: Shared[Picture] = context.share(subject.picture(layout.grid.h), part=subject.surface)
    return context.map(
        partial(_sample_chunk, picture, layout, noise, writer, *kept), layout.chunks, "Sampling"
    )


def _sample_chunk(
    picture: Shared[Picture],
    layout: Layout,
    noise: Perturbation,
    writer: ChunkWriter,
    receipts: Receipts,
    written: Any,
    chunk: int,
) -> Any:
    def sample() -> Any:
        return writer(chunk, noise.applied(layout, chunk, sample_chunk(picture, layout, chunk)))

    return receipts.once(chunk, sample, written(chunk))


def _warn_if_unresolved(journal: Journal) -> None:
    share, h = journal.record.get("unresolved", 0.0), journal.layout.grid.h
    if share <= _TOLERABLE_SHARE:
        return
    if journal.layout.sheets or journal.problem.scheme == "auto":
        effect, cure = (
            "is crumpled within a cell, so the filter reaches too far there",
            f"--h {h / 2:.2g} resolves more",
        )
    else:
        effect = "has creases and thin parts, where colour crosses gaps"
        cure = "the scheme auto cuts a mesh into sheets, which keep it apart"
    log.warning("At h = %.3g, %.1f%% of the surface %s: %s.", h, 100 * share, effect, cure)

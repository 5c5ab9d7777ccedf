"""The stages of a job in its store: band, samples, diffusion. Each is skipped if the store has it whole."""

import logging
from functools import partial
from typing import Any, Protocol

import numpy as np

from chunkcpm import io
from chunkcpm.band import Band, build
from chunkcpm.band.grid import Grid
from chunkcpm.band.layout import Layout
from chunkcpm.band.sampling import Picture, sample_chunk
from chunkcpm.diffusion import stored
from chunkcpm.diffusion.problem import Problem
from chunkcpm.diffusion.run import run_record
from chunkcpm.engine.journal import ChunkWriter, Journal
from chunkcpm.errors import StoreError
from chunkcpm.jobs.perturbation import Perturbation
from chunkcpm.runtime.context import Context
from chunkcpm.runtime.sharing import Shared
from chunkcpm.storage.store import Store
from chunkcpm.surfaces import Points, Surface
from chunkcpm.surfaces.sites import Sites

log = logging.getLogger(__name__)

_TOLERABLE_SHARE = 0.01


class Subject(Protocol):
    """A picture on a surface."""

    @property
    def surface(self) -> Surface: ...

    @property
    def pixel_size(self) -> float: ...

    def picture(self, h: float) -> io.Picture: ...


def grid_of(surface: Surface, problem: Problem) -> Grid:
    """The paper's lies at multiples of h. Ours is centred, so that where a model lies makes no difference."""
    return Grid.around(surface, problem.h, None if problem.scheme == "paper" else surface.bounds.mean(axis=0))


def carry_on(
    context: Context,
    store: Store,
    subject: Subject | None,
    origin: Any = None,
    noise: Perturbation | None = None,
) -> None:
    """Bring the store's run to its end. Without a `subject`, its band and first snapshot must be there."""
    record = run_record(store)
    problem = Problem.from_record(record["problem"])
    _provide_band(
        context, store, subject.surface if subject else None, problem.h, origin, len(record["channels"])
    )
    band = Band(store)
    journal = Journal(store, band._layout)
    journal.fall_back(context, problem.anchor_of, log.warning)
    if journal.steps:
        log.info("Going on from step %d of %d.", journal.steps[-1], problem.steps)
    elif subject is None:
        raise StoreError(
            f"{store.folder} lacks its first picture: repeat the diffuse call that began the run"
        )
    else:
        painting: Picture = partial(_at_points, subject.picture(problem.h))
        picture = context.share(painting, part=subject.surface)
        journal.add_snapshot(
            0, 0.0, partial(_sample, context, picture, band._layout, noise or Perturbation())
        )
    stored.finish(context, band, journal, partial(_warn_if_unresolved, problem.h))


def _provide_band(
    context: Context, store: Store, surface: Surface | None, h: float, origin: Any, channels: int
) -> None:
    if store.record("band") is not None:
        fault = stored.band_fault(context, store)
        if fault is None:
            return
        band = Band(store)
        if (surface := surface or band.surface) is None:
            raise StoreError(f"{fault}: restore it, or repeat the diffuse call that began the run")
        log.warning("Building the band again, because %s.", fault)
        build.build(context, store, surface, band._layout.grid, band._layout.basis, band.chunk_nodes)
    elif surface is None:
        raise StoreError(f"{store.folder} lacks its band: repeat the diffuse call that began the run")
    else:
        grid = Grid.around(surface, h, np.array(origin))
        build.build(context, store, surface, grid, build.choose_basis(surface, None), None, channels)


def _at_points(picture: io.Picture, points: Points) -> Any:
    return picture(Sites(points))


def _sample(
    context: Context, picture: Shared[Picture], layout: Layout, noise: Perturbation, writer: ChunkWriter
) -> list[Any]:
    return context.map(partial(_sample_chunk, picture, layout, noise, writer), layout.chunks, "Sampling")


def _sample_chunk(
    picture: Shared[Picture], layout: Layout, noise: Perturbation, writer: ChunkWriter, chunk: int
) -> Any:
    return writer(chunk, noise.applied(layout, chunk, sample_chunk(picture, layout, chunk)))


def _warn_if_unresolved(h: float, share: float) -> None:
    if share > _TOLERABLE_SHARE:
        # The unresolved strip along a crease narrows with h; a quarter of h is already 16 times the nodes.
        better = h * min(max(_TOLERABLE_SHARE / share, 0.25), 0.7)
        log.warning(
            "h = %.3g does not resolve %.1f%% of the surface (creases and thin parts), where nearby sheets "
            "exchange colour: --h %.2g would resolve more.",
            *(h, 100 * share, better),
        )

"""The band as users meet it."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike, NDArray

from chunkcpm.band import budget, build, evaluation, sampling
from chunkcpm.band.grid import Grid
from chunkcpm.band.layout import WEIGHT, Layout
from chunkcpm.band.stored import StoredBand
from chunkcpm.errors import InputError, StoreError, require_choice, require_positive, require_whole
from chunkcpm.kernels.rows import as_rows, weighted_sums
from chunkcpm.kernels.stencils import Rows
from chunkcpm.runtime.context import Context, Progress
from chunkcpm.runtime.disk import require_disk
from chunkcpm.runtime.memory import Memory
from chunkcpm.runtime.sharing import Shared
from chunkcpm.storage.folder import Folder, Location
from chunkcpm.storage.store import Store
from chunkcpm.storage.temporary import temporary_folder
from chunkcpm.surfaces import Points, Surface
from chunkcpm.surfaces.sites import Sites

if TYPE_CHECKING:
    import xarray as xr


class Band:
    """The grid nodes within √22·h of a surface, in a zarr store. Make one with `build` or `open`."""

    def __init__(self, stored: StoredBand) -> None:
        self._stored = stored

    @classmethod
    def build(
        cls,
        surface: Surface,
        h: float,
        *,
        sheets: bool = True,
        store: Location | None = None,
        chunk_nodes: int | None = None,
        basis: str | None = None,
        memory: Memory = None,
        progress: Progress | None = None,
    ) -> Band:
        """Find and store the band of `surface` on the grid of spacing `h`.

        A mesh is cut into `sheets` where it folds or comes near itself; False gives the paper's single band.
        `store` is a folder or an fsspec URL; without one the band lives in a temporary folder for as long as
        it is in use. A store that holds this very band is opened instead. `basis` is "householder" (of the
        surface's normal) or "dcp". `memory` bounds this call and later ones on the band, and decides the
        chunk size unless `chunk_nodes` does.
        """
        if not isinstance(surface, Surface):
            raise InputError(f"{type(surface).__name__} is not a surface: give a Mesh, a Sphere or the like")
        require_positive("h", h)
        if chunk_nodes is not None:
            require_whole("chunk_nodes", chunk_nodes, 1)
        if basis is not None:
            require_choice("basis", basis, build.BASES)
        blueprint = build.Blueprint.draw(surface, Grid.around(surface, h), basis, sheets, rounded=False)
        folder = temporary_folder() if store is None else Folder.at(store)
        context = Context(folder, writer=True, memory=memory, progress=progress)
        found = Store.peek(folder)
        if found.record("band") is None and found.record("run") is None:
            # Before the mesh is cut, which takes long at an h that is far too fine.
            require_disk((folder, budget.estimate_nodes(surface, h) * budget.stored_bytes(True)))
            build.check_room(context, folder, blueprint, chunk_nodes)
            with Store.writing(folder) as found, context:
                if found.record("band") is None:
                    found.commit()
                    build.build(context, found, blueprint, chunk_nodes)
        stored = StoredBand(found, surface, memory)
        if not stored.is_built_from(blueprint):
            raise StoreError(f"{folder} holds another band: open it with Band.open, or use a new store")
        return cls(stored)

    @classmethod
    def open(cls, store: Location, *, memory: Memory = None) -> Band:
        """The band in a band's or a run's store."""
        return cls(StoredBand(Store.open(Folder.at(store)), memory=memory))

    def __repr__(self) -> str:
        stored, layout = self._stored, self._stored.layout
        kind = (stored.surface_description or {"kind": "a surface that is not stored"})["kind"]
        sheets = f" in {layout.sheets:,} sheets" if layout.has_turns else ""
        place = "a temporary folder" if stored.store.is_temporary else stored.store.folder
        size = f"{self.nodes:,} nodes in {len(layout.chunks):,} chunks of {self.chunk_nodes:,}"
        return f"<Band of {stored.given_surface or kind}{sheets}: h = {self.h:.4g}, {size}, in {place}>"

    @property
    def h(self) -> float:
        return self._stored.layout.grid.h

    @property
    def nodes(self) -> int:
        return self._stored.layout.nodes

    @property
    def chunk_nodes(self) -> int:
        return self._stored.layout.chunk_nodes

    @property
    def surface(self) -> Surface | None:
        """None for a reopened band whose surface was the user's own function."""
        return self._stored.surface

    @property
    def dataset(self) -> xr.Dataset:
        """Lazy coordinates: index i j k, sheet, closest point x y z, normal nx ny nz, and area weight."""
        return self._stored.dataset

    def sample(
        self, picture: Callable[[Points], ArrayLike], *, progress: Progress | None = None
    ) -> xr.DataArray:
        """The picture at each node's closest point. `picture` maps (n, 3) points to (n,) or (n, channels)."""
        if not callable(picture):
            raise InputError(f"{type(picture).__name__} is not a picture: give a function of (n, 3) points")
        stored, layout, at_sites = self._stored, self._stored.layout, partial(sampling.at_points, picture)
        channels = sampling.count_channels(at_sites, layout)
        with stored.context(progress) as context:
            budget.require_room(context, self.chunk_nodes, channels)
            field = stored.new_field(context, channels)
            shared: Shared[sampling.Picture] = context.share(at_sites, part=stored.given_surface)
            context.map(partial(sampling.store_samples, shared, layout, field), layout.chunks, "Sampling")
        return stored.labelled(field)

    def evaluate(self, u: xr.DataArray | ArrayLike, points: ArrayLike) -> NDArray[np.float32]:
        """`u` at points of the surface by tricubic interpolation, with shape (n, channels)."""
        return evaluation.evaluate_at(self._stored, u, Sites(evaluation.as_points(points)))

    def integral(self, u: xr.DataArray | ArrayLike) -> NDArray[np.float64]:
        """Integrate each channel of the field `u` over the surface."""
        return self._weighted_sums(u)[:-1]

    def mean(self, u: xr.DataArray | ArrayLike) -> NDArray[np.float64]:
        """Give the mean of each channel of the field `u` over the surface, weighted by area."""
        *integrals, area = self._weighted_sums(u)
        return np.array(integrals) / area

    def _weighted_sums(self, u: xr.DataArray | ArrayLike) -> NDArray[np.float64]:
        """Give each channel's integral, and then the area."""
        stored, layout = self._stored, self._stored.layout
        with stored.context() as context:
            chunks = {chunk: chunk for chunk in layout.chunks}
            return np.sum(
                context.map_blocks(partial(_sums_of_chunk, layout), stored.blocks(u), chunks), axis=0
            )


def _sums_of_chunk(layout: Layout, chunk: int, block: Rows) -> NDArray[np.float64]:
    weight = layout.column(WEIGHT, chunk)
    return np.append(weighted_sums(as_rows(block), weight), weight.sum(dtype=np.float64))


def stored_band(band: Band) -> StoredBand:
    """Return the stored arrays for which a user's band stands."""
    if not isinstance(band, Band):
        raise InputError(f"{type(band).__name__} is not a band: make one with Band.build")
    return band._stored

"""The band as users meet it."""

from functools import cached_property, partial
from typing import Any

import dask.array
import numpy as np
import xarray as xr
from numpy.typing import ArrayLike, NDArray

from chunkcpm.band import budget, build, evaluation, sampling, surface_record
from chunkcpm.band.grid import Grid
from chunkcpm.band.layout import CLOSEST, COORDINATES, WEIGHT, Layout
from chunkcpm.errors import InputError, StoreError, require_choice, require_positive, require_whole
from chunkcpm.runtime.context import Context, Progress
from chunkcpm.runtime.disk import require_disk
from chunkcpm.runtime.memory import Memory
from chunkcpm.storage.arrays import ZarrArray
from chunkcpm.storage.folder import Folder, Location
from chunkcpm.storage.store import Store
from chunkcpm.storage.temporary import temporary_folder
from chunkcpm.surfaces import Surface


class Band:
    """The grid nodes within √22·h of a surface, in a zarr store. Make one with `build` or `open`.

    Members with a leading underscore are for the rest of the package.
    """

    def __init__(self, store: Store, surface: Surface | None = None, memory: Memory = None) -> None:
        record = store.record("band")
        if record is None:
            raise StoreError(
                f"{store.folder} holds no finished band: resume the run, or build the band again"
            )
        self._store, self._memory, self._given_surface = store, memory, surface
        self._layout = Layout.from_record(store.folder, record)
        self._surface_description = record["surface"]
        self._fields_in_use: list[Folder] = []

    @classmethod
    def build(
        cls,
        surface: Surface,
        h: float,
        *,
        store: Location | None = None,
        chunk_nodes: int | None = None,
        basis: str | None = None,
        memory: Memory = None,
        progress: Progress | None = None,
    ) -> "Band":
        """Find and store the band of `surface` on the grid of spacing `h`.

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
        grid, basis = Grid.around(surface, h), build.choose_basis(surface, basis)
        folder = temporary_folder() if store is None else Folder.at(store)
        context = Context(folder, writer=True, memory=memory, progress=progress)
        found = Store.peek(folder)
        if found.record("band") is None and found.record("run") is None:
            nodes = budget.estimate_nodes(surface, h)
            build.check_room(
                context, folder, nodes, min(nodes, chunk_nodes or budget.choose_chunk_nodes(nodes, context))
            )
            with Store.writing(folder) as found, context:
                if found.record("band") is None:
                    found.commit()
                    build.build(context, found, surface, grid, basis, chunk_nodes)
        band = cls(found, surface, memory)
        if not band._is_built_from(surface, grid, basis):
            raise StoreError(f"{folder} holds another band: open it with Band.open, or use a new store")
        return band

    @classmethod
    def open(cls, store: Location, *, memory: Memory = None) -> "Band":
        """The band in a band's or a run's store."""
        return cls(Store.open(Folder.at(store)), memory=memory)

    def __repr__(self) -> str:
        description = self._surface_description
        surface = self._given_surface or (
            description["kind"] if description else "a surface that is not stored"
        )
        place = "a temporary folder" if self._store.is_temporary else self._store.folder
        chunks = f"{len(self._layout.chunks):,} chunks of {self.chunk_nodes:,}"
        return f"<Band of {surface}: h = {self.h:.4g}, {self.nodes:,} nodes in {chunks}, in {place}>"

    @property
    def h(self) -> float:
        return self._layout.grid.h

    @property
    def nodes(self) -> int:
        return self._layout.nodes

    @property
    def chunk_nodes(self) -> int:
        return self._layout.chunk_nodes

    @cached_property
    def surface(self) -> Surface | None:
        """None for a reopened band whose surface was the user's own function."""
        return self._given_surface or surface_record.restore(self._store, self._surface_description)

    @cached_property
    def dataset(self) -> xr.Dataset:
        """Lazy coordinates: grid index i j k, closest point x y z, normal nx ny nz, and area weight."""
        arrays = {name: self._layout.array(name) for name in COORDINATES}
        coordinates = {
            name: ("node", array.lazy(f"{name}-{self._layout.identity}"), array.attributes)
            for name, array in arrays.items()
        }
        return xr.Dataset(coords=coordinates, attrs={"h": self.h})

    def sample(self, picture: sampling.Picture, *, progress: Progress | None = None) -> xr.DataArray:
        """The picture at each node's closest point. `picture` maps (n, 3) points to (n,) or (n, channels)."""
        if not callable(picture):
            raise InputError(f"{type(picture).__name__} is not a picture: give a function of (n, 3) points")
        channels = sampling.count_channels(picture, self._layout)
        with self._context(progress) as context:
            budget.require_room(context, self.chunk_nodes, channels)
            field = self._new_field(context, channels)
            shared = context.share(picture, part=self._given_surface)
            context.map(
                partial(sampling.store_samples, shared, self._layout, field), self._layout.chunks, "Sampling"
            )
        return self._labelled(field)

    def evaluate(self, u: xr.DataArray | ArrayLike, points: ArrayLike) -> NDArray[np.float32]:
        """`u` at points of the surface by tricubic interpolation, with shape (n, channels)."""
        field, points = self._blocks(u), evaluation.as_points(points)
        batches = np.array_split(points, len(points) // evaluation.POINTS_AT_ONCE + 1)
        with self._context() as context:
            return np.concatenate(
                list(evaluation.evaluate(context, self._layout, field, batches, len(points)))
            )

    def mean(self, u: xr.DataArray | ArrayLike) -> NDArray[np.float64]:
        """The mean of each channel over the surface, weighted by area."""
        weight = self.dataset[WEIGHT].data.astype(np.float64)
        return ((self._blocks(u) * weight[:, None]).sum(axis=0) / weight.sum()).compute()

    def _is_built_from(self, surface: Surface, grid: Grid, basis: str) -> bool:
        description = surface_record.describe(surface)
        if (self._layout.grid, self._layout.basis, self._surface_description) != (grid, basis, description):
            return False
        if description is not None:
            return True
        # The user's own function can only be known by its answers.
        rows = slice(None, None, self.chunk_nodes // 1000 + 1)
        answers = surface.closest_point(grid.positions(self._layout.read_index(0)[rows]))
        return bool(np.abs(answers - self._layout.read(CLOSEST, 0)[rows]).max() < 1e-6 * self.h)

    def _has_nodes_of(self, other: "Band") -> bool:
        """The same nodes in the same order, however they are chunked."""
        ours, theirs = (
            (band._layout.grid, band._layout.basis, band.nodes, band._surface_description)
            for band in (self, other)
        )
        return ours == theirs

    def _context(self, progress: Progress | None = None, memory: Memory = None) -> Context:
        return Context(
            self._store.folder, memory=self._memory if memory is None else memory, progress=progress
        )

    def _blocks(self, u: xr.DataArray | ArrayLike) -> Any:
        """Any field on the band as a float32 dask array of shape (nodes, channels), in the band's chunks."""
        if isinstance(u, xr.DataArray):
            u = (u.transpose("node", ...) if "node" in u.dims else u).data
        values = u if isinstance(u, dask.array.Array) else np.asarray(u)
        if values.ndim not in (1, 2) or len(values) != self.nodes or values.size == 0:
            raise InputError(
                f"the field has shape {values.shape} for {self.nodes} nodes: make it with band.sample"
            )
        if not isinstance(values, dask.array.Array):
            values = dask.array.from_array(values, chunks=(self.chunk_nodes, -1)[: values.ndim], name=False)
        values = values[:, None] if values.ndim == 1 else values
        return values.rechunk((self.chunk_nodes, -1)).astype(np.float32)

    def _new_field(self, context: Context, channels: int) -> ZarrArray:
        """Room for a field, which lasts as long as something refers to it."""
        require_disk((context.scratch_root, self.nodes * channels * 4))
        folder = temporary_folder(context.scratch_root)
        if context.on_cluster:  # Tasks on the scheduler may outlive the array that made them.
            self._fields_in_use.append(folder)
        return self._layout.field(folder, channels)

    def _labelled(self, field: Any, name: str = "u") -> xr.DataArray:
        values = field.lazy() if isinstance(field, ZarrArray) else field
        return xr.DataArray(
            values, coords=self.dataset.coords, dims=("node", "channel")[: values.ndim], name=name
        )

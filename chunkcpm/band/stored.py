"""A band in its store, as the package uses it. `Band` is the users' front on this."""

from __future__ import annotations

from functools import cached_property
from typing import TYPE_CHECKING, Any

import dask
import numpy as np
from numpy.typing import ArrayLike, NDArray

from chunkcpm.band import build, surface_record
from chunkcpm.band.layout import CLOSEST, COORDINATES, INDEX, NORMAL, SHEET_OF_FACE, TURN, Layout
from chunkcpm.errors import InputError, StoreError
from chunkcpm.runtime.context import Context, Progress
from chunkcpm.runtime.disk import require_disk
from chunkcpm.runtime.memory import Memory
from chunkcpm.storage.arrays import ZarrArray
from chunkcpm.storage.folder import Folder
from chunkcpm.storage.store import Store
from chunkcpm.storage.temporary import temporary_folder
from chunkcpm.surfaces import Mesh, Surface
from chunkcpm.surfaces.sites import Sites

if TYPE_CHECKING:
    import xarray as xr

_NODES_COMPARED = 4096


class StoredBand:
    """The band that a store holds."""

    def __init__(self, store: Store, surface: Surface | None = None, memory: Memory = None) -> None:
        record = store.record("band")
        if record is None:
            raise StoreError(
                f"{store.folder} holds no finished band: resume the run, or build the band again"
            )
        self.store, self.memory, self.given_surface = store, memory, surface
        self.layout = Layout.from_record(store.folder, record)
        self.surface_description = record["surface"]
        self._fields_in_use: list[Folder] = []

    def __reduce__(self) -> tuple[Any, ...]:
        return StoredBand, (self.store, self.given_surface)

    @cached_property
    def surface(self) -> Surface | None:
        return self.given_surface or surface_record.restore(self.store, self.surface_description)

    @cached_property
    def dataset(self) -> xr.Dataset:
        import dask.array
        import xarray as xr

        layout = self.layout
        zeros = dask.array.zeros(layout.nodes, dtype=np.int32, chunks=layout.chunk_nodes)
        coordinates = {
            name: ("node", array.lazy(f"{name}-{layout.identity}") if stored else zeros, array.attributes)
            for name in COORDINATES
            for array, stored in [(layout.array(name), name in layout.coordinates)]
        }
        if layout.has_turns:
            stored = dask.array.stack([coordinates[name][1] for name in NORMAL], axis=1).rechunk({1: -1})
            turns = layout.array(TURN).lazy(f"turn-{layout.identity}")
            normals = dask.array.map_blocks(
                _at_targets,
                stored,
                turns,
                name=f"normal-{layout.identity}",
                meta=stored._meta,
                chunks=stored.chunks,
            )
            coordinates |= {
                name: ("node", normals[:, n], coordinates[name][2]) for n, name in enumerate(NORMAL)
            }
        return xr.Dataset(coords=coordinates, attrs={"h": layout.grid.h})

    def blueprint(self, surface: Surface) -> build.Blueprint:
        layout = self.layout
        return build.Blueprint(
            surface, layout.grid, layout.basis, bool(layout.sheets), layout.is_rounded, layout.most_laps
        )

    def is_built_from(self, blueprint: build.Blueprint) -> bool:
        """Tell whether this is the blueprint's band. One of format version 1 passes for either kind."""
        layout, description = self.layout, surface_record.describe(blueprint.surface)
        if (layout.grid, layout.basis, self.surface_description) != (
            blueprint.grid,
            blueprint.basis,
            description,
        ):
            return False
        if layout.sheets is not None and bool(layout.sheets) != blueprint.is_cut:
            return False
        if description is not None or blueprint.is_cut:
            return True
        # The user's own function can only be known by its answers.
        rows = slice(None, None, layout.chunk_nodes // 1000 + 1)
        index = layout.read(INDEX, 0)[rows] - np.array(layout.grid.corner, np.int32)
        answers = blueprint.surface.closest_point(layout.grid.positions(index))
        return bool(np.abs(answers - layout.read(CLOSEST, 0)[rows]).max() < 1e-5 * layout.grid.h)

    def has_nodes_of(self, other: StoredBand) -> bool:
        """Tell whether another band has the same nodes in the same order, however they are chunked."""
        ours, theirs = (
            (layout.grid, layout.basis, layout.nodes, layout.has_turns, band.surface_description)
            for band, layout in ((self, self.layout), (other, other.layout))
        )
        if ours == theirs and self.layout.has_turns and self.layout.most_laps != other.layout.most_laps:
            # Only on a mesh with needles does that limit move a target, and with it the node.
            return all(self.dataset[name].variable.equals(other.dataset[name].variable) for name in INDEX)
        return ours == theirs

    def sheets_of(self, sites: Sites) -> NDArray[np.int32] | None:
        """Give the sheet of each site, or None if there is only one."""
        if not self.layout.has_turns:
            return None
        if sites.faces is None:
            sheets, rows = np.empty(len(sites.points), np.int32), np.arange(len(sites.points))
        else:
            sheets = self._sheet_of_face[sites.faces]
            rows = np.flatnonzero(sheets < 0)
        if len(rows):
            mesh, sheet_of_face = self._covered
            sheets[rows] = sheet_of_face[mesh.locate(sites.points[rows])[0]]
        return sheets

    def context(self, progress: Progress | None = None, memory: Memory = None) -> Context:
        return Context(self.store.folder, memory=self.memory if memory is None else memory, progress=progress)

    def blocks(self, u: xr.DataArray | ArrayLike, name: str = "the field") -> Any:
        """Give any field of the band as a float32 dask array of shape (nodes, channels), in its chunks."""
        import dask.array
        import xarray as xr

        nodes, chunk_nodes, field = self.layout.nodes, self.layout.chunk_nodes, u
        if isinstance(u, xr.DataArray):
            u = u.transpose("node", ..., "axis", missing_dims="ignore").data
        values = u if isinstance(u, dask.array.Array) else np.asarray(u)
        if np.ma.is_masked(u):
            raise InputError(f"{name} has masked values: fill them, or cut those parts out of the surface")
        if values.ndim == 3 and values.shape[2] == 3:  # A gradient.
            values = values.reshape(len(values), -1)
        if (
            values.ndim not in (1, 2)
            or len(values) != nodes
            or values.size == 0
            or values.dtype.kind in "SUc"
        ):
            raise InputError(f"{name} has shape {np.shape(u)} for {nodes} nodes: make it with band.sample")
        if isinstance(field, xr.DataArray) and not self._has_points_of(field):
            raise InputError(f"{name} lies on another band: make it with this band's sample")
        if not isinstance(values, dask.array.Array):
            values = dask.array.from_array(values, chunks=(chunk_nodes, -1)[: values.ndim], name=False)
        values = values[:, None] if values.ndim == 1 else values
        return values.rechunk((chunk_nodes, -1)).astype(np.float32)

    def new_folder(self, context: Context) -> Folder:
        """Make a folder for fields, which lasts as long as something refers to it."""
        folder = temporary_folder(context.scratch_root)
        if context.on_cluster:  # Tasks on the scheduler may outlive the array that made them.
            self._fields_in_use.append(folder)
        return folder

    def new_field(self, context: Context, channels: int) -> ZarrArray:
        """Make room for a field, in a `new_folder`."""
        require_disk((context.scratch_root, self.layout.nodes * channels * 4))
        return self.layout.field(self.new_folder(context), channels)

    def labelled(self, field: Any, name: str = "u") -> xr.DataArray:
        import xarray as xr

        values = field.lazy() if isinstance(field, ZarrArray) else field
        return xr.DataArray(
            values, coords=self.dataset.coords, dims=("node", "channel", "axis")[: values.ndim], name=name
        )

    def _has_points_of(self, field: xr.DataArray) -> bool:
        """Tell whether a field's first nodes have our targets, if it says where they lie."""
        for name in CLOSEST:
            if name not in field.coords or field[name].dims != ("node",):
                continue
            theirs, ours = field[name].data, self.dataset[name].data
            if getattr(theirs, "name", None) != ours.name:
                rows = slice(min(self.layout.chunk_nodes, _NODES_COMPARED))
                with dask.config.set(scheduler="synchronous"):
                    distances = np.abs(np.asarray(theirs[rows]) - self.layout.column(name, 0)[rows])
                if distances.max() > 0.01 * self.layout.grid.h:
                    return False
        return True

    @cached_property
    def _sheet_of_face(self) -> NDArray[np.int32]:
        return self.layout.array(SHEET_OF_FACE).read()

    @cached_property
    def _covered(self) -> tuple[Mesh, NDArray[np.int32]]:
        """The mesh without its slivers and stray copies, which lie in no sheet; and its faces' sheets."""
        mesh, is_kept = self.surface, self._sheet_of_face >= 0
        if not isinstance(mesh, Mesh):
            raise StoreError(f"{self.store.folder} lacks its mesh: open it with Band.build and that mesh")
        return mesh if is_kept.all() else Mesh(mesh.vertices, mesh.faces[is_kept]), self._sheet_of_face[
            is_kept
        ]


def _at_targets(normals: NDArray[np.float32], turns: NDArray[np.float32]) -> NDArray[np.float32]:
    """Turn normals back from the nodes' frames: beyond its border, a sheet goes on unfolded."""
    axis, cosine = turns[:, :3], turns[:, 3:]
    half = np.cross(normals, axis) * (2 / np.square(turns).sum(axis=1, keepdims=True))
    return normals + cosine * half + np.cross(half, axis)

"""Zarr volumes: OME-Zarr, what xarray writes, or a plain array in voxel coordinates."""

import asyncio
import base64
import math
import os
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
import zarr
from numpy.typing import NDArray
from zarr.core.sync import sync

from chunkcpm.io.paint.holes import is_usual_mark
from chunkcpm.io.parsing.guards import FormatError, how_to_install, quietly, require_within_limit
from chunkcpm.io.volumes import ome
from chunkcpm.io.volumes.ome import Placement
from chunkcpm.io.volumes.volume import Indices, Volume, space_axes

_METADATA_FILES = ("zarr.json", ".zarray", ".zattrs", ".zgroup")
_PACKING = ("scale_factor", "add_offset", "_FillValue", "missing_value", "_Unsigned")
_DEEPEST_LEVEL = 4
_URL_EXTRAS = {"http": "http", "https": "http", "s3": "s3"}


@dataclass(frozen=True)
class _Unpacked:
    """An array that reads as the CF conventions say."""

    array: Any
    attributes: dict[str, Any]

    @property
    def shape(self) -> tuple[int, ...]:
        return self.array.shape

    def __getitem__(self, selection: Any) -> NDArray[Any]:
        stored = self.array[selection]
        packed = xr.Variable([f"axis_{n}" for n in range(stored.ndim)], stored, self.attributes)
        with quietly("xarray"):
            return xr.decode_cf(xr.Dataset({"values": packed}))["values"].values


@dataclass(frozen=True)
class _AbsentChunks:
    array: Any
    space_axes: tuple[int, ...]

    def __call__(self, voxels: Indices) -> NDArray[np.bool_]:
        """Say which of these voxels, in the first channel, lie in a chunk that the store does not have."""
        array, places = self.array, np.zeros((len(voxels), self.array.ndim), np.int64)
        places[:, self.space_axes] = voxels
        chunks, inverse = np.unique(places // array.chunks, axis=0, return_inverse=True)
        files = (chunks * array.chunks // (array.shards or array.chunks)).tolist()

        async def look() -> list[bool]:
            keys = (array.metadata.encode_chunk_key(tuple(file)) for file in files)
            return await asyncio.gather(*((array.store_path / key).exists() for key in keys))

        is_absent = ~np.array(sync(look()), bool)
        for number in np.flatnonzero(~is_absent) if array.shards else ():  # Only a shard knows what is in it.
            ends = zip(chunks[number] * array.chunks, (chunks[number] + 1) * array.chunks, strict=True)
            is_absent[number] = (array[tuple(slice(*pair) for pair in ends)] == array.fill_value).all()
        return is_absent[inverse.ravel()]


def open_zarr(name: str, axes: str | None) -> Volume:
    folder = None if "://" in name else Path(os.path.normpath(Path(name).absolute()))
    if folder and not _metadata_files(folder):
        raise FormatError(
            "is neither a zarr store nor a folder of TIFF slices: check the name"
            if folder.exists()
            else "does not exist: check the name"
        )
    place = str(folder or name.rstrip("/"))
    array, notes = _find_array(_open(place) if folder else _open_url(place), name)
    _check_array(array)
    placement, packing = _describe(array, f"{place}/{array.path}".rstrip("/"))
    names = list(axes.lower()) if axes else placement.names
    if names is None or not (axes or {"x", "y", "z"} <= set(names)):
        raise FormatError(
            f"does not say which of its axes {array.shape} are x, y and z: give --axes, such as zyx"
        )
    space = list(space_axes(names, array.shape))
    if np.isnan(placement.scale[space]).any():
        raise FormatError("has unevenly spaced coordinates: resample it on an even grid")
    to_world, finest = (
        np.column_stack([np.diag(own.scale[space]), own.offset[space]])
        for own in (placement, placement.finest or placement)
    )
    files = [*_metadata_files(folder), *_metadata_files(folder / array.path)] if folder else []
    fill = _Unpacked(np.array([array.fill_value or 0], array.dtype), packing)[:]
    return Volume(
        name=name,
        files=tuple(dict.fromkeys(files)),
        array=_Unpacked(array, packing) if packing else array,
        dtype=fill.dtype.newbyteorder("="),
        space_axes=tuple(space),
        block=tuple(min(array.chunks[axis], array.shape[axis]) for axis in space),
        to_world=to_world,
        finest_to_world=finest,
        unit=placement.unit,
        notes=notes,
        absent=_AbsentChunks(array, tuple(space)),
        fill=float(fill[0].real),
    )


def _open(place: str) -> Any:
    return zarr.open(store=place if "://" in place else Path(place), mode="r")


def _open_url(url: str) -> Any:
    """Open a store by its URL. Whatever fails here is a fault of the way there, and not of the store."""
    try:
        return _open(url)
    except ImportError as error:
        extra = _URL_EXTRAS.get(url.partition(":")[0].lower())
        cure = how_to_install(extra) if extra else error
        raise FormatError(f"needs a package that is not installed: {cure}") from None
    except (FileNotFoundError, zarr.errors.NodeNotFoundError):
        raise FormatError("is not a zarr store, or cannot be reached: check the URL") from None
    except Exception as error:  # Each file system has errors of its own.
        cure = "check the URL, and that you may read it"
        if url.startswith("s3:"):
            cure += "; for a public bucket, set FSSPEC_S3_ANON=true"
        raise FormatError(f"cannot be opened ({str(error)[:160]}): {cure}") from error


def _metadata_files(folder: Path) -> list[Path]:
    return [folder / name for name in _METADATA_FILES if (folder / name).is_file()]


def _check_array(array: Any) -> None:
    description = array.metadata.to_dict()
    if "pickle" in str([description.get(key) for key in ("codecs", "filters", "compressor")]).lower():
        raise FormatError("is stored with pickle, which could run code: save it with an ordinary compressor")
    require_within_limit(math.prod(array.chunks), "voxels in one chunk")


def _find_array(node: Any, name: str) -> tuple[Any, tuple[str, ...]]:
    """Return the array that a store stands for, and a note if it has others that would do."""
    if isinstance(node, zarr.Array):
        return node, ()
    notes = []
    if "bioformats2raw.layout" in (attributes := ome.attributes(node)) and "plate" not in attributes:
        notes = [f"{name} holds several images, and the first is used: --data {name}/1 is the next"] * (
            "1" in node
        )
        node = node["0"]
    if level := ome.first_level(node):
        return node[level], tuple(notes)
    paths = sorted(path for path, array in node.arrays() if array.ndim >= 3)
    if len(paths) != 1:
        listed = ", ".join((paths or sorted(node.group_keys()))[:9]) or "nothing that can be listed"
        raise FormatError(f"holds {len(paths)} volumes, and has {listed}: give --data the path of one")
    return node[paths[0]], ()


def _groups_above(place: str) -> Iterator[tuple[Any, str]]:
    """Yield each group that holds a place, nearest first, with the path down from it."""
    address = place if "://" in place else os.path.realpath(place)
    path = ""
    for _ in range(_DEEPEST_LEVEL):
        address, _, leaf = address.replace(os.sep, "/").rpartition("/")
        path = f"{leaf}/{path}".rstrip("/")
        if not address or address.endswith(":/") or leaf.lower().endswith(".zarr"):
            return
        group = None
        with suppress(FileNotFoundError, PermissionError, zarr.errors.NodeNotFoundError):
            group = _open(address)
        if isinstance(group, zarr.Group):
            yield group, path


def _describe(array: Any, place: str) -> tuple[Placement, dict[str, Any]]:
    """Return where an array lies, and the attributes by which it is packed."""
    packing, parent = _packing(array), None
    for group, path in _groups_above(place):
        if level := ome.place_level(group, path, array.shape):
            return level, packing
        parent = parent if "/" in path else group
    dimensions = getattr(array.metadata, "dimension_names", None) or array.attrs.get("_ARRAY_DIMENSIONS")
    names = [str(name).lower() for name in dimensions] if dimensions else None
    scale, offset, unit = np.ones(array.ndim), np.zeros(array.ndim), ""
    if dimensions and parent is not None:  # A variable of a data set, as xarray writes them.
        if array.metadata.zarr_format == 2 and array.fill_value is not None:
            packing["_FillValue"] = array.fill_value
        for axis, name in enumerate(dimensions):
            if name and isinstance(coordinate := parent.get(name), zarr.Array) and coordinate.ndim == 1:
                scale[axis], offset[axis] = _even_steps(coordinate)
                unit = str(coordinate.attrs.get("units", "")) if name.lower() == "x" else unit
    return Placement(names, scale, offset, unit), packing


def _packing(array: Any) -> dict[str, Any]:
    packing = {key: array.attrs[key] for key in _PACKING if key in array.attrs}
    if isinstance(
        fill := packing.get("_FillValue"), str
    ):  # JSON has no NaN, so xarray spells floats in base64.
        is_word = fill.lower().lstrip("-") in ("nan", "infinity")
        packing["_FillValue"] = float(fill) if is_word else np.frombuffer(base64.b64decode(fill), "<f8")[0]
    if isinstance(mark := array.attrs.get("nodata"), int | float):
        packing.setdefault("missing_value", mark)
    if array.dtype.kind in "if" and is_usual_mark(array.fill_value or 0):
        packing.setdefault("_FillValue", array.fill_value)
    return packing


def _even_steps(coordinate: Any) -> tuple[float, float]:
    """Return a coordinate's step and its start. The step is NaN if it is uneven."""
    _check_array(coordinate)
    require_within_limit(coordinate.size, "vertices")
    if coordinate.dtype.kind not in "iuf":
        return 1.0, 0.0
    values = np.asarray(_Unpacked(coordinate, _packing(coordinate))[:], np.float64)
    step = (values[-1] - values[0]) / (len(values) - 1) if len(values) > 1 else 1.0
    return step if np.allclose(np.diff(values), step, rtol=1e-2, atol=0) else np.nan, values[0]

"""Zarr volumes: OME-Zarr, what xarray writes, or a plain array in voxel coordinates."""

import math
from pathlib import Path
from typing import Any

import numpy as np
import zarr
from numpy.typing import NDArray

from chunkcpm.io.parsing.guards import FormatError, require_within_limit
from chunkcpm.io.volumes.volume import Volume

_METADATA_FILES = ("zarr.json", ".zarray", ".zattrs", ".zgroup")
_Placement = tuple[list[str] | None, NDArray[np.float64], NDArray[np.float64]]
"""The axes' names if they are known, and each one's scale and offset."""


def open_zarr(name: str, axes: str | None) -> Volume:
    folder = None if "://" in name else Path(name).absolute()
    if folder and not _metadata_files(folder):
        raise FormatError(
            "is not a zarr store: check the name" if folder.exists() else "does not exist: check the name"
        )
    array, (names, scale, offset) = _find_array(_open(folder or name), folder)
    _check_array(array)
    if axes:
        names = list(axes.lower())
    elif names is None or not {"x", "y", "z"} <= set(names):
        raise FormatError(
            f"does not say which of its axes {array.shape} are x, y and z: give --axes, such as zyx"
        )
    if len(names) != array.ndim or any(names.count(axis) != 1 for axis in "xyz"):
        raise FormatError(
            f"has shape {array.shape}: give --axes a letter for each axis, with x, y and z once each"
        )
    space = [names.index(axis) for axis in "xyz"]
    to_world = np.column_stack([np.diag(scale[space]), offset[space]])
    files = [*_metadata_files(folder), *_metadata_files(folder / array.path)] if folder else []
    block = tuple(min(array.chunks[axis], array.shape[axis]) for axis in space)
    dtype = array.dtype.newbyteorder("=")
    return Volume(name, tuple(dict.fromkeys(files)), array, dtype, tuple(space), block, to_world)


def _open(place: Path | str) -> Any:
    return zarr.open(store=place, mode="r")


def _metadata_files(folder: Path) -> list[Path]:
    return [folder / name for name in _METADATA_FILES if (folder / name).is_file()]


def _check_array(array: Any) -> None:
    description = array.metadata.to_dict()
    if "pickle" in str([description.get(key) for key in ("codecs", "filters", "compressor")]).lower():
        raise FormatError("is stored with pickle, which could run code: save it with an ordinary compressor")
    require_within_limit(math.prod(array.chunks), "voxels in one chunk")


def _find_array(node: Any, folder: Path | None) -> tuple[Any, _Placement]:
    if isinstance(node, zarr.Array):
        # One level of a pyramid, or one variable of a dataset, is described by its parent.
        if (
            folder
            and _metadata_files(folder.parent)
            and isinstance(parent := _open(folder.parent), zarr.Group)
        ):
            return node, _place(node, parent, folder.name)
        return node, _place(node, None, "")
    if "bioformats2raw.layout" in _ome(node):
        node = node["0"]
    if pyramids := _ome(node).get("multiscales"):
        path = pyramids[0]["datasets"][0]["path"]
    else:
        paths = sorted(name for name, array in node.arrays() if array.ndim >= 3)
        if len(paths) != 1:
            raise FormatError(
                f"holds {len(paths)} volumes ({', '.join(paths[:9])}): give --data the path of one"
            )
        path = paths[0]
    return node[path], _place(node[path], node, path)


def _ome(group: Any) -> dict[str, Any]:
    return dict(group.attrs.get("ome", group.attrs))


def _place(array: Any, group: Any, path: str) -> _Placement:
    scale, offset = np.ones(array.ndim), np.zeros(array.ndim)
    for pyramid in _ome(group).get("multiscales", []) if group is not None else []:
        for level in pyramid["datasets"]:
            if level["path"] != path:
                continue
            for step in level.get("coordinateTransformations", []) + pyramid.get(
                "coordinateTransformations", []
            ):
                if step["type"] not in ("identity", "scale", "translation") or "path" in step:
                    raise FormatError(f"has a {step['type']} transform: give only scales and translations")
                factor = np.array(step.get("scale", 1), float)
                scale, offset = scale * factor, offset * factor + step.get("translation", 0)
            axes = pyramid.get("axes", "tczyx"[-array.ndim :])
            return [(axis if isinstance(axis, str) else axis["name"]).lower() for axis in axes], scale, offset
    dimensions = getattr(array.metadata, "dimension_names", None) or array.attrs.get("_ARRAY_DIMENSIONS")
    for axis, name in enumerate(dimensions or []):
        if group is not None and str(name).lower() in ("x", "y", "z") and name in group:
            scale[axis], offset[axis] = _even_steps(group[name], name)
    return [str(name).lower() for name in dimensions] if dimensions else None, scale, offset


def _even_steps(coordinate: Any, name: str) -> tuple[float, float]:
    _check_array(coordinate)
    require_within_limit(coordinate.size, "vertices")
    values = np.asarray(coordinate[:], np.float64)
    step = (values[-1] - values[0]) / (len(values) - 1) if len(values) > 1 else 1.0
    if not np.allclose(np.diff(values), step, rtol=1e-2, atol=0):
        raise FormatError(f"has unevenly spaced {name} coordinates: resample it on an even grid")
    return step, values[0]

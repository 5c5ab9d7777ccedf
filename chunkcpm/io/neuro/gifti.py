"""GIFTI surfaces and data."""

import base64
import copy
import gzip
import math
import re
import zlib
from contextlib import nullcontext
from dataclasses import dataclass
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from chunkcpm.io.meshes.model import Model
from chunkcpm.io.meshes.polygons import Polygons
from chunkcpm.io.neuro.freesurfer import surface_to_scanner
from chunkcpm.io.parsing.guards import FormatError, import_extra, quietly, require_plausible
from chunkcpm.io.tables.columns import Fields, single_columns, unique_name
from chunkcpm.io.tables.source import Source, Wanted, hemisphere_in_name
from chunkcpm.io.writing.filtered import Filtered
from chunkcpm.io.writing.outputs import Destination, Plan

_LABEL, _POINTSET, _TRIANGLE, _NODE_INDEX = 1002, 1008, 1009, 2002
_FLOAT32, _INT32, _UINT8 = 16, 8, 2
_TYPES = {_FLOAT32: "f4", _INT32: "i4", _UINT8: "u1"}
_DEFLATED, _BY_COLUMN = "GZipBase64Binary", 2
_DATA_ELEMENT = re.compile(rb"<Data ?/>|<Data>[^<]*</Data>")
_STRUCTURE = "AnatomicalStructurePrimary"
_CORTICES = {"left": "CortexLeft", "right": "CortexRight"}
_SCANNER = 1
_TRIED_VALUES, _WORTH_DEFLATING = 512, 0.85


@dataclass(kw_only=True)
class GiftiTable(Source):
    suffixes = (".gii", ".gii.gz")

    image: Any
    positions: dict[str, int]

    def rewrite(self, destination: Destination, filtered: Filtered) -> Plan:
        def write(stream: BinaryIO) -> None:
            image = copy.copy(self.image)
            image.darrays = [copy.copy(array) for array in image.darrays]
            for name, field in filtered.fields.items():
                image.darrays[self.positions[name]].data = field
            for array in image.darrays:
                # GIFTI allows only these three types.
                is_bytes = array.data.dtype == np.uint8
                array.datatype = _FLOAT32 if array.data.dtype.kind == "f" else _UINT8 if is_bytes else _INT32
            _store(image, destination.suffix, stream)

        return {destination.path: write}


@dataclass(kw_only=True)
class GiftiModel(GiftiTable, Model):
    """A surface, which may carry its own data."""


def read_table(path: Path, wanted: Wanted) -> GiftiTable:
    return GiftiTable(**_read(path))


def read_model(path: Path) -> GiftiModel:
    contents = _read(path)
    arrays = {array.intent: array for array in reversed(contents["image"].darrays)}
    if _POINTSET not in arrays or _TRIANGLE not in arrays:
        raise FormatError("holds no surface: name the .surf.gii as the input, and give this as --data")
    points = arrays[_POINTSET]
    return GiftiModel(
        vertices=points.data.astype(np.float64).reshape(len(points.data), 3),
        polygons=Polygons.regular(arrays[_TRIANGLE].data),
        space="ras" if points.coordsys is not None and points.coordsys.dataspace else None,
        to_scanner=_to_scanner(points),
        **contents,
    )


def export(model: Model, destination: Destination, filtered: Filtered) -> Plan:
    gifti = import_extra("nibabel.gifti", "neuro")

    def write(stream: BinaryIO) -> None:
        arrays = [
            gifti.GiftiDataArray(column.astype(np.float32), meta={"Name": name})
            for name, column in single_columns(filtered.fields)
        ]
        image = gifti.GiftiImage(darrays=arrays, meta=gifti.GiftiMetaData(_structure(model)))
        _store(image, destination.suffix, stream)

    return {destination.path: write}


def _store(image: Any, suffix: str, stream: BinaryIO) -> None:
    """Write the image one array at a time, and use it up. nibabel alone would hold the text four times."""
    numbers = [array.data for array in image.darrays]
    for array in image.darrays:
        array.encoding = _DEFLATED if _is_worth_deflating(array.data) else "Base64Binary"
        array.data, array.ext_fname, array.ext_offset = array.data[:0], "", 0
    *heads, tail = _DATA_ELEMENT.split(image.to_bytes())
    with (
        gzip.GzipFile("", "wb", fileobj=stream, mtime=0)
        if suffix.endswith(".gz")
        else nullcontext(stream) as file
    ):
        for head, array, data in zip(heads, image.darrays, numbers, strict=True):
            raw = data.astype(_TYPES[array.datatype], copy=False).tobytes(
                "F" if array.ind_ord == _BY_COLUMN else "C"
            )
            file.write(head + b"<Data>")
            file.write(base64.b64encode(zlib.compress(raw) if array.encoding == _DEFLATED else raw))
            file.write(b"</Data>")
        file.write(tail)


def _is_worth_deflating(data: NDArray[Any]) -> bool:
    """Say whether a sample shrinks. Deflating noisy numbers only costs time."""
    some = data.ravel()[:: data.size // _TRIED_VALUES + 1].tobytes()
    return data.dtype.kind != "f" or len(zlib.compress(some, 1)) < _WORTH_DEFLATING * len(some)


def _to_scanner(points: Any) -> NDArray[np.float64] | None:
    """Return where the surface's space lies in the scanner's, if FreeSurfer's converter recorded it."""
    system, meta = points.coordsys, points.meta
    if system is not None and system.xformspace == _SCANNER and not np.allclose(system.xform, np.eye(4)):
        return np.array(system.xform, np.float64).reshape(4, 4)
    if "VolGeomC_R" not in meta:
        return None
    centre, *axes = ([float(meta.get(f"VolGeom{kind}_{axis}", 0)) for axis in "RAS"] for kind in "CXYZ")
    # fMRIPrep moves its surfaces to the scanner's space, and marks that with a centre of 0.
    return surface_to_scanner(centre, [number for axis in axes for number in axis]) if any(centre) else None


def _hemisphere(image: Any, path: Path) -> str | None:
    named = (owner.meta[_STRUCTURE] for owner in (image, *image.darrays) if _STRUCTURE in owner.meta)
    return {name: side for side, name in _CORTICES.items()}.get(next(named, "")) or hemisphere_in_name(path)


def _structure(model: Model) -> dict[str, str]:
    """Return the metadata that tells a viewer which part of the brain the data belongs to."""
    owners = [model.image, *model.image.darrays] if isinstance(model, GiftiModel) else []
    named = (owner.meta[_STRUCTURE] for owner in owners if _STRUCTURE in owner.meta)
    structure = next(named, _CORTICES.get(model.hemisphere or ""))
    return {_STRUCTURE: structure} if structure else {}


def _read(path: Path) -> dict[str, Any]:
    gifti = import_extra("nibabel.gifti", "neuro")
    external = _check_claims(path)
    with quietly("nibabel.global"):
        image = gifti.GiftiImage.from_file_map({"image": _holder(path)}, mmap=False)
    fields: Fields = {}
    positions, preferred = {}, []
    for position, array in enumerate(image.darrays):
        if array.intent == _NODE_INDEX:
            raise FormatError("lists values for only some vertices: export it with a row for every vertex")
        if array.intent not in (_POINTSET, _TRIANGLE):
            name = unique_name(array.meta.get("Name") or f"column_{position}", fields)
            is_colour = array.data.dtype == np.uint8 and array.data.shape[1:] in ((3,), (4,))
            field = array.data if is_colour else array.data.astype(np.float32, copy=False)
            fields[name], positions[name] = (
                field.reshape(len(field), -1) if field.ndim > 1 else field,
                position,
            )
            preferred += [name] if array.intent != _LABEL else []
    return {
        "path": path,
        "companions": external,
        "fields": fields,
        "preferred": tuple(preferred),
        "hemisphere": _hemisphere(image, path),
        "image": image,
        "positions": positions,
    }


def _holder(path: Path) -> Any:
    return import_extra("nibabel", "neuro").FileHolder(filename=str(path))


def _check_claims(path: Path) -> list[Path]:
    """Refuse sizes that the file cannot hold, and list the files in which it keeps its numbers."""
    data = path.read_bytes()
    if path.suffix.lower() == ".gz":
        data = gzip.decompress(data)
    names = {name.decode() for name in re.findall(rb"""ExternalFileName\s*=\s*["']([^"']+)""", data)}
    external = [path.parent / name for name in sorted(names)]
    if missing := [file for file in external if not file.is_file()]:
        raise FormatError(f"names {missing[0]}, which is missing: put the file beside it")
    size = sum(file.stat().st_size for file in (path, *external))
    for tag in re.findall(rb"<DataArray[^>]*", data):
        require_plausible(math.prod(map(int, re.findall(rb"""Dim\d\s*=\s*["'](\d+)""", tag))), "values", size)
    return external

"""One row per vertex in a format made for volumes: MGH or NIfTI, of shape (vertices, 1, 1, frames)."""

import gzip
import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from chunkcpm.io.meshes.model import Model
from chunkcpm.io.neuro import cifti
from chunkcpm.io.neuro.loading import is_cifti, is_mgh, load
from chunkcpm.io.parsing.guards import import_extra, quietly, require_plausible
from chunkcpm.io.tables.source import Source, Wanted
from chunkcpm.io.writing.filtered import Filtered
from chunkcpm.io.writing.outputs import Destination, Plan

_NAME = "data"
_LABEL = 1002


@dataclass(kw_only=True)
class Overlay(Source):
    suffixes = (".mgh", ".mgz")

    image: Any

    def rewrite(self, destination: Destination, filtered: Filtered) -> Plan:
        def write(stream: BinaryIO) -> None:
            values = filtered.fields[_NAME].reshape(self.image.shape, order="F")
            with quietly("nibabel.global"):
                _write(
                    stream, type(self.image)(values, self.image.affine, self.image.header), destination.suffix
                )

        return {destination.path: write}


class NiftiOverlay(Overlay):
    suffixes = (".nii", ".nii.gz")


def holds_rows(path: Path, rows: int) -> bool:
    """FreeSurfer folds a long row into two axes, since NIfTI's are short."""
    image = load(path)
    shape = (*map(int, image.shape), 1, 1)[:3]
    return is_cifti(image) or sorted(shape)[1] == 1 or (min(shape) == 1 and math.prod(shape) == rows)


def read_table(path: Path, wanted: Wanted) -> Source:
    image = load(path)
    shape = tuple(map(int, image.shape))
    require_plausible(math.prod(shape), "values", path.stat().st_size)
    if is_cifti(image):
        return cifti.read_table(path, image, wanted)
    dtype = np.float64 if image.get_data_dtype().name == "float64" else np.float32
    rows = shape[0] if shape[0] == wanted.rows else math.prod(shape[:3])
    values = np.asarray(image.dataobj, dtype).reshape(rows, -1, order="F")
    fields = {_NAME: values[:, 0] if values.shape[1] == 1 else values}
    if is_mgh(path):
        return Overlay(path=path, fields=fields, preferred=(_NAME,), image=image)
    preferred = () if image.header["intent_code"] == _LABEL else (_NAME,)
    return NiftiOverlay(path=path, fields=fields, preferred=preferred, image=image)


def export(model: Model, destination: Destination, filtered: Filtered) -> Plan:
    nibabel = import_extra("nibabel", "neuro")

    def write(stream: BinaryIO) -> None:
        values = np.column_stack(list(filtered.fields.values())).astype(np.float32)
        frames = values[:, None, None, :] if values.shape[1] > 1 else values[:, :, None]
        _write(stream, nibabel.MGHImage(frames, np.eye(4)), destination.suffix)

    return {destination.path: write}


def _write(stream: BinaryIO, image: Any, suffix: str) -> None:
    image.set_data_dtype(image.dataobj.dtype)
    stream.write(gzip.compress(image.to_bytes(), mtime=0) if suffix.endswith("gz") else image.to_bytes())

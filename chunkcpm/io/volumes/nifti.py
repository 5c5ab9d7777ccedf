"""NIfTI and MGH volumes, placed by their affine."""

import gzip
import math
from pathlib import Path
from typing import Any

import numpy as np

from chunkcpm.io.parsing.guards import FormatError, cut_off, import_extra, quietly, require_plausible
from chunkcpm.io.volumes.volume import Volume

_BLOCK = 64
_MOST_PACKED_VOXELS = 1 << 29


def has_three_axes(path: Path) -> bool:
    """Whether an MGH file is a volume; per-vertex data has shape (vertices, 1, 1)."""
    with gzip.open(path) if _is_packed(path) else path.open("rb") as stream:
        return bool((np.frombuffer(stream.read(16), ">i4")[1:] > 1).all())


def open_nifti(path: Path) -> Volume:
    image = _load(path)
    shape, dtype = tuple(map(int, image.shape)), image.get_data_dtype()
    if len(shape) < 3 or not hasattr(image, "affine"):
        raise FormatError("is not a volume: give per-vertex data as GIFTI, MGH, .npy or CSV")
    if _is_packed(path):  # Any block would cost unpacking all that comes before it.
        if math.prod(shape) > _MOST_PACKED_VOXELS:
            raise FormatError(f"claims {math.prod(shape):,} voxels, too many to unpack in memory: gunzip it")
        require_plausible(math.prod(shape), "values", path.stat().st_size)
        block = shape[:3]
    elif math.prod(shape) * dtype.itemsize > path.stat().st_size:
        raise cut_off()
    else:
        block = tuple(min(size, _BLOCK) for size in shape[:3])
    is_scaled = (image.dataobj.slope, image.dataobj.inter) != (1, 0)
    dtype = np.dtype(np.float32) if is_scaled else dtype.newbyteorder("=")
    return Volume(
        str(path), (path,), image.dataobj, dtype, (0, 1, 2), block, image.affine[:3].astype(np.float64)
    )


def _is_packed(path: Path) -> bool:
    return path.suffix.lower() in (".gz", ".mgz")


def _load(path: Path) -> Any:
    nibabel = import_extra("nibabel", "neuro")
    with quietly("nibabel.global"):
        return nibabel.load(path.absolute(), mmap=False)

"""NIfTI and MGH volumes, placed by their affine."""

import math
from pathlib import Path

import numpy as np

from chunkcpm.io.neuro.loading import is_mgh, load
from chunkcpm.io.parsing.guards import FormatError, cut_off, require_plausible
from chunkcpm.io.volumes.volume import Volume, space_axes

_BLOCK, _BLOCK_VALUES = 64, 1 << 22
"""A block holds all frames of its voxels, so those of a long series are thin."""
_MOST_PACKED_VOXELS = 1 << 29


def open_nifti(path: Path, axes: str | None) -> Volume:
    """Open the volume. `axes` may give the mesh's coordinates another order than the file's x, y and z."""
    image = load(path)
    shape, dtype = tuple(map(int, image.shape)), image.get_data_dtype()
    if len(shape) < 3:
        raise FormatError(f"has shape {shape}: give a volume, or one row per vertex")
    if _is_packed(path):  # Any block would cost unpacking all that comes before it.
        if math.prod(shape) > _MOST_PACKED_VOXELS:
            raise FormatError(f"claims {math.prod(shape):,} voxels, too many to unpack in memory: gunzip it")
        require_plausible(math.prod(shape), "values", path.stat().st_size)
        block = shape[:3]
    elif math.prod(shape) * dtype.itemsize > path.stat().st_size:
        raise cut_off()
    else:
        depth = min(max(_BLOCK_VALUES // _BLOCK**2 // math.prod(shape[3:]), 1), _BLOCK)
        block = tuple(map(min, shape, (_BLOCK, _BLOCK, depth)))
    is_scaled = (image.dataobj.slope, image.dataobj.inter) != (1, 0)
    dtype = np.dtype(np.float32) if is_scaled else dtype.newbyteorder("=")
    unit, notes = "mm", []
    if not is_mgh(path):
        unit = {"unknown": "mm"}.get(declared := image.header.get_xyzt_units()[0], declared)
        if not (image.header["sform_code"] or image.header["qform_code"]):
            notes.append(
                f"{path} does not say where it lies: it is taken as centred on the origin, with x reversed"
            )
    space = list(space_axes(axes.lower().ljust(len(shape), "c"), shape) if axes else range(3))
    if max(space) > 2:
        raise FormatError("has its voxels along its first three axes: start --axes with x, y and z")
    to_world = image.affine[np.ix_(space, [*space, 3])].astype(np.float64)
    return Volume(
        str(path),
        (path,),
        image.dataobj,
        dtype,
        tuple(space),
        tuple(block[axis] for axis in space),
        to_world,
        is_ras=space == [0, 1, 2],
        unit=unit,
        notes=tuple(notes),
    )


def _is_packed(path: Path) -> bool:
    return path.suffix.lower() in (".gz", ".mgz")

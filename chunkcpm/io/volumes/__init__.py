"""Volumes that a mesh is sampled in."""

from pathlib import Path
from typing import TYPE_CHECKING

from chunkcpm.io.images import TIFF_SUFFIXES
from chunkcpm.io.neuro.loading import SUFFIXES
from chunkcpm.io.parsing.guards import parsing, require_file
from chunkcpm.options import ReadOptions

if TYPE_CHECKING:
    from chunkcpm.io.volumes.volume import Volume


def is_volume(name: str, rows: int) -> bool:
    """Say whether --data names a volume, and not a table. `rows` is the number of the mesh's vertices."""
    if _is_zarr(name) or Path(name).is_dir():
        return True
    if name.lower().endswith(TIFF_SUFFIXES):
        from chunkcpm.io.volumes.slices import is_stack

        require_file(Path(name))
        with parsing(name):
            return is_stack(Path(name))
    if name.lower().endswith(SUFFIXES):  # These hold either a volume or one row per vertex.
        from chunkcpm.io.neuro.overlay import holds_rows

        require_file(Path(name))
        with parsing(name):
            return not holds_rows(Path(name), rows)
    return False


def open_volume(name: str, options: ReadOptions) -> "Volume":
    """Open a volume of any format, without reading its voxels."""
    with parsing(name):
        if _is_zarr(name):
            from chunkcpm.io.volumes.zarr_store import open_zarr

            return open_zarr(name, options.axes)
        if name.lower().endswith(SUFFIXES):
            from chunkcpm.io.volumes.nifti import open_nifti

            return open_nifti(Path(name), options.axes)
        from chunkcpm.io.volumes.slices import open_slices

        return open_slices(Path(name), options.axes)


def _is_zarr(name: str) -> bool:
    path = Path(name)
    if "://" in name or path.suffix.lower() == ".zarr":
        return True
    with parsing(name):
        return path.is_dir() and not any(file.suffix.lower() in TIFF_SUFFIXES for file in path.iterdir())

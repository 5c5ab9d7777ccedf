"""Volumes that a mesh is sampled in."""

from pathlib import Path
from typing import TYPE_CHECKING

from chunkcpm.errors import InputError
from chunkcpm.io.neuro.loading import SUFFIXES
from chunkcpm.io.parsing.guards import parsing, require_file
from chunkcpm.options import ReadOptions

if TYPE_CHECKING:
    from chunkcpm.io.volumes.volume import Volume


def is_volume(name: str, rows: int) -> bool:
    """`rows` is the number of the mesh's vertices."""
    if _is_zarr(name):
        return True
    if name.lower().endswith(SUFFIXES):  # These hold either a volume or one row per vertex.
        from chunkcpm.io.neuro.overlay import holds_rows

        require_file(Path(name))
        with parsing(name):
            return not holds_rows(Path(name), rows)
    return False


def open_volume(name: str, options: ReadOptions) -> "Volume":
    with parsing(name):
        if _is_zarr(name):
            from chunkcpm.io.volumes.zarr_store import open_zarr

            return open_zarr(name, options.axes)
        from chunkcpm.io.volumes.nifti import open_nifti

        if options.axes:
            raise InputError(f"{name} gives its own axes: leave out --axes")
        return open_nifti(Path(name))


def _is_zarr(name: str) -> bool:
    return "://" in name or Path(name).is_dir() or Path(name).suffix.lower() == ".zarr"

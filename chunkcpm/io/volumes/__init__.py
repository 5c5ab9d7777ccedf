"""Volumes that a mesh is sampled in."""

from pathlib import Path
from typing import TYPE_CHECKING

from chunkcpm.errors import InputError
from chunkcpm.io.parsing.guards import parsing, require_file

if TYPE_CHECKING:
    from chunkcpm.io.volumes.volume import Volume


def is_volume(name: str) -> bool:
    if _is_zarr(name) or name.lower().endswith((".nii", ".nii.gz")):
        return True
    if name.lower().endswith((".mgh", ".mgz")):  # These hold either a volume or one row per vertex.
        from chunkcpm.io.volumes.nifti import has_three_axes

        require_file(Path(name))
        with parsing(name):
            return has_three_axes(Path(name))
    return False


def open_volume(name: str, axes: str | None) -> "Volume":
    with parsing(name):
        if _is_zarr(name):
            from chunkcpm.io.volumes.ome_zarr import open_zarr

            return open_zarr(name, axes)
        from chunkcpm.io.volumes.nifti import open_nifti

        if axes:
            raise InputError(f"{name} gives its own axes: leave out --axes")
        require_file(Path(name))
        return open_nifti(Path(name))


def _is_zarr(name: str) -> bool:
    return "://" in name or Path(name).is_dir() or Path(name).suffix.lower() == ".zarr"

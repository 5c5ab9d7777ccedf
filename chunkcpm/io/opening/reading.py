"""The way in. Formats are imported on use, since each brings its own libraries."""

import logging
from pathlib import Path

from chunkcpm.errors import InputError
from chunkcpm.io.document import Document
from chunkcpm.io.parsing.guards import require_file
from chunkcpm.options import ReadOptions

log = logging.getLogger(__name__)

_NO_OPTIONS = ReadOptions()


def read(path: str | Path, options: ReadOptions = _NO_OPTIONS) -> Document:
    """Read a mesh with its picture, an equirectangular image, or a NetCDF field."""
    document = _open(Path(path), options)
    for warning in document.warnings:
        log.warning("%s", warning)
    return document


def _open(path: Path, options: ReadOptions) -> Document:
    from chunkcpm.io.images import IMAGE_SUFFIXES
    from chunkcpm.io.opening.formats import NETCDF_SUFFIXES, is_mesh, is_segment

    if any((path / name).is_file() for name in ("zarr.json", ".zarray", ".zgroup")):
        raise InputError(
            f"{path} is a zarr store, with no surface: name a mesh, and give this as --data; "
            "if it is on latitude and longitude, save it with xarray's to_netcdf"
        )
    if not is_segment(path):
        require_file(path)
    if path.suffix.lower() in NETCDF_SUFFIXES:
        from chunkcpm.io.sphere.netcdf import read_netcdf

        if options.map != "colour":
            raise InputError(f"{path} has no materials", "leave out --map")
        return read_netcdf(path, options)
    if options.surface:
        from chunkcpm.io.sphere.panorama import Panorama

        if is_mesh(path):
            raise InputError(f"{path} is not an image: leave out --surface, which is for panoramas")
        return Panorama(path, options)
    if path.name in ("x.tif", "y.tif", "z.tif", "meta.json") and is_segment(path.parent):
        raise InputError(f"{path} is part of a tifxyz segment", f"name its folder, {path.parent}")
    if path.suffix.lower() in IMAGE_SUFFIXES:
        raise InputError(
            f"{path} is an image with no surface: add --surface sphere if it is equirectangular, "
            "or name a mesh and give the image as --texture"
        )
    from chunkcpm.io.opening.choosing import read_painted_mesh

    return read_painted_mesh(path, options)

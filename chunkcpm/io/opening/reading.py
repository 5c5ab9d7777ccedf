"""The two ways in. Formats are imported on use, since each brings its own libraries."""

from pathlib import Path
from typing import TYPE_CHECKING

from chunkcpm.errors import InputError
from chunkcpm.io.document import Document
from chunkcpm.io.options import ReadOptions
from chunkcpm.io.parsing.guards import require_file

if TYPE_CHECKING:
    import xarray

    from chunkcpm.io.sphere.latlon import LatLonField

_NO_OPTIONS = ReadOptions()


def read(path: str | Path, options: ReadOptions = _NO_OPTIONS) -> Document:
    """Read a mesh with its picture, or an equirectangular image."""
    from chunkcpm.io.images import IMAGE_SUFFIXES

    path = Path(path)
    require_file(path)
    is_image = path.suffix.lower() in IMAGE_SUFFIXES
    if options.surface:
        from chunkcpm.io.sphere.panorama import Panorama

        if not is_image:
            raise InputError(f"{path} is not an image: leave out --surface, which is for panoramas")
        return Panorama(path, options)
    if is_image:
        raise InputError(
            f"{path} is an image with no surface: add --surface sphere if it is equirectangular, "
            "or name a mesh and give the image as --texture"
        )
    from chunkcpm.io.opening.choosing import read_painted_mesh

    return read_painted_mesh(path, options)


def read_latlon(field: "xarray.DataArray") -> "LatLonField":
    """Put a field with latitude and longitude in degrees on the unit sphere."""
    from chunkcpm.io.sphere.latlon import LatLonField

    return LatLonField(field)

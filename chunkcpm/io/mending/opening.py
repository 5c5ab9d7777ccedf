"""Opening a file for repair."""

from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from chunkcpm.io.images import IMAGE_SUFFIXES
from chunkcpm.io.measured.measurements import Measurements
from chunkcpm.io.mending.images import MendablePanorama, MendableTextures
from chunkcpm.io.mending.measured import MendableValues
from chunkcpm.io.mending.mendable import Mendable
from chunkcpm.io.meshes.document import PaintedMesh
from chunkcpm.io.opening.choosing import read_row_mask
from chunkcpm.io.opening.formats import NETCDF_SUFFIXES
from chunkcpm.io.opening.reading import read
from chunkcpm.io.sphere.panorama import Panorama
from chunkcpm.options import ReadOptions


def open_for_repair(path: Path, options: ReadOptions, output: Path, opens_holes: bool) -> Mendable:
    """Read a file as `read` does. With `opens_holes`, what has no picture is surface too, unless masked."""
    document = read(path, options)
    if isinstance(document, Panorama):
        return MendablePanorama(document, options, opens_holes)
    if isinstance(document, PaintedMesh) and document.charts.layers:
        return MendableTextures(document, opens_holes, output.suffix.lower() not in IMAGE_SUFFIXES)
    if isinstance(document, PaintedMesh):
        document = document.as_measurements()
    if not isinstance(document, Measurements):
        return Mendable(document)
    is_blank = np.isnan(document.values) & ~document.is_left_out & opens_holes
    return MendableValues(document, is_blank, partial(_read_mask, path, options))


def _read_mask(path: Path, options: ReadOptions, name: str) -> NDArray[np.bool_]:
    if path.suffix.lower() not in NETCDF_SUFFIXES:
        return read_row_mask(path, options, name)
    variable = read(path, replace(options, properties=(name,), mask=None, nodata=None, period=None))
    assert isinstance(variable, Measurements)
    return np.asarray(np.nan_to_num(variable.values).any(axis=1))

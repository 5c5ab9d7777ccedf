"""A scroll's segment in tifxyz: a folder with an image each for the x, y and z of a grid of points."""

from pathlib import Path

import numpy as np

from chunkcpm.io.images import read_image
from chunkcpm.io.meshes.model import Model
from chunkcpm.io.meshes.polygons import Polygons
from chunkcpm.io.parsing.guards import FormatError

_NO_POINT = -1


def read_model(folder: Path) -> Model:
    """Read the grid as quads. Its UVs lay a texture out as the images are, with their first row on top."""
    files = [folder / f"{axis}.tif" for axis in "xyz"]
    images = [read_image(file).pixels[..., 0] for file in files]
    if len({image.shape for image in images}) > 1:
        raise FormatError("has x.tif, y.tif and z.tif of different sizes: copy or export it again")
    points = np.stack(images, axis=-1).astype(np.float64)
    height, width = images[0].shape
    is_point = np.isfinite(points).all(axis=2) & (points != _NO_POINT).any(axis=2)
    if (mask := folder / "mask.tif").is_file():
        files.append(mask)
        is_point &= _read_mask(mask, height, width)
    firsts = np.arange(height * width).reshape(height, width)[:-1, :-1].reshape(-1, 1)
    quads = firsts + np.array([0, width, width + 1, 1])
    quads = quads[is_point.ravel()[quads].all(axis=1)]
    if len(quads) == 0:
        raise FormatError("has no four points side by side: check that it is a finished segment")
    rows, columns = np.divmod(quads.ravel(), width)
    # Any position will do where there is no point, since no face uses it.
    points[~is_point] = points[rows[0], columns[0]]
    return Model(
        path=folder,
        vertices=points.reshape(-1, 3),
        polygons=Polygons.regular(quads),
        uv=np.column_stack([columns / (width - 1), 1 - rows / (height - 1)]).astype(np.float32),
        companions=files,
        space="voxels",
    )


def _read_mask(path: Path, height: int, width: int) -> np.ndarray:
    """Return which points a mask keeps. It may be finer than the grid."""
    import tifffile

    mask = tifffile.imread(path, key=0)
    mask = mask[..., 0] if mask.ndim == 3 else mask
    return (
        mask[np.ix_(np.arange(height) * len(mask) // height, np.arange(width) * mask.shape[1] // width)] != 0
    )

"""What a mesh's coordinates mean in a volume. Few files say, so the guess is always named."""

import numpy as np
from numpy.typing import NDArray

from chunkcpm.errors import InputError
from chunkcpm.io.meshes.model import Model
from chunkcpm.io.volumes.volume import Volume

_CHECK = "check --axes, and that the two have the same unit and origin"
_REVERSED = str.maketrans("xz", "zx")
_CURES = {
    "world": "--space world takes them as they are",
    "voxels": "--space voxels takes them as voxel indices",
    "lps": "--space lps takes them as LPS, as 3D Slicer and ITK write them",
    "tkr": "--space tkr takes them as FreeSurfer's surface coordinates",
}


def place(model: Model, volume: Volume, asked: str | None) -> tuple[Volume, list[str]]:
    """Return the volume in the mesh's coordinates, and notes on what was guessed."""
    space = asked or _guess(model, volume)
    placed, others = volume.seen_from(_to_world(model, volume, space)), _alternatives(model, volume, space)
    if not placed.contains(model.finite_vertices())[model.polygons.corners].any():
        fitting = [
            _CURES[name]
            for name, other in others.items()
            if other.contains(model.finite_vertices()).mean() > 0.5
        ]
        cure = f"its coordinates would fit otherwise, and {'; '.join(fitting)}" if fitting else _CHECK
        raise InputError(f"{model.path} lies outside {volume.name}: {cure}")
    order = (
        f"the axes of {volume.name} are taken as {volume.order}, where x is the first coordinate of "
        f"{model.path}; if the mesh has them in reverse, give --axes {volume.order.translate(_REVERSED)}"
    )
    if asked:
        return placed, [order]
    cures = [_CURES[name] for name in others]
    taken = f"the coordinates of {model.path} are taken as {_describe(model, volume, space)}"
    return placed, [order, "; ".join([taken, *cures])]


def _guess(model: Model, volume: Volume) -> str:
    if model.space == "voxels":
        return "voxels"
    if model.space == "lps" and volume.is_ras:
        return "lps"
    return "tkr" if model.to_scanner is not None and model.space is None else "world"


def _describe(model: Model, volume: Volume, space: str) -> str:
    if space == "lps":
        return "LPS, as it says, and turned to the volume's RAS"
    if space == "tkr":
        shift = ", ".join(f"{number:g}" for number in _to_world(model, volume, space)[:3, 3])
        return f"FreeSurfer's, and moved by its cras ({shift})"
    if space == "voxels" or (np.array_equal(volume.to_world, np.eye(3, 4)) and not volume.is_ras):
        return "voxel indices"
    voxel = f"{volume.voxel_size:.4g} {volume.unit}".rstrip()
    return f"the volume's own{' RAS' * volume.is_ras}, in which a voxel is {voxel}"


def _alternatives(model: Model, volume: Volume, space: str) -> dict[str, Volume]:
    """Return the spaces that would put the mesh somewhere else."""
    seen, others = [_to_world(model, volume, space)], {}
    for name in _CURES if volume.is_ras else ("world", "voxels"):
        matrix = _to_world(model, volume, name)
        if not any(np.allclose(matrix, earlier) for earlier in seen):
            seen.append(matrix)
            others[name] = volume.seen_from(matrix)
    return others


def _to_world(model: Model, volume: Volume, space: str) -> NDArray[np.float64]:
    matrix = np.eye(4)
    if space == "voxels":
        matrix[:3] = volume.to_world if volume.finest_to_world is None else volume.finest_to_world
    elif space == "lps":
        matrix[0, 0] = matrix[1, 1] = -1
    elif space == "tkr" and model.to_scanner is not None:
        return model.to_scanner
    elif space == "tkr":  # Its origin is the middle of the volume.
        matrix[:3, 3] = volume.to_world @ (*np.divide(volume.shape, 2), 1)
    return matrix

"""The two hemispheres of a cortex as one mesh, for data that holds both."""

import numpy as np

from chunkcpm.errors import InputError
from chunkcpm.io.meshes.model import Model
from chunkcpm.io.meshes.polygons import Polygons
from chunkcpm.io.paint.geometry import weld


def join_hemispheres(model: Model, other: Model) -> Model:
    """Return one mesh with the left hemisphere's vertices first. Either of the two may say which it is."""
    if model.hemisphere == other.hemisphere:
        if model.hemisphere is None:
            raise InputError(f"{model.path} does not say which side it is", "give --hemisphere left or right")
        raise InputError(
            f"{model.path} and {other.path} are both of the {model.hemisphere} hemisphere",
            "give --other-hemisphere the opposite one",
        )
    is_left = model.hemisphere == "left" or other.hemisphere == "right"
    left, right = (model, other) if is_left else (other, model)
    vertices, count = np.vstack([left.vertices, right.vertices]), len(left.vertices)
    # Spheres and mirrored templates share positions, where the two would be taken for one surface.
    if (weld(vertices)[count:] <= weld(left.vertices).max()).any():
        vertices[count:, 0] += 1.1 * (np.nanmax(vertices[:, 0]) - np.nanmin(vertices[:, 0]))
    return Model(
        path=model.path,
        vertices=vertices,
        polygons=Polygons.joined(
            [left.polygons, Polygons(right.polygons.corners + np.int32(count), right.polygons.sizes)]
        ),
        companions=[other.path, *model.companions, *other.companions],
        hemisphere="both",
    )

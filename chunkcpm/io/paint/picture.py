"""The picture of a mesh whose triangles lie in several layers."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from chunkcpm.io.document import Values
from chunkcpm.surfaces import Mesh
from chunkcpm.surfaces.sites import Sites, on_faces

Sampler = Callable[[NDArray[Any], NDArray[np.float64]], Values]
"""From a layer's own face numbers and barycentric coordinates to values."""


@dataclass(frozen=True)
class LayeredPicture:
    mesh: Mesh
    samplers: Sequence[Sampler]
    first_faces: NDArray[np.int64]
    """The mesh lists its triangles layer by layer."""
    channels: int

    def __call__(self, sites: Sites) -> Values:
        faces, weights = on_faces(self.mesh, sites)
        if len(self.samplers) == 1:
            return self.samplers[0](faces.astype(np.int64, copy=False), weights)
        values = np.empty((len(faces), self.channels), np.float32)
        layers = np.searchsorted(self.first_faces, faces, side="right") - 1
        for layer in np.flatnonzero(np.bincount(layers)).tolist():
            chosen = np.flatnonzero(layers == layer)
            values[chosen] = self.samplers[layer](faces[chosen] - self.first_faces[layer], weights[chosen])
        return values


@dataclass(frozen=True)
class PerFace:
    """A number that each triangle of a mesh has."""

    mesh: Mesh
    values: NDArray[np.float32]

    def __call__(self, sites: Sites) -> NDArray[np.float32]:
        return self.values[self.mesh.locate(sites.points)[0] if sites.faces is None else sites.faces]

"""The picture of a mesh whose triangles lie in several layers."""

from collections.abc import Callable, Iterator, Sequence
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
        return self.on_faces(*on_faces(self.mesh, sites))

    def on_faces(self, faces: NDArray[Any], weights: NDArray[np.float64]) -> Values:
        values = np.empty((len(faces), self.channels), np.float32)
        for layer, chosen, own in by_layer(self.first_faces, faces):
            values[chosen] = self.samplers[layer](own, weights[chosen])
        return values


def by_layer(
    firsts: NDArray[np.int64], numbers: NDArray[Any]
) -> Iterator[tuple[int, Any, NDArray[np.int64]]]:
    """Yield each layer that has some of the numbers, an index of those, and its own numbers for them."""
    if len(firsts) == 1:
        yield 0, slice(None), numbers.astype(np.int64, copy=False)
        return
    layers = np.searchsorted(firsts, numbers, side="right") - 1
    for layer in np.flatnonzero(np.bincount(layers)).tolist():
        chosen = np.flatnonzero(layers == layer)
        yield layer, chosen, numbers[chosen] - firsts[layer]


@dataclass(frozen=True)
class PerFace:
    """A number that each triangle of a mesh has."""

    mesh: Mesh
    values: NDArray[np.float32]

    def __call__(self, sites: Sites) -> NDArray[np.float32]:
        return self.values[self.mesh.locate(sites.points)[0] if sites.faces is None else sites.faces]

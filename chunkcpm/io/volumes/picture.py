"""The picture that a volume shows on a mesh."""

from dataclasses import dataclass

import numpy as np

from chunkcpm.io.document import Values
from chunkcpm.io.volumes.volume import VolumeSampler
from chunkcpm.surfaces import Mesh
from chunkcpm.surfaces.base import Points, unit
from chunkcpm.surfaces.sites import Sites, on_faces

_MOST_SAMPLES_ACROSS = 8
_SEARCH_RADII = (1, 2, 4, 8)
"""In voxels. The default filter carries a value no farther."""


def samples_across(h: float, voxel_size: float) -> int:
    """Return how many samples along each side are averaged for a cell."""
    return min(max(round(h / voxel_size), 1), _MOST_SAMPLES_ACROSS)


@dataclass(frozen=True)
class VolumePicture:
    """It looks along the surface only: across it may lie the next sheet of a scroll."""

    sampler: VolumeSampler
    mesh: Mesh
    voxel_size: float
    fill: Values
    h: float

    def __call__(self, sites: Sites) -> Values:
        count = samples_across(self.h, self.voxel_size)
        offsets = self.h * ((np.arange(count) + 0.5) / count - 0.5)
        values = (
            self.sampler(sites.points)
            if count == 1
            else self._mean(sites, [(s, t) for s in offsets for t in offsets])
        )
        # Where a triangle goes on over voxels without data, the nearest values stand in.
        for radius in _SEARCH_RADII:
            if len(gaps := np.flatnonzero(np.isnan(values).any(axis=1))):
                angles = np.arange(8) * np.pi / 4
                ring = radius * self.voxel_size * np.column_stack([np.cos(angles), np.sin(angles)])
                near = self._mean(
                    Sites(sites.points[gaps], None if sites.faces is None else sites.faces[gaps]),
                    ring.tolist(),
                )
                values[gaps] = np.where(np.isnan(values[gaps]), near, values[gaps])
        return np.where(np.isnan(values), self.fill, values)

    def _mean(self, sites: Sites, offsets: list[tuple[float, float]]) -> Values:
        """Return the mean of the values that there are at these offsets."""
        along, across = self._tangents(sites)
        sums, counts = np.zeros((2, len(along), len(self.fill)))
        for s, t in offsets:
            values = self.sampler(sites.points + s * along + t * across)
            sums += np.nan_to_num(values)
            counts += ~np.isnan(values)
        return (sums / np.where(counts > 0, counts, np.nan)).astype(np.float32)

    def _tangents(self, sites: Sites) -> tuple[Points, Points]:
        a, b, c = self.mesh.vertices[self.mesh.faces[on_faces(self.mesh, sites)[0]].T]
        normal = unit(np.cross(b - a, c - a))
        along = unit(np.cross(normal, np.eye(3)[np.abs(normal).argmin(axis=1)]))
        return along, np.cross(normal, along)

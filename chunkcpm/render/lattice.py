"""Samples on a regular lattice in each triangle, which a page interpolates where there is no texture."""

import numpy as np
from numpy.typing import NDArray

from chunkcpm.render.facets import Facets
from chunkcpm.surfaces.base import lengths
from chunkcpm.surfaces.sites import Sites


class Lattice:
    """A triangle whose sides are cut into n parts has (n + 1)(n + 2)/2 samples, row by row."""

    def __init__(self, facets: Facets, faces: NDArray[np.int64], spacing: float, most: int) -> None:
        """Samples lie about `spacing` apart, or farther if they would be more than `most`."""
        self._facets, self._faces = facets, faces
        corners = facets.vertices[facets.faces[faces]]
        longest = np.max([lengths(corners[:, n] - corners[:, n - 1]) for n in range(3)], axis=0)
        while True:
            self.parts = np.rint(longest / spacing).clip(1, most).astype(np.int64)
            """Into how many parts each triangle's sides are cut."""
            self._counts = (self.parts + 1) * (self.parts + 2) // 2
            if self._counts.sum() <= max(most, 3 * len(faces)):
                break
            spacing *= 1.1
        self.starts = np.cumsum(self._counts) - self._counts
        """The number of each triangle's first sample."""

    def sites(self) -> Sites:
        """Return all the samples."""
        weights = np.empty((self._counts.sum(), 3))
        for parts in np.unique(self.parts):
            rows, diagonals = np.triu_indices(parts + 1)
            places = self.starts[self.parts == parts, None] + np.arange(len(rows))
            weights[places] = np.column_stack([parts - diagonals, rows, diagonals - rows]) / parts
        return self._facets.sites(np.repeat(self._faces, self._counts), weights)

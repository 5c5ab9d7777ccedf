"""Gaussian smoothing of values at vertices or faces, on the mesh itself. One matrix serves all frames."""

import math

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array, diags_array
from scipy.special import ive

from chunkcpm.kernels.chebyshev import next_term
from chunkcpm.kernels.stencils import Rows
from chunkcpm.surfaces.base import Points, lengths
from chunkcpm.surfaces.laplacian import heat_generator, vertex_areas
from chunkcpm.surfaces.mesh_rim import first_at_same_position
from chunkcpm.surfaces.sheets.joins import doubled_areas

CHANNELS_AT_ONCE = 16
_TOLERANCE = 1e-6
_DECAY_IN_A_FACE = 7.0
"""The rate, times a face's area, at which detail fades that its corners cannot hold."""


class VertexHeat:
    """exp(tΔ) on a mesh. Vertices at one position are one, and no heat flows over a rim."""

    def __init__(self, vertices: Points, faces: NDArray[np.int32], time: float) -> None:
        twins = first_at_same_position(vertices)
        faces = faces[(twins[faces] != np.roll(twins[faces], 1, axis=1)).all(axis=1)]
        areas, nodes = vertex_areas(vertices, faces), twins[faces]
        self._twins = twins
        self.is_smoothed = np.bincount(twins, areas, len(vertices))[twins] > 0
        """Which vertices are part of the surface."""
        self._copies = np.flatnonzero((np.bincount(twins, minlength=len(twins))[twins] > 1) & (areas > 0))
        self._shares = (areas[self._copies] / np.bincount(twins, areas)[twins[self._copies]])[:, None]
        generator = heat_generator(vertices, nodes, time)
        self._rate = float(abs(generator).sum(axis=1).max())
        """No eigenvalue of the generator A is larger, so those of X = 1 − 2A/rate lie between −1 and 1."""
        matrix = (generator - diags_array(generator.diagonal())) * (-4 / self._rate)
        self._matrix = (
            matrix.indptr.astype(np.uint32),
            matrix.indices.astype(np.uint32),
            matrix.data.astype("f4"),
        )

    @property
    def terms(self) -> int:
        """The cost: at most so many products of the matrix with each channel."""
        return math.ceil(math.sqrt(self._rate * -math.log(_TOLERANCE))) + 4

    def solve(self, values: Rows) -> Rows:
        """Return the values, a row for each vertex, after the time. They are NaN off the surface."""
        # exp(−A) = Σ cₖTₖ(X), or in the changes from term to term, 1 + Σ (cₖ + cₖ₊₁ + …)(Tₖ − Tₖ₋₁).
        shares = 2 * ive(np.arange(self.terms, 0, -1), self._rate / 2).cumsum()[::-1]
        shares = shares[: max(np.count_nonzero(shares > _TOLERANCE), 2)].astype(np.float32)
        result = np.empty(values.shape, np.float32)
        for start in range(0, values.shape[1], CHANNELS_AT_ONCE):
            channels = slice(start, start + CHANNELS_AT_ONCE)
            result[:, channels] = self._series(values[:, channels], shares)
        result[~self.is_smoothed] = np.nan
        return result

    def _series(self, values: Rows, shares: NDArray[np.float32]) -> Rows:
        count = values.shape[1]
        lanes = (0,) * (1 if count == 1 else CHANNELS_AT_ONCE)
        term, change, following, total = np.zeros((4, len(values), len(lanes)), np.float32)
        term[:, :count] = values
        term[self._twins[self._copies]] = 0
        np.add.at(term[:, :count], self._twins[self._copies], self._shares * values[self._copies])
        total[:] = term
        starts, columns, weights = self._matrix
        for order, share in enumerate(shares):
            # T₁ = X·T₀, but after that Tₖ₊₁ = 2X·Tₖ − Tₖ₋₁.
            next_term(
                starts,
                columns,
                weights if order else weights / 2,
                term,
                change,
                share,
                following,
                total,
                lanes,
            )
            term, following = following, term
        return total[self._twins, :count]


class FaceHeat:
    """The same for values on faces, by way of their corners. `owners` has the row of each triangle."""

    def __init__(
        self, vertices: Points, faces: NDArray[np.int32], owners: NDArray[np.integer], rows: int, time: float
    ) -> None:
        faces = first_at_same_position(vertices)[faces]
        self._heat = VertexHeat(vertices, faces, time)
        thirds = np.repeat(lengths(doubled_areas(vertices, faces)) / 6, 3)
        shares = csr_array((thirds, (faces.ravel(), np.repeat(owners, 3))), shape=(len(vertices), rows))
        areas = shares.sum(axis=0)
        self.is_smoothed = areas > 0
        self._to_corners, self._to_faces = (
            (diags_array(1 / each.sum(axis=1).clip(1e-300)) @ each).astype(np.float32)
            for each in (shares, shares.T)
        )
        self._lasting = np.exp(-_DECAY_IN_A_FACE * time / areas.clip(1e-300))[:, None].astype(np.float32)

    def solve(self, values: Rows) -> Rows:
        """Return the values, a row for each face, after the time. They are NaN off the surface."""
        values = np.nan_to_num(values)
        # The way to the corners and back blurs each face by its own size, so that much is added beforehand.
        finest = self._lost(detail := self._lost(values))
        at_corners = np.nan_to_num(self._heat.solve(self._to_corners @ (values + detail + finest)))
        result = self._to_faces @ at_corners + self._lasting * self._lost(finest)
        return np.where(self.is_smoothed[:, None], result, np.nan)

    def _lost(self, values: Rows) -> Rows:
        return np.asarray(values - self._to_faces @ (self._to_corners @ values))

"""The sharp step in SciPy's float64 sparse matrices: the readable twin of `kernels/symmetric.py`."""

import itertools

import numpy as np

from twins.paper import SparseSolver

CORNERS = np.array(list(itertools.product((0, 1), repeat=3)))


class SharpSolver(SparseSolver):
    """A cell goes by its low corner. One that lacks a corner takes the value of the node that it serves."""

    def divergence(self, G: np.ndarray, damper: np.ndarray, v: np.ndarray) -> np.ndarray:
        """div(G∇v) by the symmetric formula, in cells. G has shape (nodes, 3, 3)."""
        total = np.zeros_like(v)
        for own in CORNERS:  # The node's place in each of its eight cells.
            at = [self._corner(corner - own) for corner in CORNERS]
            signs, own_signs = 2 * CORNERS - 1, 2 * own - 1
            gradient = sum(np.outer(v[rows], sign) for rows, sign in zip(at, signs, strict=True)) / 4
            flux = np.einsum("nij,nj->ni", sum(G[rows] for rows in at) / 8, gradient)
            total -= flux @ own_signs / 4
            # A chessboard has no such gradient, so its mixed differences are damped.
            for pair in itertools.combinations(range(3), 2):
                twist = sum(v[rows] * sign[[*pair]].prod() for rows, sign in zip(at, signs, strict=True)) / 4
                total -= sum(damper[rows] for rows in at) / 8 * twist * own_signs[[*pair]].prod() / 4
        return total

    def step(
        self, G: np.ndarray, damper: np.ndarray, v: np.ndarray, tau: float, rate: np.ndarray
    ) -> np.ndarray:
        """(1 − Eγ)v + E(γv + τ div(G∇v)) with γ = τ·rate, within the range that v has on each stencil."""
        E, gamma = self.E, tau * rate
        stencils = v[E.indices].reshape(-1, 64)
        stepped = (1 - E @ gamma) * v + E @ (gamma * v + tau * self.divergence(G, damper, v))
        return stepped.clip(stencils.min(axis=1), stencils.max(axis=1))

    def _corner(self, offset: np.ndarray) -> np.ndarray:
        rows = self._number.ravel()[self._flat + offset @ self._strides]
        return np.where(rows < 0, np.arange(len(rows)), rows)

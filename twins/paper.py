"""The paper's scheme in SciPy's float64 sparse matrices: the benchmark's baseline and the kernels' twin."""

import itertools
import math

import numpy as np
import scipy.sparse as sparse

import chunkcpm as cpm

PAIRS = [(0, 0), (1, 1), (2, 2), (0, 1), (0, 2), (1, 2)]


def find_band(
    surface: cpm.Sphere | cpm.Torus | cpm.Mesh, h: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The grid indices, closest points and normals of the nodes, in lexicographic order."""
    width, edge = (math.sqrt(22) + 1e-3) * h, 4
    low, high = (
        np.floor(surface.bounds[0] / h).astype(int) - 5,
        np.ceil(surface.bounds[1] / h).astype(int) + 6,
    )
    blocks = np.stack(np.meshgrid(*map(np.arange, low, high, [edge] * 3), indexing="ij"), axis=-1).reshape(
        -1, 3
    )
    centres = (blocks + (edge - 1) / 2) * h
    distance = np.linalg.norm(surface.closest_point(centres) - centres, axis=1)
    near = blocks[distance <= width + math.sqrt(3) * (edge - 1) / 2 * h]
    index = (near[:, None] + np.indices((edge,) * 3).reshape(3, -1).T).reshape(-1, 3)
    closest, normal = surface.project(index * h)
    inside = np.flatnonzero(np.linalg.norm(closest - index * h, axis=1) <= width)
    inside = inside[np.lexsort(index[inside].T[::-1])]
    return index[inside], closest[inside], normal[inside]


class SparseSolver:
    def __init__(self, h: float, index: np.ndarray, closest: np.ndarray, normal: np.ndarray) -> None:
        self.h, self.closest = h, closest
        self._low = index.min(axis=0) - 1
        self._number = np.full(index.max(axis=0) - self._low + 2, -1, np.int32)
        self._strides = np.array(self._number.strides) // self._number.itemsize
        self._flat = (index - self._low) @ self._strides
        self._number.flat[self._flat] = np.arange(len(index))

        self.E = self.interpolation(closest)
        identity = sparse.eye_array(len(index), format="csr")
        up, down = ([self._shift(sign * stride) for stride in self._strides] for sign in (1, -1))
        self.forward = [(shift - identity) / h for shift in up]
        self.backward = [(identity - shift) / h for shift in down]
        self.central = [(plus - minus) / (2 * h) for plus, minus in zip(up, down, strict=True)]
        self.average = [(shift + identity) / 2 for shift in up]
        self.L = (sum(up) + sum(down) - 6 * identity) / h**2

        mirror = normal + np.copysign(1, normal[:, 2:]) * [0, 0, 1]
        mirror /= np.linalg.norm(mirror, axis=1, keepdims=True)
        self.Q = np.eye(3)[:, :2] - 2 * mirror[:, :, None] * mirror[:, None, :2]
        self.is_near = np.linalg.norm(closest - index * h, axis=1) <= (1.5 + 1e-5) * h

    def interpolation(self, points: np.ndarray) -> sparse.csr_array:
        cell = np.floor(points / self.h)
        t = points / self.h - cell
        cubics = [-t * (t - 1) * (t - 2) / 6, (t + 1) * (t - 1) * (t - 2) / 2, -(t + 1) * t * (t - 2) / 2]
        wx, wy, wz = np.stack([*cubics, (t + 1) * t * (t - 1) / 6], axis=-1).transpose(1, 0, 2)
        weights = (wx[:, :, None] * wy[:, None, :]).reshape(-1, 16, 1) * wz[:, None, :]
        first = (cell.astype(int) - 1 - self._low) @ self._strides
        columns = np.empty((len(points), 64), np.int32)
        for n, offset in enumerate(itertools.product(range(4), repeat=3)):
            columns[:, n] = self._number.ravel()[first + offset @ self._strides]
        starts = np.arange(len(points) + 1, dtype=np.int32) * 64
        return sparse.csr_array(
            (weights.ravel(), columns.ravel(), starts), shape=(len(points), len(self._flat))
        )

    def heat(self, v: np.ndarray, time: float) -> np.ndarray:
        steps = self.count_steps(time)
        for _ in range(steps):
            v = self.E @ (v + time / steps * (self.L @ v))
        return v

    def count_steps(self, time: float) -> int:
        return math.ceil(time / (0.15 * self.h**2) - 1e-9)

    def structure(
        self, v: np.ndarray, sigma: float, rho: float, weights: np.ndarray
    ) -> tuple[np.ndarray, ...]:
        """The coherence, and unit vectors across and along the edge."""
        smoothed = self.heat(v, sigma)
        gradient = [D @ smoothed for D in self.central]
        J = self.heat(
            self.E @ np.stack([(gradient[i] * gradient[j]) @ weights for i, j in PAIRS], axis=1), rho
        )
        q1, q2 = self.Q[:, :, 0], self.Q[:, :, 1]

        def form(p: np.ndarray, q: np.ndarray) -> np.ndarray:
            terms = (
                J[:, n] * (p[:, i] * q[:, j] + (i != j) * p[:, j] * q[:, i]) for n, (i, j) in enumerate(PAIRS)
            )
            return sum(terms)

        difference, off_diagonal = form(q1, q1) - form(q2, q2), 2 * form(q1, q2)
        angle = np.arctan2(off_diagonal, difference)[:, None] / 2
        cos, sin = np.cos(angle), np.sin(angle)
        return np.hypot(difference, off_diagonal), cos * q1 + sin * q2, cos * q2 - sin * q1

    def diffuse(
        self,
        v: np.ndarray,
        method: cpm.EdgeEnhancing | cpm.CoherenceEnhancing,
        time: float,
        steps: int | None = None,
    ) -> np.ndarray:
        """To `time`, or only the first `steps` of the way there."""
        weights = np.array(method.weights or np.ones(v.shape[1]))
        tau, largest = time / self.count_steps(time), None
        for _ in range(steps or self.count_steps(time)):
            c, across, along = self.structure(v, method.sigma, method.rho, weights / weights.sum())
            largest = largest or c[self.is_near].max()
            if isinstance(method, cpm.EdgeEnhancing):
                kappa1, kappa2 = 1 / (1 + (c / (method.lambda_rel * largest)) ** 2), 1
            else:
                relative = np.maximum(c / (method.b_rel * largest), 0.05)
                kappa1, kappa2 = method.alpha, method.alpha + (1 - method.alpha) * np.exp(-1 / relative**2)
            G = {
                (i, j): kappa1 * across[:, i] * across[:, j] + kappa2 * along[:, i] * along[:, j]
                for i, j in PAIRS
            }
            v = self.E @ (v + tau * self._divergence(G, v))
        return v

    def _divergence(self, G: dict[tuple[int, int], np.ndarray], v: np.ndarray) -> np.ndarray:
        gradient = [D @ v for D in self.central]
        total = np.zeros_like(v)
        for i in range(3):
            total += self.backward[i] @ ((self.average[i] @ G[i, i])[:, None] * (self.forward[i] @ v))
            total += self.central[i] @ sum(
                G[min(i, j), max(i, j)][:, None] * gradient[j] for j in range(3) if j != i
            )
        return total

    def _shift(self, stride: int) -> sparse.csr_array:
        """Each node's neighbour. No stencil holds a node that lacks one, so those rows may be empty."""
        columns = self._number.ravel()[self._flat + stride]
        starts = np.concatenate([[0], np.cumsum(columns >= 0)]).astype(np.int32)
        return sparse.csr_array(
            (np.ones(starts[-1]), columns[columns >= 0], starts), shape=(len(columns),) * 2
        )

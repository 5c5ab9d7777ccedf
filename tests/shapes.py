"""Small meshes and pictures that several tests use."""

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import ConvexHull
from scipy.spatial.transform import Rotation

import chunkcpm as cpm

TILT = Rotation.from_rotvec([0.4, 0.3, 0.2]).as_matrix()


def turned(points, matrix=TILT):
    """Without BLAS, whose rounding depends on a row's place in the batch."""
    return sum(points[:, axis, None] * matrix[:, axis] for axis in range(3))


def hull(points):
    return cpm.Mesh(points, ConvexHull(points).simplices)


def box(*sides):
    corners = np.indices((2, 2, 2)).reshape(3, -1).T - 0.5
    return hull(turned(corners * sides))


def cone():
    angles = np.linspace(0, 2 * np.pi, 48, endpoint=False)
    base = np.stack([0.35 * np.cos(angles), 0.35 * np.sin(angles), np.zeros(48)], axis=1)
    return hull(turned(np.vstack([base, [0, 0, 1]])))


def sphere_points(count):
    z = 1 - (2 * np.arange(count) + 1) / count
    angle = np.pi * (1 + 5**0.5) * np.arange(count)
    return np.stack([np.sqrt(1 - z * z) * np.cos(angle), np.sqrt(1 - z * z) * np.sin(angle), z], axis=1)


def grid_faces(rows, columns):
    first = (np.arange(rows - 1)[:, None] * columns + np.arange(columns - 1)).reshape(-1, 1)
    return (first + np.array([0, 1, columns + 1, 0, columns + 1, columns])).reshape(-1, 3)


def dome(rings=24):
    """A tilted unit hemisphere as a mesh."""
    polar, around = np.meshgrid(
        np.linspace(0, np.pi / 2, rings), np.arange(4 * rings + 1) % (4 * rings), indexing="ij"
    )
    around = around * np.pi / (2 * rings)
    points = np.stack(
        [np.sin(polar) * np.cos(around), np.sin(polar) * np.sin(around), np.cos(polar)], axis=-1
    )
    return cpm.Mesh(turned(points.reshape(-1, 3)), grid_faces(*polar.shape))


def disc(rings=100):
    """A bent, tilted disc of diameter 1."""
    radius, around = np.meshgrid(
        np.linspace(0, 0.5, rings), np.arange(4 * rings + 1) % (4 * rings), indexing="ij"
    )
    x, y = ((radius * wave(around * np.pi / (2 * rings))).ravel() for wave in (np.cos, np.sin))
    return cpm.Mesh(turned(np.stack([x, y, 0.4 * x * x], axis=1)), grid_faces(*radius.shape))


def sheet(keep, cells=60):
    """A bent, tilted unit square, of which `keep(x, y)` chooses the triangles by their centres."""
    x, y = np.indices((cells + 1, cells + 1)).reshape(2, -1) / cells - 0.5
    faces = grid_faces(cells + 1, cells + 1)
    faces = faces[keep(x[faces].mean(axis=1), y[faces].mean(axis=1))]
    # In one piece: an island rightly keeps its own value, and would look like a spot.
    corners = coo_array((np.ones(faces.size), (np.arange(faces.size) // 3, faces.ravel()))).tocsr()
    piece = connected_components(corners @ corners.T > 1, directed=False)[1]
    kept = piece == np.bincount(piece).argmax()
    return cpm.Mesh(turned(np.stack([x, y, 0.4 * x * x], axis=1)), faces[kept])


def tilted_hemisphere():
    upright = cpm.Hemisphere()
    return cpm.ClosestPointSurface(
        lambda points: turned(upright.closest_point(turned(points, TILT.T))),
        [[-1, -1, -1], [1, 1, 1]],
        normal=lambda points: points,
        rim=lambda points: tuple(map(turned, upright.nearest_rim(turned(points, TILT.T)))),
    )


def waves(channels=1):
    """The picture of the reference values."""

    def picture(points):
        x, y, z = points.T[:, :, None]
        k = np.arange(channels)
        edges = 0.3 * np.tanh(4 * np.sin(5 * x + 3 * y - 2 * z + 0.3 + k))
        return 0.5 + edges + 0.1 * np.sin(11 * y + 1 + 2 * k) * np.cos(13 * z - 7 * x)

    return picture


def points_on(surface, count=2000, seed=0):
    return surface.closest_point(np.random.default_rng(seed).uniform(*surface.bounds, (count, 3)))


def in_cells(name, h, **changes):
    """A method with the default parameters for this h."""
    sigma, rho = 0.64 * h * h, 2.56 * h * h
    return {
        "gaussian": lambda: cpm.Gaussian(),
        "perona_malik": lambda: cpm.PeronaMalik(0.2, sigma, **changes),
        "edge": lambda: cpm.EdgeEnhancing(sigma, rho, 0.04, **changes),
        "coherence": lambda: cpm.CoherenceEnhancing(sigma, rho, 1e-3, 1e-3, **changes),
    }[name]()


METHODS = ("gaussian", "perona_malik", "edge", "coherence")


def psnr(a, b):
    return -10 * np.log10(np.mean((np.asarray(a, float) - np.asarray(b, float)) ** 2))

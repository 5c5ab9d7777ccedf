"""An independent solver of the heat equation: cotangent finite elements."""

import numpy as np
import scipy.sparse as sparse
import trimesh
from scipy.sparse.linalg import splu

import chunkcpm as cpm


def finite_element_heat(vertices, faces, values, time, steps=40):
    """Crank–Nicolson, with a lumped mass matrix. On slivers it needs implicit half steps to start with."""
    stiffness, mass = sparse.csr_array((len(vertices),) * 2), np.zeros(len(vertices))
    for corner in range(3):
        apex, left, right = np.roll(faces, corner, axis=1).T
        a, b = vertices[left] - vertices[apex], vertices[right] - vertices[apex]
        twice_area = np.linalg.norm(np.cross(a, b), axis=1)
        edges = sparse.csr_array(((a * b).sum(axis=1) / twice_area / 2, (left, right)), shape=stiffness.shape)
        stiffness -= edges + edges.T
        mass += np.bincount(apex, twice_area / 6, len(vertices))
    stiffness -= sparse.diags_array(stiffness.sum(axis=1))
    half_step, mass = time / steps / 2 * stiffness, sparse.diags_array(mass)
    solver = splu((mass + half_step).tocsc())
    for _ in range(4):
        values = solver.solve(mass @ values)
    for _ in range(steps - 2):
        values = solver.solve((mass - half_step) @ values)
    return values


def smoothing_case(mesh, fwhm, subdivisions=1):
    """At the vertices: white noise that was smoothed to this width, and the same smoothed again."""
    time, count = cpm.time_from_fwhm(fwhm), len(mesh.vertices)
    vertices, faces = mesh.vertices, mesh.faces
    before = finite_element_heat(vertices, faces, np.random.default_rng(0).normal(size=count), time)
    values = before[:, None]
    for _ in range(subdivisions):
        both, faces = trimesh.remesh.subdivide(np.hstack([vertices, values]), faces)
        vertices, values = both[:, :3], both[:, 3:]
    return before, finite_element_heat(vertices, faces, values[:, 0], time)[:count]


def relative_error(found, expected):
    return float(np.sqrt(np.mean((found - expected) ** 2)) / expected.std())

"""An independent solver of the heat equation: cotangent finite elements."""

import numpy as np
import scipy.sparse as sparse
import trimesh
from scipy.sparse.linalg import splu

import chunkcpm as cpm


def stiffness_and_mass(vertices, faces):
    stiffness, mass = sparse.csr_array((len(vertices),) * 2), np.zeros(len(vertices))
    for corner in range(3):
        apex, left, right = np.roll(faces, corner, axis=1).T
        a, b = vertices[left] - vertices[apex], vertices[right] - vertices[apex]
        twice_area = np.linalg.norm(np.cross(a, b), axis=1)
        edges = sparse.csr_array(((a * b).sum(axis=1) / twice_area / 2, (left, right)), shape=stiffness.shape)
        stiffness -= edges + edges.T
        mass += np.bincount(apex, twice_area / 6, len(vertices))
    return stiffness - sparse.diags_array(stiffness.sum(axis=1)), mass


def finite_element_solve(vertices, faces, source, screening=0.0, fixed=None, values=None):
    """screening·u − Δu = source on a connected mesh. With nothing to pin it, both have the mean 0."""
    stiffness, mass = stiffness_and_mass(vertices, faces)
    floats = fixed is None and not screening
    if floats:
        source, fixed, values = source - mass @ source / mass.sum(), np.arange(len(mass)) == 0, 0
    free = np.ones(len(mass), bool) if fixed is None else ~fixed
    u = np.zeros(len(mass)) if fixed is None else np.where(fixed, values, 0.0)
    matrix = (stiffness + screening * sparse.diags_array(mass)).tocsr()
    u[free] = splu(matrix[free][:, free].tocsc()).solve((mass * source - matrix @ u)[free])
    return u - floats * (mass @ u) / mass.sum()


def solving_errors(mesh, h, subdivisions=1):
    """The relative errors of `solve` at the vertices: Poisson, screened, and with a fixed cap."""
    vertices, faces, size = mesh.vertices, mesh.faces, np.sqrt(mesh.area)
    for _ in range(subdivisions):
        vertices, faces = trimesh.remesh.subdivide(vertices, faces)
    band, level = cpm.Band.build(mesh, h), np.quantile(mesh.vertices[:, 1], 0.8)

    def waves(points):
        x, y, z = (points / size).T
        return np.sin(14 * x + 5 * z) + np.cos(11 * y - 7 * z) * np.sin(9 * z)

    def cap(points):
        return points[:, 1] > level

    f, mask = band.sample(waves), band.sample(cap)
    mean, screening = band.mean(f), 400 / mesh.area
    pairs = {
        "Poisson": (cpm.solve(band, f - mean), finite_element_solve(vertices, faces, waves(vertices))),
        "screened": (
            cpm.solve(band, f, screening=screening),
            finite_element_solve(vertices, faces, waves(vertices), screening),
        ),
        "fixed": (
            cpm.solve(band, 0, fixed=mask, values=f),
            finite_element_solve(vertices, faces, 0, 0, cap(vertices), waves(vertices)),
        ),
    }
    count = len(mesh.vertices)
    return {
        name: relative_error(band.evaluate(u, mesh.vertices)[:, 0], expected[:count])
        for name, (u, expected) in pairs.items()
    }


def finite_element_heat(vertices, faces, values, time, steps=40):
    """Crank–Nicolson, with a lumped mass matrix. On slivers it needs implicit half steps to start with."""
    stiffness, mass = stiffness_and_mass(vertices, faces)
    half_step, mass = time / steps / 2 * stiffness, sparse.diags_array(mass)
    solver = splu((mass + half_step).tocsc())
    for _ in range(4):
        values = solver.solve(mass @ values)
    for _ in range(steps - 2):
        values = solver.solve((mass - half_step) @ values)
    return values


def smoothing_case(mesh, fwhm, subdivisions=1):
    """At the vertices: white noise that was smoothed to this width, and the same smoothed again."""
    noise = np.random.default_rng(0).normal(size=len(mesh.vertices))
    before = finite_element_heat(mesh.vertices, mesh.faces, noise, cpm.time_from_fwhm(fwhm))
    return before, smoothed_on_finer_mesh(mesh, before, fwhm, subdivisions)


def smoothed_on_finer_mesh(mesh, values, fwhm, subdivisions=1):
    """Values at the vertices, taken as linear within each triangle, and smoothed to this width."""
    time, count = cpm.time_from_fwhm(fwhm), len(mesh.vertices)
    vertices, faces, values = mesh.vertices, mesh.faces, values[:, None]
    for _ in range(subdivisions):
        both, faces = trimesh.remesh.subdivide(np.hstack([vertices, values]), faces)
        vertices, values = both[:, :3], both[:, 3:]
    return finite_element_heat(vertices, faces, values[:, 0], time)[:count]


def relative_error(found, expected):
    return float(np.sqrt(np.mean((found - expected) ** 2)) / expected.std())

"""Gaussian smoothing against an independent solver: cotangent finite elements."""

import numpy as np
import pytest
import trimesh
from finite_elements import finite_element_heat
from shapes import hull, sphere_points, waves

import chunkcpm as cpm


def errors_against_finite_elements(mesh, spacings, time, subdivisions, scheme="auto"):
    vertices, faces = mesh.vertices, mesh.faces
    for _ in range(subdivisions):
        vertices, faces = trimesh.remesh.subdivide(vertices, faces)
    expected, errors = finite_element_heat(vertices, faces, waves()(vertices), time), []
    for h in spacings:
        band = cpm.Band.build(mesh, h, sheets=scheme == "auto")
        u = cpm.diffuse(band, band.sample(waves()), cpm.Gaussian(), time=time, scheme=scheme)
        errors.append(np.sqrt(np.mean((band.evaluate(u, vertices) - expected) ** 2)))
    return errors


def test_on_an_ellipsoid():
    case = hull(sphere_points(3000) * [0.8, 0.5, 0.4]), (0.1, 0.05, 0.025), 0.004, 1
    errors, default = (errors_against_finite_elements(*case, scheme) for scheme in ("classic", "auto"))
    assert errors[0] > 2 * errors[1] > 4 * errors[2]
    assert errors[2] < 1.5e-3
    assert (np.array(default) < 0.75 * np.array(errors)).all()
    # The default scheme is of first order on a mesh: each halving of h divides its error by 1.9 to 2.0.
    assert default[0] > 1.85 * default[1] > 1.85**2 * default[2]
    assert default[2] < 6e-4


@pytest.mark.parametrize("name", ["spot/spot_triangulated.obj", "demosthenes-low-res.obj"])
def test_on_a_real_mesh(shared_data, name):
    scan = trimesh.load_mesh(shared_data / name)
    scan.merge_vertices(merge_tex=True, merge_norm=True)
    mesh = cpm.Mesh((scan.vertices - scan.bounds.mean(axis=0)) * 2 / scan.extents.max(), scan.faces)
    errors = errors_against_finite_elements(mesh, (0.06, 0.03, 0.015), 0.002, 2)
    # Every edge of a coarse mesh is a crease, so the error falls at first order at best.
    assert errors[0] > errors[1] > errors[2]
    assert errors[2] < min(errors[0] / 2, 5e-3)

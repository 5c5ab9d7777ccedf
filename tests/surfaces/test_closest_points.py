import numpy as np
import pytest
import trimesh
from shapes import box, cone, dome, hull, points_on, sphere_points

import chunkcpm as cpm
from chunkcpm.surfaces.mesh_rim import MeshRim

SURFACES = [
    cpm.Sphere(0.7),
    cpm.Hemisphere(1.2),
    cpm.Torus(1, 0.3),
    cpm.Cylinder(0.5, 1),
    cpm.PlanePatch(1, 2),
]


@pytest.fixture(params=range(len(SURFACES) + 2))
def surface(request):
    return [*SURFACES, cone(), dome(8)][request.param]


def test_no_point_of_the_surface_is_closer(surface):
    points = np.vstack([np.zeros(3), np.random.default_rng(1).normal(size=(200, 3))])
    closest = surface.closest_point(points)
    to_others = np.linalg.norm(points[:, None] - points_on(surface), axis=2).min(axis=1)
    assert (np.linalg.norm(points - closest, axis=1) <= to_others + 1e-12).all()
    np.testing.assert_allclose(surface.closest_point(closest), closest, atol=1e-12)


def test_an_answer_does_not_depend_on_its_batch(surface):
    points = np.random.default_rng(2).integers(-8, 9, (500, 3)) / 8  # Many ties.
    order = np.random.default_rng(3).permutation(len(points))
    for whole, shuffled in zip(surface.project(points), surface.project(points[order]), strict=True):
        np.testing.assert_array_equal(whole[order], shuffled)


def test_the_conormal_leads_off_an_open_surface(surface):
    assert surface.is_open != (isinstance(surface, cpm.Sphere | cpm.Torus) or surface.area == cone().area)
    if surface.is_open:
        rim, conormal = surface.nearest_rim(points_on(surface))
        np.testing.assert_allclose(surface.closest_point(rim + 1e-3 * conormal), rim, atol=1e-4)


def test_a_mesh_agrees_with_trimesh():
    rng = np.random.default_rng(4)
    mesh = cpm.Mesh(rng.normal(size=(90, 3)), np.arange(90).reshape(30, 3))
    points = rng.normal(size=(300, 3))
    _, distance, _ = trimesh.proximity.closest_point_naive(trimesh.Trimesh(mesh.vertices, mesh.faces), points)
    np.testing.assert_allclose(
        np.linalg.norm(mesh.closest_point(points) - points, axis=1), distance, atol=1e-12
    )
    face, barycentric = mesh.locate(points)
    located = np.einsum("nc,ncx->nx", barycentric, mesh.vertices[mesh.faces[face]])
    np.testing.assert_allclose(located, mesh.closest_point(points), atol=1e-12)


def test_an_untidy_mesh_is_the_same_closed_surface():
    clean = hull(sphere_points(60))
    corners = clean.vertices[clean.faces].reshape(-1, 3)
    faces = np.arange(len(corners)).reshape(-1, 3)
    faces = np.vstack([[[0, 0, 1]], faces[::2, ::-1], faces[1::2], faces[:3]])
    untidy = cpm.Mesh(np.vstack([corners, [9, 9, 9]]), faces)
    points = np.random.default_rng(5).normal(size=(200, 3))
    assert not untidy.is_open
    np.testing.assert_array_equal(untidy.bounds, clean.bounds)
    np.testing.assert_allclose(untidy.closest_point(points), clean.closest_point(points), atol=1e-12)


def test_a_users_function_gets_an_area():
    own = cpm.ClosestPointSurface(box(1, 1, 1).closest_point, box(1, 1, 1).bounds)
    assert own.area == pytest.approx(6, rel=0.05)


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: cpm.Sphere(-1), "radius is -1"),
        (lambda: cpm.Torus(1, 2), "below major"),
        (lambda: cpm.Mesh(np.eye(3), []), "no faces"),
        (lambda: cpm.Mesh(np.eye(3), [[0, 1, 3]]), "vertex 3"),
        (lambda: cpm.Mesh(np.eye(3), [[0, 1, 1]]), "zero area"),
        (lambda: cpm.Mesh(np.eye(3) * np.nan, [[0, 1, 2]]), "finite"),
        (lambda: cpm.ClosestPointSurface(abs, [0, 1]), "not a box"),
        (lambda: cpm.ClosestPointSurface(lambda p: p[:, 0], np.eye(2, 3)).area, "gave shape"),
        (lambda: cpm.ClosestPointSurface(lambda p: p * np.nan, np.eye(2, 3)).area, "not finite"),
    ],
)
def test_a_bad_surface_is_refused(make, cause):
    with pytest.raises(cpm.InputError, match=cause):
        make()


def test_distances_from_a_rim_are_exact_up_to_their_limit():
    mesh, points = dome(8), np.random.default_rng(6).normal(size=(2000, 3))
    rim = MeshRim(mesh.vertices, mesh.faces, mesh.twins)
    exact = np.linalg.norm(rim.nearest(points)[0] - points, axis=1)
    assert 0.1 < (exact < 0.6).mean() < 0.9
    np.testing.assert_allclose(rim.distances(points, 0.6), np.minimum(exact, 0.6), atol=1e-12)

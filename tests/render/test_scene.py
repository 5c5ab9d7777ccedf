import numpy as np
import pytest

from chunkcpm.errors import InputError
from chunkcpm.render.contour import contour
from chunkcpm.render.scene import Scene
from chunkcpm.render.view import View, camera_axes
from chunkcpm.surfaces import ClosestPointSurface, Cylinder, Hemisphere, Mesh, PlanePatch, Sphere, Torus
from chunkcpm.surfaces.moebius import MoebiusStrip

SMALL = View(pixels=96)


def white(scene):
    return scene.shade(np.ones_like(scene.points)).astype(int)


@pytest.mark.parametrize(
    "surface",
    [Sphere(1), Torus(1, 0.4), Hemisphere(1), Cylinder(1, 2), PlanePatch(2, 1), MoebiusStrip()],
    ids=repr,
)
def test_contour_covers_the_surface_once(surface):
    vertices, faces = contour(surface, 0.04)
    np.testing.assert_allclose(surface.closest_point(vertices), vertices, atol=1e-12)
    assert Mesh(vertices, faces).area == pytest.approx(surface.area, rel=0.02)


def test_pixels_see_the_near_side_of_a_sphere_the_right_way_up():
    scene = Scene(Sphere(2), View(azimuth=90, elevation=0, pixels=96))
    rows, columns = np.nonzero(scene.covered)
    x, y, z = scene.points.T
    np.testing.assert_allclose(np.linalg.norm(scene.points, axis=1), 2)
    assert x.min() > -0.1
    np.testing.assert_allclose(y, (columns - 71.5) / 35, atol=0.01)
    np.testing.assert_allclose(z, (71.5 - rows) / 35, atol=0.01)
    assert scene.covered.sum() == pytest.approx(np.pi * 70**2, rel=0.01)


def test_own_function_with_creases_is_drawn_without_holes():
    corners = np.indices((2, 2, 2)).reshape(3, -1).T
    sides = np.array([[0, 1, 3, 2], [4, 5, 7, 6], [0, 1, 5, 4], [2, 3, 7, 6], [0, 2, 6, 4], [1, 3, 7, 5]])
    cube = Mesh(corners, sides[:, [0, 1, 2, 0, 2, 3]].reshape(-1, 3))
    scene = Scene(ClosestPointSurface(cube.closest_point, cube.bounds), View(30, 30, pixels=64))
    on_far_side = (np.abs(scene.points - (0, 1, 0)) < 1e-9).any(axis=1)
    well_inside_it = (np.abs(scene.points - 0.5) < 0.45).sum(axis=1) == 2
    assert well_inside_it.mean() > 0.7
    assert not (on_far_side & well_inside_it).any()


@pytest.mark.parametrize(("scale", "shift"), [(1, 0), (1, 4e6), (1e-8, 0)])
def test_picture_of_a_mesh_ignores_its_orientation_place_and_size(scale, shift):
    vertices, faces = contour(Torus(1, 0.4), 0.15)
    flipped = np.where(np.arange(len(faces))[:, None] % 2, faces, faces[:, ::-1])
    with_stray_vertex = np.r_[vertices, [[50, 0, 0]]]
    moved = Scene(Mesh(scale * with_stray_vertex + shift, flipped), SMALL)
    assert np.abs(white(moved) - white(Scene(Mesh(vertices, faces), SMALL))).max() <= 1


def test_scans_stand_on_y_and_other_surfaces_on_z():
    level = View(azimuth=0, elevation=0)
    np.testing.assert_allclose(camera_axes(level, Mesh(np.eye(3), [[0, 1, 2]])), np.eye(3))
    np.testing.assert_allclose(camera_axes(level, Sphere(1)), [[1, 0, 0], [0, 0, 1], [0, -1, 0]])


@pytest.mark.parametrize("normal", range(3))
def test_flat_mesh_is_seen_on_its_broad_side(normal):
    sheet = Mesh(np.roll([[0, 0, 0], [0, 1, 0], [0, 0, 1]], normal, axis=1), [[0, 1, 2]])
    assert camera_axes(View(), sheet)[2, normal] > 0.7


def test_zoom_shows_the_middle():
    scene = Scene(Sphere(1), View(azimuth=0, elevation=0, zoom=4, pixels=64))
    assert scene.covered.all()
    assert np.abs(scene.points[:, 0]).max() == pytest.approx(0.25, abs=0.02)


def test_view_that_shows_nothing_is_refused():
    with pytest.raises(InputError, match="shows nothing"):
        Scene(PlanePatch(1, 1), View(elevation=0, pixels=32))


@pytest.mark.parametrize("wrong", [{"azimuth": np.nan}, {"up": "w"}, {"zoom": 0}, {"pixels": 3}])
def test_bad_view_is_refused(wrong):
    with pytest.raises(InputError, match=next(iter(wrong))):
        View(**wrong)

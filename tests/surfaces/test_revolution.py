import numpy as np
import pytest

from chunkcpm.errors import InputError
from chunkcpm.surfaces.revolution import SurfaceOfRevolution

POINTS = np.random.default_rng(0).uniform(-2, 2, (500, 3))
TUBE = [(1, -1), (1, 1)]


def arc(start, stop, centre=0.0, radius=1.0, points=4001):
    angle = np.linspace(start, stop, points)
    return np.column_stack([centre + radius * np.sin(angle), radius * np.cos(angle)])


@pytest.mark.parametrize("corners", [2, 3, 9, 200])
def test_tree_finds_what_a_scan_of_all_segments_finds(corners):
    profile = np.random.default_rng(corners).uniform((0, -1), (1.5, 1), (corners, 2))
    offsets = np.column_stack([np.hypot(*POINTS[:, :2].T), POINTS[:, 2]])[:, None] - profile[:-1]
    edges = np.diff(profile, axis=0)
    shares = ((offsets * edges).sum(-1) / (edges**2).sum(-1)).clip(0, 1)
    expected = np.linalg.norm(offsets - shares[..., None] * edges, axis=-1).min(axis=1)
    found = SurfaceOfRevolution(profile).closest_point(POINTS)
    np.testing.assert_allclose(np.linalg.norm(found - POINTS, axis=1), expected, atol=1e-13)


def test_half_circle_gives_the_sphere():
    sphere = SurfaceOfRevolution(arc(0, np.pi))
    nearest, normals = sphere.project(POINTS)
    radial = POINTS / np.linalg.norm(POINTS, axis=1, keepdims=True)
    np.testing.assert_allclose(nearest, radial, atol=4e-4)
    np.testing.assert_allclose(np.abs((normals * radial).sum(axis=1)), 1, atol=1e-6)
    np.testing.assert_allclose(sphere.bounds, [[-1] * 3, [1] * 3])
    assert sphere.area == pytest.approx(4 * np.pi)


@pytest.mark.parametrize(
    ("profile", "is_open"),
    [(arc(0, np.pi), False), (arc(0, 2 * np.pi, 1, 0.4), False), (arc(0, 2), True), (TUBE, True)],
)
def test_only_a_free_end_is_a_rim(profile, is_open):
    assert SurfaceOfRevolution(profile).is_open is is_open


def test_rim_has_an_outward_conormal_and_keeps_the_normal_of_the_wall():
    tube = SurfaceOfRevolution(TUBE)
    rim, conormals = tube.nearest_rim(np.array([[0, 1, 0.5], [-1, 0, -0.2]]))
    np.testing.assert_allclose(rim, [[0, 1, 1], [-1, 0, -1]])
    np.testing.assert_allclose(conormals, [[0, 0, 1], [0, 0, -1]])
    np.testing.assert_allclose(np.abs(tube.project(np.array([[1.1, 0, 3]]))[1]), [[1, 0, 0]])


def test_a_point_on_the_axis_lands_on_the_surface():
    np.testing.assert_array_equal(SurfaceOfRevolution(TUBE).closest_point(np.zeros((1, 3))), [[1, 0, 0]])


def test_answer_depends_on_neither_the_batch_nor_a_rebuild():
    surface = SurfaceOfRevolution(arc(0.3, 2))
    rebuilt = SurfaceOfRevolution(**surface.arguments())
    np.testing.assert_array_equal(surface.closest_point(POINTS)[7::3], rebuilt.closest_point(POINTS[7::3]))


def test_repeated_points_are_dropped():
    assert SurfaceOfRevolution([(1, -1), (1, -1), (1, 1)]).area == pytest.approx(4 * np.pi)


@pytest.mark.parametrize(
    ("profile", "cause"),
    [
        ("vase", "not an array"),
        ([(1, 0)], "shape"),
        ([(1, 0, 0), (1, 1, 1)], "shape"),
        ([(1, 0), (np.nan, 1)], "NaN"),
        ([(1, 0), (-1, 1)], "radius -1"),
        ([(1, 0), (1, 0)], "no area"),
        ([(0, 0), (0, 1)], "no area"),
    ],
)
def test_bad_profile_is_refused(profile, cause):
    with pytest.raises(InputError, match=cause):
        SurfaceOfRevolution(profile)

import numpy as np
import pytest
from scipy.spatial import KDTree

from chunkcpm.errors import InputError
from chunkcpm.surfaces.moebius import MoebiusStrip

STRIP = MoebiusStrip(radius=2.0, width=1.2)


def at(angle, offset):
    radius = 2 + offset * np.cos(angle / 2)
    return np.stack([radius * np.cos(angle), radius * np.sin(angle), offset * np.sin(angle / 2)], axis=-1)


def tangents(angle, offset):
    """By a complex step, which is exact to rounding."""
    return at(angle + 1e-30j, offset).imag * 1e30, at(angle, offset + 1e-30j).imag * 1e30


def test_points_along_a_normal_return_to_its_foot():
    rng = np.random.default_rng(0)
    angle = np.r_[np.linspace(0, 2 * np.pi, 97), rng.uniform(0, 2 * np.pi, 2000)]
    offset = rng.uniform(-0.6, 0.6, len(angle))
    normals = np.cross(*tangents(angle, offset))
    normals /= np.linalg.norm(normals, axis=1, keepdims=True)
    found, found_normals = STRIP.project(
        at(angle, offset) + rng.uniform(-0.4, 0.4, (len(angle), 1)) * normals
    )
    np.testing.assert_allclose(found, at(angle, offset), rtol=0, atol=1e-13)
    np.testing.assert_allclose(np.cross(found_normals, normals), 0, atol=1e-13)


@pytest.mark.parametrize("spread", [0.3, 3, 1e6])
def test_no_sample_of_the_strip_is_nearer(spread):
    points = np.r_[np.zeros((1, 3)), np.random.default_rng(1).normal(0, spread, (300, 3))]
    samples = at(*np.meshgrid(np.linspace(0, 2 * np.pi, 1500), np.linspace(-0.6, 0.6, 41))).reshape(-1, 3)
    found = STRIP.closest_point(points)
    assert (np.linalg.norm(found - points, axis=1) <= KDTree(samples).query(points)[0] * (1 + 1e-14)).all()
    np.testing.assert_allclose(STRIP.closest_point(found), found, rtol=0, atol=1e-13)
    assert ((STRIP.bounds[0] <= found) & (found <= STRIP.bounds[1])).all()


def test_rungs_lead_to_the_rim():
    angle = np.linspace(0, 4 * np.pi, 301)
    rim, conormals = STRIP.nearest_rim(at(angle, 0.45))
    np.testing.assert_allclose(rim, at(angle, 0.6), atol=1e-13)
    np.testing.assert_allclose(conormals, tangents(angle, 0.6)[1], atol=1e-13)
    assert STRIP.is_open


def test_area_matches_a_midpoint_sum():
    middles = (np.arange(300) + 0.5) / 300
    stretch = np.linalg.norm(
        np.cross(*tangents(*np.meshgrid(2 * np.pi * middles, 1.2 * middles - 0.6))), axis=-1
    )
    assert STRIP.area == pytest.approx(stretch.mean() * 2 * np.pi * 1.2, rel=1e-6)


def test_answer_depends_on_neither_the_batch_nor_a_rebuild():
    points = np.random.default_rng(2).normal(size=(100, 3))
    rebuilt = MoebiusStrip(**STRIP.arguments())
    np.testing.assert_array_equal(STRIP.closest_point(points)[5::3], rebuilt.closest_point(points[5::3]))


@pytest.mark.parametrize(
    ("arguments", "cause"), [({"radius": 0}, "radius is 0"), ({"width": -1}, "width"), ({"width": 2}, "axis")]
)
def test_bad_size_is_refused(arguments, cause):
    with pytest.raises(InputError, match=cause):
        MoebiusStrip(**arguments)

from functools import partial

import numpy as np
import pytest

from chunkcpm.experiments.ear import ear_mesh, rough_painting
from chunkcpm.experiments.flowers import sunflowers
from chunkcpm.experiments.texture import textured
from chunkcpm.experiments.torus import stripes
from chunkcpm.experiments.vase import vase
from chunkcpm.experiments.wood import grain


def test_ear_is_closed_and_two_units_long():
    ear = ear_mesh(5000)
    assert (len(ear.faces), ear.is_open) == (5000, False)
    assert np.ptp(ear.bounds, axis=0).max() == pytest.approx(2)


@pytest.mark.parametrize("painting", [stripes, grain, rough_painting, partial(sunflowers, vase())])
def test_painting_is_in_range_and_does_not_depend_on_the_batch(painting):
    points = vase().closest_point(np.random.default_rng(0).normal(size=(2000, 3)))
    values = painting(points)
    assert 0 <= values.min() < values.max() - 0.5 <= 0.5 + 1e-12
    np.testing.assert_array_equal(painting(points[3::401]), values[3::401])


def flat(points):
    return points[:, 0], points[:, 1]


def test_image_stands_upright_and_is_cropped_not_squeezed():
    rows, columns = np.indices((11, 31))
    painting = textured(np.dstack([columns, rows]).astype(float), flat, (2, 2), h=0.01)
    np.testing.assert_allclose(painting(np.array([[0, 0, 0], [0.5, 0.5, 0]])), [[15, 5], [17.75, 2.25]])


def test_pixels_finer_than_h_are_averaged():
    chessboard = (np.indices((200, 200)).sum(axis=0) % 2.0)[..., None]
    points = np.random.default_rng(0).uniform(-0.9, 0.9, (100, 3))
    np.testing.assert_allclose(textured(chessboard, flat, (2, 2), h=0.05)(points), 0.5, atol=0.01)

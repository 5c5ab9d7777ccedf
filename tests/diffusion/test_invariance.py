"""The paper's invariances, on seeded random cases."""

import numpy as np
import pytest
from shapes import METHODS, dome, in_cells, points_on, waves

import chunkcpm as cpm

H = 0.11
CASES = [(name, scheme) for name in METHODS for scheme in ("auto", "paper")]


@pytest.fixture(scope="module")
def band():
    return cpm.Band.build(cpm.Torus(1, 0.6), H)


def filtered(band, u0, name, scheme="auto", **options):
    return cpm.diffuse(band, u0, in_cells(name, band.h), time=1.3 * band.h**2, scheme=scheme, **options)


@pytest.mark.parametrize("seed", range(len(CASES)))
def test_scaling_the_surface_with_its_times(band, seed):
    scale, points = 10 ** np.random.default_rng(seed).uniform(-8, 6), points_on(band.surface)
    scaled = cpm.Band.build(cpm.Torus(scale, 0.6 * scale), H * scale)
    u = filtered(scaled, scaled.sample(lambda p: waves(3)(p / scale)), *CASES[seed])
    expected = band.evaluate(filtered(band, band.sample(waves(3)), *CASES[seed]), points)
    np.testing.assert_allclose(scaled.evaluate(u, points * scale), expected, atol=2e-5)


@pytest.mark.parametrize("seed", range(len(CASES)))
def test_an_affine_change_of_the_values(band, seed):
    rng = np.random.default_rng(seed)
    gain = rng.choice([-1, 1]) * 10 ** rng.uniform(-25, 25)
    offset, u0 = gain * rng.uniform(-3, 3, 3), band.sample(waves(3))
    u = filtered(band, gain * u0 + offset, *CASES[seed])
    np.testing.assert_allclose((u - offset) / gain, filtered(band, u0, *CASES[seed]), atol=2e-5)


@pytest.mark.parametrize(("name", "scheme"), CASES)
def test_a_constant_comes_back_unchanged(band, name, scheme):
    u0 = np.tile(np.float32([0.1, -7e5, 0]), (band.nodes, 1))
    np.testing.assert_array_equal(filtered(band, u0, name, scheme), u0)


def test_a_surface_far_from_the_origin():
    near, shift = dome(8), np.array([2.0**29, 0, -(2.0**22)])
    results = []
    for surface, by in ((near, 0), (cpm.Mesh(near.vertices + shift, near.faces), shift)):
        band = cpm.Band.build(surface, 0.125)
        u = filtered(band, band.sample(lambda p, by=by: waves()(p - by)), "gaussian")
        results.append(band.evaluate(u, points_on(near) + by))
    np.testing.assert_allclose(*results, atol=1e-3)


@pytest.mark.parametrize("name", METHODS)
def test_independent_channels_are_separate_runs(band, name):
    u0 = band.sample(waves(3)) * [1, 1000, 0]
    together = filtered(band, u0, name, independent=True)
    for channel in range(3):
        np.testing.assert_array_equal(together[:, channel], filtered(band, u0[:, channel], name)[:, 0])


def test_a_channel_of_no_weight_does_not_steer(band):
    u0 = band.sample(waves(2))
    weighted = cpm.diffuse(band, u0, in_cells("edge", H, weights=(1, 0)), time=1.3 * H**2)
    np.testing.assert_allclose(weighted[:, 0], filtered(band, u0[:, 0], "edge")[:, 0], atol=1e-5)

import numpy as np
import pytest
from shapes import waves

import chunkcpm as cpm
from chunkcpm.diffusion.heat import count_steps


@pytest.fixture(scope="module")
def band():
    return cpm.Band.build(cpm.Sphere(), 0.1)


def test_the_papers_fingerprint_numbers():
    times = cpm.from_pixels(pixel_size=np.sqrt(2 * np.pi) / 255, sigma=0.5, rho=4, time=20)
    assert [f"{time:.1e}" for time in times.values()] == ["1.2e-05", "7.7e-04", "1.9e-03"]


def test_a_whole_quotient_is_not_rounded_up():
    assert all(count_steps(n * 0.15 * h * h / h / h) == n for n in range(200) for h in (0.05, 0.0125, 0.3))
    assert count_steps(1.2e-3 / 0.0125**2) == 52


def test_fwhm_is_the_width_of_an_impulse():
    band = cpm.Band.build(cpm.PlanePatch(1, 1), 0.02)
    impulse = band.sample(lambda points: np.hypot(points[:, 0], points[:, 1]) < 0.01)
    u = cpm.diffuse(band, impulse, cpm.Gaussian(), time=cpm.time_from_fwhm(0.24))
    peak, *sides = band.evaluate(u, [[0, 0, 0], [0.12, 0, 0], [-0.072, 0.096, 0]])[:, 0]
    np.testing.assert_allclose(sides / peak, 0.5, atol=0.005)


def test_regularised_perona_malik_removes_more_noise(band):
    clean = band.sample(lambda points: points[:, 2] > 0)
    noisy = cpm.add_noise(clean, 0.2)
    plain, regularised = (
        band.mean(
            (cpm.diffuse(band, noisy, cpm.PeronaMalik(0.2, 0.01, regularised=flag), steps=6) - clean) ** 2
        )
        for flag in (False, True)
    )
    assert regularised < plain


def test_noise_is_seeded_and_has_its_deviation(band):
    zero = band.sample(lambda points: 0 * points)
    noise = cpm.add_noise(zero, 0.3, seed=5).values
    np.testing.assert_allclose(np.cov(noise.T), 0.09 * np.eye(3), atol=0.004)
    np.testing.assert_array_equal(noise, cpm.add_noise(zero, 0.3, seed=5))
    assert not np.array_equal(noise, cpm.add_noise(zero, 0.3, seed=6))
    replaced = cpm.replace_nodes(zero, 0.67, [[1, 0, 0], [0, 1, 0]])
    np.testing.assert_allclose(replaced.mean("node"), [0.335, 0.335, 0], atol=0.015)


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: cpm.EdgeEnhancing(-1, 1, 0.1), "sigma is -1"),
        (lambda: cpm.EdgeEnhancing(1, np.nan, 0.1), "rho is nan"),
        (lambda: cpm.PeronaMalik(0, 1), "lambda_rel is 0"),
        (lambda: cpm.CoherenceEnhancing(1, 1, 2, 1e-3), "alpha is 2"),
        (lambda: cpm.CoherenceEnhancing(1, 1, weights=[0, 0]), "sum of the weights"),
    ],
)
def test_methods_validate_on_construction(make, cause):
    with pytest.raises(ValueError, match=cause):
        make()


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"steps": None}, "either time or steps"),
        ({"time": 1}, "either time or steps"),
        ({"steps": 1.5}, "whole number"),
        ({"steps": None, "time": 1e9}, "length unit squared"),
        ({"scheme": "fast"}, "auto, paper"),
        ({"boundary": "dirichlet"}, "no-flux, neumann"),
        ({"method": "edge"}, "not a method"),
        ({"method": cpm.EdgeEnhancing(0, 0, weights=[1, 2])}, "2 weights for 1 channels"),
        ({"checkpoint_every": 2}, "store"),
    ],
)
def test_a_bad_call_is_refused(band, changes, cause):
    with pytest.raises(cpm.InputError, match=cause):
        cpm.diffuse(band, band.sample(waves()), **{"method": cpm.Gaussian(), "steps": 1} | changes)


def test_nan_is_refused(band):
    u0 = band.sample(waves())
    with pytest.raises(cpm.InputError, match="NaN"):
        cpm.diffuse(band, u0.where(u0.z < 0.9), cpm.Gaussian(), steps=1)

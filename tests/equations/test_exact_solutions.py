"""Equations on the unit sphere whose solutions are known."""

import numpy as np
import pytest
from scipy.linalg import expm
from shapes import points_on, tilted_hemisphere, turned

import chunkcpm as cpm

POINTS = points_on(cpm.Sphere(), 500)


def harmonic(points):
    """Its Laplacian is −6 times itself."""
    return (3 * points[:, 2] ** 2 - 1) / 2 + points[:, 0] * points[:, 1]


def height(points):
    return points[:, 2]


def two_species(band):
    rates, diffusivities = np.array([[-1, 4], [-3, 0.5]]), [1, 0.1]
    u0 = band.sample(lambda points: np.outer(harmonic(points), [1, 0.5]))
    u = cpm.diffuse(band, u0, cpm.Linear(diffusivities), time=0.2, reaction=lambda u, t: u @ rates.T)
    return u, np.outer(harmonic(POINTS), expm(0.2 * (rates - 6 * np.diag(diffusivities))) @ [1, 0.5])


def source_in_time(band):
    def source(u, t, shape, pulsation):
        return shape * (pulsation * np.cos(pulsation * t) + 6 * np.sin(pulsation * t))

    given = {"shape": band.sample(harmonic), "pulsation": 10}
    u = cpm.diffuse(band, np.zeros(band.nodes), cpm.Linear(), time=0.2, reaction=source, given=given)
    return u, harmonic(POINTS) * np.sin(2)


def diffusivity_in_space(band):
    def source(u, t, z):  # What keeps exp(−t)·z a solution.
        return np.exp(-t) * (z + z * z - (1 - z * z) / 2)

    z = band.sample(height)
    u = cpm.diffuse(band, z, cpm.Linear(1 + z / 2), time=0.1, reaction=source, given={"z": z})
    return u, np.exp(-0.1) * POINTS[:, 2]


def fibres(band):
    """0.2·Δ, and the second derivative by longitude."""

    def sectoral(points):
        return points[:, 0] ** 2 - points[:, 1] ** 2

    along = band.sample(lambda points: 1.2 - points[:, 2] ** 2)
    direction = band.sample(lambda points: np.cross([0, 0, 7], points))
    u = cpm.diffuse(band, band.sample(sectoral), cpm.Linear(along, direction=direction, across=0.2), time=0.1)
    return u, np.exp(-0.1 * (1.2 + 4)) * sectoral(POINTS)


def poisson(band):
    return cpm.solve(band, 6 * band.sample(harmonic)), harmonic(POINTS)


def screened(screening):
    def case(band):
        source = (screening + 6) * band.sample(harmonic) + 3 * screening
        return cpm.solve(band, source, screening=screening) - 3, harmonic(POINTS)

    return case


def fixed_cap(band):
    """A harmonic function of the rest of the sphere, with a kink where it meets the values.

    Fixed nodes act 0.6 cells inside their border, which at this kink is an error of 6%.
    """

    def exact(points):
        x, z = points[:, 0], np.minimum(points[:, 2], 0.5)
        return np.where(z < 0.5, x / (1 - z), 2 * x)

    cap, values = band.sample(lambda p: p[:, 2] > 0.5), band.sample(lambda p: 2 * p[:, 0])
    return cpm.solve(band, 0, fixed=cap, values=values), exact(POINTS)


def slope():
    in_space = np.stack([POINTS[:, 1], POINTS[:, 0], 3 * POINTS[:, 2]], axis=1)
    return in_space - (in_space * POINTS).sum(axis=1, keepdims=True) * POINTS


def gradient(band):
    found = cpm.gradient(band, band.sample(lambda points: np.outer(harmonic(points), [1, 2])))
    assert found.dims == ("node", "channel", "axis")
    return found[:, 1] / 2, slope()


def divergence(band):
    upward = band.sample(lambda points: [0, 0, 1] + 5 * points)  # The gradient of z, but for a normal part.
    return cpm.divergence(band, upward), -2 * POINTS[:, 2]


def laplacian(band):
    return cpm.laplacian(band, band.sample(harmonic)), -6 * harmonic(POINTS)


CASES = {
    "two species": (two_species, 1.7, 5e-4),
    "a source in time": (source_in_time, 1.7, 5e-4),
    "a diffusivity in space": (diffusivity_in_space, 1.7, 5e-4),
    "fibres": (fibres, 1.7, 2e-3),
    "Poisson": (poisson, 1.8, 2e-3),
    "weakly screened": (screened(1), 1.8, 2e-3),
    "strongly screened": (screened(300), 1.8, 1e-4),
    "a fixed cap": (fixed_cap, 0.8, 7e-2),
    "gradient": (gradient, 1.8, 5e-3),
    "divergence": (divergence, 1.8, 5e-3),
    "laplacian": (laplacian, 1.8, 5e-3),
}


@pytest.mark.parametrize("name", CASES)
def test_the_order_and_the_size_of_the_error(spheres, name):
    case, order, most = CASES[name]
    errors = []
    for band in spheres:
        u, exact = case(band)
        errors.append(
            np.abs(band.evaluate(u, POINTS) - exact.reshape(len(POINTS), -1)).max() / np.abs(exact).max()
        )
    assert errors[1] < most
    assert np.log2(errors[0] / errors[1]) > order


def test_integrals_are_of_second_order(spheres):
    coarse, fine = (abs(band.integral(band.sample(height) ** 2)[0] / (4 * np.pi / 3) - 1) for band in spheres)
    assert fine < min(coarse / 3.4, 3e-3)


def test_fixed_nodes_keep_their_bits_and_lead_to_the_steady_state(spheres):
    band = spheres[0]
    cap, u0 = band.sample(lambda p: p[:, 2] > 0).values, band.sample(lambda p: p[:, [0, 1, 0]]).values
    fixed = cap * [1, 1, 0] > 0
    u = cpm.diffuse(band, u0, cpm.Gaussian(), time=1.5, fixed=fixed).values
    np.testing.assert_array_equal(u[fixed], u0[fixed])
    np.testing.assert_allclose(u[:, :2], cpm.solve(band, 0, fixed=cap, values=u0[:, :2]), atol=0.03)
    np.testing.assert_allclose(u[:, 2], np.exp(-3) * u0[:, 2], atol=1e-3)


def test_on_an_open_surface_nothing_flows_out_and_the_gradient_holds_to_the_rim():
    band, upright = cpm.Band.build(tilted_hemisphere(), 0.06), points_on(cpm.Hemisphere())
    pole, points = turned(np.array([[0.0, 0, 1]]))[0], turned(upright)
    z = band.sample(lambda at: (at * pole).sum(axis=1))
    legendre = (3 * z * z - 1) / 2
    found = band.evaluate(cpm.solve(band, 6 * legendre), points)[:, 0]
    np.testing.assert_allclose(found, (3 * upright[:, 2] ** 2 - 1) / 2, atol=3e-3)
    slopes = cpm.gradient(band, z)
    np.testing.assert_allclose(
        band.evaluate(slopes, points), pole - upright[:, 2:] * points, atol=0.5 * band.h
    )
    for spreading in (cpm.divergence(band, slopes), cpm.laplacian(band, z)):
        assert abs(band.integral(spreading)) < 0.02 * band.integral(abs(spreading))


@pytest.mark.parametrize("diffusivity", [0, 1e-9])
def test_without_diffusion_the_reaction_sets_the_step(band, z, diffusivity):
    u0 = (z + 1.01) / 100
    u = cpm.diffuse(band, u0, cpm.Linear(diffusivity), time=2, reaction=lambda u, t: 4 * u * (1 - u))
    np.testing.assert_allclose(u, 1 / (1 + (1 / u0 - 1) * np.exp(-8)), rtol=3e-3)


def test_a_long_time_step_is_stable_for_the_diffusion(band, z):
    u = cpm.diffuse(band, z, cpm.Linear(), steps=2, time_step=0.25, reaction=lambda u, t: u)
    np.testing.assert_allclose(u, np.exp(-0.5) * z, atol=5e-3)


def test_a_reaction_goes_with_a_method_that_follows_the_picture(band, z):
    method = cpm.EdgeEnhancing(0.02, 0.1, lambda_rel=1e3)  # So faint an edge is no obstacle.
    u = cpm.diffuse(band, z, method, time=0.2, reaction=lambda u, t: 1 + 0 * u)
    np.testing.assert_allclose(u, np.exp(-0.4) * z + 0.2, atol=0.01)


def test_an_offset_costs_linear_diffusion_no_accuracy():
    band = cpm.Band.build(cpm.Sphere(), h=0.1)
    z = band.sample(lambda points: points[:, 2]).values
    u = cpm.diffuse(band, z + 101_325, cpm.Linear(1), time=0.5).values
    assert np.abs(u - 101_325 - z * np.exp(-1)).max() < 0.01


def test_a_forcing_whose_period_divides_the_times_of_the_trial():
    band = cpm.Band.build(cpm.Sphere(), h=0.4)
    zero, forcing = np.zeros(band.nodes), lambda u, t: 0 * u + np.cos(2 * np.pi * t)
    assert abs(band.mean(cpm.diffuse(band, zero, cpm.Linear(1e-3), time=256, reaction=forcing))[0]) < 1e-3


@pytest.mark.parametrize("source, screening", [(0.3, 7), (7.9, 0.1)])
def test_a_constant_source_under_screening(source, screening):
    band = cpm.Band.build(cpm.Sphere(), h=0.1)
    np.testing.assert_allclose(cpm.solve(band, source, screening=screening), source / screening, rtol=1e-5)

"""Operators and equations on meshes in sheets."""

import numpy as np
import pytest
from finite_elements import solving_errors
from folds import LENGTH, PIXELS, WIDTH, crumpled, strip, zigzag
from shapes import hull, sphere_points

import chunkcpm as cpm

FLAT = PIXELS[::3, ::3].reshape(-1, 2)
ALONG, ACROSS = 5 * np.pi / LENGTH, 2 * np.pi / WIDTH


def wave(flat):
    """Nothing of it flows through the strip's rim."""
    return np.cos(ALONG * flat[:, 0]) * np.cos(ACROSS * flat[:, 1])


def on_a_strip(degrees):
    paper = strip(zigzag(degrees), np.random.default_rng(degrees))
    band = cpm.Band.build(paper.mesh, 1.0)
    u, flat = (band.sample(lambda at, f=f: f(paper.flattened(at))) for f in (wave, np.asarray))
    slopes, oblique = cpm.gradient(band, u), cpm.gradient(band, flat[:, 0] + flat[:, 1])
    normals = np.column_stack([band.dataset[name] for name in ("nx", "ny", "nz")])
    turned_fibres = np.cross(normals, oblique.values[:, 0])
    fields = {
        "gradient": (slopes**2).sum("axis"),
        "divergence": cpm.divergence(band, slopes),
        "laplacian": cpm.laplacian(band, u),
        "solve": cpm.solve(band, u),
        "fibres": cpm.diffuse(band, u, cpm.Linear(direction=oblique), time=15),
        "fibres from normals": cpm.diffuse(band, u, cpm.Linear(direction=turned_fibres), time=15),
    }
    return {name: band.evaluate(field, paper.points(FLAT)) for name, field in fields.items()} | {
        "integral": band.integral(u * u)
    }


@pytest.fixture(scope="module")
def flat():
    return on_a_strip(0)


def test_the_flat_strip_is_right(flat):
    eigenvalue, exact = ALONG**2 + ACROSS**2, wave(FLAT)[:, None]
    np.testing.assert_allclose(flat["laplacian"] / eigenvalue, -exact, atol=0.03)
    np.testing.assert_allclose(flat["solve"] * eigenvalue, exact, atol=0.01)
    assert flat["integral"] == pytest.approx(LENGTH * WIDTH / 4, rel=5e-3)


@pytest.mark.parametrize("degrees", [90, 175])
def test_a_folded_strip_agrees_with_the_flat_one(flat, degrees):
    for name, found in on_a_strip(degrees).items():
        assert np.sqrt(np.mean((found - flat[name]) ** 2) / np.mean(flat[name] ** 2)) < 0.02, name


def test_solve_on_a_crumpled_ball_against_finite_elements():
    assert max(solving_errors(crumpled(2000), 0.5).values()) < 0.05


def test_solve_on_a_cortex_against_finite_elements(cortex):
    assert max(solving_errors(cortex, 2.0).values()) < 0.05


def test_each_separate_piece_has_its_own_mean():
    ball = hull(sphere_points(600))
    pair = cpm.Mesh(
        np.vstack([ball.vertices, np.add(ball.vertices, [2.1, 0, 0])]),
        np.vstack([ball.faces, ball.faces + 600]),
    )
    band, is_right = cpm.Band.build(pair, 0.1), np.arange(1200) >= 600
    z, side = band.sample(lambda p: p[:, 2]), band.sample(lambda p: np.sign(p[:, 0] - 1.05))
    heights = pair.vertices[:, 2]

    def at_vertices(source, **options):
        return band.evaluate(cpm.solve(band, source, **options), pair.vertices)[:, 0]

    np.testing.assert_allclose(at_vertices(2 * z), heights, atol=0.02)
    np.testing.assert_allclose(at_vertices(1e-4 * side, screening=1e-4), 2 * is_right - 1, atol=1e-3)
    pinned = at_vertices(2 * z, fixed=(side > 0) & (z > 0.5), values=z + 300)
    np.testing.assert_allclose(pinned, heights + 300 * is_right, atol=0.02)
    with pytest.raises(cpm.InputError, match="not 0 on one of the surface's 2 pieces"):
        cpm.solve(band, side)


def test_a_long_smoothing_of_the_structure_tensor_stays_bounded():
    band = cpm.Band.build(crumpled(300), 1.0)
    u = band.sample(lambda points: points[:, 0])
    assert cpm.structure(band, u, sigma=1, rho=3000).coherence.max() < 1

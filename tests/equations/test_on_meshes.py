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
    """The gradient is wrong within a cell of where a fold meets the rim, as docs/equations.md says."""
    is_inside = np.abs(FLAT[:, 1] - WIDTH / 2) < WIDTH / 2 - 2
    for name, found in on_a_strip(degrees).items():
        squares = (found - flat[name]) ** 2 / np.mean(flat[name] ** 2)
        if name in ("gradient", "divergence"):
            assert np.sqrt(squares.mean()) < 0.05, name
            squares = squares[is_inside]
        assert np.sqrt(squares.mean()) < 0.02, name


def test_solve_on_a_crumpled_ball_against_finite_elements():
    """Every edge is a crease, and only two cells long. Without screening, their errors add up."""
    errors = solving_errors(crumpled(2000), 0.5)
    assert errors.pop("Poisson") < 0.1
    assert max(errors.values()) < 0.05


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

    np.testing.assert_allclose(at_vertices(2 * z), heights, atol=0.03)
    np.testing.assert_allclose(at_vertices(1e-4 * side, screening=1e-4), 2 * is_right - 1, atol=1e-3)
    pinned = at_vertices(2 * z, fixed=(side > 0) & (z > 0.5), values=z + 300)
    np.testing.assert_allclose(pinned, heights + 300 * is_right, atol=0.04)
    with pytest.raises(cpm.InputError, match="not 0 on one of the surface's 2 pieces"):
        cpm.solve(band, side)


def test_pieces_that_only_a_function_knows_of_need_a_balanced_source_too():
    def closest(points):
        centres = np.where(points[:, :1] > 0, [1.5, 0, 0], [-1.5, 0, 0])
        offsets = points - centres + 1e-12
        return centres + offsets / np.linalg.norm(offsets, axis=1, keepdims=True)

    for h in (0.12, 0.17):
        band = cpm.Band.build(cpm.ClosestPointSurface(closest, [[-2.5, -1, -1], [2.5, 1, 1]]), h)
        with pytest.raises(cpm.DivergenceError, match="balance the source on each piece"):
            cpm.solve(band, band.sample(lambda points: np.sign(points[:, 0])))


@pytest.mark.parametrize("scheme", ["auto", "classic"])
def test_a_long_smoothing_evens_out_the_structure_tensor(scheme):
    band = cpm.Band.build(crumpled(300), 1.0)
    u = band.sample(lambda points: points[:, 0])
    assert cpm.structure(band, u, sigma=1, rho=300, scheme=scheme).coherence.max() < 1e-4

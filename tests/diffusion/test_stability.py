"""A thousand steps on awkward shapes stay in range and grow no spots."""

import numpy as np
import pytest
import trimesh
from scipy.spatial import KDTree
from shapes import METHODS, box, cone, in_cells, points_on, sheet

import chunkcpm as cpm

H = 0.04


def ragged(x, y):
    return np.hypot(x, y) < 0.38 + 0.1 * np.random.default_rng(0).uniform(-1, 1, len(x))


def pinholes(x, y):
    return np.random.default_rng(0).random(len(x)) > 0.03


SHAPES = {
    "slab": lambda: box(0.7, 0.6, 1.7 * H),
    "box": lambda: box(0.5, 0.4, 0.3),
    "cone": cone,
    "ragged mask": lambda: sheet(ragged),
    "holes smaller than a cell": lambda: sheet(pinholes),
}


def faint_noise_on_stripes(band):
    stripes = band.sample(lambda points: 0.5 + 0.2 * np.sin(9 * points[:, 0] + 5 * points[:, 2]))
    return cpm.add_noise(stripes, 0.05)


def largest_spot(band, u):
    """How far any point stands out from all that lie in a ring of two to three cells around it."""
    points = points_on(band.surface, 3000)
    points = np.unique(np.vstack([points, np.stack([u.x, u.y, u.z], axis=1)[::3]]), axis=0)
    values, tree = band.evaluate(u, points)[:, 0], KDTree(points)
    pairs = tree.sparse_distance_matrix(tree, 3 * band.h, output_type="ndarray")
    ring = pairs[pairs["v"] > 2 * band.h]
    low, high = np.full(len(points), np.inf), np.full(len(points), -np.inf)
    np.minimum.at(low, ring["i"], values[ring["j"]])
    np.maximum.at(high, ring["i"], values[ring["j"]])
    return np.maximum(values - high, low - values)[np.isfinite(low)].max()


def check_long_run(surface, name):
    band = cpm.Band.build(surface, H)
    u0 = faint_noise_on_stripes(band).compute()
    u = cpm.diffuse(band, u0, in_cells(name, H), steps=1000).compute()
    assert u0.min() <= u.min() <= u.max() <= u0.max()
    assert largest_spot(band, u) < 0.5 * largest_spot(band, u0)


@pytest.mark.parametrize("name", ["edge", "coherence"])
@pytest.mark.parametrize("shape", SHAPES)
def test_awkward_shapes(shape, name):
    check_long_run(SHAPES[shape](), name)


def nested_spheres(points):
    radii = np.maximum(np.sqrt((points * points).sum(axis=1, keepdims=True)), 1e-9)
    return np.where(radii > 1e-9, points / radii, (0, 0, 1)) * np.where(radii < 7.5 * H, 6 * H, 9 * H)


NEAR_ITSELF = {
    "slab": lambda: box(0.6, 0.5, 3 * H),
    "nested spheres": lambda: cpm.ClosestPointSurface(nested_spheres, [[-9 * H] * 3, [9 * H] * 3]),
}


@pytest.mark.parametrize("name", METHODS)
@pytest.mark.parametrize("shape", NEAR_ITSELF)
def test_a_single_band_stays_bounded(shape, name):
    band = cpm.Band.build(NEAR_ITSELF[shape](), H, sheets=False)
    u0 = np.random.default_rng(0).random((band.nodes, 1))
    u = cpm.diffuse(band, u0, in_cells(name, H), steps=1000).compute()
    assert 0 <= u.min() <= u.max() <= 1


@pytest.mark.parametrize("name", ["edge", "coherence"])
def test_an_open_scan(shared_data, name):
    scan = trimesh.load_mesh(shared_data / "demosthenes-low-res.obj")
    check_long_run(cpm.Mesh(scan.vertices * 1.5 / scan.extents.max(), scan.faces), name)


@pytest.mark.parametrize("name", ["edge", "coherence"])
def test_a_piece_of_cortex(cortex, name):
    middles = cortex.vertices[cortex.faces].mean(axis=1)
    near = np.linalg.norm(middles - middles[middles[:, 0].argmin()], axis=1) < 35
    band = cpm.Band.build(cpm.Mesh(cortex.vertices * H / 3, cortex.faces[near]), H)
    u0 = faint_noise_on_stripes(band).compute()
    u = cpm.diffuse(band, u0, in_cells(name, H), steps=1000).compute()
    assert u0.min() <= u.min() <= u.max() <= u0.max()


def test_the_papers_scheme_says_why_it_diverges():
    band = cpm.Band.build(SHAPES["slab"](), H, sheets=False)
    with pytest.raises(cpm.DivergenceError, match=r'creases.*use the scheme "auto"'):
        cpm.diffuse(band, faint_noise_on_stripes(band), in_cells("coherence", H), steps=400, scheme="paper")


def test_the_classic_scheme_does_not_diverge_silently():
    band = cpm.Band.build(box(0.6, 0.5, 3.5 * H), H, sheets=False)
    u0 = np.random.default_rng(0).random((band.nodes, 1))
    with pytest.raises(cpm.DivergenceError, match='use the scheme "auto"'):
        cpm.diffuse(band, u0, cpm.Gaussian(), steps=1000, scheme="classic")

"""The compiled kernels against the same scheme in SciPy's sparse matrices."""

import numpy as np
import pytest
from shapes import in_cells, points_on, waves

import chunkcpm as cpm
from chunkcpm.band import stored_band
from chunkcpm.band.directory import Directory
from chunkcpm.band.plans import make_plan
from chunkcpm.kernels import sweeps
from twins.paper import PAIRS, SparseSolver, find_band
from twins.sharp import SharpSolver

H, SURFACE = 0.1, cpm.Torus(1, 0.55)


@pytest.fixture(scope="module")
def band():
    return cpm.Band.build(SURFACE, H, chunk_nodes=7000)


@pytest.fixture(scope="module")
def twin():
    return SparseSolver(H, *find_band(SURFACE, H))


@pytest.mark.parametrize(("name", "channels"), [("edge", 2), ("coherence", 4), ("edge", 7)])
def test_any_number_of_weighted_channels(band, twin, name, channels):
    method, points = in_cells(name, H, weights=range(1, channels + 1)), points_on(SURFACE)
    ours = cpm.diffuse(band, band.sample(waves(channels)), method, time=0.004, scheme="paper")
    theirs = twin.diffuse(waves(channels)(twin.closest), method, 0.004)
    np.testing.assert_allclose(band.evaluate(ours, points), twin.interpolation(points) @ theirs, atol=5e-6)


def test_coherence_and_edge_direction(band, twin):
    ours = cpm.structure(band, band.sample(waves(3)) * 50, sigma=0.005, rho=0.02, scheme="paper").compute()
    order = np.lexsort((ours.k, ours.j, ours.i))
    coherence, _, along = twin.structure(50 * waves(3)(twin.closest), 0.005, 0.02, np.full(3, 1 / 3))
    np.testing.assert_allclose(ours.coherence[order], coherence, atol=1e-5 * coherence.max())
    alignment = np.abs(np.sum(ours.direction.values[order] * along, axis=1))
    np.testing.assert_allclose(alignment[coherence > 1e-3 * coherence.max()], 1, atol=1e-4)


@pytest.mark.parametrize("channels", [1, 3])
def test_the_sharp_step(band, channels):
    twin, rng = SharpSolver(H, *find_band(SURFACE, H)), np.random.default_rng(0)
    v, rate, damper = rng.random((band.nodes, channels)), *rng.random((2, band.nodes))
    roots = rng.uniform(-0.5, 0.5, (band.nodes, 3, 3))
    G = roots @ roots.mT
    theirs = np.stack([twin.step(G, damper, each, 0.4, rate) for each in v.T], axis=1)

    layout, nodes = stored_band(band).layout, band.dataset
    twins_rows = np.argsort(np.lexsort((nodes.k, nodes.j, nodes.i)))
    entries = np.column_stack([*(G[:, i, j] for i, j in PAIRS), damper, 0 * damper])
    v, g, rates = (a[twins_rows].astype(np.float32) for a in (v, entries, np.c_[rate, twin.E @ rate]))
    patch, _ = make_plan(Directory(layout), layout.chunks, 1, False)
    sweeps.sharp(
        sweeps.Sweeper(patch.stencils, sweeps.Sweeper.make_room(patch.stencils)), v, v, g, rates, tau=0.4
    )
    np.testing.assert_allclose(v, theirs[twins_rows], atol=1e-5)

"""Wide ghosts give the picture of exact ones, but for rounding."""

import numpy as np
import pytest
from folds import crumpled
from shapes import METHODS, box, dome, in_cells, waves

import chunkcpm as cpm
from chunkcpm.engine import plan

SURFACES = (
    lambda: cpm.Sphere(40),
    lambda: cpm.Cylinder(7, 220),
    lambda: box(150, 20, 2),
    lambda: crumpled(4000),
    lambda: cpm.Mesh(50 * dome().vertices, dome().faces),
)


@pytest.mark.parametrize("seed", range(8))
def test_against_exact_ghosts(seed, monkeypatch):
    rng = np.random.default_rng(seed)
    band = cpm.Band.build(SURFACES[seed % len(SURFACES)](), 1.0, chunk_nodes=int(rng.integers(15e3, 30e3)))
    monkeypatch.setattr(plan, "_LARGEST_PATCH", 2 * band.chunk_nodes)
    u0 = cpm.add_noise(band.sample(lambda points: waves(2)(points / 40)), rng.uniform(0, 0.3), seed=seed)
    method, steps = in_cells(METHODS[seed % 4], 1.0), int(rng.integers(20, 120))
    exact, wide = (cpm.diffuse(band, u0, method, steps=steps, ghosts=g).values for g in ("exact", "wide"))
    assert np.abs(wide - exact).max() <= 1e-5 * np.ptp(u0.values)

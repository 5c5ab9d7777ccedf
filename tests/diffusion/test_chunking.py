"""Results are the same to the bit, however the band is cut and wherever the fields wait."""

import dask
import numpy as np
import pytest
from shapes import METHODS, box, dome, in_cells, points_on, waves

import chunkcpm as cpm
from chunkcpm.band import budget, search
from chunkcpm.runtime.context import Context

H = 0.08


def filtered(surface, name, chunk_nodes, sheets=True, **options):
    band = cpm.Band.build(surface, H, chunk_nodes=chunk_nodes, sheets=sheets)
    u0 = cpm.replace_nodes(cpm.add_noise(band.sample(waves(4)), 0.1), 0.1, np.eye(4))
    u = cpm.diffuse(band, u0, in_cells(name, H), steps=7, **options)
    return np.vstack([u.values, band.evaluate(u, points_on(surface))])


@pytest.mark.parametrize("name", METHODS)
@pytest.mark.parametrize(
    ("surface", "scheme"), [(dome(10), "auto"), (cpm.Hemisphere(), "paper")], ids=["mesh", "paper"]
)
def test_chunk_size(surface, scheme, name):
    np.testing.assert_array_equal(*(filtered(surface, name, size, scheme=scheme) for size in (None, 2501)))


@pytest.mark.parametrize(("depth", "sheets"), [(2, False), (5, False), (2, True), (5, True)])
def test_ghost_depth_across_a_fold(monkeypatch, depth, sheets):
    slab = box(3, 0.8, 6 * H)
    expected = filtered(slab, "edge", None, sheets)
    monkeypatch.setattr(budget, "choose_depth", lambda *_: depth)
    np.testing.assert_array_equal(filtered(slab, "edge", 1500, sheets), expected)


def test_on_disk_and_on_one_thread(monkeypatch):
    expected = filtered(dome(10), "coherence", None)
    monkeypatch.setattr(Context, "fits_in_memory", lambda *_: False)
    with dask.config.set(scheduler="synchronous"):
        np.testing.assert_array_equal(filtered(dome(10), "coherence", 4000), expected)


def test_small_tiles_and_ghosts_that_do_not_fit(monkeypatch):
    tube = cpm.Cylinder(0.15, 12)  # Several tiles long.
    expected = filtered(tube, "edge", None)
    monkeypatch.setattr(budget, "choose_depth", lambda *_: 8)
    monkeypatch.setattr(budget, "most_ghosts", lambda _: 1000)
    monkeypatch.setattr(search, "TILE", 16)
    np.testing.assert_array_equal(filtered(tube, "edge", 5000), expected)

import gc
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from shapes import box, dome, points_on, waves

import chunkcpm as cpm
from chunkcpm.band import stored_band


@pytest.fixture(scope="module")
def band():
    return cpm.Band.build(cpm.Torus(), 0.05, chunk_nodes=5000)


def test_the_band_is_every_node_within_its_width():
    surface, h = cpm.Cylinder(0.1, 7), 0.05  # Longer than one tile.
    index = (np.indices((21, 21, 161)).reshape(3, -1).T - [10, 10, 80]).astype(np.int32)
    inside = np.linalg.norm(surface.closest_point(index * h) - index * h, axis=1) <= (22**0.5 + 1e-3) * h
    nodes = cpm.Band.build(surface, h, chunk_nodes=3000).dataset.compute()
    found = np.stack([nodes.i, nodes.j, nodes.k], axis=1)
    np.testing.assert_array_equal(found[np.lexsort(found.T[::-1])], index[inside])
    np.testing.assert_array_equal(
        np.stack([nodes.x, nodes.y, nodes.z], axis=1), surface.closest_point(found * h)
    )


def test_plain_xarray_reads_a_stored_band_and_it_reopens(tmp_path):
    band = cpm.Band.build(dome(8), 0.1, store=tmp_path / "band.zarr", chunk_nodes=2000)
    plain = xr.open_zarr(tmp_path / "band.zarr")
    assert plain.attrs["chunkcpm"] == "store format 3"
    xr.testing.assert_equal(plain.compute(), band.dataset.compute())
    reopened = cpm.Band.open(tmp_path / "band.zarr")
    np.testing.assert_array_equal(reopened.surface.faces, dome(8).faces)
    assert f"{band.nodes:,} nodes in 5 chunks" in repr(reopened)


def test_a_store_is_reused_for_its_own_band_only(tmp_path):
    def own(radius):
        return cpm.ClosestPointSurface(cpm.Sphere(radius).closest_point, cpm.Sphere().bounds)

    first = cpm.Band.build(own(1), 0.2, store=tmp_path)
    assert cpm.Band.build(own(1), 0.2, store=tmp_path).nodes == first.nodes
    for surface, h in ((own(0.9), 0.2), (own(1), 0.25), (cpm.Sphere(), 0.2)):
        with pytest.raises(cpm.StoreError, match="another band"):
            cpm.Band.build(surface, h, store=tmp_path)


def test_a_sample_is_lazy_and_labelled(band):
    u = band.sample(lambda points: points[:, 2])
    assert u.dims == ("node", "channel")
    assert u.data.chunksize == (5000, 1)
    np.testing.assert_array_equal(u[:, 0], u.z.astype(np.float32))


def test_evaluation_is_exact_for_cubics(band):
    def cubic(x, y, z):
        return np.stack([x**3 - y * z, x * y * z, y**3 * z**2, z + 1], axis=1)

    points = points_on(band.surface, 20_000)
    values = cubic(*(band.h * band.dataset[name].values for name in "ijk"))
    np.testing.assert_allclose(band.evaluate(values, points), cubic(*points.T), atol=2e-6)
    assert band.evaluate(values, np.empty((0, 3))).shape == (0, 4)


def test_evaluation_reads_only_nearby_chunks(band):
    read = set()

    def note(block, block_id):
        read.add(block_id[0])
        return block

    u = band.sample(waves())
    watched = u.data.map_blocks(note, meta=u.data._meta)
    np.testing.assert_allclose(
        band.evaluate(watched, [[1.4, 0, 0]]), waves()(np.array([[1.4, 0, 0]])), atol=1e-5
    )
    assert 0 < len(read) <= u.data.numblocks[0] // 2


@pytest.mark.parametrize(
    "surface", [cpm.Torus(), cpm.Hemisphere(), cpm.PlanePatch(), cpm.MoebiusStrip()], ids=str
)
def test_weights_add_up_to_the_area(surface):
    assert float(cpm.Band.build(surface, 0.05).dataset.weight.sum()) == pytest.approx(surface.area, rel=2e-3)


def test_the_mean_is_weighted_by_area(band):
    # The outer half of a torus is the larger one.
    assert band.mean(band.sample(lambda p: np.hypot(p[:, 0], p[:, 1])))[0] == pytest.approx(1.08, abs=2e-3)


def test_both_bases_give_one_result():
    method, points, results = cpm.EdgeEnhancing(0.0016, 0.0064), points_on(cpm.Sphere()), []
    own = cpm.ClosestPointSurface(cpm.Sphere().closest_point, cpm.Sphere().bounds)
    for band in (
        cpm.Band.build(cpm.Sphere(), 0.05),
        cpm.Band.build(cpm.Sphere(), 0.05, basis="dcp"),
        cpm.Band.build(own, 0.05),
    ):
        results.append(band.evaluate(cpm.diffuse(band, band.sample(waves()), method, steps=8), points))
    np.testing.assert_allclose(results[1], results[0], atol=5e-4)
    np.testing.assert_array_equal(results[2], results[1])


def test_roughness_finds_the_creases():
    cube = cpm.roughness(cpm.Band.build(box(1, 1, 1), 0.05, sheets=False))
    assert 0.02 < float((cube > 0.05).weighted(cube.weight).mean()) < 0.3
    assert cpm.roughness(cpm.Band.build(cpm.Hemisphere(), 0.05)).max() < 0.005


def test_a_temporary_band_lasts_as_long_as_its_fields():
    band = cpm.Band.build(cpm.Sphere(), 0.2)
    folder, u = Path(stored_band(band).store.folder.location), band.sample(waves())
    del band
    gc.collect()
    assert u.x.max() == 1
    del u
    gc.collect()
    assert not folder.exists()


@pytest.mark.parametrize(
    ("call", "error", "cause"),
    [
        (lambda band: cpm.Band.build(cpm.Sphere(), 0), cpm.InputError, "h is 0"),
        (lambda band: cpm.Band.build(cpm.Sphere(), 1e-9), cpm.InputError, "2 million cells"),
        (lambda band: cpm.Band.build(cpm.Sphere(), 2e-6), cpm.ResourceError, "of disk"),
        (lambda band: cpm.Band.build(cpm.Sphere(), 0.1, memory="50MB"), cpm.ResourceError, "allow at least"),
        (lambda band: cpm.Band.build(cpm.Sphere(), 0.1, memory="lots"), cpm.InputError, "such as 2GiB"),
        (lambda band: cpm.Band.build(cpm.Sphere(), 0.1, basis="qr"), cpm.InputError, "householder, dcp"),
        (lambda band: band.sample(lambda points: points.T), cpm.InputError, "gave shape"),
        (lambda band: band.evaluate(band.sample(waves()), [[0, 0, 0]]), cpm.InputError, "outside the band"),
        (lambda band: band.evaluate(band.sample(waves()), [[9, 9, -9]]), cpm.InputError, "outside the band"),
        (lambda band: band.evaluate(np.zeros(5), [[1.4, 0, 0]]), cpm.InputError, "band.sample"),
    ],
)
def test_bad_input_is_refused(band, call, error, cause):
    with pytest.raises(error, match=cause):
        call(band)


def test_bounds_that_cut_the_surface_are_noticed():
    band = cpm.Band.build(cpm.ClosestPointSurface(cpm.Sphere().closest_point, [[0, 0, 0], [1, 1, 1]]), 0.05)
    with pytest.raises(cpm.InputError, match="bounds hold all of it"):
        cpm.diffuse(band, band.sample(waves()), cpm.Gaussian(), steps=1)

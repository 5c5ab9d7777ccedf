"""Equirectangular images and latitude/longitude fields."""

import numpy as np
import pytest
import tifffile
import xarray as xr
from globes import directions

from chunkcpm.surfaces import Sphere

from .samples import (
    inverting,
    load,
    noise,
    own_picture,
    painting,
    picture_of,
    pixels_of,
    read_latlon,
    refusal,
    save,
    shown,
    unfiltered,
)


def field(latitudes, longitudes):
    values = directions(latitudes[:, None], longitudes).astype("f4")
    coordinates = {"lat": latitudes, "lon": longitudes, "axis": list("xyz")}
    return xr.DataArray(values, coordinates, name="wind", attrs={"units": "m/s"})


def test_a_panorama_has_north_at_the_top_and_comes_back_exactly(tmp_path):
    path = save(tmp_path / "in.png", noise(16, 32, 4) | 1)
    assert "--surface sphere" in refusal(load, path)
    document = load(path, surface="sphere")
    assert (document.surface, document.pixel_size) == (Sphere(), pytest.approx(np.pi / 16))
    np.testing.assert_allclose(
        shown(document, directions(39.375, -174.375))[0] * 255, noise(16, 32, 4)[4, 0, :3] | 1, atol=1e-3
    )
    document.write(tmp_path / "out.png", unfiltered(document))
    np.testing.assert_array_equal(pixels_of(tmp_path / "out.png"), noise(16, 32, 4) | 1)


def test_there_is_no_seam_at_the_date_line_and_no_pinch_at_the_poles(tmp_path):
    pixels = noise(16, 32, 3)
    document = load(save(tmp_path / "in.png", pixels), surface="sphere")
    picture, latitudes = picture_of(document, document.pixel_size), np.linspace(-89, 89, 50)
    np.testing.assert_allclose(
        picture(directions(latitudes, 179.999)), picture(directions(latitudes, -179.999)), atol=1e-3
    )
    for latitude, row in ((90, 0), (89.9, 0), (-89.9, -1)):
        around = picture(directions(latitude, np.arange(0, 360, 7.0)))
        np.testing.assert_allclose(around - pixels[row].mean(axis=0) / 255, 0, atol=1e-5)


def test_nan_and_masked_pixels_are_holes(tmp_path):
    pixels = (noise(16, 32) * 10.0).astype("f4")
    pixels[:8, :16] = np.nan
    tifffile.imwrite(tmp_path / "in.tif", pixels)
    mask = np.full((16, 32), 255, np.uint8)
    mask[8:, 16:] = 0
    document = load(tmp_path / "in.tif", surface="sphere", mask=save(tmp_path / "mask.png", mask))
    assert not document.is_colour
    assert document.surface.area == pytest.approx(2 * np.pi, rel=2e-3)
    document.write(tmp_path / "out.tif", painting(lambda points: np.full(len(points), -5)))
    np.testing.assert_array_equal(
        tifffile.imread(tmp_path / "out.tif"), np.where(np.isnan(pixels) | (mask == 0), pixels, -5)
    )


@pytest.mark.parametrize(
    ("latitudes", "longitudes"),
    [
        (np.arange(-87.5, 90, 5), np.arange(-177.5, 180, 5)),
        (np.arange(90, -91, -5), np.arange(0, 361, 5)),
        (np.degrees(np.arcsin(np.polynomial.legendre.leggauss(36)[0])), np.roll(np.arange(0, 360, 5), 9)),
    ],
)
def test_a_global_field_lies_on_the_sphere_whatever_its_grid(latitudes, longitudes):
    original = field(latitudes, longitudes).transpose("lon", "axis", "lat")
    document = read_latlon(original)
    assert (document.surface, document.channels) == (Sphere(), ("axis=x", "axis=y", "axis=z"))
    points = Sphere().closest_point(np.random.default_rng(0).normal(size=(500, 3)))
    np.testing.assert_allclose(picture_of(document, document.pixel_size)(points), points, atol=0.04)
    result = document.filtered(painting(lambda points: 2 * points))
    xr.testing.assert_allclose(result, 2 * original, atol=1e-6)
    assert (result.dims, result.dtype, result.name, result.attrs) == (
        original.dims,
        "f4",
        "wind",
        original.attrs,
    )


def test_a_region_across_the_date_line_with_missing_cells():
    original = xr.ones_like(field(np.arange(-20, 21, 2), np.r_[160:180:2, -180:-159:2]).sel(axis="x"))
    original[5:9, 3:14] = np.nan
    document = read_latlon(original)
    assert document.surface.bounds[1, 0] < -0.8
    assert (own_picture(document)(document.surface.closest_point(document.surface.vertices)) == 1).all()
    xr.testing.assert_identical(
        document.filtered(inverting(document)), original.copy(data=1 - original.values)
    )


def test_a_hole_in_a_global_field_is_its_only_rim():
    original = field(np.arange(-89, 90, 2), np.arange(0, 360, 2))
    original[40, 7] = np.nan
    assert read_latlon(original).surface._rim.edge_count == 4


def test_a_field_without_a_grid_is_refused():
    good = field(np.arange(-80, 90, 20), np.arange(0, 360, 20))
    assert "'lat'" in refusal(read_latlon, good.rename(lat="row"))
    assert "beyond ±90" in refusal(read_latlon, good.assign_coords(lat=good.lat + 90))
    assert "DataArray" in refusal(read_latlon, good.to_dataset())
    assert "NaN" in refusal(read_latlon, good * np.nan)

"""What is no picture, in each format where it can arise."""

import numpy as np
import pytest
import tifffile
import xarray as xr
import zarr

from .samples import (
    QUAD,
    SQUARE,
    UNIT_UV,
    Gltf,
    inverting,
    load,
    noise,
    own_picture,
    painting,
    picture_of,
    plain,
    plain_obj,
    ply_bytes,
    read_latlon,
    rewritten_texture,
    rgb_columns,
    said,
    save,
    sheet,
    textured_obj,
    unfiltered,
)

VERTICES, FACES = sheet(9)
EVERY_NINTH = range(0, len(FACES), 9)
POINTS = np.random.default_rng(0).random((500, 3)) * [1, 1, 0]


def cut_out(alpha=0, shade=0):
    pixels = np.full((16, 16, 4), (200, 200, 200, 255), np.uint8)
    pixels[3:11, 4:9] = (shade, shade, shade, alpha)
    return pixels


def test_transparent_texels_within_a_face_are_neither_read_nor_changed(tmp_path):
    document = load(textured_obj(tmp_path, cut_out()))
    np.testing.assert_allclose(picture_of(document, 0.2)(POINTS) * 255, 200, atol=1e-3)
    assert said(document, "15.6%", "transparent")
    result = rewritten_texture(document, tmp_path, inverting(document))
    np.testing.assert_array_equal(result[..., 0], np.where(cut_out()[..., 3], 55, 0))


@pytest.mark.parametrize(
    ("mode", "alpha", "shade", "is_hole"),
    [
        ("BLEND", 0, 50, True),
        ("BLEND", 9, 0, False),
        ("MASK", 99, 0, True),
        ("OPAQUE", 0, 50, False),
        ("OPAQUE", 0, 0, True),
    ],
)
def test_gltf_says_which_texels_are_transparent(tmp_path, mode, alpha, shade, is_hole):
    scene = Gltf()
    scene.square(scene.material(cut_out(alpha, shade))).tree["materials"][0]["alphaMode"] = mode
    assert (own_picture(load(scene.save(tmp_path / "a.glb")))(POINTS).min() > 0.7) == is_hole


def test_an_opacity_map_of_another_size_makes_holes(tmp_path):
    save(tmp_path / "d.png", cut_out()[..., 3].repeat(2, axis=0))
    document = load(textured_obj(tmp_path, cut_out()[..., :3], map_line="skin.png\nmap_d d.png"))
    np.testing.assert_allclose(picture_of(document, 0.2)(POINTS) * 255, 200, atol=1e-3)


def test_each_udim_tile_has_its_own_opacity_map(tmp_path):
    for tile, opacity in ((1001, np.full((16, 16), 255, np.uint8)), (1002, cut_out()[..., 3])):
        save(tmp_path / f"c.{tile}.png", cut_out()[..., :3])
        save(tmp_path / f"d.{tile}.png", opacity)
    text = SQUARE + "vt 1 0\nvt 2 0\nvt 2 1\nvt 1 1\n" + QUAD
    document = load(textured_obj(tmp_path, plain(0), text, map_line="c.<UDIM>.png\nmap_d d.<UDIM>.png"))
    np.testing.assert_allclose(picture_of(document, 0.2)(POINTS) * 255, 200, atol=1e-3)


def test_an_alpha_of_zero_throughout_hides_nothing(tmp_path):
    document = load(textured_obj(tmp_path, cut_out() * np.array([1, 1, 1, 0], np.uint8)))
    assert rewritten_texture(document, tmp_path, inverting(document))[0, 0].tolist() == [55, 55, 55, 0]


def test_transparent_and_glaring_vertices_are_holes(tmp_path):
    colours, alpha = np.full((81, 3), 0.5, np.float32), np.full(81, 255, np.uint8)
    colours[20], colours[60], alpha[20] = 0, 3e4, 0
    (tmp_path / "a.ply").write_bytes(ply_bytes(VERTICES, FACES, rgb_columns(colours) | {"alpha": alpha}))
    np.testing.assert_allclose(own_picture(load(tmp_path / "a.ply"))(POINTS), 0.5)


@pytest.mark.parametrize(("dtype", "mark"), [("i2", "-32768"), ("u1", "255"), ("f4", "-3.40282e+38")])
def test_a_textures_no_data_value(tmp_path, dtype, mark):
    pixels = np.where(cut_out()[..., 3], 20, np.finfo(dtype).min if dtype == "f4" else int(mark)).astype(
        dtype
    )
    tifffile.imwrite(tmp_path / "a.tif", pixels, extratags=[(42113, "s", 0, mark, True)])
    (tmp_path / "a.obj").write_text(SQUARE + UNIT_UV + QUAD)
    document = load(tmp_path / "a.obj", texture=tmp_path / "a.tif")
    assert np.ptp(picture_of(document, 0.2)(POINTS)) < 1e-5
    np.testing.assert_array_equal(
        tifffile.imread(document.write(tmp_path / "b.tif", unfiltered(document))[0]), pixels
    )


def test_a_tiffs_mask_is_obeyed_and_kept(tmp_path):
    pixels, mask = cut_out()[..., :3], cut_out()[..., 3] > 0
    with tifffile.TiffWriter(tmp_path / "a.tif") as file:
        file.write(pixels, metadata=None)
        file.write(mask, photometric="mask", subfiletype=4, metadata=None)
    document = load(tmp_path / "a.tif", surface="sphere")
    with tifffile.TiffFile(document.write(tmp_path / "b.tif", inverting(document))[0]) as file:
        np.testing.assert_array_equal(file.pages[0].asarray()[..., 0], np.where(mask, 55, 0))
        np.testing.assert_array_equal(file.pages[1].asarray(), mask)


def test_a_mark_that_no_file_declares_gets_a_warning_and_an_option(tmp_path):
    values = np.where(np.arange(81) == 40, -9999, VERTICES[:, 0])
    np.save(tmp_path / "a.npy", values)
    mesh = plain_obj(tmp_path / "a.obj", VERTICES, FACES)
    assert said(load(mesh, data=tmp_path / "a.npy"), "--nodata=-9999")
    document = load(mesh, data=tmp_path / "a.npy", nodata=-9999)
    assert not document.warnings
    result = np.load(document.write(tmp_path / "b.npy", inverting(document))[0])
    np.testing.assert_allclose(result, np.where(values < 0, values, 1 - values), atol=1e-6)


def test_each_column_has_its_own_holes(tmp_path):
    values = np.tile([0.25, 0.125, np.nan], (81, 1))
    values[:30, 1] = np.nan
    np.save(tmp_path / "a.npy", values)
    document = load(plain_obj(tmp_path / "a.obj", VERTICES, FACES), data=tmp_path / "a.npy")
    np.testing.assert_allclose(own_picture(document)(POINTS)[:, 1], 0.125)
    np.testing.assert_allclose(
        np.load(document.write(tmp_path / "b.npy", inverting(document))[0]), 1 - values
    )


def test_a_field_that_was_not_decoded_keeps_its_fill_value():
    values = np.where(cut_out()[..., 3], 3, -999)
    field = read_latlon(
        xr.DataArray(values, {"lat": np.arange(16), "lon": np.arange(16)}, attrs={"_FillValue": -999})
    )
    np.testing.assert_array_equal(field.filtered(inverting(field)), np.where(values == 3, -2, -999))


def test_missing_voxels_between_vertices_stay_missing(tmp_path):
    voxels = np.where(np.arange(16) < 8, 1.0, 5.0) * np.ones((3, 16, 16))
    voxels[:, 5:9, 2:5] = np.nan
    zarr.create_array(tmp_path / "v.zarr", data=voxels)
    (tmp_path / "a.obj").write_text(
        "v -.5 15.5 1\nv 15.5 15.5 1\nv 15.5 -.5 1\nv -.5 -.5 1\n" + UNIT_UV + QUAD
    )
    document = load(tmp_path / "a.obj", data=tmp_path / "v.zarr", axes="zyx")
    assert own_picture(document)(np.array([[3.0, 7, 1]])) == 1
    result = tifffile.imread(document.write(tmp_path / "b.tif", unfiltered(document))[0])
    np.testing.assert_array_equal(result, voxels[1])


@pytest.mark.parametrize("declaration", [{"fill_value": -9999}, {"attributes": {"nodata": -9999}}])
def test_a_zarr_arrays_own_mark_is_a_hole(tmp_path, declaration):
    voxels = np.where(np.arange(16) < 8, 20, -9999) * np.ones((3, 16, 16), np.int16)
    zarr.create_array(tmp_path / "v.zarr", data=voxels, **declaration)
    document = load(plain_obj(tmp_path / "a.obj", 15 * VERTICES, FACES), data=tmp_path / "v.zarr", axes="zyx")
    result = np.load(document.write(tmp_path / "b.npy", unfiltered(document))[0])
    np.testing.assert_allclose(result.ravel(), np.where(VERTICES[:, 0] <= 0.5, 20, np.nan))


def scan_with(folder, extra_uv, chosen=EVERY_NINTH, patch=0):
    """A sheet on the texture's right half, but for the chosen faces. `patch` texels square are flat."""
    lines = [f"v {x} {y} 0\nvt {0.5 + x / 2} {y}" for x, y, _ in VERTICES]
    for number, face in enumerate(FACES + 1):
        if number not in chosen:
            lines.append("f " + " ".join(f"{n}/{n}" for n in face))
        else:
            lines += [f"vt {u} {v}" for u, v in extra_uv(number)] + ["f {}/-3 {}/-2 {}/-1".format(*face)]
    pixels = noise(128, 128, 3)
    pixels[128 - patch :, :patch] = (255, 127, 39)
    return load(textured_obj(folder, pixels, "\n".join(lines) + "\n"))


@pytest.mark.parametrize(
    ("uv", "holes"),
    [
        (lambda n: [(0, 0)] * 3, 15),
        (lambda n: [(0.1, 0.1), (0.12, 0.1), (0.1, 0.12)], 15),
        (lambda n: 0.1 + np.random.default_rng(n).random((3, 2)) / 100, 15),
        (lambda n: [(0.1, 0.1), (0.2, 0.1), (0.1, 0.2)], 0),
        (lambda n: np.add([(0.1, 0), (0.13, 0), (0.1, 0.03)], (0, n / 140)), 0),
    ],
    ids=["a spot", "a patch", "scattered in a patch", "a tile", "small charts of their own"],
)
def test_which_faces_no_camera_saw(tmp_path, uv, holes):
    assert len(scan_with(tmp_path, uv).surface.faces) == len(FACES) - holes


@pytest.mark.parametrize(
    ("chosen", "side", "patch", "holes"),
    [(range(40), 3, 0, 40), (range(40), 20, 24, 40), (range(40), 20, 0, 0), ([7], 3, 5, 1), ([7], 3, 0, 0)],
    ids=["neighbours", "a flat patch", "a tile", "one on a flat patch", "one with few texels"],
)
def test_unseen_faces_together_and_alone(tmp_path, chosen, side, patch, holes):
    uv = (1 + np.array([(0, 0), (side, 0), (0, side)])) / 128
    assert len(scan_with(tmp_path, lambda _: uv, chosen, patch).surface.faces) == len(FACES) - holes


@pytest.mark.parametrize("bands", [1, 3])
def test_a_suns_halo_plays_no_part(tmp_path, bands):
    glow = 3e4 / (1 + np.hypot(*np.indices((64, 128)) - 30)) ** 6
    sky = np.dstack([0.5 + glow] * bands).astype(np.float32).squeeze()
    tifffile.imwrite(tmp_path / "a.tif", sky, photometric="rgb" if bands == 3 else None)
    document = load(tmp_path / "a.tif", surface="sphere")
    assert max(own_picture(document)(sites.points).max() for sites in document.sites()) < 0.67
    result = tifffile.imread(document.write(tmp_path / "b.tif", painting(lambda p: p[:, :bands] - 2))[0])
    np.testing.assert_array_equal(result, np.where(sky > 0.67, sky, 0))


def test_a_peak_among_measurements_is_no_sun(tmp_path):
    bump = 3e4 * np.exp(-(np.hypot(*np.indices((64, 128)) - 30) ** 2) / 20)
    tifffile.imwrite(tmp_path / "a.tif", bump.astype(np.float32))
    assert not said(load(tmp_path / "a.tif", surface="sphere"), "outshine")


def test_light_in_a_texture_is_kept_and_never_negative(tmp_path):
    pixels = plain(1).astype(np.float32) / 2
    pixels[4:6, 4:6] = 5e3
    tifffile.imwrite(tmp_path / "a.tif", pixels, photometric="rgb")
    (tmp_path / "a.obj").write_text(SQUARE + UNIT_UV + QUAD)
    document = load(tmp_path / "a.obj", texture=tmp_path / "a.tif")
    assert picture_of(document, 0.2)(POINTS).max() == 0.5
    result = tifffile.imread(document.write(tmp_path / "b.tif", painting(lambda points: points - 2))[0])
    np.testing.assert_array_equal(result, np.where(pixels > 1, pixels, 0))


def test_a_large_panorama_with_a_hole_has_a_small_mesh(tmp_path):
    pixels = np.full((1500, 3000, 2), 255, np.uint8)
    pixels[1401:, :, 1] = 0
    surface = load(save(tmp_path / "a.png", pixels), surface="sphere").surface
    assert len(surface.faces) < pixels[..., 0].size / 8
    assert surface.bounds[0, 2] == pytest.approx(np.cos(np.pi * 1401 / 1500))

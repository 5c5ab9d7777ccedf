"""Small files with the traits of public bug reports, through the whole filter where its effect matters."""

import gzip
import json
import logging
import shutil
from pathlib import Path

import imagecodecs
import meshio
import nibabel as nib
import numpy as np
import OpenEXR
import pandas as pd
import pytest
import tifffile
import xarray as xr
from PIL import Image

import chunkcpm as cpm
from chunkcpm.render.scene import Scene
from chunkcpm.render.view import View

from .samples import inverting, load, own_picture, painting, pixels_of, refusal, said, unfiltered

CASES = Path(__file__).parents[1] / "data" / "cases"
RAMP = [20, 25, 30, 35, 40]


@pytest.fixture
def case(tmp_path, monkeypatch):
    def enter(name):
        monkeypatch.chdir(shutil.copytree(CASES / name, tmp_path / name))

    return enter


def ramp(mesh, data, **options):
    document = load(mesh, data=data, **options)
    return document, own_picture(document)(document.surface.vertices[2:7])[:, 0]


def through(document, name, evaluate=inverting):
    return document.write(Path("out", name), evaluate(document))[0]


def test_transparent_black_does_not_darken_its_neighbours(case):
    case("alpha_bleeds")
    cpm.filter_file("sky.png", "out.png", "gaussian", surface="sphere")
    np.testing.assert_array_equal(pixels_of("out.png"), pixels_of("sky.png"))
    assert said(load("sky.png", surface="sphere"), "9.77%")


def test_a_no_data_value_does_not_spread(case):
    case("geotiff_nodata")
    cpm.filter_file("sst.tif", "out.tif", "gaussian", surface="sphere")
    np.testing.assert_allclose(tifffile.imread("out.tif"), tifffile.imread("sst.tif"), atol=1e-4)
    with tifffile.TiffFile("out.tif") as file:
        assert file.pages.first.nodata == -9999


def test_a_sky_is_filtered_as_without_its_sun(case):
    case("hdr_sun")
    sky = tifffile.imread("sky.tif")
    sun = sky.max(axis=2) > 100
    tifffile.imwrite("dull.tif", np.where(sun[..., None], np.roll(sky, 3, axis=1), sky), photometric="rgb")
    for name in ("sky", "dull"):
        cpm.filter_file(f"{name}.tif", f"out_{name}.tif", surface="sphere")
    result, dull = tifffile.imread("out_sky.tif"), tifffile.imread("out_dull.tif")
    np.testing.assert_array_equal(result[sun], sky[sun])
    np.testing.assert_allclose(result[~sun], dull[~sun], atol=0.02)
    assert result.min() >= 0
    assert load("sky.tif", surface="sphere").is_colour


def test_the_default_h_resolves_a_cube(case):
    case("coarse_vertex_colours")
    cpm.filter_file("cube.obj", "out.obj", steps=0)
    rows = np.loadtxt("out.obj", usecols=range(1, 7), max_rows=8)
    np.testing.assert_allclose(rows[:, 3:], rows[:, :3], atol=0.02)


def test_unseen_faces_are_holes_and_their_spot_stays(case):
    case("orange_specks")
    document = load("scan.obj")
    assert len(document.surface.faces) == 512 - 25
    assert said(document, "25 triangles", "no camera")
    assert own_picture(document)(document.surface.vertices[:1])[0, 0] < 0.7
    np.testing.assert_array_equal(pixels_of(through(document, "a.png"))[:3, :3], pixels_of("tex.png")[:3, :3])


def test_absent_chunks_are_told_and_can_be_holes(case):
    case("missing_chunks")
    assert said(load("sheet.obj", data="scroll.zarr"), "absent", "46.", "--nodata=0")
    document = load("sheet.obj", data="scroll.zarr", nodata=0)
    assert not said(document, "absent")
    values = np.load(through(document, "x.npy", unfiltered))
    assert np.isnan(values).any()
    assert np.nanmin(values) >= 10


def test_each_level_has_its_own_holes(case):
    case("latlon_nan_levels")
    field = xr.load_dataarray("in.nc")
    cpm.filter_file("in.nc", "out.nc", "gaussian")
    together, by_file = cpm.filter_latlon(field, "gaussian"), xr.load_dataarray("out.nc")
    xr.testing.assert_equal(together[1], cpm.filter_latlon(field[1], "gaussian"))
    for result in (together, by_file):
        xr.testing.assert_equal(result.isnull(), field.isnull())
        assert (result.std(("lat", "lon")) < 0.3 * field.std(("lat", "lon"))).all()


def test_a_packed_field_does_not_wrap(case):
    case("latlon_packed")
    field = xr.load_dataarray("in.nc")
    cpm.filter_latlon(field, steps=3).to_netcdf("by_python.nc")
    cpm.filter_file("in.nc", "by_file.nc", steps=3)
    for name in ("by_python.nc", "by_file.nc"):
        result = xr.load_dataarray(name)
        assert result.encoding["dtype"] == np.int16
        assert 0 < np.abs(result - field).values.max() < 0.75


@pytest.mark.parametrize(
    ("name", "mesh", "data", "options"),
    [
        ("level_nested", "sheet.obj", "scroll.zarr/scale1/image", {}),
        ("level_nested", "sheet.obj", "scroll.zarr/scale1", {}),
        ("level_by_url", "sheet.obj", "{here}/scroll.zarr/1/", {}),
        ("slicer_lps", "model.obj", "ct.nii.gz", {}),
        ("zarr_packed", "sheet.obj", "v.zarr", {}),
        ("zarr_packed", "sheet.obj", "v.zarr/v", {}),
        ("gifti_cras_twice", "lh.surf.gii", "t1.nii.gz", {"space": "world"}),
        ("voxels_in_microns", "sheet.obj", "scroll.zarr", {"space": "voxels"}),
    ],
)
def test_the_volume_lies_where_it_says(case, name, mesh, data, options):
    case(name)
    np.testing.assert_allclose(
        ramp(mesh, data.format(here=Path.cwd().as_uri()), **options)[1], RAMP, atol=1e-3
    )


def test_a_guess_at_the_space_is_named(case):
    case("gifti_cras_twice")
    document, values = ramp("lh.surf.gii", "t1.nii.gz")
    np.testing.assert_allclose(values, np.add(RAMP, 5), atol=1e-3)
    assert said(document, "cras (5, -18, 2)", "--space world")
    case("voxels_in_microns")
    assert said(load("sheet.obj", data="scroll.zarr"), "7.91 micrometer", "--space voxels")


def test_uvs_in_voxels_give_a_texel_per_voxel(case):
    case("uv_in_voxels")
    result = pixels_of(through(load("sheet.obj", data="scroll.zarr"), "sheet.png", unfiltered))
    np.testing.assert_allclose(result, np.tile(np.arange(100) + 10.5, (100, 1)), atol=0.51)


def test_a_long_sheet_gets_its_full_width(case):
    case("texture_capped")
    document = load("sheet.obj", data="scroll.zarr", axes="zyx")
    assert pixels_of(through(document, "sheet.png", lambda _: painting(lambda p: p[:, 2]))).shape == (
        32,
        40_000,
    )
    assert ".png" in refusal(document.check_output, "sheet.webp")


def test_a_cropped_panorama_keeps_its_place(case):
    case("gpano_cropped")
    surface = load("pano.jpg", surface="sphere").surface
    assert surface.area == pytest.approx(np.pi * np.sqrt(2), rel=1e-3)
    np.testing.assert_allclose(surface.bounds, [[0, -1, -(0.5**0.5)], [1, 1, 0.5**0.5]], atol=1e-3)


def test_every_udim_tile_is_filtered_and_written(case):
    case("udim_token")
    result = load(through(load("scan.obj"), "clean.obj"))
    assert "clean_tex.<UDIM>.png" in Path("out/clean.mtl").read_text()
    assert len(result.surface.faces) == 256
    for tile in (1001, 1002):
        np.testing.assert_array_equal(
            pixels_of(f"out/clean_tex.{tile}.png"), 255 - pixels_of(f"tex.{tile}.png")
        )


def test_padding_spares_the_charts_of_others(case):
    case("shared_atlas")
    changed = (pixels_of(through(load("scan.obj"), "a.png")) != pixels_of("tex.png")).any(axis=2)
    assert changed[:, :32].all()
    assert changed[:, 33:].mean() < 0.002  # A renderer reads column 32 for this model's edge.
    cpm.filter_file("scan.obj", "b.png", steps=10)
    assert (pixels_of("b.png") != pixels_of("tex.png")).any(axis=2)[:, 32].mean() < 0.2
    case("gltf_shared_image")
    before, after = pixels_of("atlas.png"), pixels_of(through(load("m.gltf"), "a.png"))
    np.testing.assert_array_equal(after[:, 32:], before[:, 32:])
    np.testing.assert_array_equal(after[:, :32], 255 - before[:, :32])


@pytest.mark.parametrize("name", ["tiff_orientation", "tiff_premultiplied", "tiff_icc_lost"])
@pytest.mark.parametrize("has_codecs", [True, False])
def test_a_tiff_comes_back_as_it_went_in(case, monkeypatch, name, has_codecs):
    case(name)
    monkeypatch.setattr("chunkcpm.io.images.tiff.find_spec", lambda _: has_codecs)
    output = through(load("sky.tif", surface="sphere"), "sky.tif", unfiltered)
    with tifffile.TiffFile("sky.tif") as before, tifffile.TiffFile(output) as after:
        np.testing.assert_array_equal(after.asarray(), before.asarray())
        for tag in ("Orientation", "ExtraSamples", "InterColorProfile"):
            assert after.pages.first.tags.valueof(tag) == before.pages.first.tags.valueof(tag)


@pytest.mark.parametrize(
    ("name", "file", "keys"),
    [("exif_lost", "pano.jpg", ("exif", "xmp")), ("tiff_icc_lost", "sky.tif", ("icc_profile",))],
)
def test_metadata_goes_along_to_png(case, name, file, keys):
    case(name)
    with Image.open(file) as before, Image.open(through(load(file, surface="sphere"), "a.png")) as after:
        assert [after.info[key] for key in keys] == [before.info[key] for key in keys]


def test_colours_under_a_texture_get_a_note_whose_advice_works(case):
    case("gltf_colour_and_texture")
    assert said(load("m.gltf"), "COLOR_0", "--property red --property green --property blue")
    document = load("m.gltf", properties=("red", "green", "blue"))
    result = load(through(document, "m.gltf"), properties=("red", "green", "blue"))
    points = document.surface.vertices
    np.testing.assert_allclose(own_picture(result)(points), 1 - own_picture(document)(points), atol=1e-5)


def test_an_emissive_texture_is_the_picture(case):
    case("gltf_emissive_only")
    tree = json.loads(through(load("m.gltf"), "m.gltf").read_text())
    result = pixels_of(Path("out", tree["images"][0]["uri"]))
    np.testing.assert_array_equal(result[:, :32], 255 - pixels_of("atlas.png")[:, :32])


@pytest.mark.parametrize("name", ["vtk_pixel_cells", "vtk_meshio_type", "vtk_component_names"])
def test_legacy_vtk_of_other_writers(case, name):
    case(name)
    document = load("m.vtk")
    assert len(document.surface.faces) == 128
    result = meshio.read(through(document, "m.vtu", lambda _: painting(lambda points: points[:, 0])))
    np.testing.assert_array_equal(result.point_data["u"], result.points[:, 0])


def test_an_exr_texture_stays_half_precision(case):
    case("exr_texture")
    through(load("scan.obj"), "scan.obj")
    before, after = (
        OpenEXR.File(name).channels()["RGB"].pixels
        for name in ("texture_1001.exr", "out/scan_texture_1001.exr")
    )
    assert after.dtype == np.float16
    np.testing.assert_allclose(after, 1 - before, atol=1e-3)


@pytest.mark.parametrize("source", ["sky.hdr", "sky.exr"])
@pytest.mark.parametrize("target", ["sky.hdr", "sky.exr"])
def test_hdr_panoramas_in_either_format(case, source, target):
    def light(path):
        path = Path(path)
        is_exr = path.suffix == ".exr"
        return (
            OpenEXR.File(str(path)).channels()["RGB"].pixels
            if is_exr
            else imagecodecs.rgbe_decode(path.read_bytes())
        )

    case("hdr_panorama")
    assert "add --surface sphere" in refusal(load, source)
    document, before = load(source, surface="sphere"), light(source)
    tolerance = 0.004 if (source, target) == ("sky.exr", "sky.hdr") else 1e-6
    np.testing.assert_allclose(
        light(through(document, target, unfiltered)), before, rtol=tolerance, atol=tolerance
    )
    darkened = light(through(document, target, lambda _: painting(lambda points: points - 2)))
    np.testing.assert_array_equal(darkened > 0, before > 100)
    assert darkened.min() == 0


def test_cifti_and_packed_gifti_and_a_nifti_overlay(case):
    case("cifti")
    result = nib.load(through(load("L.surf.gii", data="x.dscalar.nii"), "x.dscalar.nii"))
    np.testing.assert_allclose(result.get_fdata(), 1 - nib.load("x.dscalar.nii").get_fdata(), atol=1e-6)
    case("nifti_overlay")
    result = nib.load(through(load("lh.surf.gii", data="lh.sig.nii.gz"), "x.nii.gz"))
    np.testing.assert_allclose(result.get_fdata(), 1 - nib.load("lh.sig.nii.gz").get_fdata(), atol=1e-6)
    case("gii_gz")
    output = through(load("pial.gii.gz", data="x.gii.gz"), "x.gii.gz")
    result = nib.GiftiImage.from_bytes(gzip.decompress(output.read_bytes()))
    np.testing.assert_allclose(result.agg_data(), 1 - nib.load("x.gii.gz").agg_data(), atol=1e-6)


def test_a_csv_cell_may_hold_a_line_break(case):
    case("csv_line_break")
    before, after = (
        pd.read_csv("values.csv"),
        pd.read_csv(through(load("mesh.ply", data="values.csv"), "values.csv")),
    )
    pd.testing.assert_frame_equal(after, before.assign(deviation=1 - before.deviation), atol=1e-6)


@pytest.mark.parametrize("word", ["-nan(ind)", "1.#QNAN", "-1.#IND00", "1.#INF", "Infinity"])
def test_a_vertex_without_a_position_is_a_hole(case, word):
    case("windows_nan")
    Path("scan.obj").write_text(Path("scan.obj").read_text().replace("-nan(ind)", word))
    document = load("scan.obj")
    assert (len(document.surface.faces), said(document, "no finite position for 1")) == (800, True)
    assert f"v {word} {word} {word} 0.5 0.5 0.5\n" in through(document, "scan.obj").read_text()
    assert len(load(through(document, "scan.glb")).surface.faces) == 800


@pytest.mark.parametrize(
    ("name", "file", "words"),
    [
        ("polypaint", "scan.obj", ("polypaint", "MeshLab")),
        ("draco", "scan.glb", ("not Draco's", "export it again")),
    ],
)
def test_a_refusal_names_what_it_found(case, name, file, words):
    case(name)
    assert all(word in refusal(load, file) for word in words)


@pytest.mark.parametrize(
    ("name", "file"), [("hdr_panorama", "sky.exr"), ("hdr_panorama", "sky.hdr"), ("latlon_packed", "in.nc")]
)
def test_a_file_that_is_cut_off_is_refused(case, capfd, name, file):
    case(name)
    Path(file).write_bytes(Path(file).read_bytes()[:-100])
    assert "again" in refusal(load, file, surface="sphere")
    assert capfd.readouterr() == ("", "")


def test_degrees_beside_metres_get_a_warning(case, caplog):
    case("degrees")
    with caplog.at_level(logging.WARNING, "chunkcpm"):
        load("scan.obj")
    assert "mix units" in caplog.text


def test_a_far_speck_does_not_shrink_the_preview(case):
    case("far_floater")
    assert Scene(load("scan.obj").surface, View(pixels=64)).covered.mean() > 0.5
